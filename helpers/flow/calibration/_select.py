"""The choice of terms by the corrected Akaike information criterion."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, compress, product

import numpy as np

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError
from helpers.flow.calibration._network import Array, Index, Meter, plain
from helpers.flow.calibration._solve import Linear, State, UndeterminedError, linearize, minimize

# These are our own choices. The first two bound the time that a search takes.
_SMALL = 1024  # up to this many models, "auto" tries them all
_LARGEST = 100_000  # beyond this many, trying them all is refused
_TIE = 2.0  # models within the price of one coefficient in AICc fit equally well
_APART = 0.1  # flows that differ by this fraction are different answers


@dataclass(frozen=True)
class Candidate:
    """One model that a search tried.

    With N balances, m coefficients and the least sum of squares S,
    AIC = N ln(S/N) + 2m and AICc = AIC + 2m(m + 1)/(N − m − 1) (equation 24).

    Attributes:
        dropped: The terms left out, as (meter, power). In a backward search, in order of removal.
        size: m.
        dof: N − m.
        aic: Akaike's criterion.
        aicc: The corrected criterion. Lower is better; only differences mean anything.
    """

    dropped: tuple[tuple[str, float], ...]
    size: int
    dof: int
    aic: float
    aicc: float


@dataclass(frozen=True)
class Selection(Displayable):
    """How the terms were chosen.

    For ols with fixed powers the criteria are exact. Otherwise the rivals are scored by one
    Gauss–Newton step from a fitted model, and only the winner is fitted in full. One term a
    meter is kept, with a warning, if it beats the end of the elimination, or if the best model
    leads it by less than 2 and yet moves a flow by more than 10 %.

    Attributes:
        search: ``"exhaustive"``, ``"backward"``, or ``"none"`` if every term was kept unasked.
        models: The number of models that the candidate terms allow.
        chosen: The powers kept for each meter; for a free exponent, its starting value.
        steps: The path of backward elimination, from the full model on.
        ranking: After an exhaustive search, the best models (up to 32), best first.
    """

    search: str
    models: int
    chosen: Mapping[str, tuple[float, ...]]
    steps: tuple[Candidate, ...]
    ranking: tuple[Candidate, ...]

    def _blocks(self) -> Sequence[str | Table]:
        if self.search == "none":
            return ["No terms were selected: the flow functions were fitted as given."]
        rows = [
            [
                "{}, power {:g}".format(*step.dropped[-1]) if step.dropped else "(full model)",
                str(step.size),
                str(step.dof),
                _shown(step.aicc),
            ]
            for step in self.steps
        ]
        if len(rows) > 12:
            rows[6:-5] = [[f"… {len(rows) - 11} more", "", "", ""]]
        title = "Backward elimination, for as long as AICc falls"
        table = Table(["Term removed", "Coefficients", "ν", "AICc"], rows, title)
        if self.search == "backward":
            return [table]
        best = min(self.steps, key=lambda step: step.aicc)
        agrees = set(best.dropped) == set(self.ranking[0].dropped)
        verdict = "chose the same" if agrees else f"did better ({_shown(self.ranking[0].aicc)})"
        return [table, f"A search of all {self.models} models {verdict}."]


def _shown(aicc: float) -> str:
    return f"{aicc:.2f}".replace("-", "−") if math.isfinite(aicc) else "too few points"


def plan(meters: Sequence[Meter], select: str) -> tuple[str, int]:
    """Return the search to make and the number of possible models, Π (2^m_i − 1) (equation 23).

    An intercept alone is no flow function, so a meter that lists one has a model fewer.

    A term too small to pass the test can still be larger than the interval of a fit without it.
    So "auto" keeps every intercept, and all the terms of a lone meter.
    """
    sizes = [(len(meter.powers), 0 in meter.powers) for meter in meters]
    if select == "auto":
        models = math.prod(2 ** (size - intercept) - 1 for size, intercept in sizes)
    else:
        models = math.prod(2**size - 1 - intercept for size, intercept in sizes)
    if select == "exhaustive" and models > _LARGEST:
        raise InputError(
            f"The candidate terms allow more than {_LARGEST:,} models, too many to try them all. "
            "Set select to 'backward', or list fewer powers."
        )
    if select == "auto" and len(meters) == 2:
        select = "none"
    elif select == "auto":
        select = "exhaustive" if models <= _SMALL else "backward"
    return ("none" if models == 1 else select), models


class Search:
    """Scores sub-models from one factorization of the full model.

    Setting a coefficient to zero projects its row out of K, the root of the covariance, so no
    sub-model goes back to the readings.
    """

    def __init__(self, state: State, full: Linear, sse_unit: float, held: Index) -> None:
        self.state = state
        self.full = full
        self.sse_unit = sse_unit
        functions = state.problem.functions
        self.owner = functions.owner[full.free]
        self.held = held  # the parameters that stay in every model
        self.optional = ~functions.is_exponent[full.free] & ~np.isin(full.free, held)
        self.varies = functions.power[full.free] > 0  # each meter must keep one such term
        powers = map(plain, functions.power[full.free])
        self.labels = [(state.problem.names[j], k) for j, k in zip(self.owner, powers, strict=True)]

    def _score(self, dropped: Sequence[int], rise: float) -> Candidate:
        count = self.state.count
        size = len(self.owner) - len(dropped)
        sse = max(self.full.sse + rise, self.state.rounding)
        aic = count * (math.log(sse / count) + 2 * math.log(self.sse_unit)) + 2 * size
        spare = count - size - 1
        aicc = aic + 2 * size * (size + 1) / spare if spare > 0 else math.inf
        return Candidate(tuple(self.labels[a] for a in dropped), size, count - size, aic, aicc)

    def _without(self, dropped: Sequence[int]) -> tuple[Array, float]:
        """Return the least move, in units of K, that zeroes these terms, and the rise in S."""
        rows = self.full.root[list(dropped)]
        lengths = np.linalg.norm(rows, axis=1)
        target = -self.full.theta[self.full.free[list(dropped)]] / lengths
        move = np.linalg.lstsq(rows / lengths[:, None], target, rcond=0)[0]
        return move, float(move @ move)

    def backward(self) -> list[Candidate]:
        """Drop the term with the smallest |t| while AICc falls, leaving each meter at least one.

        This is the algorithm of section 2.4, with t = β/u(β) (equation 25). Here t lacks the common
        factor 1/s, so dropping a term raises S by t².
        """
        root = self.full.root.copy()
        theta = self.full.theta[self.full.free]
        kept = self.optional.copy()
        rise = 0.0
        dropped: list[int] = []
        steps = [self._score(dropped, rise)]
        while len(steps) < 2 or steps[-1].aicc <= steps[-2].aicc:
            terms = np.bincount(self.owner, weights=kept & self.varies)
            spare = np.flatnonzero(kept & ((terms[self.owner] > 1) | ~self.varies))
            if not spare.size:
                break
            lengths = np.linalg.norm(root[spare], axis=1)
            t = theta[spare] / lengths
            least = np.argmin(np.abs(t))
            direction = root[spare[least]] / lengths[least]
            shift = root @ direction
            theta = theta - shift * t[least]
            root -= np.outer(shift, direction)
            kept[spare[least]] = False
            dropped.append(int(spare[least]))
            rise += t[least] ** 2
            steps.append(self._score(dropped, rise))
        return steps

    def exhaustive(self) -> list[Candidate]:
        """Score every model, best first."""
        choices = []
        for j in np.unique(self.owner):
            terms = np.flatnonzero((self.owner == j) & self.optional).tolist()
            outs = (out for k in range(len(terms)) for out in combinations(terms, k))
            choices.append([out for out in outs if self.varies[list({*terms} - {*out})].any()])
        models = ([a for out in choice for a in out] for choice in product(*choices))
        scored = (self._score(dropped, self._without(dropped)[1]) for dropped in models)
        return sorted(scored, key=lambda candidate: candidate.aicc)

    def overrule(self, best: Candidate) -> tuple[Candidate, list[str]]:
        """Return the model to fit, with a warning if that is the simplest in place of ``best``.

        Elimination can end on a worse model than the simplest. And among many models of few
        points, one that fits the noise can come out just ahead, with quite different flows.
        """
        functions = self.state.problem.functions
        extra = np.flatnonzero(~np.isin(self.full.free, [*functions.simplest, *self.held])).tolist()
        simple = self._score(extra, self._without(extra)[1])
        lead = simple.aicc - best.aicc
        if set(simple.dropped) == set(best.dropped) or not lead < _TIE:
            return best, []
        ours, theirs = (self.start(model)[0] @ functions.summed for model in (simple, best))
        apart = np.abs(theirs - ours) > _APART * np.abs(ours)
        if lead > 0 and not apart.any():
            return best, []
        names = listed(compress(self.state.problem.names, apart))
        tie = f"Other terms, a tie in AICc, move the flow of {names} by over {100 * _APART:g} %"
        reason = tie if lead > 0 else "Backward elimination ended on a model with a worse AICc"
        return simple, [
            f"One term a meter was kept. {reason}. These points cannot settle the form: list "
            "fewer powers, or measure more points, at several total flows."
        ]

    def start(self, winner: Candidate) -> tuple[Array, Index]:
        """Return a model's parameters to first order, and which of them are free."""
        dropped = [self.labels.index(label) for label in winner.dropped]
        theta = self.full.theta.copy()
        theta[self.full.free] += self.full.root @ self._without(dropped)[0]
        theta[self.full.free[dropped]] = 0
        exponents = self.state.problem.functions.exponents
        for held in (exponents - 1, exponents):
            theta[held] = self.state.theta[held]
        return theta, np.delete(self.full.free, dropped)


def choose(
    guess: State, method: str, search: str, sse_unit: float, *, keep_intercepts: bool
) -> tuple[State, Linear, list[Candidate], list[Candidate], list[str]]:
    """Fit the simplest model, score the others from there, and fit the winner.

    Starting from the simplest model keeps a poorly determined full model from spoiling the choice.
    Where the scores are only first-order, the choice is made once more from the winner.

    Returns:
        The fit and its linearization, the steps and ranking of ``Selection``, and the warnings.
    """
    problem = guess.problem
    functions = problem.functions
    state, linear = minimize(problem, method, guess.theta, functions.simplest)
    if search == "none":
        if len(functions.unknown) > len(functions.simplest):
            state, linear = minimize(problem, method, state.theta, functions.unknown)
        return state, linear, [], [], []
    held = np.flatnonzero((functions.power == 0) & keep_intercepts)
    for _ in range(1 if method == "ols" and not functions.exponents.size else 2):
        models = Search(state, linearize(state, functions.unknown), sse_unit, held)
        steps = models.backward()
        ranking = models.exhaustive() if search == "exhaustive" else []
        best, warnings = models.overrule(min(ranking or reversed(steps), key=lambda m: m.aicc))
        theta, free = models.start(best)
        if np.array_equal(free, linear.free):
            break
        try:
            state, linear = minimize(problem, method, theta, free)
        except UndeterminedError:
            names = listed(problem.owners(np.setxor1d(free, linear.free)))
            warnings.append(
                f"AICc favours other terms for {names}, but the noise leaves them undetermined, so "
                "they were not taken. Measure over a wider range to settle the form."
            )
            break
    warnings.append(
        "The terms were chosen from the same readings that fit them. The intervals take that "
        "choice as certain, so they can cover less than 95 %. For intervals that allow for every "
        "candidate term, set select to 'none'."
    )
    return state, linear, steps, ranking, warnings
