"""The files of marks: ours, and the roster in the layout that its learning system imports."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from meterbook._writing import replacing
from meterbook.files import fold
from meterbook.publishing.audit import as_text_cell
from meterbook.publishing.course._roster import COLUMNS, Roster, cell_of

_CANVAS = ("student", "id", "sisuserid", "sisloginid", "integrationid", "rootaccount", "section")
_BLACKBOARD_MARKS = re.compile(r"\|\d+$")  # how its columns of marks end


def write_csv(target: Path, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows in which no text can be taken for a formula. A lone dash cannot be."""
    text = io.StringIO()
    csv.writer(text).writerows([x if x == "-" else as_text_cell(x) for x in row] for row in rows)
    with replacing(target) as stream:
        stream.write(text.getvalue().encode("utf-8-sig"))


def score_of(submission: Any) -> float:
    return float(max(submission.score - (submission.late_submission_penalty or 0), 0))


def export_marks(
    gradebook: Any, target: Path, statuses: Mapping[tuple[str, str], str] | None = None
) -> None:
    """Write a row for each assignment and student. ``statuses``, by those, overrule nbgrader's."""
    rows: list[list[Any]] = [
        [*COLUMNS, "assignment", "code", "written", "score", "max_score", "status"]
    ]
    for assignment in gradebook.assignments:
        submitted = {x.student.id: x for x in assignment.submissions}
        for student in gradebook.students:
            marks = [0.0] * 3
            status = "not submitted"
            if work := submitted.get(student.id):
                marks = [work.code_score, work.written_score, score_of(work)]
                status = "to mark by hand" if work.needs_manual_grade else "marked"
                if not any(x.auto_score is not None for nb in work.notebooks for x in nb.grades):
                    status = "could not be run"
            status = (statuses or {}).get((assignment.name, student.id), status)
            who = [getattr(student, key) or "" for key in COLUMNS]
            rows.append([*who, assignment.name, *marks, assignment.max_score, status])
    write_csv(target, rows)


def write_gradebook(
    target: Path,
    roster: Roster,
    most: Mapping[str, float],
    scores: Mapping[tuple[str, str], float],
    just_marked: Collection[str],
) -> None:
    """Write the roster with a column for each assignment, blank where there is no final score.

    Args:
        target: The file.
        roster: The class. Its other columns of marks are left out, so that none is overwritten.
        most: Each assignment's greatest score.
        scores: The final scores, by assignment and student.
        just_marked: The assignments of this download. Moodle's worksheet has room for one.
    """
    headings = roster.headings or list(COLUMNS)
    folded = set(map(fold, headings))
    # A column that the system has made for an assignment keeps its heading, and so its number.
    columns = {name: next((x for x in headings if x.startswith(name)), name) for name in most}
    kept = [x for x in headings if x not in columns.values() and not _BLACKBOARD_MARKS.search(x)]
    if roster.is_from_canvas:
        kept = [x for x in kept if fold(x) in _CANVAS]
    rows: list[list[Any]] = [[*kept, *columns.values()]]
    if roster.is_from_canvas:
        rows.append(["    Points Possible", *[""] * (len(kept) - 1), *most.values()])
    for student, row in roster.students.items():
        cells = {x: row.get(x) or cell_of(row, fold(x)) for x in kept}
        if {"identifier", "grade"} <= folded and len(just_marked) == 1:
            [name] = just_marked
            grade = next(x for x in kept if fold(x) == "grade")
            cells[grade] = _out_of(scores.get((name, student)), most[name], row)
        rows.append([*cells.values(), *(scores.get((name, student), "") for name in most)])
    write_csv(target, rows)


def _out_of(score: float | None, most: float, row: dict[str, str]) -> str:
    """Return a score on the scale of a Moodle worksheet's own maximum."""
    if score is None:
        return ""
    maximum = cell_of(row, "maximumgrade").replace(",", ".")
    scale = float(maximum) / most if most and re.fullmatch(r"\d+(\.\d+)?", maximum) else 1
    return f"{score * scale:.2f}"
