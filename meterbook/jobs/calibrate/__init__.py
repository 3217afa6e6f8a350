"""Calibrate one meter, or every meter of a network, from a file of operating points."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helpers._display import Table
from helpers.flow import calibration
from helpers.flow.calibration import CalibratedFlow, Calibration, Outlier, Selection, Term
from helpers.flow.volumes import relative_text
from helpers.uncertainty import format_result
from meterbook.files import parse_uncertainty
from meterbook.jobs._input import with_heading, load, naming
from meterbook.jobs._result import JobResult
from meterbook.jobs.calibrate._description import Network, Readings, reads_flow

__all__ = ["CalibrateResult", "calibrate"]

POINTS_SHOWN = 30
_METHODS = {
    "ols": "ordinary least squares",
    "wls": "weighted least squares",
    "eiv": "an errors-in-variables fit",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class CalibrateResult(JobResult):
    """The flow functions of a network's meters.

    Numbers are in SI. Readings that have no unit stay as written, and if the reference has none, so
    do flows. Arrays have one entry for each operating point.

    Attributes:
        method: ``"ols"``, ``"wls"`` or ``"eiv"``.
        reference: The reference's name.
        coefficients: For each other meter, its terms: ``power``, ``value``, ``u`` and the 95 %
            ``interval``, and for a fitted exponent ``power_u`` and ``power_interval``.
        covariance: The covariance of all coefficients in that order, each fitted exponent following
            its coefficient.
        dof: Balances less coefficients.
        sigma: For ols, the standard deviation of an imbalance. Otherwise √(χ²/ν), the noise found
            over the noise stated.
        chi2: The weighted sum of squared imbalances, or None for ols.
        chi2_p: The chance of a larger χ² if the stated noise is right, or None for ols.
        selection: How the terms were chosen.
        meters: For each meter, ``from``, ``to``, its ``unit`` as written, the ``si`` unit and the
            ``scale`` from one to the other, and its stated ``random`` and ``noise_floor``.
        lines: The line of the file that each operating point came from.
        readings: Each meter's readings.
        flows: Each meter's calibrated flows: ``value``, ``u``, and the ``interval`` as an array of
            lower ends and an array of upper ends.
        errors: For one meter that reads flow, its error of indication, the ``reading`` less the
            flow: as ``observed`` against the ``reference``, and as the ``error`` of the fitted
            curve, with that curve's expanded uncertainty ``U`` at 95 % and its ``k``. Points
            with no flow are left out, and the rest are in order of flow. Otherwise None.
        budget: For each meter but the reference, at its median ``reading`` with flow: the
            ``flow``, its ``u`` and ``interval``, and the parts of u from the ``fit`` and from the
            ``reference``.
        residuals: For each junction, its ``imbalance`` (inflow less outflow), the
            deletion-``studentized`` residual and the ``leverage``.
        outliers: Imbalances too large for chance, largest first. They stay in the fit.
    """

    method: str
    reference: str
    coefficients: Mapping[str, tuple[Term, ...]]
    covariance: NDArray[np.float64]
    dof: int
    sigma: float
    chi2: float | None
    chi2_p: float | None
    selection: Selection
    meters: Mapping[str, Mapping[str, Any]]
    lines: tuple[int, ...]
    readings: Mapping[str, NDArray[np.float64]]
    flows: Mapping[str, CalibratedFlow]
    errors: Mapping[str, NDArray[np.float64]] | None = None
    budget: Mapping[str, Mapping[str, Any]]
    residuals: Mapping[str, Mapping[str, NDArray[np.float64]]]
    outliers: tuple[Outlier, ...]
    _fit: Calibration = field(repr=False)

    def flow(self, readings: Mapping[str, ArrayLike]) -> CalibratedFlow:
        """Return the calibrated flow of one meter, or the sum of several, from readings in SI.

        The interval comes from the full covariance. It leaves out the noise of a new reading.
        """
        return self._fit.flow(readings)

    def _summary(self) -> list[str | Table]:
        reference = self.meters[self.reference]
        terms, flows = [], []
        for name, row in self.budget.items():
            meter = self.meters[name]
            # A meter that reads flow is corrected in its own unit, so that its factor is near 1.
            out = meter if meter["si"] == reference["si"] else reference
            units = _units(out["unit"], meter["unit"])
            for term in self._fit._terms_in(name, meter["scale"], out["scale"]):
                terms += [[name, *texts, *units] for texts in calibration.term_rows(term)]
            flow, u, low, high = np.array([row["flow"], row["u"], *row["interval"]]) / out["scale"]
            reading = f"{row['reading'] / meter['scale']:.6g} {meter['unit'] or ''}".strip()
            cells = calibration.cells(flow, u, (low, high))
            flows.append([name, reading, *(f"{x} {out['unit'] or ''}".strip() for x in cells)])
        heads = ["Meter", "Term", "Coefficient", "95 % interval", "u"]
        if any(meter["unit"] for meter in self.meters.values()):
            heads.append("Units")
        terms = [[*row, ""][: len(heads)] for row in terms]
        medians = ["Meter", "Reading", "Calibrated flow", "95 % interval", "u"]
        return [
            self._answer(flows),
            f"The calibration is by {_METHODS[self.method]} ({self.method}), "
            f"from {len(self.lines):,} operating points.",
            Table(heads, terms, "The flow Q from the reading x"),
            Table(medians, flows, "At each meter's median reading"),
            *([_certificate(self.errors, reference)] if self.errors else []),
            self._quality(),
        ]

    def _answer(self, flows: list[list[str]]) -> str:
        """Return what the least certain meter's median reading means, from its row of the table."""
        spread = {name: x["u"] / abs(x["flow"] or np.inf) for name, x in self.budget.items()}
        name, reading, flow, interval, _ = max(flows, key=lambda cells: spread[cells[0]])
        row, which = self.budget[name], f", the least certain of {len(flows):,} meters,"
        error = 100 * (row["reading"] - row["flow"]) / (row["flow"] or np.inf)
        off = f" It reads {abs(error):.2f} % {'high' if error > 0 else 'low'} there."
        return (
            f"Against {self.reference!r}, the median reading of {name!r}{which * (len(flows) > 1)} "
            f"is {reading} for a flow of {flow}, 95 % interval {interval}"
            f"{relative_text(row['flow'], row['interval'])}.{off if self.errors else ''} "
            "The interval leaves out the noise of a single reading"
            f"{'' if row['reference'] else ', and any error of the reference'}."
        )

    def _quality(self) -> str:
        reference, dof = self.meters[self.reference], f"{self.dof:,} degrees of freedom"
        if self.chi2 is None:
            size = f"{self.sigma / reference['scale']:.2g} {reference['unit'] or ''}".strip()
            text = f"The imbalances have a standard deviation of {size}, with {dof}."
        else:
            text = f"The imbalances are {self.sigma:.2f} times what the stated noise predicts "
            text += f"(χ² = {self.chi2:,.1f} with {dof})."
        if self.selection.search == "exhaustive":
            text += f" The terms were chosen by AICc, among {self.selection.models:,} models."
        elif self.selection.search == "backward":
            text += " The terms were chosen by backward elimination on AICc."
        return text


@with_heading
def calibrate(
    file: str | os.PathLike[str],
    *,
    method: str | None = None,
    select: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> CalibrateResult:
    """Calibrate every meter of a network against its reference, as ``meterbook calibrate`` does.

    Each meter gets the flow function, Q = Σ β_k x^k or Q = k x^n, that best makes inflow equal
    outflow at every junction and operating point. See ``helpers.flow.calibration.fit_network``.

    Like every job, it also takes ``title``, ``site``, ``author`` and ``date``, to head a report.

    Args:
        file: The network's description, NETWORK.toml.
        method: ``"ols"``, ``"wls"`` or ``"eiv"``, in place of the description's. By default eiv if
            every meter's noise is stated, and otherwise ols.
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
    with naming(path.name):
        fit = calibration.fit_network(
            read.meters,
            read.values,
            reference=network.reference,
            method=_choice(method) or network.method,
            select=_choice(select) or read.network.select,
            systematic=systematic,
            lines=read.lines,
            progress=progress,
        )

    notes = [*read.notes, about_reference]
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
        errors=_errors(read, fit),
        budget={n: _budget(read.values[n], flows[n], systematic) for n in fit.coefficients},
        residuals={
            vertex: {key: array[:, i] for key, array in arrays.items()}
            for i, vertex in enumerate(fit.vertices)
        },
        warnings=(*read.warnings, *fit.warnings),
        notes=tuple(notes),
        inputs={path.name: digest, read.table.source: read.table.sha256},
        heading=network.heading(),
        _fit=fit,
    )


def _choice(option: str | None) -> str | None:
    return None if option is None else str(option).strip().lower()


def _units(flow: str | None, reading: str | None) -> list[str]:
    if flow == reading:
        return [f"Q and x in {flow}"] if flow else []
    parts = ("Q", flow), ("x", reading)
    return [", ".join(f"{s} in {unit}" if unit else f"{s} as written" for s, unit in parts)]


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


def _errors(read: Readings, fit: Calibration) -> dict[str, NDArray[np.float64]] | None:
    """Return the errors of indication of a lone meter, if it reads what its reference does."""
    kinds = {getattr(unit, "si", None) for unit in read.units.values()}
    if len(read.meters) > 2 or len(kinds) > 1 or not all(map(reads_flow, read.network.meter)):
        return None
    (name,), q = fit.coefficients, read.values[fit.reference]
    order = [t for t in np.argsort(q, kind="stable") if q[t] or read.values[name][t]]
    q, x = q[order], read.values[name][order]
    flow = fit.flow({name: x})
    half = flow.interval[1] - flow.value
    curve = {"error": x - flow.value, "U": half, "k": half / np.where(flow.u, flow.u, np.nan)}
    return {"reference": q, "reading": x, "observed": x - q, **curve}


def _certificate(errors: Mapping[str, NDArray[np.float64]], reference: Mapping[str, Any]) -> Table:
    points = np.column_stack(list(errors.values())[:-1]) / reference["scale"]
    rows = [
        [f"{q:.6g}", f"{x:.6g}", f"{seen:.4g}", format_result(error, half), f"{k:.2f}"]
        for (q, x, seen, error, half), k in zip(points, errors["k"], strict=True)
    ]
    title = f"Error of indication, {reference['unit'] or 'as written'}; U is the curve's, at 95 %"
    if len(rows) > POINTS_SHOWN:
        title += f". {POINTS_SHOWN} of {len(rows):,} points, in equal steps (--json lists them all)"
        rows = [rows[round(i)] for i in np.linspace(0, len(rows) - 1, POINTS_SHOWN)]
    rows = [[cell.replace("-", "−") for cell in row] for row in rows]
    return Table(["Reference", "Reading", "Observed", "Fitted ± U", "k"], rows, title)


def _budget(x: NDArray[np.float64], flow: CalibratedFlow, systematic: float) -> dict[str, Any]:
    """Return the budget at the median of the readings at which the meter carried some flow.

    We count a reading below 1 % of the largest as a shut branch.
    """
    size = np.abs(x)
    running = np.flatnonzero(size > 0.01 * size.max())
    at = running[np.argsort(size[running], kind="stable")[len(running) // 2]]
    value, u = float(flow.value[at]), float(flow.u[at])
    shared = systematic * abs(value)
    return {
        "reading": float(x[at]),
        "flow": value,
        "u": u,
        "interval": tuple(float(end[at]) for end in flow.interval),
        "fit": max(u**2 - shared**2, 0.0) ** 0.5,
        "reference": shared,
    }
