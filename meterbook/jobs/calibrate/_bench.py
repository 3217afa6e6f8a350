"""One meter against its reference: the curve, the test points, and what to warn of."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow.calibration import Calibration, Meter, fit_network
from meterbook.jobs._input import naming
from meterbook.jobs.calibrate import _points
from meterbook.jobs.calibrate._kinds import AMOUNTS, PULSES, RATES, reads_flow
from meterbook.jobs.calibrate._points import Array, Rows
from meterbook.jobs.calibrate._readings import Readings

_FAR = 2  # with no units, readings this many times off the reference's are taken for a signal

# The curves that are tried when one does not fit, each with the key that asks for it.
_OTHER_CURVES: dict[str, dict[str, Any]] = {
    'function = "winter-kennedy", a power law such as Q = k√Δp': {
        "powers": (0.5,),
        "free_exponent": True,
    },
    "powers = [0, 1, 2]": {"powers": (0, 1, 2), "free_exponent": False},
    "powers = [0, 1, 2, 3]": {"powers": (0, 1, 2, 3), "free_exponent": False},
}
# The fit treats a bench as the smallest network. These turn its messages into a bench's words.
_BENCH_WORDS = {
    r"Too few operating points: (\d+) give .* Measure at least (\d+) points.*": (
        r"Too few runs: \1 cannot give the curve and its uncertainty. Make at least \2."
    ),
    r"The \d+ operating points are too alike.*": (
        "The runs do not show how the reading follows the flow: they vary too little beside their "
        "scatter. Check both columns, test at more flows, or give the meter powers = [1]."
    ),
    r"An intercept of .* cannot be told.*": (
        "The reference is the same in every run, so only a factor can be found. Give the meter "
        "powers = [1]."
    ),
    r" If these are the small readings of shut branches.*": "",
    r"Look for an unmetered flow, or measure": "Measure",
    r", with a larger and more varied share of the flow there": "",
    r"Check the direction .*": "Check the signs and the two columns.",
    r"Otherwise look for a missing meter": "Otherwise check the units",
    r"Add 0 to one meter's powers.*": "Add 0 to its powers.",
    r" an unmetered flow,": "",
    r"are far out of balance": "are far off the curve",
    r" at 'pipe'": "",
    r"imbalances": "residuals",
    r"operating point": "run",
}


def _in_bench_words(text: str) -> str:
    for network, bench in _BENCH_WORDS.items():
        text = re.sub(network, bench, text)
    return text


class Bench:
    """The runs of one meter, grouped into test points and fitted.

    Attributes:
        q, x: What the reference and the meter read in each run in which the reference saw a flow.
        groups: The runs of each test point, by its label.
        flows: Each test point's flow, if that is known.
    """

    def __init__(self, read: Readings, where: str, options: dict[str, Any]) -> None:
        self.read = read
        self.options = options
        self.notes: list[str] = []
        self.reference = read.network.reference
        (self.described,) = (m for m in read.network.meter if m.name != self.reference)
        self.name = self.described.name
        self.flowing = read.values[self.reference] != 0
        self.q = read.values[self.reference][self.flowing]
        self.x = read.values[self.name][self.flowing]
        self.sizes = len(_points.alike(self.q))  # how many different amounts the reference read
        unit = read.units[self.reference]
        self.amounts = unit is not None and unit.si in AMOUNTS
        self.groups: dict[str, Rows] = {}
        self.flows: dict[str, float] = {}
        self.by_reference = not self._group_by_column(where)
        if self.by_reference:
            self._group(self.q, unit.factor if unit else 1.0, unit.text if unit else "")

        (self.meter,) = (m for m in read.meters if m.name == self.name)
        self.has_line = self.sizes > 1 and len(self.q) > 2
        unchosen = self.described.powers is None and not self.meter.free_exponent
        if unchosen and self.has_line and not read.placed:
            self.meter = replace(self.meter, powers=(0, 1))
        with naming(where):
            self.fit = self._fitted(self.meter)

    def _group_by_column(self, where: str) -> bool:
        """Group the runs by the key ``by``, or beside amounts by the only column of flows."""
        read = self.read
        by = read.network.by
        columns = [by] if by else []
        if self.amounts and not by:
            columns = [x for x in read.table._numeric if x and x not in read.table._found.values()]
        rates = []
        for name in columns:
            with suppress(InputError):  # it holds something else
                table = read.beside(name, RATES)
                if table.units[name] and np.isfinite(table.values[name][self.flowing]).all():
                    rates.append((name, table))
        if len(rates) == 1:
            ((name, table),) = rates
            scale = table.scales[name] or 1.0
            self._group(table.values[name][self.flowing] * scale, scale, table.units[name] or "")
            self.notes.append(f"The test flows are those of the column {name!r}.")
        elif by:
            labels = np.array(read.labels(by))[self.flowing]
            if not all(labels):
                raise InputError(f"{where}, by: a run has nothing in {by!r}. Give each its point.")
            self.groups = {str(x): np.flatnonzero(labels == x) for x in dict.fromkeys(labels)}
        return bool(self.groups)

    def _group(self, flows: Array, scale: float, unit: str) -> None:
        for runs in _points.alike(flows):
            flow = float(flows[runs].mean())
            label = f"{float(f'{flow / scale:.4g}'):g} {unit.replace('m3', 'm³')}".strip()
            self.groups[label] = runs
            self.flows[label] = flow
        self.notes.append(f"Runs within {100 * _points.ALIKE:g} % of one another are repeats.")

    def _fitted(self, meter: Meter) -> Calibration:
        meters = [meter if m.name == self.name else m for m in self.read.meters]
        stated = all(m.random is not None or m.noise_floor for m in meters)
        robust = self.options["method"] is None and not stated
        try:
            return fit_network(meters, self.read.values, robust=robust, **self.options)
        except InputError as error:
            raise InputError(_in_bench_words(str(error))) from None

    def _lacks_fit(self, fit: Calibration) -> bool:
        size = np.abs(self.x) / np.abs(self.x).max()
        terms = []
        for term in fit.coefficients[self.name]:
            even = term.power % 2 == 0 and term.power_u is None
            terms.append(size**term.power * (1 if even else np.sign(self.x)))
            if term.power_u is not None:  # a fitted exponent, whose derivative is xⁿ ln x
                terms.append(terms[-1] * np.log(np.where(size > 0, size, 1)))
        return _points.lacks_fit(self.q, self.x, np.column_stack(terms), [*self.groups.values()])

    def findings(self) -> dict[str, Any]:
        """Return the fields of a ``CalibrateResult`` that one meter alone has, and its warnings."""
        unit = self.read.units[self.name]
        ratios = self.x / self.q
        same_size = unit is not None or 1 / _FAR < np.median(ratios) < _FAR
        indicates = reads_flow(self.described, unit) and same_size
        k_factor = None
        if unit and unit.si in PULSES and self.read.units[self.reference]:
            k_factor = float(np.mean([ratios[runs].mean() for runs in self.groups.values()]))
        points = self._points(k_factor or 1.0) if indicates or k_factor else []
        lack_of_fit = bool(self.sizes > 1 and self._lacks_fit(self.fit))
        # A curve against the volume says nothing of how the error changes with the flow.
        is_curve = not points or (self.has_line and (self.by_reference or not self.amounts))
        warnings = [*self._misfit(points)] if lack_of_fit and is_curve else []
        warnings += [*self.read.warnings, *self._about_runs(points)]
        if is_curve:
            is_signal = not reads_flow(self.described, unit)
            warnings += self._of_the_fit(is_signal=is_signal, lack_of_fit=lack_of_fit)
        return {
            "errors": self._errors() if indicates else None,
            "points": points,
            "k_factor": k_factor,
            "lack_of_fit": lack_of_fit,
            "warnings": tuple(warnings),
            "_curve_holds": is_curve and not lack_of_fit,
        }

    def _points(self, nominal: float) -> list[dict[str, Any]]:
        """Return the error at each test point, of a meter that should read ``nominal`` × q."""
        should_read = nominal * self.q
        errors = 100 * (self.x / should_read - 1)
        s, dof = _points.lone_scatter(self.q, self.x, line=self.has_line)
        s = 100 * s / np.abs(should_read)
        return [
            {
                "label": label,
                "flow": None if self.amounts and self.by_reference else self.flows.get(label),
            }
            | _points.point(errors[runs], s[runs[0]], dof, self.options["systematic"])
            for label, runs in self.groups.items()
        ]

    def _errors(self) -> dict[str, Array]:
        """Return the errors of indication, as observed and as fitted."""
        q = self.read.values[self.reference]
        x = self.read.values[self.name]
        order = [run for run in np.argsort(q, kind="stable") if q[run] or x[run]]
        q = q[order]
        x = x[order]
        flow = self.fit.flow({self.name: x})
        half = flow.interval[1] - flow.value
        curve = {"error": x - flow.value, "U": half, "k": half / np.where(flow.u, flow.u, np.nan)}
        return {"reference": q, "reading": x, "observed": x - q, **curve}

    def _misfit(self, points: list[dict[str, Any]]) -> Iterator[str]:
        """Warn that the curve does not fit, and name the first other that does."""
        remedy = "No simple curve fits either: look for a bad run, or calibrate part of the range."
        for keys, form in _OTHER_CURVES.items():
            if len(form["powers"]) >= len(self.groups) or (points and form["free_exponent"]):
                continue  # it would pass through any points, or hide the errors of indication
            with suppress(InputError):
                if not self._lacks_fit(self._fitted(replace(self.meter, **form))):
                    remedy = (
                        f'This fits: in a [[meter]] table with name = "{self.name}", give {keys}.'
                    )
                    break
        still = " The errors at the test points still hold." if points else ""
        yield (
            "The readings curve away from the fit by more than their scatter, so its intervals are "
            f"wrong.{still} {remedy}"
        )

    def _about_runs(self, points: list[dict[str, Any]]) -> Iterator[str]:
        creeps = ~self.flowing & (self.read.values[self.name] != 0)
        if points and creeps.any():
            lines = listed(np.array(self.read.lines)[creeps].tolist())
            self.notes.append(f"Line {lines} has no flow, so no error in per cent. It is fitted.")
        if exact := [row["label"] for row in points if row["runs"] > 1 and row["s_percent"] < 1e-9]:
            yield (
                f"The runs at {listed(exact, show=str)} agree exactly, so the last digit hides "
                "their scatter, and U leaves it out. Read more digits, or pass a larger volume."
            )
        if points and self.amounts and self.by_reference:
            yield (
                "Runs of one size are taken as repeats, since their flows are not known. If the "
                "flows differed, name their column with by, or the durations' with time."
            )

    def _of_the_fit(self, *, is_signal: bool, lack_of_fit: bool) -> Iterator[str]:
        """Yield the fit's own warnings, less those that a signal or a wrong curve explains."""
        if self.fit.dof < 2:
            yield "There are too few runs to test whether the curve fits. Test at more flows."
        for text in self.fit.warnings:
            expected = is_signal and "expected of a raw signal" in text
            explained = lack_of_fit and "outlier" not in text and "intercept" not in text
            if not (expected or explained):
                yield _in_bench_words(text)
