"""Whether a calibration can be trusted: the refusals and warnings that its readings earn.

A rank test is not enough. Two meters whose flows keep a fixed proportion still give columns of
full rank once noise is added, and a fit then divides the flow between them by their noise. So the
variation of the readings is compared, direction by direction, with what noise alone would give.
After the fit, the residuals and the calibrated flows are examined.

Every threshold here is our own choice, not a standard's. They decide what is refused or warned of,
and which values the fit starts from. None enters the formula of a coefficient or an uncertainty.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from scipy import special

from helpers._display import listed
from helpers.errors import InputError
from helpers.flow.calibration import _solve
from helpers.flow.calibration._network import Array, Index, Meter, Problem, no_flow, running
from helpers.flow.calibration._solve import Linear, State, UndeterminedError, dominated, linearize
from helpers.uncertainty import K95

# The confidence of the upper limit that is put on the noise.
_CONFIDENCE = 0.999
# Variation must be this many times what noise could give, which allows for a roughly known noise.
_MARGIN = 2.0
# Ten times the scatter is variation, however few degrees of freedom estimate the scatter.
_AMPLE = 100.0
# So strict a test would refuse many sound sets of few points. Those that pass a milder one, at 95 %
# or at four times the scatter, are fitted with a warning.
_MILD_CONFIDENCE = 0.95
_ENOUGH = 16.0
# No usable meter is noisier than this. It bounds a noise that the residuals do not bound.
_NOISIEST = 0.05
_GROSS_P = 1e-4  # a residual this unlikely is a blunder, and says nothing of the noise
_CHI2_TAIL = 0.005  # in each tail, so one sound fit in a hundred is warned of
_SERIAL_P, _SERIAL_LEAST = 0.002, 0.2  # a correlation must be both this unlikely and this large
_POOR_COVERAGE, _POOR_BIAS = 0.90, 0.5  # a first-order prediction is no finer than this
_ZERO_P = 0.01  # over all meters together, so one sound fit in a hundred is warned of
_AS_GOOD = 4.0  # an intercept whose t² is within this of the best explains the readings as well
_STEADY = 0.02  # a reference that varies by less than this fraction is as good as constant


@dataclass(frozen=True)
class Outlier:
    """An imbalance too large for chance, at the 5 % level over all balances together.

    Attributes:
        point: The operating point: its line, if lines were given, or else its place from 1.
        vertex: The inner vertex.
        imbalance: Inflow less outflow, in the reference's unit.
        studentized: The deletion-studentized residual.
        p: Its two-sided p-value, multiplied by the number of balances (Bonferroni). Under ols it
            allows for a scatter that grows with the flow.
    """

    point: int
    vertex: str
    imbalance: float
    studentized: float
    p: float


def refuse_exact_balances(problem: Problem) -> None:
    """Refuse a balance that has flow but no noise, since its weight would be infinite."""
    noisy = problem.noise(problem.x) > 0
    exact = ~noisy & (problem.x != 0)
    for t in np.flatnonzero(problem.silent.any(axis=1) & exact.any(axis=1)):
        rank = np.linalg.matrix_rank(problem.matrix * noisy[t])
        if np.linalg.matrix_rank(problem.matrix * (noisy | exact)[t]) > rank:
            raise InputError(
                f"At {problem.word} {problem.labels[t]}, a balance has no noise at all: that of "
                f"{listed(compress(problem.names, exact[t]))} is stated as 0, and any other meter "
                "in it reads 0. State the noise (random, noise_floor), or remove the point if it "
                "is wrong."
            )


def too_few(problem: Problem, count: int) -> InputError:
    """Return the refusal of fewer balances than coefficients."""
    unknown = problem.functions.unknown
    needed = len(problem.x) + -((count - len(unknown) - 1) // len(problem.vertices))
    fewer = ", or list fewer powers" if len(unknown) > len(problem.functions.simplest) else ""
    return InputError(
        f"Too few operating points: {len(problem.x)} give {count} balances, which cannot fix the "
        f"{len(unknown)} coefficients of {listed(problem.owners(unknown))} and their uncertainty. "
        f"Measure at least {needed} points, and better three times as many, each with the flow "
        f"divided differently{fewer}."
    )


def screened_guess(problem: Problem) -> tuple[State, list[str]]:
    """Return starting values and any warning, refusing points that only noise sets apart.

    They are the ordinary fit of one term a meter, with exponents as the user gave them.

    A gross error inflates the apparent noise, so points that fail get another try without the
    worst outliers, up to three. The fit then goes on with all points, and reports those outliers.
    """
    kept, first = problem, None
    for _ in range(4):
        guess = _solve.minimize(kept, "ols", kept.functions.blank, kept.functions.factors)[0]
        masked, doubtful = _masked_by_noise(kept, guess.theta)
        if not masked.size:
            return State(problem, "ols", guess.theta, problem.x), list(_in_doubt(problem, doubtful))
        first = masked if first is None else first
        _, deleted, p = studentize(guess, linearize(guess, problem.functions.simplest))
        if not np.any(p < _GROSS_P):
            break
        worst = np.nanargmax(np.abs(deleted)) // deleted.shape[1]
        kept = replace(kept, x=np.delete(kept.x, worst, axis=0))
    raise UndeterminedError(masked if first is None else first)


def _masked_by_noise(problem: Problem, theta: Array) -> tuple[Index, Index]:
    """Return the parameters of the simplest model that only noise sets apart, and those in doubt.

    The noise is the stated one if the imbalances bear it out. Otherwise the imbalances set its
    size, and a noise that is not stated is all laid on the meters under calibration.

    With N the part of XᵀX that noise makes, the eigenvalues of Kᵀ N K are the shares of the
    information that noise explains. A direction is masked if its share passes 1 when the noise is
    taken at its upper limit, from χ² if it is stated and from F if it is estimated.
    """
    if not problem.stated:
        problem = _with_assumed_noise(problem, exact_reference=True)
    functions = problem.functions
    free = functions.simplest
    state = State(problem, "eiv", theta, problem.x)
    factor = _solve.triangle(state, np.concatenate([free, np.setdiff1d(functions.unknown, free)]))
    linear = _solve.solve_triangle(state, free, factor)
    # Curvature that a candidate term can follow is not noise. We say so if it doubles the scatter.
    dof = max(state.count - len(free), 1)
    variance = linear.sse / dof
    spare = state.count - len(functions.unknown)
    if spare > 0 and variance * spare > 4 * factor[-1, -1] ** 2:
        variance, dof = factor[-1, -1] ** 2 / spare, spare

    points = max((state.count - len(free)) / len(problem.vertices), 0) + 1
    credible = problem.stated and special.chdtrc(dof, variance * dof) > 1 - _CONFIDENCE
    if credible:
        needed = _MARGIN * max(variance, 1) * special.chdtri(points, 1 - _CONFIDENCE) / points
        wanted = needed
    else:
        needed = variance * min(_MARGIN * special.fdtri(points, dof, _MILD_CONFIDENCE), _ENOUGH)
        wanted = variance * min(_MARGIN * special.fdtri(points, dof, _CONFIDENCE), _AMPLE)
    root = linear.root
    noise_share, directions = np.linalg.eigh(root.T @ _noise_information(state, free) @ root)
    masked, doubtful = (
        free[dominated(root, directions[:, weak])] if weak.any() else free[:0]
        for weak in (noise_share * needed > 1, noise_share * wanted > 1)
    )
    if problem.stated or masked.size:
        return masked, doubtful

    # One meter may be far noisier than the rest. Its own variation is suspect if it is small
    # enough to be noise, and if the imbalances are large enough to hold all of it.
    own = 1 / np.linalg.norm(root, axis=1)
    small = own < _NOISIEST * np.linalg.norm(factor[: len(free), : len(free)], axis=0)
    hidden = (theta[free] * own) ** 2 < variance * points
    if (suspect := small & hidden & ~functions.is_exponent[free]).any():
        masked = free[dominated(root, np.linalg.qr(root[suspect].T)[0])]
    return masked, doubtful


def _with_assumed_noise(problem: Problem, *, exact_reference: bool) -> Problem:
    """Return the problem with every meter's noise at 1 % with a floor, for use up to a factor."""
    relative = np.full(len(problem.names), 0.01)
    if exact_reference or np.ptp(problem.x[:, problem.reference]) == 0:
        relative[problem.reference] = 0
    return replace(problem, relative=relative, floor=0.1 * relative)


def _noise_information(state: State, free: Index) -> Array:
    """Return the part of XᵀX that the noise left in the reconciled readings is expected to make."""
    owner = state.problem.functions.owner[free]
    expected = np.zeros((len(free), len(free)))
    for points, block in state.blocks():
        rows = block[owner].transpose(1, 0, 2)
        weight = rows @ rows.transpose(0, 2, 1)
        noise = state.term_noise[points][:, free]
        removed = noise * state.flow_noise[points][:, owner]
        expected += (owner[:, None] == owner) * (
            (noise * np.einsum("taa->ta", weight)).T @ noise
        ) - np.einsum("ta,tab,tb->ab", removed, weight**2, removed)
    return expected


def _in_doubt(problem: Problem, doubtful: Index) -> Iterator[str]:
    """Warn of points that may be too alike."""
    advice = "" if problem.stated else ", and state every meter's noise (random)"
    if names := problem.owners(doubtful):
        yield (
            f"The operating points only just determine {listed(names)}: the readings vary little "
            "more than the imbalances scatter. If that variation is noise, the coefficients mean "
            "nothing. Look for an unmetered flow, or measure more, and more varied, "
            f"points{advice}."
        )


def discordant(problem: Problem) -> str:
    """Return what to say of the few points, if any, that grossly fail a balance which others keep.

    Each imbalance is taken relative to the flow through its vertex, and the fit is repeated with
    less weight on the worst points. No one reading can then drag it far, however wrong it is.
    Weights fall beyond 3 median misfits, and a point fails beyond both 12 medians and 10 %.
    """
    functions, free = problem.functions, problem.functions.factors
    weighted = replace(problem, relative=np.ones(len(problem.names)))
    size = np.abs(problem.x) ** functions.power[np.sort([*free, functions.fixed])]
    size /= np.nanmedian(np.where(size > 0, size, np.nan), axis=0)
    excess = np.ones(len(size))
    for _ in range(12):
        state = State(weighted, "wls", functions.blank, problem.x, size * excess[:, None])
        try:
            state = state.at(linearize(state, free).theta)
        except UndeterminedError:
            return ""
        gross = np.abs(state.flows) @ problem.touching
        misfit = np.nan_to_num(np.abs(state.imbalance) / gross).max(axis=1)
        excess = np.hypot(1, misfit / (3 * np.median(misfit) + 1e-9))
    if not (wrong := problem.labels[misfit > max(12 * np.median(misfit), 0.1)].tolist()):
        return ""
    return (
        f"The readings at {problem.word} {listed(wrong)} are far out of balance, while the other "
        "points agree. Look there for a slipped digit or a meter that dropped out, and correct or "
        "remove the point. If these are the small readings of shut branches, write 0 for them, or "
        "state each meter's noise_floor."
    )


def refusal(problem: Problem, cause: Exception) -> InputError:
    """Return the reason for a failed fit. Gross errors come first, since they mimic the others."""
    if gross := discordant(problem):
        return InputError(f"No fit can be trusted. {gross}")
    if isinstance(cause, InputError):
        return cause
    if not isinstance(cause, UndeterminedError):
        cause = UndeterminedError(problem.functions.unknown)
    names = problem.owners(cause.parameters)
    if cause.exactly and names[1:] and not problem.functions.power[cause.parameters].any():
        return InputError(
            f"The intercepts of {listed(names)} cannot be told apart: the balances see only their "
            "sum. Remove power 0 from one, or add points with each branch shut in turn."
        )
    within = "" if cause.exactly else ", to within the noise"
    owner, remedy = problem.functions.owner, ""
    if (np.bincount(owner)[owner[cause.parameters]] > 1).any():
        remedy += " A function with fewer terms, or a fixed exponent, needs fewer different flows."
    if not problem.stated and not cause.exactly:
        remedy += (
            " The noise was judged from the imbalances, which an unmetered flow or a wrong "
            "direction would inflate; stating every meter's noise (random) sharpens this test."
        )
    return InputError(
        f"The {len(problem.x)} operating points are too alike, or too few, to calibrate "
        f"{listed(names)}: the readings move in proportion or take too few different values"
        f"{within}. Measure points that divide the flow differently between any branches, best "
        f"with each in turn shut or throttled, and spread each over its range.{remedy}"
    )


def studentize(state: State, linear: Linear) -> tuple[Array, Array, Array]:
    """Return each imbalance's leverage, deletion-studentized value and Bonferroni p-value.

    With v the variance of an imbalance r and h its leverage, e = r/√(v(1 − h)), and the value is
    t = e √((ν − 1)/(S − e²)). Its p-value is from Student's t on ν − 1, times the balances' number.

    Under ols each vertex is judged by its own scatter, since a large vertex scatters more. A
    large flow may scatter more too, and the p-value allows for that where the residuals show it.
    """
    problem, free = state.problem, linear.free
    signs = problem.matrix[:, problem.functions.owner[free]]
    fitted = np.empty_like(state.imbalance)
    for i, row in enumerate(signs):
        near = np.flatnonzero(row)
        rows = (state.regressors[:, free[near]] * row[near]) @ linear.root[near]
        fitted[:, i] = np.sum(rows**2, axis=1)
    if state.method == "ols":
        variance = (np.abs(problem.x) @ problem.touching > 0) * 1.0
        dof = np.sum(variance - fitted, axis=0)
        sse = np.sum(state.imbalance**2, axis=0)
    else:
        variance = state.flow_noise**2 @ problem.touching
        dof, sse = state.count - len(free), state.sse
    leverage = fitted / variance
    testable = (leverage < 1 - 1e-9) & (dof > 1.5) & (state.sse > state.rounding)
    standard = np.where(testable, state.imbalance / np.sqrt(variance - fitted), np.nan)
    deleted = _without_itself(standard, sse, dof)
    size = np.abs(deleted)
    if state.method == "ols":
        spread = _spread(standard, state.flows**2 @ problem.touching)
        evened = np.nansum((state.imbalance / spread) ** 2, axis=0)
        size = np.minimum(size, np.abs(_without_itself(standard / spread, evened, dof)))
    p = np.minimum(2 * special.stdtr(dof - 1, -size) * state.count, 1)
    return leverage, deleted, p


def _without_itself(standard: Array, sse: Array | float, dof: Array | int) -> Array:
    """Divide each residual by the standard deviation that the others give."""
    return standard * np.sqrt((dof - 1) / np.maximum(sse - standard**2, 1e-14 * sse))


def _spread(standard: Array, squared_flow: Array) -> Array:
    """Return how each vertex's scatter varies: with the flow if that is likelier, else not at all.

    The likelihoods are those of a Laplace distribution, which one outlier sways little.
    """
    spread = np.sqrt(squared_flow + 0.01 * squared_flow.mean(axis=0))
    used = np.isfinite(standard)
    spread /= np.exp(np.sum(np.log(spread) * used, axis=0) / used.sum(axis=0))
    likelier = np.nansum(np.abs(standard) / spread, axis=0) < np.nansum(np.abs(standard), axis=0)
    return np.where(likelier, spread, 1.0)


def about_residuals(
    vertices: Sequence[str], deleted: Array, outliers: Sequence[Outlier], word: str
) -> Iterator[str]:
    """Warn of outliers, and of residuals that follow one another."""
    if outliers:
        worst = outliers[0]
        points = list(dict.fromkeys(outlier.point for outlier in outliers))
        others = f" Also out of line: {word} {listed(points[1:])}." if points[1:] else ""
        yield (
            f"{word.capitalize()} {worst.point} is an outlier at {worst.vertex!r} (deletion-"
            f"studentized residual {worst.studentized:.1f}).{others} Outliers stay in the fit and "
            "can distort it: check those readings, and remove them only for a reason."
        )
    # Of n independent values, the lag-one correlation scatters by 1/√n. Clipping tames outliers.
    values = np.clip(np.nan_to_num(deleted), -3, 3)
    correlation = np.sum(values[1:] * values[:-1], axis=0) / np.sum(values**2, axis=0)
    limit = -special.ndtri(_SERIAL_P / len(vertices)) / np.sqrt(np.count_nonzero(values, axis=0))
    if (real := correlation > np.maximum(limit, _SERIAL_LEAST)).any():
        yield (
            f"Successive imbalances at {listed(compress(vertices, real))} are "
            f"correlated (up to {correlation[real].max():.2f}), so the intervals are too narrow. "
            "Look for drift or a missing term, and average each steady period into one point."
        )


def about_noise(chi2: float, dof: int, p: float) -> Iterator[str]:
    """Warn if χ² lies in either tail of its distribution."""
    found = f"χ² = {chi2:.4g} on {dof} degrees of freedom: the imbalances are"
    ratio = f"{np.sqrt(chi2 / dof):.3g} times what the stated noise predicts"
    if p < _CHI2_TAIL:
        yield (
            f"{found} {ratio}. The intervals are widened to match, which is enough only if every "
            "meter's noise is understated alike. Look for an outlier, an unmetered flow, a missing "
            "term or noise near zero flow (noise_floor)."
        )
    elif p > 1 - _CHI2_TAIL:
        yield (
            f"{found} only {ratio}. The intervals follow the imbalances. Check that random is the "
            "scatter of one reading, not a data sheet's overall accuracy."
        )


def about_bias(state: State, linear: Linear) -> Iterator[str]:
    """Warn if noise in the readings is likely to spoil the intervals of ols or wls."""
    if state.method == "eiv" or state.sse <= state.rounding:
        return
    problem, stated = state.problem, state.problem.stated
    bias, coverage = _least_squares_coverage(state, linear)
    poor = np.flatnonzero((coverage < _POOR_COVERAGE) | (np.abs(bias) > _POOR_BIAS))
    if not poor.size:
        return
    basis = "the stated noise" if stated else "the same relative noise assumed on every meter"
    remedy = "Use method 'eiv'." if stated else "State every meter's noise (random) and use 'eiv'."
    names, worst = listed(problem.owners(linear.free[poor])), np.abs(bias).max()
    cause = "takes all imbalances to be independent and equally noisy, which these are not"
    if worst > 0.3:
        cause = f"is biased by noise in the readings, here by up to an estimated {worst:.1f} u"
    yield (
        f"Method {state.method!r} {cause}. With {basis}, the 95 % intervals of {names} may cover "
        f"as little as {100 * coverage[poor].min():.0f} %. {remedy}"
    )


def _least_squares_coverage(state: State, linear: Linear) -> tuple[Array, Array]:
    """Return the bias, in standard uncertainties, and the coverage to expect of 95 % intervals.

    The noise in a regressor is also in the imbalance, so their product has a mean, which shifts
    the solution. And ols takes the imbalances for independent and equally variable. Both effects
    are found to first order, with the noise scaled to match the residuals. With a bias b and a true
    standard deviation a, both in stated u, the coverage is Φ((k − b)/a) − Φ((−k − b)/a).
    """
    free, root, noisy = linear.free, linear.root, state.problem
    if not noisy.stated:
        noisy = _with_assumed_noise(noisy, exact_reference=False)
    owner = noisy.functions.owner[free]
    noise = State(noisy, "eiv", state.theta, noisy.x)
    product, expected = np.zeros(len(free)), 0.0
    spread = np.zeros((len(free), len(free)))
    for points, block in state.blocks():
        g = noise.flow_noise[points]
        weight = np.einsum("jti,jti->tj", block, block)
        expected += float(np.sum(weight * g**2))
        product += np.sum((weight * g)[:, owner] * noise.term_noise[points][:, free], axis=0)
        if state.method == "ols":
            coupling = (noisy.matrix.T @ noisy.matrix)[:, owner]
            for j, row in enumerate(coupling):
                near = np.flatnonzero(row)
                rows = state.terms[points][:, free[near]] * row[near] * g[:, [j]]
                spread[np.ix_(near, near)] += rows.T @ rows
    variance = state.sse / (state.count - len(free))
    scale = variance * state.count / expected
    inverse = root @ root.T
    u = np.sqrt(variance * np.diag(inverse))
    bias = -scale * (inverse @ product) / u
    actual = np.ones_like(u)
    if state.method == "ols":
        actual = np.sqrt(scale * np.sum((inverse @ spread) * inverse, axis=1)) / u
    return bias, special.ndtr((K95 - bias) / actual) - special.ndtr((-K95 - bias) / actual)


def about_zero(state: State, linear: Linear) -> Iterator[str]:
    """Warn if the readings ask for an intercept that the fit lacks.

    An intercept's whitened column z would lower S by e² = (zᵀr)² / (zᵀz − |Kᵀ Xᵀ z|²), which gives
    Student's t as for an outlier. Under ols, a meter whose own balances scatter more than the rest
    is judged by them. The bias of ols and wls shifts zᵀr too; that is only roughly known, so we
    take off twice as much. Against a steady reference any intercept fits, so there is no test.
    """
    problem, free, dof = state.problem, linear.free, state.count - len(linear.free)
    if dof < 2 or state.sse <= state.rounding or problem.x[:, problem.reference].std() < _STEADY:
        return
    is_open = running(problem.x)
    length, shared = np.zeros(len(problem.names)), np.zeros((len(problem.names), len(free)))
    for points, block in state.blocks():
        z = (block * is_open[points].T[:, :, None]).reshape(len(block), -1)
        length += np.sum(z**2, axis=1)
        shared += z @ state.design(block, state.regressors[points], free)
    new, pull = length - np.sum((shared @ linear.root) ** 2, axis=1), state.pull * is_open
    new[problem.reference] = 0
    bias = 0 if state.method == "eiv" else _least_squares_coverage(state, linear)[0]
    shift = shared @ (bias * np.linalg.norm(linear.root, axis=1)) * np.sqrt(state.sse / dof)
    score = np.maximum(np.abs(pull.sum(axis=0)) - 2 * np.abs(shift), 0)
    e = np.where(new > 1e-9 * length, score / np.sqrt(new), 0)
    own = state.count * np.sum(pull**2, axis=0) / length if state.method == "ols" else 0
    t = _without_itself(e, np.maximum(state.sse, own), dof)
    if 2 * special.stdtr(dof - 1, -t.max()) * (len(t) - 1) < _ZERO_P:
        names = listed(compress(problem.names, t**2 >= t.max() ** 2 - _AS_GOOD))
        yield (
            f"The readings of {names} ask for an intercept, so the intervals may miss, above all "
            "at low flow. Add 0 to one meter's powers, or look for a steady leak or a missing term."
        )


def refuse_constant_reference(problem: Problem) -> None:
    """Refuse an intercept that could stand in for the reference, and leave the meters no flow."""
    names = problem.owners(np.flatnonzero(problem.functions.power == 0))
    if names and np.ptp(problem.x[:, problem.reference]) == 0:
        raise InputError(
            f"An intercept of {listed(names)} cannot be told from a constant reference. Remove "
            "power 0, or measure at several total flows."
        )


def about_constant_reference(problem: Problem, linear: Linear) -> Iterator[str]:
    """Warn if a polynomial could stand in for a reference that hardly varies."""
    functions = problem.functions
    terms = linear.free[~functions.is_exponent[linear.free]]
    owner = functions.owner[terms]
    curved = terms[np.bincount(owner)[owner] > 1]
    if curved.size and problem.x[:, problem.reference].std() < _STEADY:
        yield (
            f"The reference hardly varies, so the curve of {listed(problem.owners(curved))} can "
            "imitate a constant flow and shrink the other meters' factors. Compare the result "
            "with that of powers = [1], and if they differ, measure at several total flows."
        )


def about_flows(state: State, free: Index, root: Array, meters: Sequence[Meter]) -> Iterator[str]:
    """Refuse a meter without flow, and warn of one whose flow is vague, backwards or far off.

    Each is judged at its root-mean-square reading, where x = 1 and every term equals its theta.
    """
    problem, names = state.problem, state.problem.names
    flow = state.theta @ problem.functions.summed
    u = np.linalg.norm(problem.functions.summed[free].T @ root, axis=1)
    reads_flow = [1 in meter.powers and not meter.free_exponent for meter in meters]
    nominal = np.where(reads_flow, problem.scales / problem.scales[problem.reference], np.abs(flow))
    # A shut branch reads noise, which fits any factor: both large and indistinguishable from 0.
    if (dead := (u > 2 * nominal) & (u > np.abs(flow) / 4)).any():
        raise no_flow(compress(names, dead))
    vague = u > 0.15 * np.abs(flow)
    if which := listed(compress(names, vague)):
        yield (
            f"The calibration of {which} is weak: the standard uncertainty is over 15 % of "
            "the flow. Measure more points, with a larger and more varied share of the flow there."
        )
    if which := listed(compress(names, flow < -2 * u)):
        yield (
            f"The calibrated flow of {which} runs against the reading. Check the "
            "direction (from, to) of these meters and of the reference."
        )
    ratio = np.abs(flow / nominal)
    if which := listed(compress(names, ~vague & ((ratio < 0.5) | (ratio > 2)))):
        yield (
            f"The calibrated flow of {which} differs from the reading by more than a factor "
            "of two. That is expected of a raw signal or another unit. Otherwise look for a "
            "missing meter, and do not trust the result."
        )
