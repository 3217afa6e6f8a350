"""`meterbook notebooks`, and plain papermill on what it writes."""

import nbformat
import pytest

pytestmark = pytest.mark.release

NAME = "01-cases-tank.ipynb"


@pytest.fixture(scope="module")
def handed_out(write_small_book, run_tool, tmp_path_factory):
    root = write_small_book(tmp_path_factory.mktemp("notebooks"))
    for folder, options in {
        "plain": [],
        "key": ["--seed", 7],
        "student": ["--seed", 7, "--student"],
    }.items():
        run = run_tool("meterbook", "notebooks", folder, *options, cwd=root)
        assert run.returncode == 0, run.stderr
    return root


def printed(path):
    cells = nbformat.read(path, 4).cells
    return [int(o.text) for c in cells for o in c.get("outputs", []) if "text" in o]


def test_roles_and_directives_are_written_out(handed_out):
    notebook = nbformat.read(handed_out / "plain" / NAME, 4)
    nbformat.validate(notebook)
    text = "\n".join(cell.source for cell in notebook.cells)
    [aims] = [x.outputs[0].data["text/markdown"] for x in notebook.cells if "page.say" in x.source]
    assert "> - That (1.1) gives 30 m³ of 2,500;\n>   see Table 1.1 and *Front*." in aims
    assert "\\tag{1.1}\n$$" in text
    assert "### Exercise 1.1. By computation: more" in text
    assert '"Table 1.1", caption="After Lanzersdorfer [1]."' in text
    assert "1. Lanzersdorfer. Simultaneous calibration" in text


def test_a_seed_gives_other_numbers_and_the_key_answers_them(handed_out):
    [given] = printed(handed_out / "student" / NAME)
    assert printed(handed_out / "key" / NAME) == [given, 2 * given]
    assert printed(handed_out / "plain" / NAME)[0] != given
    student = (handed_out / "student" / NAME).read_text("utf-8")
    assert "secret" not in student
    assert "2 * given" not in student


def test_a_students_copy_runs_again_to_the_same_numbers(handed_out, run_tool):
    run = run_tool("papermill", f"student/{NAME}", "again.ipynb", cwd=handed_out)
    assert run.returncode == 0, run.stderr
    assert printed(handed_out / "again.ipynb") == printed(handed_out / "student" / NAME)
    assert "| reproduced |" in (handed_out / "again.ipynb").read_text("utf-8")


def test_other_parameters_make_the_comparisons_not_applicable(handed_out, run_tool):
    run = run_tool("papermill", f"plain/{NAME}", "other.ipynb", "-p", "factor", 2, cwd=handed_out)
    assert run.returncode == 0, run.stderr
    text = (handed_out / "other.ipynb").read_text("utf-8").replace("\N{NO-BREAK SPACE}", " ")
    assert "| 60 m³ | not applicable |" in text
    assert "This run changes factor." in text
    assert "gives 60 m³ of 2,500" in text  # the prose above the cell that computes it


def test_a_mistyped_parameter_is_refused_with_the_nearest(handed_out, run_tool):
    run = run_tool("papermill", f"plain/{NAME}", "typo.ipynb", "-p", "factr", 2, cwd=handed_out)
    assert run.returncode != 0
    assert "no parameter 'factr'. Did you mean 'factor'?" in run.stderr


def test_someones_work_is_never_overwritten(small_book, run_tool):
    (small_book / NAME).write_text("my work")
    run = run_tool("meterbook", "notebooks", ".", cwd=small_book)
    assert (run.returncode, (small_book / NAME).read_text()) == (2, "my work")
    assert NAME in run.stderr


def test_a_notebook_names_the_helpers_py_that_shadows_ours(handed_out, run_tool, tmp_path):
    (tmp_path / "helpers.py").write_text("mine = 1\n")
    notebook, no_path = handed_out / "plain" / NAME, {"PYTHONPATH": ""}
    run = run_tool("papermill", notebook, "out.ipynb", cwd=tmp_path, env=no_path)
    assert run.returncode != 0
    assert "helpers.py shadows the book's package 'helpers'" in run.stderr


def test_a_notebook_runs_on_after_its_verdict_and_parameters_have_changed(
    handed_out, small_book, run_tool
):
    claims, page = small_book / "data/tank/claims.toml", small_book / "book/cases/tank.md"
    revised = '"reconstructed"\nvalue = "31"\nnote = "Revised."'
    claims.write_text(claims.read_text("utf-8").replace('"reproduced"', revised), "utf-8")
    page.write_text(page.read_text("utf-8").replace("factor = 1.0\n", ""), "utf-8")
    old = handed_out / "plain" / NAME
    run = run_tool("papermill", old, "out.ipynb", "-p", "factor", 1, cwd=small_book)
    assert run.returncode == 0, run.stderr
    assert "revised since this notebook" in (small_book / "out.ipynb").read_text("utf-8")


def rerun(path, run_tool, *cells):
    """Run a notebook with more cells at its end, and return it."""
    notebook = nbformat.read(path, 4)
    notebook.cells += map(nbformat.v4.new_code_cell, cells)
    nbformat.write(notebook, path.parents[1] / "more.ipynb")
    run = run_tool("papermill", "more.ipynb", "more.ipynb", cwd=path.parents[1])
    assert run.returncode == 0, run.stderr
    return nbformat.read(path.parents[1] / "more.ipynb", 4)


def test_a_student_is_told_right_or_not_yet_and_never_the_value(handed_out, run_tool):
    path = handed_out / "student" / NAME
    [given] = printed(path)
    tries = ["2 * given", "given", "given / 2", "'many'"]
    checks = [f"page.check_answers('ex-more', twice={x})" for x in tries]
    # A new seed takes effect in the exercise's own cell, without a run from the top.
    reseeded = "exercise_seed = 0\nprint(*page.given('ex-more', 'given'))"
    *cells, last = rerun(path, run_tool, *checks, reseeded).cells[-5:]
    assert [cell.outputs[0].text.strip() for cell in cells] == [
        "twice: Right.",
        "twice: Not yet.",
        "twice: Not yet. You halved it.",
        "twice: Give one number, without its unit.",
    ]
    assert int(last.outputs[-1].text) == printed(handed_out / "plain" / NAME)[0] != given


def test_only_names_a_page_of_the_book(small_book, run_tool):
    run = run_tool("meterbook", "notebooks", "out", "--only", "cases/tnak", cwd=small_book)
    assert (run.returncode, "Did you mean 'cases/tank'?" in run.stderr) == (2, True)
    assert not (small_book / "out").exists()
