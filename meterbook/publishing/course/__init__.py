"""A course for nbgrader, written from the chapters' exercises.

This module sets the assignments. ``_marking`` takes a download through ``_hand_ins`` (whose is each
file?), ``_repair``, ``_grader`` (nbgrader itself), ``_outcome`` and ``_gradebook``.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, groupby
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from helpers.errors import InputError
from meterbook._writing import replacing
from meterbook.publishing._book import Book, Page
from meterbook.publishing._execute import Progress, Runner
from meterbook.publishing._exercises import CELL, needed
from meterbook.publishing._outputs import KEY
from meterbook.publishing.course import _grader
from meterbook.publishing.course._format import check_course, record_version
from meterbook.publishing.course._gradebook import export_marks as export_marks
from meterbook.publishing.course._marking import mark_course as mark_course
from meterbook.publishing.course._roster import read_class
from meterbook.publishing.course._roster import read_roster as read_roster
from meterbook.publishing.notebooks import plain_notebook, setup_cell

WRITTEN_POINTS = 3
_INSTRUCTIONS = (
    "Put your id in the next cell, and run the cells in order. Numbers such as (1.2) refer to the "
    "book's equations. Before you hand this file in, restart the kernel and run all the cells."
)
_CONFIG = Path(__file__).with_name("nbgrader_config.txt")


def write_course(
    folder: Path,
    roster: Path,
    only: Sequence[str],
    progress: Progress,
    id_column: str | None = None,
) -> list[str]:
    """Start a course, or add assignments and students to one. Return the new assignments."""
    _grader.require_nbgrader()
    book = Book.here()
    students = read_class(roster, id_column, progress)
    config = folder / _grader.CONFIG
    if config.exists():
        check_course(folder)
    elif folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is neither empty nor a course. Give another folder.")
    pages = {}
    for page in book.choose(only, [page for page in book.pages if page.has_exercises]):
        name = page.notebook_name.removesuffix(".ipynb")
        if (folder / "source" / name).exists():
            progress(f"The course has {name} already, and it is kept as it is.")
        else:
            pages[name] = page
    names = list(pages)
    with tempfile.TemporaryDirectory() as scratch:
        short = [_shortened(page, Path(scratch)) for page in pages.values()]
        executed = Runner(book, None, progress).run(short)
        notebooks = [_assignment(book, page, executed[page.docname]) for page in short]

    folder.mkdir(parents=True, exist_ok=True)
    if not config.exists():
        shutil.copyfile(_CONFIG, config)
    for name, notebook in zip(names, notebooks, strict=True):
        (folder / "source" / name).mkdir(parents=True)
        with replacing(folder / "source" / name / f"{name}.ipynb") as stream:
            stream.write(nbformat.writes(notebook).encode())
    with _grader.gradebook_of(folder) as gradebook:
        whole = _grader.roster_of(folder, gradebook)
        whole.update(students)
        for student in whole.students:
            gradebook.update_or_create_student(student, **whole.details(student))
            (folder / "submitted" / student).mkdir(parents=True, exist_ok=True)
        for name in names:
            gradebook.update_or_create_assignment(name)
    whole.save(folder)
    record_version(folder, names)
    _grader.release(folder)
    return names


def _shortened(page: Page, folder: Path) -> Page:
    """Return a chapter without the code that its exercises do not need."""
    lesson, start, exercises = page.text.partition("```{exercise-start}")
    path = folder / page.path.name
    lesson = CELL.sub(lambda cell: cell[0] if needed(cell) else "", lesson)
    path.write_text(lesson + start + exercises, encoding="utf-8")
    return replace(page, path=path)


def _assignment(book: Book, page: Page, executed: NotebookNode) -> NotebookNode:
    """Return nbgrader's source of an assignment: the questions, solutions and hidden tests."""
    plain = plain_notebook(book, page, executed, assignment=True)
    numbers = count()

    def role(cell: NotebookNode, name: str = "", **flags: Any) -> NotebookNode:
        kind = {"grade": False, "solution": False, "task": False, "locked": "solution" not in flags}
        cell.metadata.pop(KEY, None)
        cell.metadata["nbgrader"] = kind | flags | {"schema_version": 3}
        cell.metadata["nbgrader"]["grade_id"] = name or f"text-{next(numbers)}"
        return cell

    cells = [
        role(setup_cell(), "set-up"),
        role(new_markdown_cell(f"# {page.title}\n\n{_INSTRUCTIONS}")),
        new_code_cell('student_id = ""  # your student number, username or e-mail address'),
    ]
    for label, group in groupby(plain.cells, lambda cell: cell.metadata[KEY]["exercise"]):
        own = list(group)
        question = [cell for cell in own if not cell.metadata[KEY]["solution"]]
        solution = [cell for cell in own if cell.metadata[KEY]["solution"]]
        asked = [answer for cell in solution for answer in cell.metadata[KEY]["answers"]]
        cells += [role(cell) for cell in question if label or cell.cell_type == "code"]
        if any("exercise_rng(" in cell.source or "page.given(" in cell.source for cell in question):
            cells += [
                role(cell, name, **flags)
                for cell, name, flags in _marked(page, label, asked, solution)
            ]
        if label:
            model = "\n\n".join(x.source for x in solution[1:] if x.cell_type == "markdown")
            cells.append(
                role(new_markdown_cell(f"**Your reasoning**, in words ({WRITTEN_POINTS} points):"))
            )
            cells.append(
                role(
                    new_markdown_cell(model),
                    label,
                    grade=True,
                    solution=True,
                    points=WRITTEN_POINTS,
                )
            )
    for cell in cells:
        cell.source = re.sub(
            r"(?m)^exercise_seed = .*", "exercise_seed = str(student_id)", cell.source
        )
    return new_notebook(cells=cells, metadata=plain.metadata)


def _marked(
    page: Page, label: str, asked: list[dict[str, Any]], solution: list[NotebookNode]
) -> Iterator[tuple[NotebookNode, str, dict[str, Any]]]:
    """Yield the cells that ask for an exercise's numerical answers and test them."""
    table = ["Set these variables.\n", "| Variable | Meaning | Unit | Within | Points |"]
    table.append("|:--|:--|:--|:--|:--|")
    for x in asked:
        within = f"± {x['absolute']:g}" if x["absolute"] else f"{100 * x['within']:g} %"
        table.append(f"| `{x['name']}` | {x['what']} | {x['unit']} | {within} | {x['points']:g} |")
    yield new_markdown_cell("\n".join(table)), "", {}
    code = "\n\n".join(
        x.source for x in solution if x.cell_type == "code" and not x.metadata[KEY]["answers"]
    )
    yield (
        new_code_cell(f"### BEGIN SOLUTION\n{code}\n### END SOLUTION"),
        f"{label}-code",
        {"solution": True},
    )
    for name, points in ((x["name"], x["points"]) for x in asked):
        test = (
            f"print(float({name}))  # marking tests this number\n### BEGIN HIDDEN TESTS\n"
            f"from meterbook.publishing import mark\n"
            f"mark({page.name!r}, {label!r}, {name!r}, {name}, student_id, owner='')\n"
            "### END HIDDEN TESTS"
        )
        yield new_code_cell(test), f"{label}-{name}", {"grade": True, "points": points}
