"""`meterbook build` and `meterbook audit`, on a small book whose total is 10 + 20."""

import json
import re
import shutil
from contextlib import contextmanager

import pytest
from pypdf import PdfReader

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


PARTS = """\
format: jb-book
root: book/index
parts:
- {caption: Before, chapters: [file: book/opening/start]}
- {caption: Cases, numbered: 2, chapters: [file: book/cases/first]}
- caption: Reference
  numbered: 2
  chapters: [file: book/reference/api, file: book/reference/glossary]
"""

ONE_OF_EACH = """\
---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {name: python3, display_name: Python 3, language: python}
---

# The NAME page

See {numref}`fig-NAME`, {numref}`tab-NAME` and {eq}`eq-NAME`, of NAME.

## Drift

A {term}`drift` is **✗ bad**. See {doc}`/book/reference/api` and {ref}`an entry <sec-entry>`.

$$
V = Q t
$$ (eq-NAME)

```{code-cell} ipython3
import matplotlib.pyplot as plt

from meterbook.publishing import Chapter

page = Chapter("PAGE")
page.figure(plt.figure(figsize=(2, 1)), "fig-NAME", caption="Drawn in NAME.", alt="Nothing")
page.table({"Q": [1]}, "tab-NAME", caption="Listed in NAME.")
```

"""

EXERCISE = """\
```{exercise-start} Set in NAME
:label: ex-NAME
```

Why?

```{exercise-end}
```

```{solution-start} ex-NAME
```

Solved in NAME.

```{solution-end}
```
"""


@pytest.fixture(scope="module")
def in_parts(write_small_book, run_tool, find_program, tmp_path_factory):
    """The build of a book that has an unnumbered chapter, and a page that is not for print."""
    find_program("TeX", "xelatex")
    find_program("TeX", "latexmk")
    root = write_small_book(tmp_path_factory.mktemp("parts"))
    shutil.rmtree(root / "data/tank")
    files = {
        "_toc.yml": PARTS,
        "book/reference/api.md": "# API\n\nOn the site.\n\n(sec-entry)=\n## Entry\n\nUnprinted.\n",
        "book/reference/glossary.md": "# Glossary\n\n```{glossary}\ndrift\n  A change.\n```\n",
    }
    for page in ("index", "opening/start", "cases/first"):
        text = ONE_OF_EACH + ("" if page == "index" else EXERCISE)
        files[f"book/{page}.md"] = text.replace("PAGE", page).replace("NAME", page.split("/")[-1])
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    run = run_tool("meterbook", "build", "--pdf", cwd=root)
    assert run.returncode == 0, run.stderr
    return root / "_build"


def printed_text(build):
    pages = PdfReader(build / "meterbook.pdf").pages
    return " ".join(" ".join(page.extract_text() for page in pages).split())


def site_text(build, page):
    markup = (build / f"html/book/{page}.html").read_text("utf-8")
    return " ".join(re.sub(r"<[^>]+>", "", markup).split())


@pytest.mark.parametrize(
    ("page", "n"), [("index", "1"), ("opening/start", "0.1"), ("cases/first", "1.1")]
)
def test_the_site_the_pdf_and_the_notebook_agree_on_each_number(in_parts, page, n):
    name = page.split("/")[-1]
    notebooks = in_parts.glob(f"html/_downloads/*/*-{name}.ipynb")
    texts = [site_text(in_parts, page), printed_text(in_parts)]
    texts += [path.read_text("utf-8") for path in notebooks]
    assert len(texts) == 3
    for text in texts:
        assert f"See Figure {n}, Table {n} and ({n}), of {name}." in text
        assert page == "index" or re.search(rf"Exercise {n}\W+Set in {name}", text)


def test_an_unnumbered_chapter_takes_no_number_in_print_and_its_solutions_go_to_the_back(in_parts):
    text = printed_text(in_parts)
    assert re.search(r"Before \d+ The start page \d+ Drift[ .]+\d+ I Cases \d+ 1 The first", text)
    assert re.search(
        r"Solutions The start page Exercise 0\.1 .* Solved in start\. "
        r"1 The first page Exercise 1\.1 .* Solved in first\.",
        text,
    )


def test_a_page_for_the_site_keeps_only_its_number_and_its_opening_in_print(in_parts):
    text = printed_text(in_parts)
    assert "2 API On the site." in text
    assert "3 Glossary" in text
    assert "Unprinted" not in text
    assert "Unprinted" in site_text(in_parts, "reference/api")


def test_print_lacks_no_glyph_and_each_link_has_one_target(in_parts):
    log = _execute.cache_folder(in_parts).with_name("print") / "output/meterbook.log"
    faults = r"Missing character.*|.*Warning.*(?:undefined|multiply).*"
    assert re.findall(faults, log.read_text("utf-8", "replace")) == []
    targets = re.findall(
        r"fig-\w+\}.*\{(figure[^}]+)\}", log.with_suffix(".aux").read_text("utf-8")
    )
    assert len(set(targets)) == 3
