"""A user's model: calling it, refusing one that would be wrong in silence, and its outputs."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError, suggest
from helpers.uncertainty._checks import EPS, Array
from helpers.uncertainty._intervals import interval_scale
from helpers.uncertainty._rounding import format_interval, format_value, number_table

_FAILURES = (TypeError, ValueError, ArithmeticError)
# How far a repeated trial may move, as a part of the output's spread. Our choice: wide enough for
# an iterative solver that stops when all its trials have converged.
_REPEATABLE = 1e-4


class Model:
    """A model whose arguments have been matched with the inputs.

    Attributes:
        keys: The names or positions of several outputs, or None for one. Set by the first call.
        named: Whether several outputs came as a mapping.
    """

    def __init__(self, function: Callable[..., Any], names: list[str]) -> None:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            raise InputError(
                f"The model {function!r:.60} is not a function with named arguments. "
                "Write it as, for example, lambda a, b: a * b."
            ) from None
        taken = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        spare = [name for name in names if name not in {p.name for p in taken}]
        for p in taken:
            if p.default is p.empty and p.name not in names:
                raise _missing("takes", p.name, spare)
        self._any_name = any(p.kind is p.VAR_KEYWORD for p in parameters)
        if spare and not self._any_name:
            free = [p.name for p in taken if p.name not in names]
            remedy = suggest(spare[0], free) if free else "Add an argument of that name."
            raise InputError(
                f"The model does not take the input {spare[0]!r}, whose uncertainty would be "
                f"lost. {remedy}"
            )
        self._fractional: dict[int, bool] = {}  # for each output, whether it came as floats
        self._function = function
        self._positional = [(p.name, p.default) for p in taken if p.kind is p.POSITIONAL_ONLY]
        self._called = False
        self.keys: tuple[Any, ...] | None = None
        self.named = False

    def _call(self, arguments: Mapping[str, Any]) -> Any:
        keywords = dict(arguments)
        try:
            with np.errstate(all="ignore"):
                return self._function(*[keywords.pop(*p) for p in self._positional], **keywords)
        except KeyError as error:
            name = error.args[0] if error.args else None
            if not self._any_name or not isinstance(name, str) or name in arguments:
                raise
            raise _missing("looks up", name, list(arguments)) from error

    def _split(self, result: Any) -> list[Any]:
        keys: tuple[Any, ...] | None = None
        if isinstance(result, Mapping):
            keys = tuple(result)
        elif isinstance(result, tuple):
            keys = tuple(range(len(result)))
        if not self._called:
            self._called = True
            self.keys = keys
            self.named = isinstance(result, Mapping)
        if keys == () or keys != self.keys:
            raise InputError("The model returned no output, or new ones. Always return the same.")
        return [result] if keys is None else [result[key] for key in keys]

    def output(self, index: int) -> str:
        """Return how a message refers to one of the outputs."""
        return "The model" if self.keys is None else f"The model's output {self.keys[index]!r}"

    def at(self, point: Mapping[str, np.float64]) -> Array:
        """Return the outputs at one point: NaN for any that is not a real number there."""
        values = []
        for index, part in enumerate(self._split(self._call(point))):
            if not isinstance(part, float):
                part = self._numbers(part, index)
                if part.size != 1:
                    raise self._returned(index, f"the wrong shape, {part.shape}, for one point")
                part = np.nan if part.dtype.kind == "c" else part.item()
            values.append(part)
        return np.array(values, dtype=float)

    def _numbers(self, part: Any, index: int) -> Any:
        if np.ma.isMaskedArray(part):
            part = np.where(np.ma.getmaskarray(part), np.nan, part.data)
        try:
            array = np.asarray(part)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biufc":
            raise self._returned(index, f"{part!r:.60}")
        return array

    def _returned(self, index: int, what: str) -> InputError:
        return InputError(
            f"{self.output(index)} returned {what}. Return one real number for each trial, with no "
            "sum or mean over the trials, and a tuple or dict for several outputs."
        )

    def over(self, arguments: Mapping[str, Any], trials: int) -> list[Array]:
        """Return the outputs for arrays of trials, given to the model as read-only views."""
        views = {k: np.broadcast_to(x, x.shape) if x.ndim else x for k, x in arguments.items()}
        try:
            result = self._call(views)
        except _FAILURES as error:
            if not isinstance(error, InputError):
                self._explain(error, views, trials)
            raise

        outputs = []
        varies = any(x.ndim for x in arguments.values())
        for index, part in enumerate(self._split(result)):
            y = self._numbers(part, index)
            if y.dtype.kind == "c":
                raise self._returned(index, "complex numbers, whose parts would be two outputs")
            may_be_constant = trials == 1 or not varies or self.keys is not None
            if y.shape != (trials,) and not (y.ndim == 0 and may_be_constant):
                raise self._returned(index, f"the wrong shape, {y.shape}, for {trials:,} trials")
            # np.vectorize casts all the trials to the type of the first.
            floats = y.dtype.kind == "f"
            if (floats or y.size > 1) and self._fractional.setdefault(index, floats) != floats:
                raise InputError(
                    f"{self.output(index)} returns whole numbers in some calls, so trials were "
                    "truncated. Return 0.0 in place of 0, or give np.vectorize otypes=[float]."
                )
            outputs.append(np.broadcast_to(y.astype(float, copy=False), (trials,)))
        return outputs

    def _explain(self, error: Exception, arguments: Mapping[str, Any], trials: int) -> None:
        """Refuse the model if the arrays, or some trials in them, are to blame for its error."""

        def failure(chosen: int | list[int]) -> type | None:
            try:
                self._call(_subset(arguments, chosen))
            except _FAILURES as again:
                return type(again)
            return None

        if "read-only" in str(error):
            raise InputError(
                "The model changes an argument in place, which would alter the draws. "
                "Write x = x - offset, not x -= offset, and np.where, not x[mask] = 0."
            ) from error
        takes_arrays = not all(failure([i, i]) for i in range(min(trials, 100)))
        if takes_arrays and (failed := [i for i in range(trials) if failure([i, i])]):
            fault = f"The model fails ({error})"
            raise undefined_trials(fault, len(failed), trials, arguments, failed[0]) from error
        if failure(0) is not type(error):  # one point fails otherwise, or not at all
            raise InputError(
                f"The model is not vectorized ({error}). Use np.sqrt for math.sqrt, np.where for "
                "if and np.maximum for max, or wrap it: np.vectorize(model, otypes=[float])."
            ) from error

    @np.errstate(all="ignore")
    def check_elementwise(self, arguments: Mapping[str, Any], outputs: Array) -> None:
        """Refuse the model unless some trials, evaluated again in other company, agree."""
        trials = outputs.shape[1]
        finite = np.where(np.isfinite(outputs), outputs, outputs[:, :1])
        spread = np.ptp(np.quantile(finite[:, :256], [0.1, 0.9], axis=1), axis=0)
        alone = {0, trials - 1, *finite.argmin(axis=1), *finite.argmax(axis=1)}
        for chosen in (np.arange(trials)[::-3], *np.array(sorted(alone))[:, None]):
            before = outputs[:, chosen]
            again = np.array(self.over(_subset(arguments, chosen), len(chosen)))
            moved = np.abs(again - before) > _REPEATABLE * spread[:, None] + 64 * EPS * abs(again)
            if np.any(moved | (np.isfinite(again) != np.isfinite(before))):
                raise InputError(
                    "The model is not elementwise: a trial's result depends on the others, or on "
                    "chance. Remove any sum, mean, max or sort over a whole argument (write a + b, "
                    "not np.sum([a, b])), and make anything random an input."
                )


def _missing(verb: str, name: str, candidates: list[str]) -> InputError:
    remedy = suggest(name, candidates) if candidates else "Add it to the inputs."
    return InputError(f"The model {verb} {name!r}, but no such input was given. {remedy}")


def undefined_trials(
    fault: str, count: int, trials: int, arguments: Mapping[str, Any], example: int
) -> InputError:
    """Return the refusal of trials that gave no result, with their count and one as an example."""
    values = (f"{name} = {x:.6g}" for name, x in _subset(arguments, example).items())
    return InputError(
        f"{fault} in {count:,} of {trials:,} trials ({100 * count / trials:.3g} %), for example at "
        f"{listed(values, show=str)}. Dropping them would bias the result. Choose distributions "
        "that stay where the model is defined, or extend it."
    )


def _subset(arguments: Mapping[str, Any], chosen: Any) -> dict[str, Any]:
    """Return the arguments of the chosen trials. A plain number is the same in all."""
    return {name: x[chosen] if x.ndim else x for name, x in arguments.items()}


Result = TypeVar("Result", bound=Any)  # a GumResult or a MonteCarloResult


@dataclass(frozen=True, eq=False)
class Outputs(Displayable, Generic[Result]):
    """One result for each output of a model, and the correlations between them (JCGM 100, H.2).

    Index it and loop over it as you would the dict or tuple that the model returned.

    Attributes:
        results: The results, by name or by position.

    >>> from helpers.uncertainty import Normal, gum
    >>> inputs = {"a": Normal(3, 0.2), "b": Normal(1, 0.1)}
    >>> both = gum(lambda a, b: {"sum": a + b, "difference": a - b}, inputs)
    >>> both["sum"].value, round(both.correlation("sum", "difference"), 3)
    (4.0, 0.6)
    """

    results: Mapping[Any, Result]
    _correlation: Array = field(repr=False)
    _named: bool = field(repr=False)

    def __getitem__(self, key: Any) -> Result:
        if not self._named and isinstance(key, int):
            return list(self.results.values())[key]
        return self.results[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self.results if self._named else self.results.values())

    def __len__(self) -> int:
        return len(self.results)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the outputs, each with its output's name."""
        return tuple(f"{key}: {text}" for key, r in self.results.items() for text in r.warnings)

    def correlation(self, first: Any, second: Any) -> float:
        """Return r = u(y₁, y₂)/(u(y₁) u(y₂)) for two outputs; 0 if either has no uncertainty."""
        keys = list(self.results)
        for key in (first, second):
            if key not in keys:
                raise InputError(f"There is no output {key!r}. {suggest(str(key), map(str, keys))}")
        return float(np.clip(self._correlation[keys.index(first), keys.index(second)], -1, 1))

    def _blocks(self) -> list[str | Table]:
        keys = list(self.results)
        rows = []
        for key, r in self.results.items():
            ends = format_interval(r.interval(), interval_scale(r.interval(), r.u))
            rows.append([str(key), format_value(r.value, r.u), format_value(r.u, r.u), ends])
        correlations = [[str(a)] + [f"{self.correlation(a, b):z.3f}" for b in keys] for a in keys]
        return [
            number_table(["Output", "Estimate", "u", "95 % interval"], rows),
            number_table(["Correlation", *map(str, keys)], correlations),
        ]
