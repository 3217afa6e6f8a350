"""Sobol's indices: how the variance of the output divides among the inputs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from helpers._display import Displayable, Table
from helpers.errors import InputError
from helpers.uncertainty._checks import Array, seed_of, whole
from helpers.uncertainty._correlation import same_sample
from helpers.uncertainty._inputs import Constant, Distribution, read_inputs
from helpers.uncertainty._intervals import heavy_tailed, mean_and_deviation
from helpers.uncertainty._model import Model, undefined_trials
from helpers.uncertainty._rounding import number_table

_REPLICATES = 16  # our choice: their scatter gives a standard error to about a fifth of itself
_MOST_TRIALS = 2**24  # our limit, for memory


@dataclass(frozen=True)
class SobolResult(Displayable):
    """The result of ``sobol``. Each mapping goes from an input's name to a fraction.

    Attributes:
        first: The first-order indices: the share of the variance due to each input alone.
        total: The total indices, which include every interaction of that input.
        first_error: The standard errors of the first-order indices, from the finite sample.
        total_error: The standard errors of the total indices.
        trials: The number of base points used.
        seed: The seed that repeats this run.
        warnings: Why the result may mislead.

    >>> from helpers.uncertainty import Normal, sobol
    >>> shares = sobol(lambda a, b: a * b, {"a": Normal(0, 1), "b": Normal(0, 1)}, seed=1)
    >>> abs(shares.first["a"]) < 4 * shares.first_error["a"], round(shares.total["a"], 1)
    (True, 1.0)
    """

    first: Mapping[str, float]
    total: Mapping[str, float]
    first_error: Mapping[str, float]
    total_error: Mapping[str, float]
    trials: int
    seed: int
    warnings: tuple[str, ...]

    def _blocks(self) -> list[str | Table]:
        parts = (self.first, self.first_error, self.total, self.total_error)
        rows = [[name, *(f"{part[name]:z.4f}" for part in parts)] for name in self.first]
        columns = ["Input", "First-order index", "Its error", "Total index", "Its error"]
        shown: list[str | Table] = [number_table(columns, rows)]
        if any(row[1].startswith("-") for row in rows):
            shown.append(
                "A true index cannot be negative. An estimate can: within two or three times its "
                "sampling error, it cannot be told from zero."
            )
        return shown


def sobol(
    model: Callable[..., Any],
    inputs: Mapping[str, Any],
    *,
    trials: int = 2**16,
    seed: int | None = None,
) -> SobolResult:
    """Estimate Sobol's indices for independent inputs, with their sampling errors.

    The first-order index is Sᵢ = Var(E[Y | Xᵢ])/Var(Y), and the total index is
    Tᵢ = E[Var(Y | all but Xᵢ)]/Var(Y). They are estimated by scipy.stats.sobol_indices on 16
    independently scrambled Sobol sequences, whose scatter gives the standard errors.

    For a linear model both equal the budget's shares, unless an input is a Student's t. That is
    drawn with the variance u²ν/(ν − 2), where the budget counts u²: three times as much for a mean
    of four readings. To compare the two, give it as Normal(value, u).

    Args:
        model: A vectorized function of the inputs with one output, as for ``monte_carlo``.
        inputs: For each name a distribution, a frozen scipy distribution or a plain number.
        trials: The number of base points, rounded up to a power of two. With d uncertain inputs
            the model is evaluated d + 2 times for each.
        seed: Any whole number from 0. By default a fresh one, which the result records.

    >>> from helpers.uncertainty import Normal
    >>> shares = sobol(lambda a, b: a + b, {"a": Normal(0, 3), "b": Normal(0, 4)}, seed=1)
    >>> round(shares.first["a"], 2), round(shares.total["b"], 2)
    (0.36, 0.64)
    """
    from scipy.stats import sobol_indices

    known = read_inputs(inputs)
    function = Model(model, list(known))
    seed = seed_of(seed)
    trials = whole(trials, "trials", 16 * _REPLICATES, _MOST_TRIALS)
    size = 2 ** math.ceil(math.log2(trials / _REPLICATES))
    uncertain = _independent(known)

    replicates = []
    base = []
    for stream in np.random.SeedSequence(seed).spawn(_REPLICATES):
        y = _evaluate(function, known, size, np.random.default_rng(stream))
        base.append(y[:2].flatten())
        mean, u = mean_and_deviation(base[-1])
        if not u:
            raise InputError(
                "The output does not vary, or too rarely for these trials, so it has no variance "
                "to share out. Check the model and the uncertainties, or raise trials."
            )
        # scipy needs two inputs and two outputs to keep its axes, so both are padded.
        z = np.repeat((np.vstack([y, y[:1]])[:, None] - mean) / u, 2, axis=1)
        found = sobol_indices(func={"f_A": z[0], "f_B": z[1], "f_AB": z[2:]}, n=size)
        replicates.append([found.first_order[0, :-1], found.total_order[0, :-1]])

    def by_name(values: Array) -> dict[str, float]:
        found = dict(zip(uncertain, values.tolist(), strict=True))
        return {n: found.get(n, 0.0) for n in inputs if not isinstance(known[n], Constant)}

    first, total = map(by_name, np.mean(replicates, axis=0))
    errors = np.std(replicates, axis=0, ddof=1) / math.sqrt(_REPLICATES)
    first_error, total_error = map(by_name, errors)
    pooled = np.concatenate(base)
    warnings = []
    heavy = any(math.isinf(x._deviation()) for x in uncertain.values())
    if heavy or heavy_tailed(pooled, *mean_and_deviation(pooled)):
        warnings.append(
            "The output may have no finite variance, and then these indices mean nothing. "
            "Look for a heavy-tailed input, or a divisor that can come near zero."
        )
    used = size * _REPLICATES
    return SobolResult(first, total, first_error, total_error, used, seed, tuple(warnings))


def _independent(known: Mapping[str, Distribution]) -> dict[str, Distribution]:
    """Return the uncertain inputs, refusing any that were observed together."""
    uncertain = {name: x for name, x in known.items() if x.u}
    if not uncertain:
        raise InputError("No input is uncertain, so there is no variance to share out. Give one.")
    for a, b in combinations(uncertain, 2):
        if same_sample(uncertain[a], uncertain[b]):
            raise InputError(
                f"Sobol indices need independent inputs, but {a!r} and {b!r} were observed "
                "together. Combine them into one input, or read the budget of gum."
            )
    return uncertain


def _evaluate(model: Model, known: Mapping[str, Distribution], size: int, rng: Any) -> Array:
    """Return the model on two samples A and B, then on A with each input in turn from B."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    uncertain = {name: x for name, x in known.items() if x.u}
    points = qmc.Sobol(2 * len(uncertain), bits=30, rng=rng).random(size)
    normal = iter(ndtri(points.T + 2.0**-31))  # the middle of each cell, so never 0
    fixed = {name: x._held(size) for name, x in known.items()}
    a, b = (
        fixed | {name: x._from_normal(next(normal)) for name, x in uncertain.items()}
        for _ in range(2)
    )
    designs = [a, b, *(a | {name: b[name]} for name in uncertain)]
    y = np.array([model.over(arguments, size)[0].copy() for arguments in designs])
    if model.keys is not None:
        raise InputError("sobol takes a model with one output. Give it one output at a time.")
    model.check_elementwise(a, y[:1])
    if len(undefined := np.argwhere(~np.isfinite(y))):
        design, trial = undefined[0]
        fault = "The model is not finite"
        raise undefined_trials(fault, len(undefined), y.size, designs[design], trial)
    return y
