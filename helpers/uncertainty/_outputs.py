"""The results of a model with several outputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from helpers._display import Displayable, Table
from helpers.errors import InputError, suggest
from helpers.uncertainty._budget import GumResult
from helpers.uncertainty._checks import Array
from helpers.uncertainty._rounding import format_interval, format_value, interval_scale, named_row
from helpers.uncertainty._summary import MonteCarloResult

Result = TypeVar("Result", GumResult, MonteCarloResult)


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
        names: list[str] = [str(key) for key in self.results]
        results = [
            [
                name,
                format_value(r.value, r.u),
                format_value(r.u, r.u),
                format_interval(r.interval(), interval_scale(r.interval(), r.u)),
            ]
            for name, r in zip(names, self.results.values(), strict=True)
        ]
        keys: list[Any] = list(self.results)
        correlations = [[str(a)] + [f"{self.correlation(a, b):z.3f}" for b in keys] for a in keys]
        return [
            Table(["Output", "Estimate", "u", "95 % interval"], [named_row(*r) for r in results]),
            Table(["Correlation", *names], [named_row(*r) for r in correlations]),
        ]
