"""nbgrader, run on one course: its gradebook, its releases, its marking and its feedback."""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

from nbformat import NotebookNode
from traitlets.config import Config, PyFileConfigLoader

from helpers.errors import InputError
from meterbook.publishing._book import Book, BuildError
from meterbook.publishing._wheel import write_wheel
from meterbook.publishing.course._roster import COLUMNS, Roster

CONFIG = "nbgrader_config.py"
_OUR_SECONDS = 600  # for a cell of ours, or a kernel's start: a busy machine is no student's fault


def require_nbgrader() -> None:
    if not find_spec("nbgrader"):
        raise InputError('A course needs nbgrader. In a clone of the book: pip install ".[course]"')


def notebook_path(course: Path, stage: str, assignment: str, student: str = "") -> Path:
    """Return where nbgrader keeps a notebook at a stage, such as "source" or "submitted"."""
    return course / stage / student / assignment / f"{assignment}.ipynb"


@contextmanager
def gradebook_of(course: Path) -> Iterator[Any]:
    from nbgrader.api import Gradebook

    # To start a gradebook nbgrader runs `alembic`, even if our environment was not activated.
    path = os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])
    database = f"sqlite:///{course.resolve()}/gradebook.db"
    with patch.dict(os.environ, PATH=path), Gradebook(database) as gradebook:
        yield gradebook


def roster_of(course: Path, gradebook: Any) -> Roster:
    """Return a course's roster. One of the first format has only what its gradebook knows."""
    rows = {x.id: {key: getattr(x, key) or "" for key in COLUMNS} for x in gradebook.students}
    return Roster.of_course(course, rows)


def release(course: Path, assignment: str = "*", *, again: bool = False) -> None:
    """Write the students' copies, each with the wheel. Without ``again``, only the new ones."""
    command = [sys.executable, "-m", "nbgrader", "generate_assignment", assignment]
    run = subprocess.run(
        command + ["--force"] * again, cwd=course, capture_output=True, errors="replace"
    )
    if run.returncode:
        raise BuildError(f"nbgrader could not release the assignments:\n{run.stderr[-2000:]}")
    for folder in (course / "release").glob(assignment):
        if folder.is_dir() and not any(folder.glob("*.whl")):
            write_wheel(Book.here(), folder)


def convert(step: str, course: Path, assignment: str, student: str) -> None:
    """Run "Autograde" or "GenerateFeedback" afresh. If it fails, it leaves no output."""
    from nbgrader import converters
    from nbgrader.coursedir import CourseDirectory

    config = Config(PyFileConfigLoader(CONFIG, str(course)).load_config())
    theirs = config.Execute.get("timeout", 30)

    def seconds(cell: NotebookNode) -> int:
        return _OUR_SECONDS if cell.metadata.get("nbgrader", {}).get("locked") else theirs

    config.Execute.timeout_func = seconds
    config.Execute.startup_timeout = _OUR_SECONDS
    folders = CourseDirectory(config=config)
    folders.root = str(course.resolve())
    folders.assignment_id = assignment
    folders.student_id = student
    converter = getattr(converters, step)(coursedir=folders, config=config)
    converter.force = True
    with suppress(converters.NbGraderException):
        converter.start()


def _notebooks(gradebook: Any, assignment: str, student: str) -> list[Any]:
    own = [work for work in gradebook.student_submissions(student) if work.name == assignment]
    return [notebook for work in own for notebook in work.notebooks]


def grades(gradebook: Any, assignment: str, student: str) -> dict[str, Any]:
    """Return nbgrader's grade of each cell of a submission, if there is one."""
    return {x.name: x for nb in _notebooks(gradebook, assignment, student) for x in nb.grades}


def comments(gradebook: Any, assignment: str, student: str) -> dict[str, Any]:
    """Return nbgrader's comment on each cell of a submission."""
    return {x.name: x for nb in _notebooks(gradebook, assignment, student) for x in nb.comments}


def by_hand(gradebook: Any, assignment: str, student: str) -> dict[str, dict[str, Any]]:
    """Return the marks that were given by hand, and whether each is still open to question."""
    return {
        name: {"score": x.manual_score, "extra": x.extra_credit, "open": x.needs_manual_grade}
        for name, x in grades(gradebook, assignment, student).items()
        if x.manual_score is not None or x.extra_credit
    }


def words(gradebook: Any, assignment: str, student: str) -> dict[str, str]:
    """Return the comments that were written by hand."""
    written = comments(gradebook, assignment, student)
    return {name: x.manual_comment for name, x in written.items() if x.manual_comment}
