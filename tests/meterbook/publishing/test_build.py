"""`meterbook build` and `meterbook audit`, on a small book whose total is 10 + 20."""

import json
import re
import shutil
from contextlib import contextmanager

import pytest

from meterbook.publishing import _execute
from meterbook.publishing._book import Book, files_under

pytestmark = pytest.mark.release

TANK = "book/cases/tank.md"
UNCHECKED = (
    '\n[[claim]]\nid = "left"\nwhere = "§2"\nwhat = "x"\nprinted = "1"\nverdict = "reproduced"'
)


@pytest.fixture(scope="module")
def built(write_small_book, run_tool, tmp_path_factory):
    root = write_small_book(tmp_path_factory.mktemp("built") / "a böok")
    run = run_tool("meterbook", "build", cwd=root)
    assert run.returncode == 0, run.stderr
    assert "[1/1] executed cases/tank" in run.stderr
    return root


@contextmanager
def edited(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    yield
    path.write_text(text, encoding="utf-8")


def published(root):
    files = [*files_under(root / "_build/html"), root / "_build/audit.json"]
    return {path: path.read_bytes() for path in files}


@pytest.mark.lowest
def test_the_run_reaches_the_prose_and_the_ledger(built):
    page = (built / "_build/html/book/cases/tank.html").read_text("utf-8")
    assert "30\N{NO-BREAK SPACE}m³</span>" in page
    assert ">2,500</span>" in page
    [line] = json.loads((built / "_build/audit.json").read_text("utf-8"))
    expected = {"id": "tank-total", "source": "tank", "where": "§1", "printed": "30"}
    assert (
        line.items() >= (expected | {"computed": 30, "verdict": "reproduced", "note": ""}).items()
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        (TANK, "print(given)", "print(1 / 0)", [TANK, "line", "ZeroDivisionError"]),
        ("data/tank/volumes.txt", "20", "21", [TANK, "tank-total", "computed 31"]),
        (
            "data/tank/claims.toml",
            '"reproduced"',
            '"reproduced"' + UNCHECKED,
            ["no chapter checks"],
        ),
        (TANK, "{doc}`../index`", "{ref}`this <nowhere>`", [TANK, "nowhere"]),
        (TANK, "print(given)", "import warnings; warnings.warn('x')", [TANK, "stderr"]),
    ],
    ids=["cell", "check", "unchecked claim", "Sphinx warning", "stderr"],
)
def test_a_fault_fails_the_build_and_leaves_the_last_book(built, run_tool, file, old, new, named):
    before = published(built)
    with edited(built / file, old, new):
        run = run_tool("meterbook", "build", cwd=built)
    assert run.returncode == 1
    assert [text for text in named if text not in run.stderr] == []
    assert "Traceback" not in run.stderr
    assert published(built) == before


def test_a_warning_from_parsing_fails_every_build_and_not_just_the_first(built, run_tool):
    with edited(built / "book/index.md", "# Front", "# Front\n\n{nonsense}`x`"):
        runs = [run_tool("meterbook", "build", cwd=built) for _ in range(2)]
    assert [(run.returncode, "nonsense" in run.stderr) for run in runs] == [(1, True)] * 2


def test_a_page_runs_again_when_it_or_the_data_or_the_code_change(
    small_book, tmp_path, monkeypatch
):
    assert [root.name for root in _execute.PACKAGES] == ["helpers", "meterbook"]
    copies = [shutil.copytree(root, tmp_path / root.name) for root in _execute.PACKAGES]
    monkeypatch.setattr(_execute, "PACKAGES", copies)

    def runs():
        book, lines = Book(small_book), []
        _execute.Runner(book, tmp_path / "cache", lines.append).run(book.pages[1:])
        return any("executed" in line for line in lines)

    assert [runs(), runs()] == [True, False]
    for path in (
        small_book / TANK,
        small_book / "data/tank/volumes.txt",
        *(copy / "__init__.py" for copy in copies),
    ):
        path.write_bytes(path.read_bytes() + b"\n")
        assert [runs(), runs()] == [True, False], path
    assert len(list((tmp_path / "cache").iterdir())) == 1


def test_audit_prints_the_ledger_and_exits_1_when_an_input_changes(small_book, run_tool):
    good = run_tool("meterbook", "audit", cwd=small_book)
    assert (good.returncode, good.stdout.splitlines()[-1]) == (0, "1 claims: 1 reproduced")
    with edited(small_book / "data/tank/volumes.txt", "20", "21"):
        bad = run_tool("meterbook", "audit", "--json", cwd=small_book)
    [line] = json.loads(bad.stdout)
    assert (bad.returncode, line["computed"], line["passed"]) == (1, 31, False)


def test_a_folder_that_is_not_ours_is_not_replaced(small_book, run_tool):
    mine = small_book / "site/html/mine.html"
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    run = run_tool("meterbook", "build", "--out", "site", cwd=small_book)
    assert (run.returncode, mine.read_text()) == (2, "mine")
    assert "another folder" in run.stderr


def test_without_tex_the_pdf_says_what_to_install(small_book, run_tool):
    run = run_tool("meterbook", "build", "--pdf", cwd=small_book, env={"PATH": ""})
    assert run.returncode == 2
    assert "texlive-xetex" in run.stderr
    assert not (small_book / "_build").exists()


def test_the_auditors_recipe_for_a_source_of_ones_own_works_in_an_empty_folder(tmp_path, run_tool):
    recipe = Book.bundled().page("reference/auditors").text
    listings = re.findall(r"in `([\w/.]+)`:\n\n(`{3,})\w+\n(.*?)^\2$", recipe, re.M | re.S)
    assert len(listings) == 4
    for name, _, text in listings:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    [command] = re.findall(r"^meterbook audit .*$", recipe, re.M)
    run = run_tool(*command.split(), cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert run.stdout.splitlines()[-1] == "2 claims: 1 reproduced, 1 erratum"


def test_a_rebuild_checks_the_links_of_unchanged_pages_and_keeps_nothing_stale(
    small_book, run_tool
):
    def build():
        return run_tool("meterbook", "build", cwd=small_book)

    (small_book / "book/index.md").write_text(
        "# Front\n\nSee {ref}`this <sec-tank>`.\n\n```{bibliography}\n```\n", encoding="utf-8"
    )
    with edited(small_book / TANK, "# A tank", "(sec-tank)=\n# A tank"):
        assert build().returncode == 0
        with edited(small_book / TANK, "double it", "treble it"):
            assert build().returncode == 0
        [notebook] = (small_book / "_build/html").rglob("*.ipynb")
        for path in (notebook, small_book / "_build/html/book/cases/tank.html"):
            assert "treble it" in path.read_text("utf-8")
    run = build()
    assert (run.returncode, "sec-tank" in run.stderr) == (1, True)
