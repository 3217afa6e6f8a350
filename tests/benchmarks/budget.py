"""Time `meterbook budget` as a whole process: python tests/benchmarks/budget.py [WORKBOOK ...]"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

NAMES = [f"x{i}" for i in range(20)]
MODEL = " + ".join(
    f"{a} * sqrt({b}^2 + {a}^2)" for a, b in zip(NAMES[::2], NAMES[1::2], strict=True)
)
INPUTS = [
    f'{name} = {{ value = "{1.234 + i:.3f} m", u = "{3 + i} mm{" rectangular" * (i % 2)}" }}'
    for i, name in enumerate(NAMES)
]

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "budget.toml")
    command = [sys.executable, "-c", "from meterbook.cli import main; main()", "budget", path]
    print("| 20 inputs | Wall, s | Target, s |\n|:--|--:|--:|")
    for name, stated, status, target in [
        ("An answer", "", 0, 3),
        ("With the search", 'u = "1.11"', 1, 10),
    ]:
        path.write_text("\n".join([f'model = "{MODEL}"', "[input]", *INPUTS, "[stated]", stated]))
        times = []
        for _ in range(5):
            start = time.perf_counter()
            assert subprocess.run(command, capture_output=True).returncode == status
            times.append(time.perf_counter() - start)
        print(f"| {name} | {statistics.median(times):.1f} | {target} |")

LOAD = "import openpyxl, sys; openpyxl.load_workbook(sys.argv[1])"
for workbook in sys.argv[1:]:
    print(f"\n| {Path(workbook).name} | Wall, s |\n|:--|--:|")
    for name, program in [
        ("The audit", command[:-1]),
        ("openpyxl's load alone", [*command[:2], LOAD]),
    ]:
        start = time.perf_counter()
        run = subprocess.run([*program, workbook], capture_output=True)
        assert run.returncode < 2, run.stderr
        print(f"| {name} | {time.perf_counter() - start:.1f} |")
