"""The result of a calibration, and the wording of its summary."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from helpers._display import Table
from helpers.flow import calibration
from helpers.flow.calibration import CalibratedFlow, Calibration, Outlier, Selection, Term
from helpers.flow.volumes import relative_text
from meterbook.jobs._result import JobResult
from meterbook.jobs.calibrate._certificate import METHODS, certificate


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
        points: For one meter that reads flow or gives pulses, each test point in order of flow:
            its ``label``, its ``flow`` (None if unknown), its number of ``runs``, the mean error
            of indication ``error_percent``, the standard deviation of a run ``s_percent`` (None
            for a single run), and the mean's expanded uncertainty ``U_percent`` at 95 % with its
            ``k``, the reference's own included. For pulses the error is that of using ``k_factor``.
        k_factor: For a meter that gives pulses or hertz, the pulses in a cubic metre or a kilogram:
            the mean over the test points. Otherwise None.
        lack_of_fit: For one meter, whether the readings depart from the fitted curve.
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
    points: list[dict[str, Any]] = field(default_factory=list)
    k_factor: float | None = None
    lack_of_fit: bool | None = None
    budget: Mapping[str, Mapping[str, Any]]
    residuals: Mapping[str, Mapping[str, NDArray[np.float64]]]
    outliers: tuple[Outlier, ...]
    _fit: Calibration = field(repr=False)
    _curve_holds: bool = field(default=True, repr=False)  # as a function of the flow

    def _worksheet(self, job: str) -> str:
        return "bench" if len(self.meters) == 2 else job

    def flow(self, readings: Mapping[str, ArrayLike]) -> CalibratedFlow:
        """Return the calibrated flow of one meter, or the sum of several, from readings in SI.

        The interval comes from the full covariance. It leaves out the noise of a new reading.
        """
        return self._fit.flow(readings)

    def _summary(self) -> list[str | Table]:
        if len(self.meters) == 2:
            return certificate(self)
        medians = self._median_rows()
        heads = ["Meter", "Reading", "Calibrated flow", "95 % interval", "u"]
        return [
            self._answer(medians),
            f"The calibration is by {METHODS[self.method]} ({self.method}), "
            f"from {len(self.lines):,} operating points.",
            self._term_table(),
            Table(heads, medians, "At each meter's median reading"),
            self._quality(),
        ]

    def _flow_unit(self, name: str) -> Mapping[str, Any]:
        """Return the meter in whose unit this one's flow is shown.

        A meter that reads flow is corrected in its own unit, so that its factor is near 1.
        """
        meter = self.meters[name]
        reference = self.meters[self.reference]
        return meter if meter["si"] == reference["si"] else reference

    def _term_table(self) -> Table:
        heads = ["Meter", "Term", "Coefficient", "95 % interval", "u"]
        with_units = any(meter["unit"] for meter in self.meters.values())
        if with_units:
            heads.append("Units")
        rows = []
        for name in self.budget:
            meter = self.meters[name]
            out = self._flow_unit(name)
            units = [_units(out["unit"], meter["unit"])] if with_units else []
            for term in self._fit._terms_in(name, meter["scale"], out["scale"]):
                rows += [[name, *texts, *units] for texts in calibration.term_rows(term)]
        return Table(heads, rows, "The flow Q from the reading x")

    def _median_rows(self) -> list[list[str]]:
        flows = []
        for name, row in self.budget.items():
            meter = self.meters[name]
            out = self._flow_unit(name)
            flow, u, low, high = np.array([row["flow"], row["u"], *row["interval"]]) / out["scale"]
            reading = f"{row['reading'] / meter['scale']:.6g} {meter['unit'] or ''}".strip()
            cells = calibration.cells(flow, u, (low, high))
            flows.append([name, reading, *(f"{x} {out['unit'] or ''}".strip() for x in cells)])
        return flows

    def _answer(self, flows: list[list[str]]) -> str:
        """Return what the least certain meter's median reading means, from its row of the table."""
        spread = {name: x["u"] / abs(x["flow"] or np.inf) for name, x in self.budget.items()}
        name, reading, flow, interval, _ = max(flows, key=lambda cells: spread[cells[0]])
        row = self.budget[name]
        meter = repr(name)
        if len(flows) > 1:
            meter += f", the least certain of {len(flows):,} meters,"
        answer = (
            f"Against {self.reference!r}, the median reading of {meter} "
            f"is {reading} for a flow of {flow}, 95 % interval {interval}"
            f"{relative_text(row['flow'], row['interval'])}."
        )
        left_out = "the noise of a single reading"
        if not row["reference"]:
            left_out += ", and any error of the reference"
        return f"{answer} The interval leaves out {left_out}."

    def _quality(self) -> str:
        reference = self.meters[self.reference]
        dof = f"{self.dof:,} degrees of freedom"
        misses = "residuals" if len(self.meters) == 2 else "imbalances"
        if self.chi2 is None:
            size = f"{self.sigma / reference['scale']:.2g} {reference['unit'] or ''}".strip()
            text = f"The {misses} have a standard deviation of {size}, with {dof}."
        else:
            text = f"The {misses} are {self.sigma:.2f} times what the stated noise predicts "
            text += f"(χ² = {self.chi2:,.1f} with {dof})."
        if self.selection.search == "exhaustive":
            text += f" The terms were chosen by AICc, among {self.selection.models:,} models."
        elif self.selection.search == "backward":
            text += " The terms were chosen by backward elimination on AICc."
        return text


def _units(flow: str | None, reading: str | None) -> str:
    if flow == reading:
        return f"Q and x in {flow}" if flow else ""
    parts = ("Q", flow), ("x", reading)
    return ", ".join(f"{s} in {unit}" if unit else f"{s} as written" for s, unit in parts)
