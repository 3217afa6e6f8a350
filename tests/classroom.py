"""Play a student: fill in a released assignment, and hand it in. For tests and the benchmark."""

import csv

import nbformat


def solved(course, assignment, typed, *, change=lambda code: code, edit=lambda cells: None):
    """Return the worked solution as text, with its code after ``change`` and its cells edited."""
    name = f"{assignment}/{assignment}.ipynb"
    notebook, source = (nbformat.read(course / x / name, 4) for x in ("release", "source"))
    for cell, model in zip(notebook.cells, source.cells, strict=True):
        if cell.source.startswith("student_id ="):
            cell.source = f"student_id = {typed!r}"
        elif cell.source == "# Your code here":
            cell.source = change(model.source)
    edit(notebook.cells)
    return nbformat.v4.writes(notebook)


def hand_in(course, assignment, student, *, typed=None, change=lambda code: code):
    """File the worked solution by hand, with the id ``typed`` or else their own."""
    path = course / "submitted" / student / assignment / f"{assignment}.ipynb"
    path.parent.mkdir(parents=True)
    text = solved(course, assignment, student if typed is None else typed, change=change)
    path.write_text(text, encoding="utf-8")
    return path


def read_marks(course, name="marks.csv"):
    with (course / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
