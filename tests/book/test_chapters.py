"""What every chapter promises its readers, and the audit of the real sources."""

import csv
import json
import re
import shutil

import nbformat
import pytest

from meterbook.publishing._book import Book
from meterbook.publishing._execute import cache_folder

OFFERED = [page for page in Book.bundled().pages if page.offered]
TAUGHT = [page for page in OFFERED if not page.name.startswith("worksheets/")]


def by_name(page):
    return page.name


@pytest.mark.parametrize("page", TAUGHT, ids=by_name)
def test_a_chapter_opens_with_its_aims_and_closes_with_solved_exercises(page):
    assert (
        page.text.split(f"# {page.title}")[1].lstrip().startswith("```{admonition} What you will")
    )
    exercises = page.text.split("\n## ")[-1]
    assert exercises.startswith("Exercises")
    found = re.findall(r"\{exercise-start\} ([\w ]+):.*\n:label: (\S+)", exercises)
    assert {kind for kind, _ in found} == {"By hand", "By computation", "Judgement"}
    for _, label in found:
        solution = exercises.split(f"{{solution-start}} {label}\n")[1].split("{solution-end}")[0]
        assert solution.startswith(":class: dropdown")
        assert "{code-cell}" in solution, label


@pytest.mark.parametrize("page", OFFERED, ids=by_name)
def test_a_page_offers_a_notebook_without_myst(page, built):
    html = built / "html" / f"{page.docname}.html"
    [link] = re.findall(r'href="([^"]+\.ipynb)"', html.read_text("utf-8"))
    notebook = nbformat.read(html.parent / link, 4)
    texts = [cell.source for cell in notebook.cells]
    for cell in notebook.cells:
        texts += [o.get("data", {}).get("text/markdown", "") for o in cell.get("outputs", [])]
    myst = r"\{[a-z:]+\}+`|```\{|^:::|^:\w+:|^\(\S+\)=|\$\$ \("
    assert re.findall(myst, "\n".join(texts), re.M) == []


@pytest.mark.parametrize("page", TAUGHT, ids=by_name)
def test_the_imports_of_a_chapter_are_folded(page, built):
    html = (built / "html" / f"{page.docname}.html").read_text("utf-8")
    [folded] = re.findall(r"Show the imports(.*?)</pre>", html, re.S)
    assert "page = Chapter(" in re.sub("<.*?>", "", folded)


def test_the_code_of_the_chapters_passes_ruff(built, book, run_tool):
    notebooks = cache_folder(built).with_name("source").glob("book/**/*.ipynb")
    options = ["--isolated", "--select", "E,F,B,NPY", "--ignore", "E402,B018,B905"]
    options += ["--line-length", "100"]
    run = run_tool(
        "ruff", "check", "--no-cache", "--output-format", "concise", *options, *notebooks
    )
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("page", OFFERED, ids=by_name)
def test_visible_code_fits_the_page(page):
    cells = re.findall(r"^```\{code-cell\}.*?^```$", page.text, re.M | re.S)
    visible = "\n".join(cell for cell in cells if not re.search(r":tags:.*(hide|remove)-", cell))
    assert [line for line in visible.splitlines() if len(line) > 88] == []


def test_no_page_names_a_folder_of_the_machine_that_built_it(built, book):
    pages = {path.name: path.read_text("utf-8") for path in (built / "html").rglob("*.html")}
    assert [name for name, text in pages.items() if str(book.root / "data") in text] == []


def test_the_appendix_offers_the_whole_ledger(built):
    ledger = json.loads((built / "audit.json").read_text("utf-8"))
    assert {line["source"] for line in ledger} == {
        "totalization",
        "sewer",
        "calibration",
        "sampler",
    }
    [download] = (built / "html").rglob("audit.csv")
    with download.open(encoding="utf-8-sig", newline="") as file:
        rows = [(row["id"], float(row["computed"])) for row in csv.DictReader(file)]
    assert rows == [(line["id"], line["computed"]) for line in ledger]
    appendix = (built / "html/book/reference/audit.html").read_text("utf-8")
    assert len(re.findall(r'href="\.\./cases/[\w-]+\.html#tab-', appendix)) == len(ledger)


def test_changing_one_published_input_fails_the_audit(book, run_tool, tmp_path):
    for folder in ("book", "data"):
        shutil.copytree(book.root / folder, tmp_path / folder)
    shutil.copy(book.root / "_toc.yml", tmp_path)
    volumes = tmp_path / "data/totalization/volumes.csv"
    text, changes = re.subn(r"\b79\b", "80", volumes.read_text("utf-8"))
    assert changes == 1
    volumes.write_text(text, encoding="utf-8")
    run = run_tool("meterbook", "audit", "--source", "totalization", "--json", cwd=tmp_path)
    failed = [line for line in json.loads(run.stdout) if not line["passed"]]
    assert run.returncode == 1
    assert failed
    assert {line["source"] for line in json.loads(run.stdout)} == {"totalization"}
    assert "computed 635, but the source prints 634" in run.stderr  # Table 1's sum, plus one


def test_the_readme_has_the_numbers_of_the_build(built, book):
    readme = " ".join((book.root / "README.md").read_text("utf-8").split())
    ledger = {line["id"]: line for line in json.loads((built / "audit.json").read_text("utf-8"))}
    numbers, statements = (
        [line["verdict"] == "reproduced" for line in ledger.values() if line["kind"] == kind]
        for kind in ("number", "statement")
    )
    flow = ledger["sewer-flow-1"]
    assert f"Of {len(numbers)} distinct printed numbers, {sum(numbers)} follow" in readme
    assert f"so do {sum(statements)} of {len(statements)} further statements" in readme
    assert f"prints {flow['printed']} L/s, and its inputs give {flow['sound']:.1f} L/s" in readme
