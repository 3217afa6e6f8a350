"""`meterbook course` and nbgrader, on a simulated class. The one answer is twice a given number."""

import shutil

import openpyxl
import pytest

from helpers.errors import InputError
from meterbook.publishing.course import read_roster
from tests.classroom import hand_in, read_marks

TANK = "01-cases-tank"
ROSTER = """\
Measurement 101, autumn term
Surname;First name;ID number;E-mail
Müller, Jr;=1+1;007;a@example.org
"""
CLASS = ["near", "wrong", "copied", "pasted", "empty", "broken", "endless", "garbled", "missing"]


@pytest.fixture(scope="module")
def marked(write_small_book, run_tool, tmp_path_factory):
    root = write_small_book(tmp_path_factory.mktemp("course"))
    roster = ROSTER + "".join(f"A;B;{student};\n" for student in CLASS)
    (root / "class.csv").write_text(roster, encoding="cp1252")
    run = run_tool("meterbook", "course", "course", "--roster", "class.csv", cwd=root)
    assert run.returncode == 0, run.stderr
    assert "read as Windows-1252" in run.stderr
    course = root / "course"
    hand_in(course, TANK, "007")
    hand_in(course, TANK, "near", typed=" NEAR", change=lambda _: "twice = 2.001 * given")
    hand_in(course, TANK, "wrong", change=lambda _: "twice = given / 2")
    hand_in(course, TANK, "copied", typed="007")
    theirs = 'exercise_seed = "007"\ntwice = 2 * page.given("ex-more", "given")[0]'
    hand_in(course, TANK, "pasted", change=lambda _: theirs)
    shutil.copytree(course / "release", course / "submitted/empty", dirs_exist_ok=True)
    hand_in(course, TANK, "broken", change=lambda _: "twice = (")
    hand_in(course, TANK, "endless", change=lambda _: "import time\nwhile True: time.sleep(1)")
    hand_in(course, TANK, "garbled").write_text("{ not a notebook")
    hand_in(course, TANK, "stranger")
    run = run_tool("nbgrader", "autograde", TANK, cwd=course)
    assert "student 'garbled'" in run.stderr
    assert "student 'stranger'" in run.stderr
    assert run_tool("nbgrader", "export", cwd=course).returncode == 0
    return course


@pytest.mark.release
def test_only_a_students_own_right_answer_earns_its_mark(marked):
    marks = {row["id"]: (float(row["code"]), row["status"]) for row in read_marks(marked)}
    assert marks.keys() == {"007", *CLASS}
    assert {student for student, (code, _) in marks.items() if code} == {"007", "near"}
    assert marks["007"][0] == 1
    assert (marks["garbled"][1], marks["missing"][1]) == ("could not be run", "not submitted")
    assert marks["endless"][1] == "marked"


@pytest.mark.release
def test_the_marking_says_why(marked):
    for student, reason in {"wrong": "You halved it.", "copied": "numbers of '007'"}.items():
        assert reason in (marked / "autograded" / student / TANK / f"{TANK}.ipynb").read_text()


@pytest.mark.release
def test_a_students_name_stays_text(marked):
    [row] = [row for row in read_marks(marked) if row["id"] == "007"]
    assert (row["last_name"], row["first_name"]) == ("Müller, Jr", "'=1+1")


@pytest.mark.release
def test_the_released_notebook_gives_nothing_away(marked):
    released = (marked / "release" / TANK / f"{TANK}.ipynb").read_text("utf-8")
    assert "| `twice` | the doubled number | m³ | 0.1 % | 1 |" in released
    assert [x for x in ("2 * given", "secret", "integers(", "halved") if x in released] == []


@pytest.mark.release
def test_a_late_student_joins_and_nothing_is_overwritten(marked, run_tool):
    source = marked / "source" / TANK / f"{TANK}.ipynb"
    source.write_text(edited := source.read_text("utf-8").replace("A tank", "Mine"), "utf-8")
    (marked.parent / "late.csv").write_text("id\nlate\n")
    run = run_tool("meterbook", "course", "course", "--roster", "late.csv", cwd=marked.parent)
    assert (run.returncode, source.read_text("utf-8")) == (0, edited)
    assert "kept" in run.stderr
    assert run_tool("nbgrader", "export", "--to", "later.csv", cwd=marked).returncode == 0
    later = (marked / "later.csv").read_text("utf-8-sig").splitlines()
    assert set(later) > set((marked / "marks.csv").read_text("utf-8-sig").splitlines())


def test_a_folder_of_other_things_is_refused(small_book, run_tool):
    (small_book / "class.csv").write_text("id\n1\n")
    run = run_tool("meterbook", "course", "data", "--roster", "class.csv", cwd=small_book)
    assert (run.returncode, "neither empty nor a course" in run.stderr) == (2, True)


@pytest.mark.parametrize(
    "text",
    [
        "id\n007\nb2\n",
        "Student\tSIS User ID\tID\nA\t1\t007\nB\t2\tb2\n",
        'Name,Student ID\r\n"Points, possible",\r\n"A, a", 007 \r\n\r\nB,b2',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_roster_is_read_however_it_was_saved(tmp_path, text, encoding):
    (path := tmp_path / "class.csv").write_bytes(text.encode(encoding))
    said = []
    assert list(read_roster(path, said.append)) == ["007", "b2"]
    assert any("left out" in x for x in said) == ("Points" in text)


def test_a_workbooks_numbers_are_ids_without_a_decimal_point(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["id"], [20261234], ["007"]):
        workbook.active.append(row)
    workbook.save(path := tmp_path / "class.xlsx")
    assert list(read_roster(path, print)) == ["20261234", "007"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name\nA\n", 'a column headed "id"'),
        ("id\na1\nA1\n", "line 3: the id 'A1' is repeated"),
        ("id\n../a\n", "cannot name a folder"),
    ],
)
def test_a_bad_roster_is_refused(tmp_path, text, message):
    (path := tmp_path / "class.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_roster(path, print)
