"""What the results of all jobs have in common."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from pydantic_core import to_json

from helpers._display import Displayable, Table, listed

_SUBJECT = re.compile(r"(?:'[^']*'|[^':])*: ")  # up to the first colon outside quotes
_FIGURES = re.compile(r"\(.*\)|\d[\d\W]*\w*|s\b")  # brackets, numbers with their nouns, and plurals


@dataclass(frozen=True, kw_only=True)
class JobResult(Displayable):
    """The result of a job. Its fields are its JSON keys, apart from those that begin with ``_``.

    Attributes:
        warnings: What may make the result wrong or optimistic.
        notes: What was read, how it was read, and what was left out.
        inputs: The SHA-256 of each file that was read, by name.
        heading: The ``title``, ``site``, ``author`` and ``date`` for a report, if they were given.
    """

    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    inputs: Mapping[str, str]
    heading: Mapping[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return what ``--json`` prints: SI units, ISO 8601 times, null for what is not finite."""
        return dict(json.loads(self._json()))

    def _json(self) -> str:
        text = to_json(
            _plain(self), indent=2, ensure_ascii=True, inf_nan_mode="null", fallback=_plain
        )
        return text.decode()

    def _summary(self) -> list[str | Table]:
        """Return the short result for people: the answer in one paragraph, then the details."""
        raise NotImplementedError

    def _worksheet(self, job: str) -> str:
        """Return the name of the worksheet that lays out this result's report."""
        return job

    def _findings(self) -> list[str]:
        """Return the paragraphs that belong to the answer, and come even before the warnings."""
        return []

    def _reading(self) -> list[str]:
        """Return the notes, with those about one file or meter merged."""
        return _merged(self.notes)

    def _blocks(self) -> list[str | Table]:
        blocks = list(self._summary())
        if self.notes:
            blocks.append(Table(["How the input was read"], [[note] for note in self._reading()]))
        return blocks

    def _shown(self) -> list[str | Table]:
        """Put the warnings straight after the answer, where they cannot be missed."""
        answer, *details = self._blocks()
        warnings = [f"Warning: {text}" for text in self.warnings]
        return [answer, *self._findings(), *warnings, *details]


def _merged(notes: Iterable[str]) -> list[str]:
    """Join the notes that open with the same subject, and give that once.

    >>> _merged(["a.csv: UTF-8 text.", "The step is 1 h.", "a.csv: the clock keeps UTC."])
    ['a.csv: UTF-8 text; the clock keeps UTC.', 'The step is 1 h.']
    """
    about: dict[str, list[str]] = {}
    for note in dict.fromkeys(notes):
        found = _SUBJECT.match(note)
        subject = found[0] if found else note
        about.setdefault(subject, []).append(note.removeprefix(subject))
    merged = []
    for subject, remarks in about.items():
        if len(remarks) > 1:
            remarks = _merged(remarks)  # they may share a second subject
        merged.append(_on_one_line(subject + "\n".join(remarks)))
    return merged


def _on_one_line(text: str) -> str:
    """Join lines with a semicolon, or with a space where a capital begins a new sentence."""
    return re.sub(r"\.?\n(?![A-Z])", "; ", text).replace("\n", " ")


@dataclass
class Remarks:
    """Notes or warnings. One that holds for several meters is given once, with their names.

    Attributes:
        noun: What a name is the name of.
        sets: A label that stands for a whole list of names.
    """

    noun: str
    sets: dict[str, list[str]] = field(default_factory=dict)
    _names: dict[str, list[str]] = field(default_factory=dict)

    def add(self, *texts: str, name: str | None = None) -> None:
        for text in texts:
            names = self._names.setdefault(text, [])
            if name:
                names.append(name)

    def shared(self) -> "Remarks":
        """Return these without the remarks that hold for one name alone."""
        several = {text: names for text, names in self._names.items() if len(names) != 1}
        return Remarks(self.noun, self.sets, several)

    def alike_merged(self) -> "Remarks":
        """Return these with one remark for all that close alike, apart from their numbers."""
        kinds: dict[str, list[str]] = {}
        for text in self._names:
            closing = _FIGURES.sub("", text.rpartition(". ")[2])
            kinds.setdefault(closing, []).append(text)
        merged = {}
        for first, *others in kinds.values():
            names = [name for text in (first, *others) for name in self._names[text]]
            if others and len(set(names)) == len(names):
                merged[f"{first} (The details are those of {names[0]!r}.)"] = names
            else:  # one name has two of them, so they are not of one kind
                merged |= {text: self._names[text] for text in (first, *others)}
        return Remarks(self.noun, self.sets, merged)

    def __iter__(self) -> Iterator[str]:
        for text, names in self._names.items():
            whole = [label for label, group in self.sets.items() if set(group) == set(names)]
            if len(names) > 2 and whole:
                yield f"{whole[0]}: {text}"
            elif len(names) > 1:
                yield f"{self.noun}s {listed(names)}: {text}"
            elif names:
                yield f"{self.noun} {listed(names)}: {text}"
            else:
                yield text


def _plain(value: Any) -> Any:
    """Convert what JSON has no form for: a result, a read-only mapping or a NumPy value."""
    if isinstance(value, JobResult):
        keys = {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}
        if keys.get("groups"):
            groups = keys["groups"].items()
            keys["groups"] = {name: None if x is None else _plain(x) for name, x in groups}
        return keys
    return dict(value) if isinstance(value, Mapping) else value.tolist()
