"""A calibration from end to end, what it returns, and the flows that follow from it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError, suggest, unmasked
from helpers.flow.calibration import _cautions, _network, _refusals
from helpers.flow.calibration._network import Array, Index, Meter, Problem, plain
from helpers.flow.calibration._residuals import Outlier, discordant, studentize, typical_flows
from helpers.flow.calibration._scatter import robust_root
from helpers.flow.calibration._select import Selection, choose, plan
from helpers.flow.calibration._solve import State, UndeterminedError, covariance_root
from helpers.uncertainty import format_interval, format_value

_METHODS = ("ols", "wls", "eiv")
_SEARCHES = ("auto", "backward", "exhaustive", "none")


@dataclass(frozen=True)
class Term:
    """One term β x^power of a flow function.

    Attributes:
        power: The power of the reading; for a free exponent, the fitted n.
        value: β, in the reference's unit per (unit of the reading)^power.
        u: Its standard uncertainty, the reference's own included.
        interval: Its 95 % interval. Beside a free exponent it is symmetric in ln β.
        power_u: The standard uncertainty of a free exponent, or None.
        power_interval: The 95 % interval of a free exponent, or None.
    """

    power: float
    value: float
    u: float
    interval: tuple[float, float]
    power_u: float | None = None
    power_interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class CalibratedFlow(Displayable):
    """Calibrated flows, in the reference's unit and in the shape of the readings.

    Attributes:
        value: The flows.
        u: Their standard uncertainties.
        interval: The lower and the upper ends of their 95 % intervals.
        warnings: The meters whose readings lie outside the calibrated range.
    """

    value: Array
    u: Array
    interval: tuple[Array, Array]
    warnings: tuple[str, ...] = ()

    def _blocks(self) -> Sequence[str | Table]:
        columns = map(np.ravel, (self.value, self.u, *self.interval))
        rows = [cells(value, u, (low, high)) for value, u, low, high in zip(*columns, strict=True)]
        return [Table(["Flow", "95 % interval", "u"], rows)]


@dataclass(frozen=True)
class Curves:
    """The fitted functions in scaled form, from which every uncertainty is propagated.

    ``root`` is L, where L Lᵀ is the covariance of the ``free`` parameters of ``theta``.
    """

    problem: Problem
    theta: Array
    free: Index
    root: Array
    dof: int
    systematic: float

    def expand(self, fitted: Array, value: Array) -> tuple[Array, Array]:
        """Add the reference's uncertainty, and return u and the half-width of a 95 % interval.

        u² = u_fit² + (w_s Q)², since the reference's error w_s scales every flow alike. It counts
        as exactly known, so Student's t has ν (u/u_fit)⁴ degrees of freedom (Welch–Satterthwaite).
        """
        u = np.hypot(fitted, self.systematic * value)
        share = np.divide(fitted, u, out=np.ones_like(u), where=u > 0)
        return u, u * special.stdtrit(self.dof / np.maximum(share**4, 1e-9), 0.975)


@dataclass(frozen=True, eq=False)
class Calibration(Displayable):
    """The flow functions of a network's meters, relative to its reference.

    Attributes:
        method: ``"ols"``, ``"wls"`` or ``"eiv"``.
        meters: The meters, as given.
        reference: The reference's name.
        vertices: The inner vertices whose balances were fitted.
        coefficients: The terms of each meter but the reference.
        covariance: The covariance of all coefficients in that order, each free exponent following
            its coefficient. It includes the reference's own uncertainty.
        dof: Balances less coefficients.
        sigma: For ols, the standard deviation of an imbalance, in the reference's unit. Otherwise
            √(χ²/ν), the noise found over the noise stated. Uncertainties are scaled by it.
        chi2: The weighted sum of squares, or None for ols.
        chi2_p: The chance of a larger χ² if the stated noise is right, or None for ols.
        selection: How the terms were chosen.
        residuals: Inflow less outflow, indexed [point, vertex], in the reference's unit.
        studentized: The deletion-studentized residuals; NaN where a balance cannot be tested.
        leverage: The share of each residual's variance that the fit absorbs.
        outliers: The residuals that are too large for chance, largest first. They stay in the fit.
        warnings: What may make the result wrong or optimistic.
    """

    method: str
    meters: tuple[Meter, ...]
    reference: str
    vertices: tuple[str, ...]
    coefficients: Mapping[str, tuple[Term, ...]]
    covariance: Array
    dof: int
    sigma: float
    chi2: float | None
    chi2_p: float | None
    selection: Selection
    residuals: Array
    studentized: Array
    leverage: Array
    outliers: tuple[Outlier, ...]
    warnings: tuple[str, ...]
    _curves: Curves = field(repr=False)

    def flow(self, readings: Mapping[str, ArrayLike]) -> CalibratedFlow:
        """Return the calibrated flow of one meter, or the sum of those of several.

        u²(Q) = cᵀ cov(β) c with c = ∂Q/∂β, so correlations between meters count. The readings are
        taken as exact: this is the uncertainty of the calibration, without a new reading's noise.
        A reading of 0 gives a lone meter's intercept; in a larger network it is a shut branch.

        Args:
            readings: The reading, or an array of readings, of each meter in the sum.

        >>> from helpers.flow.calibration import fit_network
        >>> pipe = [Meter("main", "outside", "joint"), Meter("new", "joint", "outside")]
        >>> fit = fit_network(pipe, {"main": [3, 4, 4], "new": [4, 5, 6]}, reference="main")
        >>> print(fit.flow({"new": 5.5}))
        Flow  95 % interval     u
        4.00   3.00 to 5.00  0.23
        """
        curves = self._curves
        problem = self._curves.problem
        names = self._curves.problem.names
        for name in readings:
            if name not in names:
                raise InputError(f"There is no meter {name!r}. {suggest(str(name), names)}")
        try:
            arrays = np.broadcast_arrays(*map(unmasked, readings.values()))
        except (TypeError, ValueError):
            arrays = ()
        if not arrays or not np.isfinite(arrays).all():
            raise InputError("Give finite readings of one shape, for one meter or more.")
        x = np.ones((arrays[0].size, len(names)))
        warnings = []
        for name, array in zip(readings, arrays, strict=True):
            j = names.index(name)
            x[:, j] = array.ravel() / problem.scales[j]
            seen = problem.x[:, j]
            ends = np.sort(seen[seen != 0])[[0, -1]]
            if np.any((np.clip(x[:, j], *ends) != x[:, j]) & ~np.isin(x[:, j], seen)):
                span = "{:.6g} to {:.6g}".format(*ends * problem.scales[j])
                warnings.append(f"{name!r} was calibrated from {span}. Beyond, u may not hold.")
        asked = np.array([name in readings for name in names])[problem.functions.owner]
        terms = problem.functions.terms(curves.theta, x) * asked * problem.scales[problem.reference]
        value = problem.functions.combine(curves.theta, terms).sum(axis=1)
        u, half = curves.expand(np.linalg.norm(terms[:, curves.free] @ curves.root, axis=1), value)
        value, u, half = (array.reshape(arrays[0].shape)[()] for array in (value, u, half))
        return CalibratedFlow(value, u, (value - half, value + half), tuple(warnings))

    def _terms_in(self, name: str, reading_unit: float, flow_unit: float) -> tuple[Term, ...]:
        """Return a meter's terms for readings and flows in units of these sizes."""
        problem = self._curves.problem
        scales = problem.scales.copy()
        scales[problem.names.index(name)] /= reading_unit
        scales[problem.reference] /= flow_unit
        return _coefficients(self._curves, scales)[0][name]

    def _blocks(self) -> Sequence[str | Table]:
        terms = ((name, term) for name, own in self.coefficients.items() for term in own)
        rows = [[name, *row] for name, term in terms for row in term_rows(term)]
        return [
            f"Calibration against {self.reference!r} by {self.method}, with {self.dof} degrees of "
            "freedom.",
            Table(["Meter", "Term", "Coefficient", "95 % interval", "u"], rows),
        ]


def fit_network(
    meters: Sequence[Meter],
    readings: Mapping[str, ArrayLike],
    *,
    reference: str,
    method: str | None = None,
    select: str = "auto",
    systematic: float = 0.0,
    robust: bool = False,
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
            An interval cannot allow for a term that was dropped, so ``"auto"`` keeps all those of
            a lone meter, and every intercept.
        systematic: The relative standard uncertainty of the reference's own calibration.
        robust: For ols on one meter, let the scatter differ from point to point.
        lines: The line of a file that each point came from, for messages.
        progress: Called with the name of each stage.

    Raises:
        InputError: If the network or the operating points cannot determine the coefficients.

    NIST's NoInt2, whose certified slope is 0.727272727272727, with u = 0.0420827318078432:

    >>> pipe = [Meter("main", "outside", "joint"), Meter("new", "joint", "outside")]
    >>> fit = fit_network(pipe, {"main": [3, 4, 4], "new": [4, 5, 6]}, reference="main")
    >>> (term,) = fit.coefficients["new"]
    >>> print(f"{term.value:.13f}, u = {term.u:.13f}")
    0.7272727272727, u = 0.0420827318078
    """
    meters = tuple(meters)
    method = _checked(meters, method, select, systematic, robust)
    report = progress or (lambda stage: None)

    # Trial steps may overflow, and idle balances divide 0 by 0. Each such result is tested.
    with np.errstate(all="ignore"):
        problem = _network.pose(meters, reference, readings, lines)
        flow_unit = float(problem.scales[problem.reference])
        if problem.stated:
            _refusals.refuse_exact_balances(problem)
        count = State(problem, method, problem.functions.blank, problem.x).count
        if count <= len(problem.functions.unknown):
            raise _refusals.too_few(problem, count)
        search, models = plan(meters, select)
        try:
            report("Checking the operating points")
            _refusals.refuse_constant_reference(problem)
            guess, marginal = _refusals.screened_guess(problem)
            report("Fitting")
            sse_unit = flow_unit if method == "ols" else 1.0
            state, linear, steps, ranking, about_terms = choose(
                guess, method, search, sse_unit, keep_intercepts=select == "auto"
            )
            dof = count - len(linear.free)
            sigma = np.sqrt(state.sse / dof)
            root = robust_root(state, linear) if robust else sigma * covariance_root(state, linear)
            typical = typical_flows(state, linear.free, root, meters)
            _refusals.refuse_dead_meters(problem.names, *typical)
        except (UndeterminedError, InputError, np.linalg.LinAlgError) as cause:
            raise _refusals.refusal(problem, cause) from None

        report("Examining the residuals")
        vertices = _network.incidence(meters)[0][: len(problem.vertices)]  # in the user's order
        back = [problem.vertices.index(vertex) for vertex in vertices]
        leverage, deleted, p = (array[:, back] for array in studentize(state, linear))
        residuals = flow_unit * state.imbalance[:, back]
        found = np.stack([residuals, deleted, p], axis=-1)
        outliers = [
            Outlier(int(problem.labels[t]), vertices[i], *found[t, i].tolist())
            for t, i in np.argwhere(p < 0.05)
        ]
        outliers.sort(key=lambda outlier: -abs(outlier.studentized))
        warnings = list(_cautions.about_residuals(vertices, deleted, outliers, problem.word))
        chi2 = chi2_p = None
        if method != "ols":
            chi2 = state.sse
            chi2_p = float(special.chdtrc(dof, state.sse))
            warnings += _cautions.about_noise(chi2, dof, chi2_p)
        warnings += _cautions.about_marginal(problem, marginal)
        warnings += _cautions.about_flows(problem.names, *typical)
        warnings += _cautions.about_zero(state, linear)
        warnings += _cautions.about_bias(state, linear, robust=robust)
        warnings += [*_cautions.about_constant_reference(problem, linear), *about_terms]
        # At three times the stated noise, look for a blunder that has dragged the fit with it.
        if chi2 and sigma > 3 and (gross := discordant(problem)):
            warnings.insert(0, gross)
        curves = Curves(problem, state.theta, linear.free, root, dof, systematic)
        terms, covariance = _coefficients(curves, problem.scales)
    if not np.isfinite(covariance).all():
        raise InputError("The coefficients overflow. Use other units, or lower powers.")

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


def _checked(
    meters: Sequence[Meter], method: str | None, select: str, systematic: float, robust: bool
) -> str:
    """Refuse bad options, and return the method to use."""
    unstated = [m.name for m in meters if m.random is None and not m.noise_floor]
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
    if robust and (method != "ols" or len(meters) > 2):
        raise InputError("robust is for one meter and its reference, by ols. Leave it out.")
    if not 0 <= systematic < 1:
        raise InputError(f"systematic must be at least 0 and below 1 (100 %), not {systematic!r}.")
    return method


def _coefficients(curves: Curves, scales: Array) -> tuple[dict[str, tuple[Term, ...]], Array]:
    """Return the terms and their covariance, in the units in which the readings have these scales.

    β = theta s_ref / sⁿ, where s is the meter's scale. A free exponent thus moves its coefficient,
    by ∂β/∂n = −β ln s. The reference's own error adds w_s² β βᵀ to the covariance.
    """
    functions = curves.problem.functions
    names = curves.problem.names
    free = curves.free
    owner = functions.owner[free]
    is_exponent = functions.is_exponent[free]
    at = np.flatnonzero(is_exponent)
    power = functions.power[free]
    power[at - 1] = curves.theta[free[at]]
    factor = np.where(is_exponent, 1, scales[curves.problem.reference] / scales[owner] ** power)
    value = curves.theta[free] * factor
    root = curves.root * factor[:, None]
    root[at - 1] -= (value[at - 1] * np.log(scales[owner[at]]))[:, None] * root[at]
    scaling = np.where(is_exponent, 0, value)
    u, half = curves.expand(np.linalg.norm(root, axis=1), scaling)
    ends = np.column_stack([value - half, value + half])
    # Beside a free exponent it is ln β that is close to normal.
    ratio = np.exp(np.outer(np.minimum(half[at - 1] / np.abs(value[at - 1]), 100), [-1, 1]))
    ends[at - 1] = np.sort(value[at - 1, None] * ratio)
    found = list(zip(value.tolist(), u.tolist(), map(tuple, ends.tolist()), strict=True))
    terms: dict[str, tuple[Term, ...]] = {}
    for a in np.flatnonzero(~is_exponent):
        if a + 1 in at:
            term = Term(found[a + 1][0], *found[a], *found[a + 1][1:])
        else:
            term = Term(plain(power[a]), *found[a])
        terms[names[owner[a]]] = (*terms.get(names[owner[a]], ()), term)
    return terms, root @ root.T + curves.systematic**2 * np.outer(scaling, scaling)


def term_rows(term: Term) -> list[list[str]]:
    """Return a term as table rows: its name, then its ``cells``."""
    value = cells(term.value, term.u, term.interval)
    if term.power_u is None or term.power_interval is None:
        names: dict[float, str] = {0: "constant", 1: "x", 2: "x²", 3: "x³"}
        return [[names.get(term.power, f"x^{term.power:g}"), *value]]
    exponent = cells(term.power, term.power_u, term.power_interval)
    return [["k of k·xⁿ", *value], ["n of k·xⁿ", *exponent]]


def cells(value: float, u: float, interval: tuple[float, float]) -> list[str]:
    """Return a value, its interval and its standard uncertainty, as table cells."""
    u = u if u > 1e-12 * abs(value) else 0.0  # readings that balance exactly leave only rounding
    texts = format_value(value, u), format_interval(interval, u), format_value(u, u)
    return [text.replace("-", "−") for text in texts]
