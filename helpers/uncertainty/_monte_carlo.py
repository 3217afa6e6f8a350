"""Propagation of distributions by Monte Carlo (JCGM 101, clause 7)."""

import math
from collections.abc import Callable, Mapping
from typing import Any, overload

import numpy as np

from helpers._display import listed
from helpers.errors import InputError
from helpers.uncertainty._budget import coverage_factor
from helpers.uncertainty._checks import Array, probability, seed_of, whole
from helpers.uncertainty._correlation import Correlation, correlation_matrix
from helpers.uncertainty._inputs import Distribution, read_inputs, scatter_warnings
from helpers.uncertainty._model import Model
from helpers.uncertainty._order import blocks, coverage_interval, heavy_tailed, mean_and_deviation
from helpers.uncertainty._outputs import Outputs
from helpers.uncertainty._rounding import numerical_tolerance, significant
from helpers.uncertainty._sampling import CHUNK, Simulation, default_threads
from helpers.uncertainty._summary import MonteCarloResult

_FEWEST_BATCHES = 8
_MOST_TRIALS = 10**9


@overload
def monte_carlo(
    model: Callable[..., float | Array],
    inputs: Mapping[str, Any],
    *,
    correlation: Correlation | None = None,
    trials: int | None = None,
    seed: int | None = None,
    digits: int | None = None,
    p: float = 0.95,
    threads: int | None = None,
) -> MonteCarloResult: ...
@overload
def monte_carlo(
    model: Callable[..., Mapping[Any, Any] | tuple[Any, ...]],
    inputs: Mapping[str, Any],
    *,
    correlation: Correlation | None = None,
    trials: int | None = None,
    seed: int | None = None,
    digits: int | None = None,
    p: float = 0.95,
    threads: int | None = None,
) -> Outputs[MonteCarloResult]: ...
def monte_carlo(
    model: Callable[..., Any],
    inputs: Mapping[str, Any],
    *,
    correlation: Correlation | None = None,
    trials: int | None = None,
    seed: int | None = None,
    digits: int | None = None,
    p: float = 0.95,
    threads: int | None = None,
) -> MonteCarloResult | Outputs[MonteCarloResult]:
    """Propagate distributions: draw the inputs M times and evaluate the model (JCGM 101, 7).

    The same seed gives the same trials, whatever the order of the inputs or the number of
    threads. A trial without a finite result is refused, never dropped.

    With ``digits``, batches are added until the mean, u and both ends of the symmetric interval
    are stable to half a unit in that digit of u (7.9.4). The standard's rule can stop by luck
    after two batches; this one takes at least eight, and Student's t in place of the factor 2.

    Args:
        model: A function of the inputs, by name. It is called with read-only arrays of trials,
            and works on them element by element. It returns one array, or a dict or tuple.
        inputs: For each name a distribution, a frozen scipy distribution or a plain number.
        correlation: Pearson correlation coefficients for pairs of names. The draws have these
            correlations whatever their shapes; the dependence is that of a normal copula.
        trials: The number of trials, 10⁶ by default. With ``digits`` it is the most that may be
            used, 10⁷ by default. Each takes 8 bytes for each output.
        seed: Any whole number from 0. By default a fresh one, which the result records.
        digits: Run the adaptive procedure to this many significant digits of u.
        p: The coverage probability of the interval that the adaptive procedure watches.
        threads: By default one for each processor, up to four. Use 1 for a model that is not
            safe to call from several threads at once.

    Returns:
        The result, in the model's unit, or ``Outputs`` holding one for each output.

    >>> from helpers.uncertainty import Normal
    >>> round(monte_carlo(lambda x: x**2, {"x": Normal(0, 10)}, seed=1).u, -1)
    140.0
    >>> monte_carlo(lambda x: 2 * x, {"x": Normal(5, 1)}, digits=2, seed=1).converged
    True
    """
    known = read_inputs(inputs)
    function = Model(model, list(known))
    seed, p = seed_of(seed), probability(p)
    digits = None if digits is None else significant(digits)
    threads = default_threads() if threads is None else whole(threads, "threads", 1)
    trials = whole((10**7 if digits else 10**6) if trials is None else trials, "trials", 100)
    if trials > _MOST_TRIALS:
        raise InputError(f"{trials:,} trials need {8e-9 * trials:,.0f} GB. Use 10**9 or fewer.")

    simulation = Simulation(function, known, correlation_matrix(known, correlation), seed)
    start = simulation.first_chunk(trials)
    # Memory that is never written costs nothing, so the adaptive procedure reserves its limit.
    samples = np.empty((len(start), trials))
    samples[:, :CHUNK] = start
    warnings = _input_warnings(known)
    converged = None
    if digits is None:
        simulation.fill(samples[:, CHUNK:], 1, threads)
        simulation.check_finite(samples)
    else:
        used, converged = _adapt(simulation, samples, digits, p, threads)
        samples = samples[:, :used].copy() if used < trials / 2 else samples[:, :used]
        if not converged:
            warnings.append(
                f"The adaptive procedure stopped at its limit of {trials:,} trials before the "
                f"results were stable to {digits} digit(s). Raise trials, or ask for fewer digits."
            )
    samples.flags.writeable = False

    results, varied = [], any(x.u for x in known.values())
    for y in samples:
        value, u = mean_and_deviation(y)
        found = (*warnings, *_output_warnings(y, value, u, varied))
        results.append(MonteCarloResult(value, u, y.size, seed, converged, found, y))
    if function.keys is None:
        return results[0]
    by_key = dict(zip(function.keys, results, strict=True))
    return Outputs(by_key, _correlations(results), function.named)


def _adapt(
    simulation: Simulation, samples: Array, digits: int, p: float, threads: int
) -> tuple[int, bool]:
    """Fill ``samples`` batch by batch; return the trials used and whether they sufficed."""
    size = CHUNK * math.ceil(100 / min(p, 1 - p) / CHUNK)
    limit, filled = samples.shape[1], CHUNK
    simulation.check_finite(samples[:, :filled])
    figures = []
    for end in range(size, limit + size, size):
        if filled < min(end, limit):
            # Running ahead keeps the threads busy; the decision still goes batch by batch.
            ahead = samples[:, filled : filled + _FEWEST_BATCHES * size]
            simulation.fill(ahead, filled // CHUNK, threads)
            simulation.check_finite(ahead, filled // CHUNK)
            filled += ahead.shape[1]
        if end > limit:
            break
        batch = samples[:, end - size : end]
        figures.append([(*mean_and_deviation(y), *coverage_interval(y, p)) for y in batch])
        if len(figures) >= _FEWEST_BATCHES and all(
            _stable(output, digits) for output in np.swapaxes(figures, 0, 1)
        ):
            return end, True
    return limit, False


def _stable(figures: Array, digits: int) -> bool:
    """Return whether the batches' mean, u and interval ends, the columns, have settled."""
    batches = len(figures)
    u = math.hypot(*figures[:, 1]) / math.sqrt(batches)
    if not u:
        return True
    errors = np.std((figures - figures[0]) / u, axis=0, ddof=1) * u / math.sqrt(batches)
    factor = coverage_factor(0.9545, batches - 1)
    return bool(np.all(factor * errors <= numerical_tolerance(u, digits)))


def _input_warnings(inputs: Mapping[str, Distribution]) -> list[str]:
    uncertain = {name: x for name, x in inputs.items() if x.u}
    found = scatter_warnings(inputs)
    if heavy := [name for name, x in uncertain.items() if math.isinf(x._deviation())]:
        found.append(
            f"The distribution of {listed(heavy)} has no finite variance, so the output may have "
            "none either. Report the coverage interval, not the mean and u."
        )
    if few := [name for name, x in uncertain.items() if x.dof < math.inf and x._deviation() == x.u]:
        found.append(
            f"The degrees of freedom of {listed(few)} do not widen the draws. "
            "Use StudentT for an input whose own uncertainty is poorly known."
        )
    if fine := [name for name, x in uncertain.items() if x.u < 8 * math.ulp(x.value)]:
        found.append(
            f"The uncertainty of {listed(fine)} is too small beside its value for floating point "
            "to draw. Make its deviation from a nominal value the input."
        )
    return found


def _output_warnings(y: Array, value: float, u: float, varied: bool) -> list[str]:
    found = []
    if varied and not u:
        found.append(
            "Every trial gave the same result, although inputs are uncertain. An outcome with a "
            f"probability below about {3 / y.size:.0e} may have been missed."
        )
    if heavy_tailed(y, value, u):
        found.append(
            "The output has heavy tails and may have no finite variance: a few extreme trials "
            "decide u, and more trials may not settle it. Report the coverage interval, and look "
            "for a divisor that can come near zero."
        )
    if 0 < u < 8 * math.ulp(value):
        found.append(
            "The output varies only in its last binary digits, so u is largely rounding. "
            "Have the model return the deviation from a nominal value."
        )
    return found


def _correlations(results: list[MonteCarloResult]) -> Array:
    total = np.zeros((len(results), len(results)))
    for parts in zip(*(blocks(result.samples) for result in results), strict=True):
        z = np.array([(y - r.value) / (r.u or 1) for y, r in zip(parts, results, strict=True)])
        total += np.einsum("an,bn->ab", z, z)
    return total / (results[0].trials - 1)
