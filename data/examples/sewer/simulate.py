"""Write the simulated month of this folder: log.csv as the logger saw it, truth.csv as it was."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from helpers.flow.sections import Circular

DIAMETER, SEDIMENT = 0.9, 0.04  # as surveyed, m
SLOPE, ROUGHNESS = 0.002, 0.013
STORMS = [(7.6, 0.10, 0.25), (15.7, 0.08, 0.55)]  # start and time to peak in days; peak in m³/s


def main(folder: Path) -> None:
    rng = np.random.default_rng(1)
    times = pd.date_range("2024-06-01", "2024-07-01", freq="15min", inclusive="left")
    day = np.arange(times.size) / 96

    def wander(size: float, days: float) -> np.ndarray:
        keep = np.exp(-1 / (96 * days))
        return size * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=day.size))

    def noise(size: float) -> np.ndarray:
        return rng.normal(0, size, day.size)

    daily = 1 - 0.35 * np.cos(2 * np.pi * (day - 0.13)) - 0.18 * np.cos(4 * np.pi * (day - 0.15))
    flow = 0.06 * daily * np.exp(wander(0.06, 0.3))
    for start, rise, peak in STORMS:
        age = np.maximum(day - start, 0) / rise
        flow += peak * (age * np.exp(1 - age)) ** 2

    # Each shared error is drawn once, from the uncertainty that SITE.toml states.
    diameter, bed = rng.normal([DIAMETER, SEDIMENT], [0.003, 0.005])
    gauge_zero, echo_zero, factor = rng.normal(0, [0.005, 0.003, 0.05])

    pipe, levels = Circular(diameter), np.linspace(bed, 0.9 * diameter, 500)
    area = pipe.area(levels, sediment=bed)
    wall = diameter * (np.arccos(1 - 2 * levels / diameter) - np.arccos(1 - 2 * bed / diameter))
    manning = area * (area / (wall + pipe.surface_width(bed))) ** (2 / 3) * SLOPE**0.5 / ROUGHNESS
    depth = np.interp(flow * np.exp(wander(0.05, 1.0)), manning, levels)
    depth += 0.6 * np.exp(-(((day - 15.82) / 0.06) ** 2))  # water backs up from downstream
    velocity = flow / pipe.area(depth, sediment=bed)

    drift = 0.002 * np.maximum(day - 20, 0)  # a fault of the gauge that SITE.toml does not know of
    echo = depth + DIAMETER - diameter + echo_zero + noise(0.004)
    log = pd.DataFrame(
        {
            "gauge depth [mm]": (1000 * (depth + gauge_zero + drift + noise(0.004))).round(),
            "echo depth [mm]": np.where(depth < 0.8, (1000 * echo).round(), np.nan),
            "velocity [m/s]": (velocity * (1 + factor + noise(0.03))).round(3),
        },
        times.rename("time"),
    )
    log.loc[(day >= 16.1) & (day < 16.6), "velocity [m/s]"] = np.nan  # a rag on the sensor
    log.loc[(day >= 25.3) & (day < 25.55), "velocity [m/s]"] = 0.0
    log = log[(day < 11.4) | (day >= 11.65)]  # a flat battery
    truth = pd.DataFrame({"depth [m]": depth, "velocity [m/s]": velocity, "flow [m3/s]": flow})

    style = {"date_format": "%Y-%m-%d %H:%M", "lineterminator": "\n"}
    log.to_csv(folder / "log.csv", float_format="%g", **style)
    truth.set_axis(times.rename("time")).to_csv(folder / "truth.csv", float_format="%.4g", **style)


if __name__ == "__main__":
    main(Path(__file__).parent)
