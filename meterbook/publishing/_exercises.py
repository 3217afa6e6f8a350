"""The answers to an exercise, found by running its own solution on a student's numbers."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from helpers.errors import InputError, suggest
from meterbook.publishing._book import Book, Page, read_text

ROSTER_FILE = "roster.json"
_STARTED_IN = Path.cwd()

CELL = re.compile(
    r"^```\{(code-cell|exercise-start|solution-start|solution-end)\}.*\n((?::.*\n)*)((?:.*\n)*?)```$",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Answer:
    """A numerical answer. ``Chapter.answer`` explains the fields."""

    name: str
    what: str
    unit: str
    value: float
    within: float
    absolute: float
    points: float
    slips: Mapping[str, float]

    def judge(self, given: Any) -> str:
        """Return "Right.", or else what a student may be told, which is never the value."""
        try:
            number = float(given)
        except (TypeError, ValueError):
            return "Give one number, without its unit."
        known = {"Right.": self.value} | {f"Not yet. {x}": y for x, y in self.slips.items()}
        for verdict, value in known.items():
            if math.isclose(number, value, rel_tol=self.within, abs_tol=self.absolute):
                return verdict
        return "Not yet."


def needed(cell: re.Match[str]) -> bool:
    """Return whether the exercises need a code cell of their chapter."""
    return bool(re.search(r"\b(parameters|for-exercises)\b", cell[2])) or "Chapter(" in cell[3]


def _holding(page: Page, label: str) -> Page:
    """Return the page, or its retired exercises if this is one. Courses that set them live on."""
    retired = Book.bundled().root / "data" / "retired" / f"{page.name}.md"
    mark = f"\n:label: {label}\n"
    if mark not in page.text and retired.is_file() and mark in read_text(retired):
        return replace(page, path=retired)
    return page


def run(page: Page, label: str, parameters: Mapping[str, Any], *, solve: bool) -> dict[str, Any]:
    """Run what an exercise needs, its own cells and, if asked, its solution; return the names."""
    from IPython.utils.capture import capture_output

    page = _holding(page, label)
    code = []
    labels = []
    inside = ""
    for cell in CELL.finditer(page.text):
        if cell[1] == "exercise-start":
            labels.append(inside := cell[2].partition(":label:")[2].split()[0])
        elif cell[1] != "code-cell":
            inside = inside if solve and cell[1] == "solution-start" else ""
        elif (inside == label or needed(cell)) and "parameters" not in cell[2]:
            code.append(cell[3])
    if label not in labels:
        raise InputError(f"{page.name} has no exercise {label!r}. {suggest(label, labels)}")
    while solve and code and "page.answer(" not in code[-1] and "Chapter(" not in code[-1]:
        code.pop()  # what follows the answers only illustrates them
    names = {**page.defaults, **parameters}
    with capture_output():
        exec("\n".join(code), names)  # the book's own code, never a user's
    return names


def answers(page: Page, label: str, parameters: Mapping[str, Any]) -> dict[str, Answer]:
    """Return the answers to an exercise, by name."""
    return dict(run(page, label, parameters, solve=True)["page"]._answers)


@cache
def _answers_for(page: str, label: str, student: str) -> dict[str, Answer]:
    return answers(Book.here().page(page), label, {"exercise_seed": student})


def _identifiers(student: str) -> list[str]:
    """Return what a student may type as theirs. nbgrader runs a notebook within its course."""
    rosters = (folder / ROSTER_FILE for folder in _STARTED_IN.parents)
    for path in filter(Path.is_file, rosters):
        return [student.casefold(), *json.loads(path.read_bytes())["identifiers"].get(student, [])]
    return [student.casefold()]


def mark(page: str, label: str, name: str, given: Any, student_id: object, owner: str = "") -> None:
    """Raise unless an answer is right for its student. The hidden tests of a course call this.

    The course's settings fill in ``owner``, the id under which the notebook was submitted.
    """
    typed = str(student_id).strip()
    if owner and typed.casefold() not in _identifiers(owner):
        raise AssertionError(f"This notebook has the numbers of {typed!r}, not of {owner!r}.")
    if (verdict := _answers_for(page, label, typed)[name].judge(given)) != "Right.":
        raise AssertionError(verdict)
