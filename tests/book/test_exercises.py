"""Every numerical answer of the book, for a simulated class of sixty."""

import math
import re
from itertools import permutations

import pytest

from meterbook.publishing._book import Book
from meterbook.publishing._exercises import answers, run

EXERCISE = (
    r"\{exercise-start\} (\w[\w ]*):[^\n]*\n:label: (\S+)(.*?)\{exercise-end\}(.*?)\{solution-end\}"
)
EXERCISES = [
    pytest.param(page, *found, id=found[1])
    for page in Book.bundled().pages
    if page.has_exercises
    for found in re.findall(EXERCISE, page.text, re.S)
]


@pytest.mark.parametrize(("page", "kind", "label", "question", "solution"), EXERCISES)
def test_an_exercise_stands_alone_and_tells_right_from_wrong(page, kind, label, question, solution):
    seeded = "exercise_rng(" in question
    assert seeded or kind != "By computation"
    assert not re.search(r"\{glue:text\}|\{numref\}`(fig|tab)-", question)
    if kind == "Judgement" and not seeded and "page.answer(" not in solution:
        return
    seeds = [0, *(f"s{1000 + 7 * i}" for i in range(60 * seeded))]
    keys = [answers(page, label, {"exercise_seed": seed}) for seed in seeds]
    assert keys[0], "the solution declares no answer"
    assert not keys[0].keys() & run(page, label, {}, solve=False).keys(), "an answer is given away"
    for answer in (answer for key in keys for answer in key.values()):
        assert math.isfinite(answer.value)
        assert answer.judge(answer.value) == "Right."
        assert all(answer.judge(x).startswith("Not yet. ") for x in answer.slips.values()), answer
    assert any(answer.slips for answer in keys[0].values()) or kind == "Judgement"
    if seeded:
        assert len({tuple(f"{x.value:.4g}" for x in key.values()) for key in keys[1:]}) >= 50
        for name in keys[0]:
            own = [key[name] for key in keys[1:]]
            is_choice = all(x.value % 1 == 0 and 0 < x.absolute < 1 for x in own)  # such as a row
            assert own[0].slips or is_choice, f"{name} declares no slip"
            # Above, each slip failed for every student. A classmate's number must nearly always.
            shared = [mine.judge(theirs.value) == "Right." for mine, theirs in permutations(own, 2)]
            assert sum(shared) <= (0.35 if is_choice else 0.1) * len(shared), name


@pytest.mark.parametrize(
    "page", [p for p in Book.bundled().pages if p.has_exercises], ids=lambda p: p.name
)
def test_a_chapter_has_something_to_try(page):
    assert re.search(r"^##+ Try it\n(?:(?!^## ).)*?\{code-cell\}", page.text, re.M | re.S)
