"""Time the calibration of 100 meters at 1,000 operating points, and measure its coverage.

Run ``python tests/benchmarks/calibration.py``. It prints two Markdown tables, and exits with 1 if
a fit takes 10 s or more, or if an interval of eiv covers less than 92 % or more than 98 %.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import meterbook
from helpers.flow.calibration import Meter, fit_network

METERS, POINTS, SECONDS, TRIALS = 100, 1000, 10, 2000
# The meter upstream of each of the others. Meter 0 is the reference.
SHAPES = {
    "manifold": lambda i: 0,
    "binary tree": lambda i: min((i - 1) // 2, 48),
    "main with offtakes": lambda i: min(2 * ((i - 1) // 2), 96),
}


def write_network(folder, upstream, powers):
    """Write a simulated network with 1 % noise, and return its description's path."""
    rng = np.random.default_rng(1)
    inner = {upstream(i) for i in range(1, METERS)}
    flows = np.zeros((METERS, POINTS))
    for i in range(METERS - 1, 0, -1):
        if i not in inner:
            flows[i] = rng.uniform(0.1, 1, POINTS)
        flows[upstream(i)] += flows[i]
    readings = flows.T * rng.normal(1, 0.01, flows.T.shape)
    header = ",".join(f"meter {i}" for i in range(METERS))
    np.savetxt(folder / "readings.csv", readings, "%.6f", ",", header=header, comments="")
    lines = ['file = "readings.csv"', 'reference = "meter 0"']
    for i in range(METERS):
        source = f"vertex {upstream(i)}" if i else "outside"
        target = f"vertex {i}" if i in inner else "outside"
        lines += ["[[meter]]", f'name = "meter {i}"', f'from = "{source}"', f'to = "{target}"']
        lines += ['random = "1 %"', f"powers = {powers if i else [1]}"]
    (folder / "network.toml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "network.toml"


def speed():
    print("| Network | Candidate powers | Method | Wall time, s | CPU time, s |")
    print("|---|---|---|--:|--:|")
    slowest = 0
    for shape, upstream in SHAPES.items():
        for powers, method in ([1], "ols"), ([1], "eiv"), ([1, 2], "eiv"):
            with tempfile.TemporaryDirectory() as folder:
                file = write_network(Path(folder), upstream, powers)
                wall, cpu = time.perf_counter(), time.process_time()
                meterbook.calibrate(file, method=method)
                wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            print(f"| {shape} | {powers} | {method} | {wall:.1f} | {cpu:.1f} |", flush=True)
            slowest = max(slowest, wall)
    return slowest < SECONDS


def coverage():
    print(f"\n| Coverage in {TRIALS:,} trials of 200 points, % | a | m | b | c |")
    print("|---|--:|--:|--:|--:|")
    ends = ["main outside p", "a p outside", "m p q", "b q outside", "c q outside"]
    met = True
    for w in 0.01, 0.03:
        meters = [Meter(*words.split(), random=w) for words in ends]
        for method in "ols", "wls", "eiv":
            rng, hits = np.random.default_rng(1), []
            for _ in range(TRIALS):
                a, b, c = rng.uniform([0.3, 0.2, 0.2], [0.5, 0.4, 0.3], (200, 3)).T
                flows = {"main": a + b + c, "a": a, "m": b + c, "b": b, "c": c}
                readings = {name: q * rng.normal(1, w, 200) for name, q in flows.items()}
                fit = fit_network(meters, readings, reference="main", method=method)
                hits.append(
                    [t.interval[0] < 1 < t.interval[1] for (t,) in fit.coefficients.values()]
                )
            shares = 100 * np.mean(hits, axis=0)
            cells = " | ".join(f"{share:.1f}" for share in shares)
            print(f"| {method}, {100 * w:.0f} % noise | {cells} |", flush=True)
            met &= method != "eiv" or bool(np.all((shares >= 92) & (shares <= 98)))
    return met


if __name__ == "__main__":
    sys.exit(0 if all([speed(), coverage()]) else 1)
