"""Propagation of distributions by Monte Carlo (JCGM 101, clause 7).

The trials are run in chunks, small enough to stay in the processor's cache. Each has a random
stream of its own, made from the seed and its number, so it does not matter which thread runs it.
"""

import math
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from threading import Event
from typing import Any, overload

import numpy as np

from helpers._display import listed
from helpers.uncertainty._checks import Array, probability, seed_of, significant, whole
from helpers.uncertainty._correlation import Correlation, copula_root, correlation_matrix, related
from helpers.uncertainty._gum import coverage_factor
from helpers.uncertainty._inputs import Distribution, Observed, read_inputs, scatter_warnings
from helpers.uncertainty._intervals import (
    MonteCarloResult,
    correlations,
    coverage_interval,
    heavy_tailed,
    mean_and_deviation,
)
from helpers.uncertainty._model import Model, Outputs, undefined_trials
from helpers.uncertainty._rounding import numerical_tolerance

# Our own choices. docs/performance.md has the timings behind the first.
_CHUNK = 2**15  # part of what a seed means: another size gives other draws
_MOST_THREADS = 4  # beyond this they mostly wait for the interpreter's lock
_MOST_TRIALS = 10**9  # 8 GB for each output
_FEWEST_BATCHES = 8  # the standard's two can agree by luck
_FEWEST_STEPS = 8  # doubles within one u; with fewer, the draws fall on a coarse grid


def _default_threads() -> int:
    """Return the number of processors that this process may use, up to a few."""
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, _MOST_THREADS)


class _Simulation:
    """A model with the joint distribution of its inputs and a seed."""

    def __init__(
        self, model: Model, inputs: Mapping[str, Distribution], matrix: Array, seed: int
    ) -> None:
        self._model = model
        self._known = inputs
        self._seed = seed
        names = [name for name, x in inputs.items() if x.u]
        self._inputs = [inputs[name] for name in names]
        kept = [i for i, x in enumerate(inputs.values()) if x.u]
        matrix = matrix[np.ix_(kept, kept)]
        self._groups: list[tuple[list[int], Array | None]] = []
        for group in related(self._inputs, matrix):
            members = {names[i]: self._inputs[i] for i in group}
            root = copula_root(members, matrix[np.ix_(group, group)]) if group[1:] else None
            self._groups.append((group, root))

    def _draw(self, chunk: int, buffer: Array) -> dict[str, Any]:
        """Return the model's arguments for one chunk, as rows of the buffer."""
        stream = np.random.SeedSequence(self._seed, spawn_key=(chunk,))
        rng = np.random.Generator(np.random.SFC64(stream))
        trials = buffer.shape[1]
        for group, root in self._groups:
            if root is None:
                self._inputs[group[0]]._draw(rng, buffer[group[0]])
                continue
            # einsum, unlike a matrix product, does not depend on the threads of a BLAS library.
            normal = np.einsum("ij,jn->in", root, rng.standard_normal((len(group), trials)))
            scales: dict[bytes, Array] = {}
            for i, z in zip(group, normal, strict=True):
                x = self._inputs[i]
                if isinstance(x, Observed):  # one sample, one χ²: a multivariate t
                    if x.sample not in scales:
                        scales[x.sample] = np.sqrt(x.dof / rng.chisquare(x.dof, trials))
                    buffer[i] = x.value + x.u * z * scales[x.sample]
                else:
                    buffer[i] = x._from_normal(z)
        rows = iter(buffer)
        return {name: next(rows) if x.u else x._held(trials) for name, x in self._known.items()}

    def _buffer(self, trials: int = _CHUNK) -> Array:
        return np.empty((len(self._inputs), min(trials, _CHUNK)))

    def first_chunk(self, trials: int) -> Array:
        """Return the outputs of the first chunk, having checked the model on it."""
        arguments = self._draw(0, self._buffer(trials))
        outputs = np.array(self._model.over(arguments, min(trials, _CHUNK)))
        self._model.check_elementwise(arguments, outputs)
        return outputs

    def fill(self, out: Array, first: int, threads: int) -> None:
        """Fill ``out``, a row for each output, with the trials from chunk number ``first`` on."""
        starts = range(0, out.shape[1], _CHUNK)
        pending = iter(starts)
        stop = Event()

        def work() -> None:
            buffer = self._buffer()
            try:
                for start in pending:
                    if stop.is_set():
                        return
                    part = out[:, start : start + _CHUNK]
                    trials = part.shape[1]
                    arguments = self._draw(first + start // _CHUNK, buffer[:, :trials])
                    for row, y in zip(part, self._model.over(arguments, trials), strict=True):
                        row[:] = y
            except BaseException:  # an interrupt too must stop the other threads
                stop.set()
                raise

        extra = min(threads, len(starts)) - 1
        with ThreadPoolExecutor(max(extra, 1)) as pool:
            others = [pool.submit(work) for _ in range(extra)]
            work()
            for other in others:
                other.result()

    def check_finite(self, samples: Array, first: int = 0) -> None:
        """Refuse undefined trials. ``samples`` begins with chunk ``first``; those before passed."""
        for index, y in enumerate(samples):
            if math.isfinite(y.min()) and math.isfinite(y.max()):
                continue
            undefined = ~np.isfinite(y)
            chunk, trial = divmod(int(undefined.argmax()), _CHUNK)
            arguments = self._draw(first + chunk, self._buffer(y.size - chunk * _CHUNK))
            count = int(np.count_nonzero(undefined))
            fault = f"{self._model.output(index)} is not finite"
            raise undefined_trials(fault, count, first * _CHUNK + y.size, arguments, trial)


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
    seed = seed_of(seed)
    p = probability(p)
    digits = None if digits is None else significant(digits)
    threads = _default_threads() if threads is None else whole(threads, "threads", 1)
    default = 10**7 if digits else 10**6
    trials = whole(default if trials is None else trials, "trials", 100, _MOST_TRIALS)

    simulation = _Simulation(function, known, correlation_matrix(known, correlation), seed)
    start = simulation.first_chunk(trials)
    # Memory that is never written costs nothing, so the adaptive procedure reserves its limit.
    samples = np.empty((len(start), trials))
    samples[:, :_CHUNK] = start
    warnings = _input_warnings(known)
    converged = None
    if digits is None:
        simulation.fill(samples[:, _CHUNK:], 1, threads)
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

    results = []
    varied = any(x.u for x in known.values())
    for y in samples:
        value, u = mean_and_deviation(y)
        found = (*warnings, *_output_warnings(y, value, u, varied))
        results.append(MonteCarloResult(value, u, y.size, seed, converged, found, y))
    if function.keys is None:
        return results[0]
    by_key = dict(zip(function.keys, results, strict=True))
    return Outputs(by_key, correlations(results), function.named)


def _adapt(
    simulation: _Simulation, samples: Array, digits: int, p: float, threads: int
) -> tuple[int, bool]:
    """Fill ``samples`` batch by batch; return the trials used and whether they sufficed."""
    size = _CHUNK * math.ceil(100 / min(p, 1 - p) / _CHUNK)  # 100 trials in the tails (7.9.4)
    limit = samples.shape[1]
    filled = _CHUNK
    simulation.check_finite(samples[:, :filled])
    figures = []
    for end in range(size, limit + size, size):
        if filled < min(end, limit):
            # Running ahead keeps the threads busy; the decision still goes batch by batch.
            ahead = samples[:, filled : filled + _FEWEST_BATCHES * size]
            simulation.fill(ahead, filled // _CHUNK, threads)
            simulation.check_finite(ahead, filled // _CHUNK)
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
    factor = coverage_factor(0.9545, batches - 1)  # the standard's 2, as the batches grow many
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
    if fine := [name for name, x in uncertain.items() if x.u < _FEWEST_STEPS * math.ulp(x.value)]:
        found.append(
            f"The uncertainty of {listed(fine)} is too small beside its value for floating point "
            "to draw. Make its deviation from a nominal value the input."
        )
    return found


def _output_warnings(y: Array, value: float, u: float, varied: bool) -> list[str]:
    found = []
    if varied and not u:  # M trials all miss an outcome of probability 3/M in 5 % of runs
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
    if 0 < u < _FEWEST_STEPS * math.ulp(value):
        found.append(
            "The output varies only in its last binary digits, so u is largely rounding. "
            "Have the model return the deviation from a nominal value."
        )
    return found
