"""The statistics of a bench: its test points, their errors, and whether a curve fits them.

Throughout, q is what the reference read in each run, and x what the meter read.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from helpers.flow.calibration import scatter
from helpers.uncertainty import coverage_factor

Array = NDArray[np.float64]
Rows = NDArray[np.intp]

# These are our own choices.
ALIKE = 0.03  # flows within this fraction of the least of them are one test point
_MISFIT_P = 0.003  # for each of up to four tests, so about one sound fit in a hundred is warned of


def alike(flows: Array) -> list[Rows]:
    """Return the runs at each test flow, from the lowest flow up.

    >>> alike(np.array([10.1, 50.0, 9.9, 49.5]))
    [array([2, 0]), array([3, 1])]
    """
    groups: list[list[int]] = []
    for run in np.argsort(flows, kind="stable"):
        least = flows[groups[-1][0]] if groups else np.nan
        if flows[run] - least <= ALIKE * abs(least):
            groups[-1].append(run)
        else:
            groups.append([run])
    return [np.array(group) for group in groups]


def lone_scatter(q: Array, x: Array, *, line: bool) -> tuple[Array, int]:
    """Return each run's standard deviation of x, as all suggest, and its degrees of freedom.

    It is the scatter about a line, or without ``line`` about a plain factor. Finding how it grows
    with the flow costs one more degree of freedom, where one can be spared.
    """
    design = np.column_stack([q, np.ones_like(q)] if line else [q])
    dof = len(q) - design.shape[1]
    return scatter(x, design, q), dof - 1 if dof > 2 else dof


def point(errors: Array, lone_s: float, lone_dof: int, systematic: float) -> dict[str, Any]:
    """Return a test point's mean error and its uncertainty, all in per cent.

    u² = s²/n + u_ref² (JCGM 100, 4.2.3 and 5.1.2), with Student's t on the Welch–Satterthwaite
    degrees of freedom (G.4.1). A single run has no s of its own, and takes ``lone_s``.

    >>> found = point(np.array([1.2, 0.8, 1.1, 0.9, 1.0]), 0, 0, systematic=0)
    >>> round(found["s_percent"], 3), round(found["k"], 3), round(found["U_percent"], 3)
    (0.158, 2.776, 0.196)
    """
    runs = len(errors)
    error = float(errors.mean())
    s = float(errors.std(ddof=1)) if runs > 1 else None
    u_runs, dof = (lone_s, lone_dof) if s is None else (s / runs**0.5, runs - 1)
    u_runs = u_runs if u_runs > 1e-9 else 0.0  # runs that agree exactly leave only rounding
    u = float(np.hypot(u_runs, systematic * (100 + error)))
    k = coverage_factor(0.95, dof * (u / u_runs) ** 4 if u_runs else np.inf)
    expanded = {"U_percent": k * u, "k": k} if u else {"U_percent": None, "k": None}
    return {"runs": runs, "error_percent": error, "s_percent": s, **expanded}


def lacks_fit(q: Array, x: Array, terms: Array, groups: Sequence[Rows]) -> bool:
    """Return whether the runs depart from the best sum of the columns of ``terms``.

    The residuals are tested for a further term, x², x³ or √x, and for a difference between the
    test points beyond the scatter of their repeats. Each is an F test, and counts only if it fails
    both for a constant noise and for one in proportion to the flow.
    """
    size = np.abs(x) / np.abs(x).max()
    further = [size**2, np.sign(x) * size**3, np.sign(x) * size**0.5]
    worst = np.zeros(len(further) + 1)
    for noise in (np.ones_like(q), np.hypot(q, 0.01 * np.abs(q).max())):
        y = q / noise
        design = terms / noise[:, None]
        residuals = _residuals(y, design)
        sse = float(residuals @ residuals)
        dof = len(q) - design.shape[1]
        if sse <= 1e-24 * (y @ y):
            return False
        richer = (np.column_stack([design, term / noise]) for term in further)
        p = [_f_test(sse, dof, _sum_of_squares(y, columns), dof - 1) for columns in richer]
        within = sum(len(runs) * residuals[runs].var() for runs in groups)
        p.append(_f_test(sse, dof, within, len(q) - len(groups)) if within else 1.0)
        worst = np.maximum(worst, p)
    return bool(worst.min() < _MISFIT_P)


def _f_test(sse: float, dof: int, rest: float, rest_dof: int) -> float:
    """Return the chance that a sum of squares falls as far as ``rest`` by noise alone."""
    if not 0 < rest_dof < dof or rest >= sse:
        return 1.0
    return float(special.betainc(rest_dof / 2, (dof - rest_dof) / 2, rest / sse))


def _residuals(y: Array, design: Array) -> Array:
    design = design / np.linalg.norm(design, axis=0)
    return y - design @ np.linalg.lstsq(design, y, rcond=1e-10)[0]


def _sum_of_squares(y: Array, design: Array) -> float:
    return float(np.sum(_residuals(y, design) ** 2))
