"""Slow checks of a release: an installed wheel, a second build, and the students' notebooks."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import nbformat
import pytest

from meterbook.publishing._execute import Runner, cache_folder
from meterbook.publishing._outputs import marks

# A locale in which Python's default encoding is ASCII.
ASCII = {"LC_ALL": "C", "LANG": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def call(*command, cwd):
    run = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | ASCII | {"PYTHONPATH": ""},
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr[-4000:]
    return run.stdout


@pytest.fixture(scope="module")
def installed(book, tmp_path_factory):
    """Run a command of a new environment that has the wheel, in a folder outside the checkout."""
    folder = tmp_path_factory.mktemp("installed")
    uv = [sys.executable, "-m", "uv"]
    call(*uv, "build", "--wheel", "--out-dir", folder, book.root, cwd=folder)
    call(*uv, "venv", "--python", sys.executable, "env", cwd=folder)
    pins = ["--constraint", book.root / "constraints.txt"]
    call(*uv, "pip", "install", "--python", "env", *pins, *folder.glob("*.whl"), cwd=folder)
    scripts = folder / "env" / ("Scripts" if os.name == "nt" else "bin")

    def run(tool, *arguments):
        return call(shutil.which(tool, path=scripts), *arguments, cwd=folder)

    run.folder = folder
    return run


def outputs(path):
    return [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", [])]


def results(path):
    """Return a notebook's printed text, however the kernel batched it, and its other outputs."""
    shown = outputs(path)
    return "".join(o.get("text", "") for o in shown), [o.data for o in shown if "data" in o]


def test_the_wheel_builds_a_book_with_the_same_numbers_and_figures(installed, built):
    installed("meterbook", "build")
    first, second = (
        cache_folder(out).with_name("source") for out in (built, installed.folder / "_build")
    )
    notebooks = [path.relative_to(first) for path in first.glob("book/**/*.ipynb")]
    assert notebooks
    assert [path for path in notebooks if results(first / path) != results(second / path)] == []


def test_the_wheel_audits(installed, built):
    ledger = json.loads(installed("meterbook", "audit", "--json"))
    assert ledger == json.loads((built / "audit.json").read_text("utf-8"))


def test_the_wheel_writes_a_report(installed):
    rows = "".join(f"2024-01-01 {hour:02d}:00,10\n" for hour in range(24))
    (installed.folder / "log.csv").write_text(f"time,flow (m³/h)\n{rows}", encoding="utf-8")
    installed("meterbook", "totalize", "log.csv", "--random", "2%", "--report", "report.html")
    assert "240.0" in (installed.folder / "report.html").read_text("utf-8")  # 24 h at 10 m³/h


def printed(path):
    """Return what a notebook prints before its exercises, and what it prints within them."""
    texts = [""]
    for cell in nbformat.read(path, 4).cells:
        texts += [""] * ("## Exercises" in cell.source)
        texts[-1] += "".join(o.get("text", "") for o in cell.get("outputs", []))
    return texts


def test_students_notebooks_have_their_own_numbers_and_run_without_the_solutions(
    installed, book, built, run_tool
):
    folder = installed.folder / "class"
    assert run_tool("meterbook", "notebooks", folder, "--student").returncode == 0
    pages = [page for page in book.pages if page.offered]

    def run_again(page):
        seed = ["-p", "exercise_seed", 12] * page.has_exercises
        installed("papermill", folder / page.notebook_name, page.notebook_name, *seed)
        return printed(installed.folder / page.notebook_name)

    with ThreadPoolExecutor(2) as pool:
        again = list(pool.map(run_again, pages))
    for page, texts in zip(pages, again, strict=True):
        first = printed(folder / page.notebook_name)
        assert texts[0] == first[0], page.name
        assert (texts[1:] != first[1:]) == page.has_exercises, page.name


def test_the_wheel_writes_a_notebook(installed):
    installed("meterbook", "notebooks", "one", "--seed", 12, "--only", "cases/net-balance")
    [written] = (installed.folder / "one").glob("*.ipynb")
    assert "These are the numbers for 12." in written.read_text("utf-8")


def test_the_cases_run_with_other_parameters_and_give_no_verdict(book):
    cases = [page for page in book.pages if page.checks_claims]
    executed = Runner(book, None, print).run(cases, {"seed": 2})
    for page in cases:
        shown = [o for cell in executed[page.docname].cells for o in cell.get("outputs", [])]
        tables = [o.data["text/markdown"] for o in shown if "checks" in marks(o)]
        verdicts = {row.split("|")[-2].strip() for t in tables for row in t.splitlines()[2:]}
        assert verdicts == ({"not applicable"} if "page.check(" in page.text else set()), page.name
