"""The whole course, for one simulated student who hands in the book's own solutions."""

import nbformat

from tests.classroom import hand_in, read_marks


def test_the_worked_solution_of_every_assignment_earns_full_marks(book, run_tool, tmp_path):
    (tmp_path / "class.csv").write_text("id\ns0042\n")
    run = run_tool("meterbook", "course", "course", "--roster", "class.csv", cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    course, points = tmp_path / "course", {}
    for folder in (course / "release").iterdir():
        cells = nbformat.read(hand_in(course, folder.name, "s0042"), 4).cells
        tests = [x.metadata.get("nbgrader", {}) for x in cells if x.cell_type == "code"]
        points[folder.name] = sum(test.get("points", 0) for test in tests)
    assert len(points) == sum(page.has_exercises for page in book.pages)
    assert all(points.values())
    for command in (["autograde", "*"], ["export"]):
        run = run_tool("nbgrader", *command, cwd=course)
        assert run.returncode == 0, run.stderr
    assert {row["assignment"]: float(row["code"]) for row in read_marks(course)} == points
    marked = course.glob("autograded/*/*/*.ipynb")
    assert [x.name for x in marked if '"output_type": "error"' in x.read_text("utf-8")] == []
