"""Play a student: fill in a released assignment, and hand it in. For tests and the benchmark."""

import csv

import nbformat


def hand_in(course, assignment, student, *, typed=None, change=lambda code: code):
    """Submit the worked solution, after ``change``, with the id ``typed`` or else their own."""
    name = f"{assignment}/{assignment}.ipynb"
    notebook, source = (nbformat.read(course / x / name, 4) for x in ("release", "source"))
    for cell, model in zip(notebook.cells, source.cells, strict=True):
        if cell.source.startswith("student_id ="):
            cell.source = f"student_id = {student if typed is None else typed!r}"
        elif cell.source == "# Your code here":
            cell.source = change(model.source)
    path = course / "submitted" / student / name
    path.parent.mkdir(parents=True)
    nbformat.write(notebook, path)
    return path


def read_marks(course):
    with (course / "marks.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
