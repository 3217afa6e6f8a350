"""The calibration from end to end: check, fit, select, diagnose."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from helpers._display import listed
from helpers.errors import InputError, suggest
from helpers.flow.calibration import _identify, _warn
from helpers.flow.calibration._diagnose import studentize
from helpers.flow.calibration._network import Array, Index, Meter, balances
from helpers.flow.calibration._problem import Functions, Problem, narrow_band_order
from helpers.flow.calibration._result import Calibration, Curves, Outlier, coefficients
from helpers.flow.calibration._select import Candidate, Search, Selection, plan
from helpers.flow.calibration._solve import (
    Linear,
    State,
    UndeterminedError,
    covariance_root,
    first_guess,
    linearize,
    minimize,
)

_METHODS = ("ols", "wls", "eiv")
_SEARCHES = ("auto", "backward", "exhaustive", "none")


def fit_network(
    meters: Sequence[Meter],
    readings: Mapping[str, ArrayLike],
    *,
    reference: str,
    method: str | None = None,
    select: str = "auto",
    systematic: float = 0.0,
    lines: Sequence[int] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Calibration:
    """Fit every meter's flow function so that flow balances at each inner vertex.

    The fit minimizes S = Σ r_tᵀ V_t⁻¹ r_t, where r_t = B f(x_t; β) holds the imbalances at point t.

    - ``"ols"`` takes V as the identity (Lanzersdorfer's equation 7). Noisy readings bias it.
    - ``"wls"`` takes V_t = B diag(f′σ)² Bᵀ, with the slopes f′ fixed by a first fit by ols. It
      weighs the balances rightly, but keeps the bias.
    - ``"eiv"`` (errors in variables) lets f′ follow β inside S, which removes the bias. Its
      covariance is a sandwich that allows for the noise in the regressors.

    All solve by Householder factorization of scaled columns. Uncertainties are scaled by S/ν and
    intervals use Student's t, so the noise need only be right up to a common factor.

    Args:
        meters: Every meter, the reference included.
        readings: Each meter's readings, one an operating point, in any unit. Flows come out in the
            reference's unit.
        reference: The meter whose reading is taken as the flow.
        method: By default ``"eiv"`` if every meter's noise is stated, and otherwise ``"ols"``.
        select: How to choose among candidate powers by AICc: ``"backward"``, ``"exhaustive"``,
            ``"none"`` to keep them all, or ``"auto"``, which is exhaustive up to 1,024 models.
        systematic: The relative standard uncertainty of the reference's own calibration.
        lines: The line of a file that each point came from, for messages.
        progress: Called with the name of each stage.

    Raises:
        InputError: If the network or the operating points cannot determine the coefficients.

    NIST's NoInt2, whose certified slope is 0.727272727272727 ± 0.0420827318078432:

    >>> pipe = [Meter("main", "outside", "joint"), Meter("new", "joint", "outside")]
    >>> fit = fit_network(pipe, {"main": [3, 4, 4], "new": [4, 5, 6]}, reference="main")
    >>> (term,) = fit.coefficients["new"]
    >>> print(f"{term.value:.13f} ± {term.u:.13f}")
    0.7272727272727 ± 0.0420827318078
    """
    meters = tuple(meters)
    vertices, matrix = balances(meters, reference)
    unstated = [m.name for m in meters if m.random is None and not m.noise_floor]
    method = _checked(method, select, systematic, unstated)
    x = _table(meters, readings)
    word = "point" if lines is None else "line"
    labels = np.arange(1, len(x) + 1) if lines is None else np.asarray(lines)
    if labels.shape != (len(x),):
        raise InputError(f"lines must hold one number for each of the {len(x)} operating points.")
    report = progress or (lambda stage: None)

    # Trial steps may overflow, and idle balances divide 0 by 0. Each such result is tested.
    with np.errstate(all="ignore"):
        problem, scales = _scaled(meters, reference, vertices, matrix, x)
        flow_unit = float(scales[problem.reference])
        stated = not unstated
        if stated:
            _refuse_exact_balances(problem, labels, word)
        count = State(problem, method, problem.functions.blank, problem.x).count
        if count <= len(problem.functions.unknown):
            raise _identify.too_few(problem, count)
        search, models = plan(meters, select)
        try:
            report("Checking the operating points")
            guess, doubts = _screened_guess(problem, stated=stated)
            report("Fitting")
            sse_unit = flow_unit if method == "ols" else 1.0
            state, linear, steps, ranking, about_terms = _choose(guess, method, search, sse_unit)
            dof = count - len(linear.free)
            sigma = np.sqrt(state.sse / dof)
            curves = Curves(
                problem.functions, scales, problem.reference, state.theta, linear.free,
                sigma * covariance_root(state, linear), dof, systematic,
            )  # fmt: skip
            about_flows = _judge_flows(problem, curves, meters)
        except (UndeterminedError, InputError, np.linalg.LinAlgError) as cause:
            raise _identify.refusal(problem, cause, labels, word, stated=stated) from None

        report("Examining the residuals")
        back = [problem.vertices.index(vertex) for vertex in vertices]
        leverage, deleted, p = (array[:, back] for array in studentize(state, linear))
        residuals = flow_unit * state.imbalance[:, back]
        outliers = [
            Outlier(int(labels[t]), vertices[i], *(float(a[t, i]) for a in (residuals, deleted, p)))
            for t, i in np.argwhere(p < 0.05)
        ]
        outliers.sort(key=lambda outlier: -abs(outlier.studentized))
        warnings = list(_warn.about_residuals(vertices, deleted, outliers, word))
        chi2 = chi2_p = None
        if method != "ols":
            chi2, chi2_p = state.sse, float(special.chdtrc(dof, state.sse))
            warnings += _warn.about_noise(chi2, dof, chi2_p)
        warnings += [*doubts, *about_flows, *_warn.about_bias(state, linear, stated=stated)]
        warnings += [*_warn.about_constant_reference(problem, linear), *about_terms]
        if chi2 and sigma > 3 and (wrong := _identify.discordant(problem)).size:
            warnings.insert(0, _identify.out_of_balance(labels[wrong], word))
        terms, covariance = coefficients(curves, problem.names)
    if not np.isfinite(covariance).all():
        raise InputError(
            "The coefficients are too large to hold. Use other units, or lower powers."
        )

    chosen = {
        m.name: tuple(m.powers if m.free_exponent else (term.power for term in terms[m.name]))
        for m in meters
        if m.name != reference
    }
    return Calibration(
        method=method,
        meters=meters,
        reference=reference,
        vertices=vertices,
        coefficients=terms,
        covariance=covariance,
        dof=dof,
        sigma=float(sigma * sse_unit),
        chi2=chi2,
        chi2_p=chi2_p,
        selection=Selection(search, models, chosen, tuple(steps), tuple(ranking[:32])),
        residuals=residuals,
        studentized=deleted,
        leverage=leverage,
        outliers=tuple(outliers),
        warnings=tuple(warnings),
        _curves=curves,
    )


def _checked(method: str | None, select: str, systematic: float, unstated: list[str]) -> str:
    """Refuse bad options, and return the method to use."""
    if method is None:
        method = "ols" if unstated else "eiv"
    for option, value, known in (("method", method, _METHODS), ("select", select, _SEARCHES)):
        if value not in known:
            raise InputError(f"{option} cannot be {value!r}. {suggest(str(value), known)}")
    if method != "ols" and unstated:
        raise InputError(
            f"Method {method!r} needs the noise of every meter, and none is stated for "
            f"{listed(unstated)}. Give random for each (0 if it is exact), or use 'ols'."
        )
    if not 0 <= systematic < 1:
        raise InputError(f"systematic must be at least 0 and below 1 (100 %), not {systematic!r}.")
    return method


def _table(meters: Sequence[Meter], readings: Mapping[str, ArrayLike]) -> Array:
    columns: list[Array] = []
    for name in (meter.name for meter in meters):
        if name not in readings:
            raise InputError(
                f"There are no readings of {name!r}. {suggest(name, map(str, readings))}"
            )
        try:
            column = np.asarray(readings[name], dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The readings of {name!r} must be numbers.") from None
        if column.ndim != 1 or not column.size or (columns and column.size != columns[0].size):
            raise InputError(
                f"The readings of {name!r} have the shape {column.shape}. Give every meter one "
                "reading for each operating point."
            )
        if not np.isfinite(column).all():
            raise InputError(
                f"Reading {np.argmin(np.isfinite(column)) + 1} of {name!r} is not a finite number. "
                "Remove that operating point from every meter."
            )
        columns.append(column)
    return np.column_stack(columns)


def _scaled(
    meters: Sequence[Meter], reference: str, vertices: Sequence[str], matrix: Array, x: Array
) -> tuple[Problem, Array]:
    names = tuple(meter.name for meter in meters)
    peaks = np.abs(x).max(axis=0)
    if not peaks.all():
        raise _identify.no_flow([names[j] for j in np.flatnonzero(peaks == 0)])
    if extreme := [names[j] for j in np.flatnonzero(np.abs(np.log10(peaks)) > 25)]:
        raise InputError(
            f"The largest reading of {listed(extreme)} lies outside 1e-25 to 1e25. Check the unit, "
            "and remove any number that a logger wrote for a missing value."
        )
    scales = np.sqrt(np.mean(x**2, axis=0))
    order, anchor = narrow_band_order(matrix), names.index(reference)
    problem = Problem(
        names=names,
        reference=anchor,
        vertices=tuple(vertices[i] for i in order),
        matrix=matrix[order],
        functions=Functions(meters, anchor),
        x=x / scales,
        relative=np.array([meter.random or 0.0 for meter in meters]),
        floor=np.array([meter.noise_floor for meter in meters]) / scales,
    )
    return problem, scales


def _refuse_exact_balances(problem: Problem, labels: Index, word: str) -> None:
    """Refuse a balance that has flow but no noise, since its weight would be infinite."""
    noisy = problem.noise(problem.x) > 0
    exact = ~noisy & (problem.x != 0)
    for t in np.flatnonzero(problem.silent.any(axis=1) & exact.any(axis=1)):
        rank = np.linalg.matrix_rank(problem.matrix * noisy[t])
        if np.linalg.matrix_rank(problem.matrix * (noisy | exact)[t]) > rank:
            names = [problem.names[j] for j in np.flatnonzero(exact[t])]
            raise InputError(
                f"At {word} {labels[t]}, a balance has no noise at all: that of {listed(names)} is "
                "stated as 0, and any other meter in it reads 0. State the noise (random, "
                "noise_floor), or remove the point if it is wrong."
            )


def _screened_guess(problem: Problem, *, stated: bool) -> tuple[State, list[str]]:
    """Return starting values and any warning, refusing points that only noise sets apart.

    A gross error inflates the apparent noise, so points that fail get another try without the
    worst outliers. The fit then goes on with all points, and reports those outliers.
    """
    kept, first = problem, None
    for _ in range(4):
        guess = first_guess(kept)
        masked, doubtful = _identify.masked_by_noise(kept, guess.theta, stated=stated)
        if not masked.size:
            names = problem.owners(doubtful)
            doubts = [_identify.in_doubt(names, stated=stated)] if names else []
            return State(problem, "ols", guess.theta, problem.x), doubts
        first = masked if first is None else first
        _, deleted, p = studentize(guess, linearize(guess, problem.functions.simplest))
        if not np.any(p < 1e-4):
            break
        worst = np.nanargmax(np.abs(deleted)) // deleted.shape[1]
        kept = replace(kept, x=np.delete(kept.x, worst, axis=0))
    raise UndeterminedError(masked if first is None else first, exactly=False)


def _choose(
    guess: State, method: str, search: str, sse_unit: float
) -> tuple[State, Linear, list[Candidate], list[Candidate], list[str]]:
    """Fit the simplest model, score the others from there, and fit the winner.

    Starting from the simplest model keeps a poorly determined full model from spoiling the choice.
    """
    problem = guess.problem
    functions = problem.functions
    state, linear = minimize(problem, method, guess.theta, functions.simplest)
    if search == "none":
        if len(functions.unknown) > len(functions.simplest):
            state, linear = minimize(problem, method, state.theta, functions.unknown)
        return state, linear, [], [], []
    for _ in range(1 if method == "ols" and not functions.exponents.size else 2):
        models = Search(state, linearize(state, functions.unknown), sse_unit)
        steps = models.backward()
        ranking = models.exhaustive() if search == "exhaustive" else []
        best, warnings = models.overrule(min(ranking or reversed(steps), key=lambda m: m.aicc))
        theta, free = models.start(best)
        if np.array_equal(free, linear.free):
            break
        with suppress(UndeterminedError):
            state, linear = minimize(problem, method, theta, free)
            continue
        warnings.append(
            f"AICc favours other terms for {listed(problem.owners(np.setxor1d(free, linear.free)))}"
            ", but the noise leaves them undetermined, so they were not taken. Measure over a "
            "wider range to settle the form."
        )
        break
    return state, linear, steps, ranking, [*warnings, _warn.SELECTED]


def _judge_flows(problem: Problem, curves: Curves, meters: Sequence[Meter]) -> list[str]:
    """Examine each meter's flow at its root-mean-square reading, where every term is theta."""
    functions = problem.functions
    summed = functions.membership * ~functions.is_exponent[:, None]
    flow = curves.theta @ summed
    u = np.linalg.norm(summed[curves.free].T @ curves.root, axis=1)
    reads_flow = [1 in meter.powers and not meter.free_exponent for meter in meters]
    nominal = np.where(reads_flow, curves.scales / curves.scales[problem.reference], np.abs(flow))
    # A shut branch reads noise, which fits any factor: both large and indistinguishable from 0.
    dead = (u > 2 * nominal) & (u > np.abs(flow) / 4)
    if dead.any():
        raise _identify.no_flow([problem.names[j] for j in np.flatnonzero(dead)])
    return list(_warn.about_flows(problem.names, flow, u, nominal))
