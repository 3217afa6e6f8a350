"""A released exercise keeps its numbers and tolerances, even once it is retired.

The snapshot was made by running that release.
"""

import json
from pathlib import Path

import pytest

from meterbook.publishing._book import Book
from meterbook.publishing._exercises import answers

RELEASED = json.loads(Path(__file__).with_name("answers-97609b7.json").read_text("utf-8"))


@pytest.mark.parametrize("name", RELEASED)
def test_the_answers_are_those_that_were_released(name):
    page = Book.bundled().page(name)
    for label, students in RELEASED[name].items():
        for student, released in students.items():
            seed = 0 if student == "0" else student
            now = answers(page, label, {"exercise_seed": seed})
            assert now.keys() == released.keys()
            for x in now.values():
                marking = [x.value, x.within, x.absolute, x.points]
                assert marking == pytest.approx(released[x.name], rel=1e-6), (label, student)
