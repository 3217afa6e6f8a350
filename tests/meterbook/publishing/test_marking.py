"""`meterbook mark`, on made-up classes in the shapes of three learning systems.

The one answer is twice a given number, and is worth 1 point; the reasoning is worth 3.
"""

import copy
import json
import zipfile

import nbformat
import pytest
from nbformat.v4 import new_markdown_cell

from helpers.errors import InputError
from meterbook.publishing.course import _hand_ins
from meterbook.publishing.course._gradebook import write_gradebook
from meterbook.publishing.course._grader import gradebook_of, grades
from meterbook.publishing.course._hand_ins import HandIn, read_hand_ins
from meterbook.publishing.course._roster import read_class
from tests.classroom import read_marks, solved

TANK = "01-cases-tank"
CANVAS = "Student,ID,SIS User ID,SIS Login ID,Section,Quiz (7)\n    Points Possible,,,,,10\n"
MOODLE = (
    "Identifier,Full name,ID number,Email address,Status,Grade,Maximum Grade\n"
    "Participant 71,Ada Ng,,ada@example.org,Submitted for grading - 2 hours late,,100.00\n"
    "Participant 72,Ben Roe,,ben@example.org,No submission,,100.00\n"
)
BLACKBOARD = "Last Name\tFirst Name\tUsername\tStudent ID\tQuiz [Total Pts: 5] |88\n"
BLACKBOARD += "Ng\tAda\ta_ng\t\t4\nRoe\tBen\tng\t\t5\n"


def roster_from(tmp_path, text, id_column=None):
    (path := tmp_path / "class.csv").write_text(text, encoding="utf-8")
    return read_class(path, id_column, print)


@pytest.mark.parametrize(
    ("text", "name", "owner"),
    [
        (CANVAS + '"Ng, Ada",501,2026,ang,A,\n', "ngada_LATE_501_2026_my_work-1.ipynb", "501"),
        (MOODLE, "Ada Ng_71_assignsubmission_file_/a.ipynb", "ada@example.org"),
        (MOODLE, "Ada Ng_99_assignsubmission_file_a.ipynb", "ada@example.org"),
        (BLACKBOARD, "Week 1_a_ng_attempt_2026-03-01-09-15-00_a.ipynb", "a_ng"),
        (BLACKBOARD, "Week 1_ng_attempt_2026-03-01-09-15-00_a.ipynb", "ng"),
    ],
)
def test_a_systems_name_for_a_file_gives_its_student(tmp_path, text, name, owner):
    assert HandIn(name, b"", ()).owners(roster_from(tmp_path, text)) == [owner]


def test_rosters_without_ids_and_with_a_chosen_column(tmp_path):
    assert list(roster_from(tmp_path, "Email\nada@example.org\n").students) == ["ada@example.org"]
    canvas = CANVAS + '"Ng, Ada",501,2026,ang,A,\n"Student, Test",9,,abc,A,\n'
    chosen = roster_from(tmp_path, canvas, "SIS User ID")
    assert chosen.identifiers == {"2026": ["2026", "501", "ang"]}
    assert list(roster_from(tmp_path, canvas).students) == ["501"]


def test_a_new_worksheet_of_moodles_adds_nobody(tmp_path):
    roster = roster_from(tmp_path, MOODLE)
    roster.update(roster_from(tmp_path, MOODLE.replace("Participant 7", "Participant 8")))
    assert roster.owners("81") == ["ada@example.org"] and len(roster.students) == 2


def test_the_gradebook_is_in_each_systems_layout(tmp_path):
    def written(text, student):
        scores = {(TANK, student): 3.0}
        write_gradebook(tmp_path / "g.csv", roster_from(tmp_path, text), {TANK: 4}, scores, [TANK])
        return read_marks(tmp_path, "g.csv")

    assert [row["Grade"] for row in written(MOODLE, "ada@example.org")] == ["75.00", ""]
    ada, ben = written(BLACKBOARD, "a_ng")
    assert list(ada) == ["Last Name", "First Name", "Username", "Student ID", TANK]
    assert (ada[TANK], ben[TANK]) == ("3.0", "")
    late = HandIn("Ada Ng_71_assignsubmission_file_a.ipynb", b"", ())
    assert late.is_late(roster_from(tmp_path, MOODLE).students["ada@example.org"])


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path


def test_an_archive_that_is_too_large_or_broken_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_hand_ins, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="the limit is"):
        read_hand_ins(zipped(tmp_path / "a.zip", {"a.ipynb": " " * 1001}))
    (tmp_path / "b.zip").write_text("no archive")
    with pytest.raises(InputError, match="Download it again"):
        read_hand_ins(tmp_path / "b.zip")


def place_of(cells, name):
    return next(
        i for i, x in enumerate(cells) if x.metadata.get("nbgrader", {}).get("grade_id") == name
    )


def copy_the_answer(cells):
    i = place_of(cells, "ex-more-code")
    cells.insert(i + 1, copy.deepcopy(cells[i]))


def replace_the_reasoning(cells, words="Because it doubles."):
    cells[place_of(cells, "ex-more")] = new_markdown_cell(words)


def strip_the_metadata(cells):
    for cell in cells:
        cell.metadata = {}


def delete_the_test(cells):
    del cells[place_of(cells, "ex-more-twice")]


ACCIDENTS = {
    1: copy_the_answer,
    2: replace_the_reasoning,
    3: strip_the_metadata,
    4: delete_the_test,
}


@pytest.fixture
def course(small_book, run_tool):
    rows = "".join(f"=Name {i},{500 + i},{2026000 + i},user{i},A,\n" for i in range(1, 12))
    (small_book / "class.csv").write_text(CANVAS + rows)
    run = run_tool("meterbook", "course", "course", "--roster", "class.csv", cwd=small_book)
    assert run.returncode == 0, run.stderr
    return small_book / "course"


@pytest.fixture
def mark(course, run_tool):
    """Mark a zip of these files, and return the report and the gradebook's scores by id."""

    def run(files, env=None):
        download = zipped(course.parent / "download.zip", files)
        done = run_tool("meterbook", "mark", course, download, cwd=course.parent, env=env)
        assert done.returncode == 0, done.stderr
        return done.stdout, {row["ID"]: row[TANK] for row in read_marks(course, "gradebook.csv")}

    return run


def give_by_hand(course, student, score):
    with gradebook_of(course) as gradebook:
        grade = grades(gradebook, TANK, student)["ex-more"]
        grade.manual_score, grade.needs_manual_grade = score, False
        gradebook.db.commit()


@pytest.mark.release
def test_a_class_from_canvas(course, mark):
    files = {
        f"name_{500 + i}_9{i}_Untitled (2).ipynb": solved(course, TANK, f"user{i}", edit=edit)
        for i, edit in ACCIDENTS.items()
    } | {
        "name_LATE_505_95_a.ipynb": solved(course, TANK, "2026005"),
        "name_506_96_a.ipynb": solved(course, TANK, "506", change=lambda _: "twice = given / 2"),
        "name_507_97_a.ipynb": solved(course, TANK, "507", change=lambda _: "twice = ("),
        "name_508_98_a.ipynb": "{ not a notebook",
        "name_509_99_a.ipynb": solved(course, TANK, "501"),
        "../../name_510_100_a.ipynb": solved(course, TANK, "510"),
        "name_999_101_a.ipynb": solved(course, TANK, "999"),
    }
    report, scores = mark(files)
    right = dict.fromkeys(["501", "503", "504", "505", "510"], "1.0")
    blank = dict.fromkeys(["502", "507", "508", "509", "511"], "")
    assert scores == {"": "4.0", "506": "0.0"} | right | blank
    for words in [
        "502: Left blank, to mark by hand: 1 written answer",
        "505: Late.",
        "507: Left blank, could not be run: SyntaxError",
        "508: Left blank, could not be run: the file is not a notebook",
        "509: Left blank, could not be run: This notebook has the numbers of '501'",
        "511: Left blank, not submitted.",
        "Not placed: name_999_101_a.ipynb",
    ]:
        assert words in report
    first = read_marks(course, "gradebook.csv")[1]
    assert list(first) == ["Student", "ID", "SIS User ID", "SIS Login ID", "Section", TANK]
    assert first["Student"] == "'=Name 1"
    assert "You halved it." in (course / "feedback/506" / TANK / f"{TANK}.html").read_text("utf-8")
    kept = {path.read_text("utf-8") for path in (course / "originals").iterdir()}
    assert kept == set(files.values())
    assert [x for x in course.parents[1].rglob("*name_510*") if course not in x.parents] == []
    assert json.loads((course / "course.json").read_text())["assignments"].keys() == {TANK}


@pytest.mark.release
def test_a_second_hand_in_is_marked_and_marks_by_hand_are_kept_or_questioned(course, mark):
    def work(student, words, change=lambda code: code):
        return solved(
            course, TANK, student, change=change, edit=lambda x: replace_the_reasoning(x, words)
        )

    wrong = lambda _: "twice = 0"  # noqa: E731
    first = {f"n_{x}_1_a.ipynb": work(x, "First.", wrong) for x in ("501", "502")}
    mark(first)
    for student in ("501", "502"):
        give_by_hand(course, student, 2)
    assert [mark(first)[1][x] for x in ("501", "502")] == ["2.0", "2.0"]
    second = {"n_501_2_a-1.ipynb": work("501", "First."), "n_502_2_a-1.ipynb": work("502", "New.")}
    report, scores = mark(first | second)
    assert (scores["501"], scores["502"]) == ("3.0", "")
    assert "ex-more changed since it was marked by hand" in report
    give_by_hand(course, "502", 3)
    assert [mark(first)[1][x] for x in ("501", "502")] == ["3.0", "4.0"]


@pytest.mark.release
def test_cells_that_are_dropped_after_release_and_marking_cost_nothing(course, mark):
    source = course / "source" / TANK / f"{TANK}.ipynb"
    files = {"501/any name.ipynb": solved(course, TANK, "501", edit=replace_the_reasoning)}
    mark(files)
    give_by_hand(course, "501", 2)
    assert mark(files)[1]["501"] == "3.0"
    notebook = nbformat.read(source, 4)
    delete_the_test(notebook.cells)
    nbformat.write(notebook, source)
    scores = mark(files)[1]
    assert (scores[""], scores["501"]) == ("3.0", "2.0")


@pytest.mark.release
def test_a_slow_import_is_waited_for_and_an_endless_loop_is_left_blank(course, mark, tmp_path):
    with (course / "nbgrader_config.py").open("a") as config:
        config.write("c.Execute.timeout = 3\n")
    (slow := tmp_path / "slow").mkdir()
    (slow / "sitecustomize.py").write_text(
        "import os, sys, time\n"
        "class Slow:\n"
        "    def find_spec(self, name, *rest):\n"
        "        if name == 'meterbook.publishing' and 'NBGRADER_EXECUTION' in os.environ:\n"
        "            time.sleep(5)\n"
        "sys.meta_path.insert(0, Slow())\n"
    )
    endless = solved(course, TANK, "502", change=lambda _: "import time\ntime.sleep(99)")
    files = {"a.ipynb": solved(course, TANK, "501"), "b.ipynb": endless}
    report, scores = mark(files, {"PYTHONPATH": str(slow)})
    assert (scores["501"], scores["502"]) == ("1.0", "")
    assert "502: Left blank, could not be run: a cell ran out of time" in report


@pytest.mark.release
def test_homework_cannot_be_checked_by_trial(course, mark):
    loop = 'page.check_answers("ex-more", twice=2 * given)\ntwice = 0'
    report, _ = mark({"a.ipynb": solved(course, TANK, "501", change=lambda _: loop)})
    graded = (course / "autograded/501" / TANK / f"{TANK}.ipynb").read_text("utf-8")
    assert "not checked here" in graded and "twice: Right." not in graded
    assert "asks the book for the answers" in report
