"""A course that 97609b7 set, for a made-up class, stored as that release wrote it.

Its one marked exercise has since been retired. The worked solution earned 3 points then.
"""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.classroom import hand_in, read_marks, solved

pytestmark = pytest.mark.release
STORED = Path(__file__).with_name("course-97609b7")
SEWER = "06-cases-sewer"


@pytest.fixture
def course(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "course")
    (folder / "nbgrader_config.txt").rename(folder / "nbgrader_config.py")
    with closing(sqlite3.connect(folder / "gradebook.db")) as database:
        database.executescript((folder / "gradebook.sql").read_text("utf-8"))
    return folder


def test_its_hand_ins_keep_their_marks_by_nbgrader_and_by_our_command(course, run_tool):
    hand_in(course, SEWER, "501")
    hand_in(course, SEWER, "502", change=lambda code: code + "\nq_storm /= 1000")
    for command in (["autograde", SEWER], ["export"]):
        assert run_tool("nbgrader", *command, cwd=course).returncode == 0
    released = read_marks(course)
    assert [(row["id"], float(row["code"])) for row in released] == [("501", 3), ("502", 2)]
    run = run_tool("meterbook", "mark", course, course / "submitted")
    assert run.returncode == 0, run.stderr
    assert read_marks(course) == released


def test_its_roster_can_be_given_again_for_the_other_identifiers(course, run_tool, tmp_path):
    only = ["--only", "cases/sewer"]
    run = run_tool("meterbook", "course", course, "--roster", course / "class.csv", *only)
    assert run.returncode == 0, run.stderr
    (download := tmp_path / "download").mkdir()
    (download / "ngada_501_77_work.ipynb").write_text(solved(course, SEWER, "20260001"), "utf-8")
    assert run_tool("meterbook", "mark", course, download).returncode == 0
    assert '"Ng, Ada",501,20260001,ang,A,3.0' in (course / "gradebook.csv").read_text("utf-8-sig")
