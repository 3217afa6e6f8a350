"""A user's model: calling it, refusing one that would be wrong in silence, and its outputs."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError, suggest
from helpers.uncertainty._inputs import EPS, Array
from helpers.uncertainty._rounding import (
    format_interval,
    format_value,
    interval_scale,
    number_table,
)

_VECTORIZE = (
    "Use NumPy's functions (np.sqrt for math.sqrt, np.where for if, np.maximum for max), "
    "or wrap it: np.vectorize(model, otypes=[float])."
)
_ELEMENTWISE = (
    "The model is not elementwise: the result of one trial depends on the other trials, or on "
    "chance. Remove any sum, mean, max or sort over a whole argument (write a + b, not "
    "np.sum([a, b])), and make anything random an input."
)
_KEEP_ALL = (
    "Dropping them would bias the result. Choose distributions that stay where the model is "
    "defined, or extend it."
)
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
                raise InputError(
                    f"The model takes {p.name!r}, but no such input was given. "
                    + (suggest(p.name, spare) if spare else "Add it to the inputs.")
                )
        self._any_name = any(p.kind is p.VAR_KEYWORD for p in parameters)
        if spare and not self._any_name:
            free = [p.name for p in taken if p.name not in names]
            remedy = suggest(spare[0], free) if free else "Add an argument of that name."
            raise InputError(
                f"The model does not take the input {spare[0]!r}, whose uncertainty would be "
                f"lost. {remedy}"
            )
        self._fractional: set[int] = set()
        self._whole: set[int] = set()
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
            raise InputError(
                f"The model looks up {name!r}, but no such input was given. "
                f"{suggest(name, arguments)}"
            ) from error

    def _split(self, result: Any) -> list[Any]:
        keys: tuple[Any, ...] | None = None
        if isinstance(result, Mapping):
            keys = tuple(result)
        elif isinstance(result, tuple):
            keys = tuple(range(len(result)))
        if not self._called:
            self._called, self.keys, self.named = True, keys, isinstance(result, Mapping)
        if keys == ():
            raise InputError("The model returned no output. Return at least one.")
        if keys != self.keys:
            raise InputError("The model's outputs change between calls. Always return the same.")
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
                    raise InputError(
                        f"{self.output(index)} returned the wrong shape, {part.shape}, for one "
                        "point. Return one number, or a tuple or dict for several outputs."
                    )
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
            raise InputError(
                f"{self.output(index)} returned {part!r:.60}. Return real numbers, in a tuple or "
                "dict for several outputs."
            )
        return array

    def over(self, arguments: Mapping[str, Any], trials: int) -> list[Array]:
        """Return the outputs for arrays of trials, which the model cannot alter."""
        arguments = {name: _read_only(x) for name, x in arguments.items()}
        try:
            result = self._call(arguments)
        except InputError:
            raise
        except _FAILURES as error:
            if "read-only" in str(error):
                raise InputError(
                    "The model changes an argument in place, which would alter the draws. "
                    "Write x = x - offset, not x -= offset, and np.where, not x[mask] = 0."
                ) from error
            self._refuse_some_trials(arguments, trials, error)
            if not self._takes_scalars(arguments, error):
                raise
            raise InputError(
                f"The model is not vectorized: it fails on arrays of trials ({error}). {_VECTORIZE}"
            ) from error

        outputs = []
        varies = any(np.ndim(x) for x in arguments.values())
        for index, part in enumerate(self._split(result)):
            y = self._numbers(part, index)
            if y.dtype.kind == "c":
                raise InputError(
                    f"{self.output(index)} returned complex numbers. Return the real and "
                    "imaginary parts, or the magnitude and phase, as two outputs."
                )
            may_be_constant = trials == 1 or not varies or self.keys is not None
            if y.shape != (trials,) and not (y.ndim == 0 and may_be_constant):
                raise InputError(
                    f"{self.output(index)} returned the wrong shape, {y.shape}, for {trials:,} "
                    "trials. It must be vectorized and return one value for each trial, with no "
                    "sum or mean over them; return a tuple or dict for several outputs."
                )
            self._refuse_truncation(index, y)
            outputs.append(np.broadcast_to(y.astype(float, copy=False), (trials,)))
        return outputs

    def _refuse_truncation(self, index: int, y: Any) -> None:
        """Refuse np.vectorize's habit of casting all trials to the type of the first."""
        if y.dtype.kind == "f":
            self._fractional.add(index)
        elif y.size > 1:
            self._whole.add(index)
        if index in self._whole and index in self._fractional:
            raise InputError(
                f"{self.output(index)} returns whole numbers in one call and fractions in another, "
                "so some trials were truncated. Return 0.0 in place of 0, or give np.vectorize "
                "otypes=[float]."
            )

    def _refuse_some_trials(
        self, arguments: Mapping[str, Any], trials: int, error: Exception
    ) -> None:
        """Refuse, with the count, a model that takes arrays but raises for some of the trials."""

        def fails(trial: int) -> bool:
            twice = {name: x[[trial] * 2] if np.ndim(x) else x for name, x in arguments.items()}
            try:
                self._call(twice)
            except _FAILURES:
                return True
            return False

        if all(map(fails, range(min(trials, 100)))):
            return
        if failed := list(filter(fails, range(trials))):
            raise InputError(
                f"The model fails ({error}) in {len(failed):,} of a batch of {trials:,} trials, "
                f"for example at {_example(arguments, failed[0])}. {_KEEP_ALL}"
            ) from error

    def _takes_scalars(self, arguments: Mapping[str, Any], on_arrays: Exception) -> bool:
        """Return whether the arrays were to blame: one point fails otherwise, or not at all."""
        try:
            self._call({name: np.ravel(x)[0] for name, x in arguments.items()})
        except _FAILURES as error:
            return type(error) is not type(on_arrays)
        return True

    def check_elementwise(self, arguments: Mapping[str, Any], outputs: Array) -> None:
        """Refuse the model unless some trials, evaluated again in other company, agree."""
        trials = outputs.shape[1]
        finite = np.where(np.isfinite(outputs), outputs, outputs[:, :1])
        with np.errstate(all="ignore"):
            spread = np.ptp(np.quantile(finite[:, :256], [0.1, 0.9], axis=1), axis=0)
        alone = {0, trials - 1, *finite.argmin(axis=1), *finite.argmax(axis=1)}
        for chosen in (np.arange(trials)[::-3], *np.array(sorted(alone))[:, None]):
            subset = {name: x[chosen] if np.ndim(x) else x for name, x in arguments.items()}
            again = np.array(self.over(subset, len(chosen)))
            with np.errstate(all="ignore"):
                allowed = _REPEATABLE * spread[:, None] + 64 * EPS * np.abs(again)
                if np.any(np.abs(again - outputs[:, chosen]) > allowed) or np.any(
                    np.isfinite(again) != np.isfinite(outputs[:, chosen])
                ):
                    raise InputError(_ELEMENTWISE)

    def refuse_undefined(
        self, index: int, count: int, trials: int, arguments: Mapping[str, Any], trial: int
    ) -> None:
        """Refuse trials that gave no finite result, with their count and one as an example."""
        raise InputError(
            f"{self.output(index)} is not finite in {count:,} of {trials:,} trials "
            f"({100 * count / trials:.3g} %), for example at {_example(arguments, trial)}. "
            + _KEEP_ALL
        )


def _example(arguments: Mapping[str, Any], trial: int) -> str:
    values = (f"{name} = {x[trial] if np.ndim(x) else x:.6g}" for name, x in arguments.items())
    return listed(values, show=str)


def _read_only(x: Any) -> Any:
    if isinstance(x, np.ndarray):
        x = x.view()
        x.flags.writeable = False
    return x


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
        keys, rows = list(self.results), []
        for key, r in self.results.items():
            ends = format_interval(r.interval(), interval_scale(r.interval(), r.u))
            rows.append([str(key), format_value(r.value, r.u), format_value(r.u, r.u), ends])
        correlations = [[str(a)] + [f"{self.correlation(a, b):z.3f}" for b in keys] for a in keys]
        return [
            number_table(["Output", "Estimate", "u", "95 % interval"], rows),
            number_table(["Correlation", *map(str, keys)], correlations),
        ]
