"""Time `meterbook balance --per month` on a simulated district: python tests/benchmarks/balance.py

It has the shape of the L-Town benchmark's exports: a year of five-minute readings of a pump, a tank
and 82 customers, with semicolons and decimal commas. The description is that of the Reference.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

PAGE = Path(__file__).parents[2] / "book" / "reference" / "descriptions.md"
[DESCRIPTION] = re.findall(
    r'```toml\n(\[\[meter\]\]\nname = "pump".*?)```', PAGE.read_text("utf-8"), re.S
)
LEAK, AREA = 2.0, 201  # m³/h, m²

rng = np.random.default_rng(1)
times = pd.date_range("2018-01-01", "2018-12-31 23:55", freq="5min", name="Timestamp")
daily = 1 + 0.5 * np.sin(2 * np.pi * np.arange(len(times)) / 288)
demands = rng.uniform(50, 400, 82) * daily[:, None] * rng.lognormal(0, 0.1, (len(times), 82))
drawn = demands.sum(axis=1) / 1000 + LEAK
pump = np.convolve(drawn, np.full(144, 1 / 144), "same")
level = 3 + np.append(0, np.cumsum(pump - drawn)[:-1]) / 12 / AREA
TABLES = {
    "flows": pd.DataFrame({"PUMP_1": pump}, times),
    "levels": pd.DataFrame({"T1": level}, times),
    "demands": pd.DataFrame(demands, times, [f"n{i + 1}" for i in range(82)]),
}

with tempfile.TemporaryDirectory() as folder:
    for name, table in TABLES.items():
        table.round(2).to_csv(Path(folder, f"{name}.csv"), sep=";", decimal=",")
    Path(folder, "zone.toml").write_text(DESCRIPTION)
    ours = (
        "from meterbook.cli import main; main()",
        "balance",
        "zone.toml",
        "--per",
        "month",
        "--json",
    )
    read = ("import pandas; pandas.read_csv('demands.csv', sep=';', decimal=',', parse_dates=[0])",)
    print(f"| {len(DESCRIPTION.splitlines())} lines of description | Wall, s |\n|:--|--:|")
    for name, arguments in [("pandas' read of the demands", read), ("The balance by month", ours)]:
        start = time.perf_counter()
        run = subprocess.run(
            [sys.executable, "-c", *arguments], cwd=folder, stdout=subprocess.PIPE, check=True
        )
        print(f"| {name} | {time.perf_counter() - start:.1f} |")
    net = json.loads(run.stdout)["zones"]["district"]["net"]
    print(f"\nThe net is {net / 8760:.3f} m³/h, and the true leak {LEAK:g} m³/h.")
