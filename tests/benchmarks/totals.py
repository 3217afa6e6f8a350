"""Time and peak memory of totalling long logs, beside pandas and uncertainties.

    python tests/benchmarks/totals.py [--years 10] [--repeats 3]

The logs are simulated: one reading a minute, 1 % of them missing, half as blank cells and half as
absent rows, scattered singly, which gives the most gaps. Every run is a process of its own. The
time is that of the whole process, imports and printing included, and the jobs take turns, with no
run to warm up. The reader uses two cores if they are free. uncertainties comes with
the ``benchmark`` extra. The script needs Linux or macOS, for the memory of a child process.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).parents[2]
YEAR = 525_600
COMMAND = "from meterbook.cli import main; main()"
PANDAS = "import sys, pandas; pandas.read_csv(sys.argv[1], parse_dates=['time'], {})"

# A child's peak memory starts from its parent's, so the logs are written by a child too.
WRITE = """
import sys, numpy as np
count, iso, rng = int(sys.argv[2]), sys.argv[3] == "ISO", np.random.default_rng(1)
with open(sys.argv[1], "w", encoding="utf-8") as file:
    file.write("time,flow (L/s)\\n")
    for first in range(0, count, 100_000):
        minute = np.arange(first, min(first + 100_000, count))
        minute = minute[rng.random(len(minute)) > 0.005]
        flow = 20 + 8 * np.sin(2 * np.pi * minute / 1440) + rng.normal(0, 0.5, len(minute))
        cells = np.where(rng.random(len(minute)) > 0.005, np.char.mod("%.3f", flow), "")
        times = np.datetime_as_string(np.datetime64("2014-01-01T00:00") + minute, "s")
        for t, q in zip(times.tolist(), cells.tolist()):
            date = t[:10] if iso else f"{t[8:10]}/{t[5:7]}/{t[:4]}"
            file.write(f"{date} {t[11:]},{q}\\n")
"""
METERS = """
import sys, numpy as np
rng, hours = np.random.default_rng(1), np.arange(8760)
with open(sys.argv[1], "w", encoding="utf-8") as file:
    file.write("id,time,flow (L/s)\\n")
    for meter in range(100):
        lost = [range(a, a + n) for a, n in zip(rng.integers(0, 8700, 20), rng.integers(1, 48, 20))]
        hour = np.setdiff1d(hours, np.concatenate(lost))
        flow = 20 + 8 * np.sin(2 * np.pi * hour / 24) + rng.normal(0, 0.5, len(hour))
        times = np.datetime_as_string(np.datetime64("2023-01-01T00") + hour, "m")
        file.writelines(f"M{meter},{t},{q:.3f}\\n" for t, q in zip(times.tolist(), flow.tolist()))
"""
IN_MEMORY = """
import time, numpy as np
flow = np.random.default_rng(1).uniform(0.01, 0.03, 525_600)
times = np.datetime64("2023-01-01T00:00") + np.arange(len(flow))
{imports}
start = time.process_time()
{work}
print(time.process_time() - start, u)
"""
CONTENDERS = {
    "`total_flow`": IN_MEMORY.format(
        imports="from meterbook.series import SHARED, ErrorTerm, total_flow",
        work="shared = ErrorTerm('s', relative=0.01, correlation_time=SHARED)\n"
        "u = total_flow(times, flow, [ErrorTerm('r', relative=0.02), shared], averaged=True).u",
    ),
    "uncertainties": IN_MEMORY.format(
        imports="from uncertainties import ufloat, unumpy",
        work="u = (unumpy.uarray(60 * flow, 0.02 * 60 * flow).sum() * ufloat(1, 0.01)).std_dev",
    ),
}


def run(code, *arguments):
    """Return the wall time and CPU time in seconds, the peak memory in MiB, and the output."""
    start = time.perf_counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        command = [sys.executable, "-c", code, *map(str, arguments)]
        child = subprocess.Popen(command, cwd=ROOT, stdout=output, stderr=output)
        _, status, usage = os.wait4(child.pid, 0)
        wall = time.perf_counter() - start
        output.seek(0)
        text = output.read()
    if status:
        sys.exit(text)
    peak = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return wall, usage.ru_utime + usage.ru_stime, peak, text


def from_files(folder, years, repeats):
    long, jobs = f"{years} years", {}
    for span, count, dates in [
        ("a day", 1440, "ISO"),
        ("a year", YEAR, "ISO"),
        (long, years * YEAR, "ISO"),
        (long, years * YEAR, "day-first"),
    ]:
        path = folder / f"{count}-{dates}.csv"
        run(WRITE, path, count, dates)
        options = ["--random", "2%", "--systematic", "1%"]
        jobs["`meterbook totalize`", span, dates] = (COMMAND, "totalize", path, *options)
        if span == long:
            code = PANDAS.format("" if dates == "ISO" else "dayfirst=True")
            jobs["`pandas.read_csv`", span, dates] = (code, path)
    run(METERS, table := folder / "meters.csv")
    by_meter = (COMMAND, "totalize", table, "--by", "id", *options)
    jobs["`meterbook totalize --by`", "100 meters, a year of hours", "ISO"] = by_meter
    runs = [[] for _ in jobs]
    for _ in range(repeats):
        for job, timed in zip(jobs.values(), runs, strict=True):
            timed.append(run(*job)[:3])
    medians = [[statistics.median(x) for x in zip(*timed, strict=True)] for timed in runs]
    print("| From CSV | Log | Dates | Wall, s | CPU, s | Peak, MiB |\n|:--|:--|:--|--:|--:|--:|")
    for names, (wall, cpu, peak) in zip(jobs, medians, strict=True):
        print(f"| {' | '.join(names)} | {wall:.2f} | {cpu:.2f} | {peak:.0f} |")
    _, year, iso, pandas_iso, day_first, pandas_day_first, _ = medians
    print("\n| Ratio | Wall | CPU | Target |\n|:--|--:|--:|--:|")
    for name, ours, other, target in [
        ("To pandas, ISO dates", iso, pandas_iso, 1.25),
        ("To pandas, day-first dates", day_first, pandas_day_first, 1.25),
        (f"{long} to one", iso, year, 1.2 * years),
    ]:
        print(f"| {name} | {ours[0] / other[0]:.2f} | {ours[1] / other[1]:.2f} | {target:g} |")


def in_memory(repeats):
    print(f"\n| {YEAR:,} readings in memory | CPU, s | u, m³ |\n|:--|--:|--:|")
    for name, code in CONTENDERS.items():
        if name == "uncertainties" and not find_spec(name):
            print(f"| {name} | not installed | |")
            continue
        runs = [tuple(map(float, run(code)[3].split())) for _ in range(repeats)]
        seconds, u = statistics.median_low(runs)
        print(f"| {name} | {seconds:.3f} | {u:.4f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, whatever this checkout's settings are.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = folder
        from_files(Path(folder), options.years, options.repeats)
        in_memory(options.repeats)
    print(
        f"\nMedians of {options.repeats} runs on {os.cpu_count()} cores ({platform.machine()}); "
        f"Python {platform.python_version()}, NumPy {version('numpy')}, pandas {version('pandas')}."
    )


if __name__ == "__main__":
    main()
