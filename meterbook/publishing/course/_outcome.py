"""What a marked notebook shows: whether its score can stand, and if not, why."""

import re
from typing import Any

from nbformat import NotebookNode

from meterbook.publishing.course._repair import BESIDE, role

_ASKS_THE_BOOK = re.compile(r"check_answers|_exercises\b|\._answers|\bmark\(")
TIMED_OUT = "a cell ran out of time"


def why_not_run(notebook: NotebookNode, grades: dict[str, Any]) -> str:
    """Return why a test was lost by something other than a wrong or a missing answer, or "".

    A mark that was given by hand for that test settles the matter.
    """
    earlier = ""
    for cell in notebook.cells:
        error = _error(cell)
        grade = grades.get(role(cell).get("grade_id", ""))
        if grade is None or cell.cell_type != "code":
            earlier = earlier or error
        elif grade.manual_score is None and grade.auto_score != grade.max_score:
            if error.startswith(("AssertionError: Not yet", "AssertionError: Give one")):
                continue
            if error.startswith("NameError") and not earlier:  # it was left unanswered
                continue
            cause = earlier if earlier and error.startswith("NameError") else error
            return cause.removeprefix("AssertionError: ") or "a test wrote a warning"
    return ""


def _error(cell: NotebookNode) -> str:
    for output in cell.get("outputs", []):
        if output.output_type == "error":
            timed_out = output.ename in ("KeyboardInterrupt", "CellTimeoutError")
            return TIMED_OUT if timed_out else f"{output.ename}: {output.evalue}"[:200]
    return ""


def _own_code(notebook: NotebookNode) -> str:
    own = [x for x in notebook.cells if x.cell_type == "code" and not role(x).get("locked")]
    return "\n".join(x.source for x in own if x.source != "# Your code here")


def asks_the_book(notebook: NotebookNode) -> bool:
    """Return whether the student's own code calls what holds the answers."""
    return bool(_ASKS_THE_BOOK.search(_own_code(notebook)))


def work_in(notebook: NotebookNode) -> dict[str, str]:
    """Return, for each graded cell, the work on which a mark by hand for it rests."""
    code = _own_code(notebook)
    graded = [cell for cell in notebook.cells if role(cell).get("grade")]
    in_words = [x for x in graded if x.cell_type != "code" and x.source != BESIDE]
    return {role(x)["grade_id"]: x.source if x in in_words else code for x in graded}
