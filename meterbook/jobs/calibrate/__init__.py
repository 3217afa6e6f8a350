"""Calibrate one meter, or every meter of a network, from a file of operating points."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from helpers.flow import calibration
from helpers.flow.calibration import CalibratedFlow
from meterbook.files import parse_uncertainty
from meterbook.jobs._input import load, naming, with_heading
from meterbook.jobs.calibrate._bench import Bench
from meterbook.jobs.calibrate._description import Network
from meterbook.jobs.calibrate._readings import Readings
from meterbook.jobs.calibrate._summary import CalibrateResult

__all__ = ["CalibrateResult", "calibrate"]

_SHUT = 0.01  # we count a reading below this fraction of the largest as a shut branch


@with_heading
def calibrate(
    file: str | os.PathLike[str],
    *,
    method: str | None = None,
    select: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> CalibrateResult:
    """Calibrate one meter, or every meter of a network, as ``meterbook calibrate`` does.

    One meter gets its error of indication at each test flow, or its K-factor, and a fitted curve.
    In a network each meter gets the flow function, Q = Σ β_k x^k or Q = k x^n, that best makes
    inflow equal outflow at every junction and operating point.
    See ``helpers.flow.calibration.fit_network``.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: The network's description, NETWORK.toml.
        method: ``"ols"``, ``"wls"`` or ``"eiv"``, in place of the description's. By default eiv if
            every meter's noise is stated, and otherwise ols. For one meter that default lets the
            scatter change with the flow, and ols asked for by name takes it as constant.
        select: ``"auto"``, ``"backward"``, ``"exhaustive"`` or ``"none"``, in place of the
            description's.
        progress: Called with the name of each stage.

    Raises:
        InputError: If a file is at fault, or if the network or its operating points cannot
            determine the coefficients. The message names the meters and what to measure.

    Lanzersdorfer's trifurcation, whose second factor is printed as 0.9621(86):

    >>> from meterbook.publishing import data_path
    >>> result = calibrate(data_path("calibration", "network.toml"))
    >>> (term,) = result.coefficients["branch 2"]
    >>> print(f"{term.value:.4f}, u = {term.u:.4f}, {result.dof} degrees of freedom")
    0.9621, u = 0.0086, 6 degrees of freedom
    """
    path = Path(file)
    network, digest = load(path, Network)
    if progress:
        progress(f"Reading {network.file}")
    read = Readings(network, path)
    systematic, about_reference = _reference(read.network, path.name)
    options: dict[str, Any] = {
        "reference": network.reference,
        "method": _choice(method) or network.method,
        "select": _choice(select) or network.select,
        "systematic": systematic,
        "lines": read.lines,
        "progress": progress,
    }
    notes = [*read.notes, about_reference]
    if read.lone:
        bench = Bench(read, path.name, options)
        fit = bench.fit
        findings = bench.findings()
        notes += bench.notes
    else:
        with naming(path.name):
            fit = calibration.fit_network(read.meters, read.values, **options)
        findings = {"warnings": (*read.warnings, *fit.warnings)}

    unstated = [m.name for m in read.meters if m.random is None and not m.noise_floor]
    if 0 < len(unstated) < len(read.meters) and not (method or network.method):
        notes.append(f"The method is ols, since not every noise is stated: see {unstated[0]!r}.")
    flows = {name: fit.flow({name: x}) for name, x in read.values.items()}
    arrays = {"imbalance": fit.residuals, "studentized": fit.studentized, "leverage": fit.leverage}
    as_fitted = ("method", "reference", "coefficients", "covariance", "selection", "outliers")
    quality = ("dof", "sigma", "chi2", "chi2_p")
    return CalibrateResult(
        **{name: getattr(fit, name) for name in (*as_fitted, *quality)},
        meters=_meters(read),
        lines=tuple(read.lines),
        readings=read.values,
        flows=flows,
        budget={n: _budget(read.values[n], flows[n], systematic) for n in fit.coefficients},
        residuals={
            vertex: {key: array[:, i] for key, array in arrays.items()}
            for i, vertex in enumerate(fit.vertices)
        },
        **findings,
        notes=tuple(notes),
        inputs={path.name: digest, read.table.source: read.table.sha256},
        heading=network.heading(),
        _fit=fit,
    )


def _choice(option: str | None) -> str | None:
    return None if option is None else str(option).strip().lower()


def _reference(network: Network, where: str) -> tuple[float, str]:
    """Return the reference's relative uncertainty, and a note on it."""
    name = network.reference
    (text,) = (meter.systematic for meter in network.meter if meter.name == name)
    if text is None:
        return 0.0, (
            f"The reference {name!r} has no 'systematic', so every result is relative to it and "
            "leaves out its own error."
        )
    stated = parse_uncertainty(text, where=f"{where}, meter {name!r}, systematic")
    return stated.relative, f"Systematic {stated.reading}: {name!r}. It is in every result."


def _meters(read: Readings) -> dict[str, dict[str, Any]]:
    return {
        meter.name: {
            "from": meter.source,
            "to": meter.target,
            "unit": unit.text.replace("m3", "m³") if unit else None,
            "si": unit.si if unit else None,
            "scale": unit.factor if unit else 1.0,
            "random": meter.random,
            "noise_floor": meter.noise_floor,
        }
        for meter, unit in zip(read.meters, read.units.values(), strict=True)
    }


def _budget(x: NDArray[np.float64], flow: CalibratedFlow, systematic: float) -> dict[str, Any]:
    """Return the budget at the median of the readings at which the meter carried some flow."""
    size = np.abs(x)
    running = np.flatnonzero(size > _SHUT * size.max())
    at = running[np.argsort(size[running], kind="stable")[len(running) // 2]]
    value = float(flow.value[at])
    u = float(flow.u[at])
    shared = systematic * abs(value)
    return {
        "reading": float(x[at]),
        "flow": value,
        "u": u,
        "interval": tuple(float(end[at]) for end in flow.interval),
        "fit": max(u**2 - shared**2, 0.0) ** 0.5,
        "reference": shared,
    }
