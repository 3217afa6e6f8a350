"""What the results of all jobs have in common."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pydantic_core import to_json

from helpers._display import Displayable, Table


@dataclass(frozen=True, kw_only=True)
class JobResult(Displayable):
    """The result of a job. Its fields are its JSON keys, apart from those that begin with ``_``.

    Attributes:
        warnings: What may make the result wrong or optimistic.
        notes: What was read, how it was read, and what was left out.
        inputs: The SHA-256 of each file that was read, by name.
    """

    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    inputs: Mapping[str, str]

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints: SI units, ISO 8601 times, null for what is not finite."""
        return dict(json.loads(self._json()))

    def _json(self) -> str:
        keys = {f.name: getattr(self, f.name) for f in fields(self) if not f.name.startswith("_")}
        text = to_json(keys, indent=2, ensure_ascii=True, inf_nan_mode="null", fallback=_plain)
        return text.decode()

    def _summary(self) -> list[str | Table]:
        """Return the short result for people: the answer in a sentence, then its tables."""
        raise NotImplementedError

    def _blocks(self) -> list[str | Table]:
        read = [Table(["How the input was read"], [[note] for note in self.notes])]
        return [*self._summary(), *(read if self.notes else [])]


def _plain(value: Any) -> Any:
    """Convert what JSON has no form for: a read-only mapping, or one of NumPy's values."""
    return dict(value) if isinstance(value, Mapping) else value.tolist()
