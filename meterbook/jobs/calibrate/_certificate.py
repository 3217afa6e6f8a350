"""The summary of one meter's calibration, in the words of a bench."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from helpers._display import Table, count_text
from helpers.uncertainty import format_result, format_value

Result = Any  # a ``CalibrateResult``, whose module imports this one

POINTS_SHOWN = 30
METHODS = {
    "ols": "ordinary least squares",
    "wls": "weighted least squares",
    "eiv": "an errors-in-variables fit",
}


def certificate(result: Result) -> list[str | Table]:
    """Return the headline, the errors at the test points, and the curve if it holds."""
    blocks: list[str | Table] = [_headline(result)]
    if result.points:
        blocks += [_point_table(result), _about_points(result)]
    if result._curve_holds or not result.points:
        runs = count_text(result.dof + len(result.covariance), "run")
        blocks += [
            result._term_table(),
            f"The curve is fitted to {runs} by {METHODS[result.method]} ({result.method}). "
            f"{result._quality()} Its intervals leave out the noise of a single reading.",
        ]
    if result._curve_holds and result.errors:
        blocks.append(_curve_table(result.errors, result.meters[result.reference]))
    return blocks


def _headline(result: Result) -> str:
    (name,) = result.coefficients
    if not result.points:
        if result.lack_of_fit:
            return f"The fitted curve does not describe {name!r}."
        ((_, reading, flow, interval, _),) = result._median_rows()
        return f"A reading of {reading} on {name!r} means {flow} (95 % interval {interval})."
    low = min(result.points, key=lambda row: row["error_percent"])
    high = max(result.points, key=lambda row: row["error_percent"])
    expanded = max(row["U_percent"] or 0 for row in result.points)
    up_to = "=" if low is high else "up to"
    within = f", with U {up_to} {format_value(expanded, expanded)} %" if expanded else ""
    if result.k_factor:
        per, size = _per_amount(result)
        spread = (
            f", from {_signed(low)} to {_signed(high)} % by the flow" if low is not high else ""
        )
        factor = f"{result.k_factor * size:.5g} pulses/{per}"
        return f"The K-factor of {name!r} is {factor}{spread}{within}."
    if low is high:
        return f"The error of {name!r} is {_signed(low)} %{within}."
    return (
        f"The error of {name!r} runs from {_signed(low)} % at {low['label']} to "
        f"{_signed(high)} % at {high['label']}{within}."
    )


def _per_amount(result: Result) -> tuple[str, float]:
    """Return the amount that a K-factor is stated for, and its size in SI."""
    reference = result.meters[result.reference]
    if reference["si"].startswith("kg"):
        return "kg", 1.0
    return ("m³", 1.0) if reference["unit"].startswith("m³") else ("L", 1e-3)


def _signed(row: Mapping[str, Any]) -> str:
    """Return a point's error with its sign, to the last digit of its U and at most to 0.001 %."""
    expanded = max(row["U_percent"] or 0.1, 0.01)
    decimals = max(1 - int(np.floor(np.log10(expanded))), 0)
    error = round(row["error_percent"], decimals)
    return f"{error:+.{decimals}f}".replace("-", "−") if error else f"{0:.{decimals}f}"


def _point_table(result: Result) -> Table:
    heads = ["Test point", "Runs", "Error, %", "Repeatability s, %", "U, %", "k"]
    rows = []
    for row in result.points:
        s, expanded = (
            format_value(x, x) if x else "—" for x in (row["s_percent"], row["U_percent"])
        )
        k = f"{row['k']:.2f}" if row["k"] else "—"
        rows.append([row["label"], str(row["runs"]), _signed(row), s, expanded, k])
    title = "Error of indication at each test point"
    if result.k_factor:
        per, size = _per_amount(result)
        title = "K-factor at each test point, and the error of using their mean"
        heads.insert(2, f"K, pulses/{per}")
        for cells, row in zip(rows, result.points, strict=True):
            cells.insert(2, f"{result.k_factor * size * (1 + row['error_percent'] / 100):.5g}")
    return _thinned(heads, rows, title)


def _about_points(result: Result) -> str:
    (budget,) = result.budget.values()
    text = "The error is the reading less the reference, over the reference. U is that of the mean"
    text += " of the runs, at 95 %, and "
    text += "includes" if budget["reference"] else "leaves out"
    text += " the reference's own uncertainty."
    if any(row["runs"] == 1 for row in result.points):
        text += " A single run takes its scatter from all the runs; repeats would show it better."
    return text


def _curve_table(errors: Mapping[str, np.ndarray], reference: Mapping[str, Any]) -> Table:
    flows = [errors[key] for key in ("reference", "reading", "observed", "error", "U")]
    points = np.column_stack(flows) / reference["scale"]
    rows = [
        [f"{q:.6g}", f"{x:.6g}", f"{seen:.4g}", format_result(error, half), f"{k:.2f}"]
        for (q, x, seen, error, half), k in zip(points, errors["k"], strict=True)
    ]
    title = f"Error of indication, {reference['unit'] or 'as written'}; U is the curve's, at 95 %"
    rows = [[cell.replace("-", "−") for cell in row] for row in rows]
    return _thinned(["Reference", "Reading", "Observed", "Fitted ± U", "k"], rows, title)


def _thinned(heads: list[str], rows: list[list[str]], title: str) -> Table:
    if len(rows) > POINTS_SHOWN:
        title += f". {POINTS_SHOWN} of {len(rows):,} points, in equal steps (--json lists them all)"
        rows = [rows[round(i)] for i in np.linspace(0, len(rows) - 1, POINTS_SHOWN)]
    return Table(heads, rows, title)
