"""Handed-out notebooks, in a new environment that has only the usual scientific packages."""

import sys

import nbformat

from tests.book.test_release import call

USUAL = "pip ipykernel papermill numpy scipy pandas matplotlib sympy statsmodels pyarrow pydantic"


def test_the_first_cell_installs_all_that_the_notebooks_need(book, built, run_tool, tmp_path):
    uv = [sys.executable, "-m", "uv"]
    call(*uv, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    pins = ["--constraint", book.root / "constraints.txt"]
    call(*uv, "pip", "install", "--python", "env", *pins, *USUAL.split(), cwd=tmp_path)
    [python] = [
        x for x in (tmp_path / "env").glob("*/python*") if x.name in ("python", "python.exe")
    ]
    names = ["practice/real-year", "cases/net-balance", "worksheets/budget"]
    only = [word for name in names for word in ("--only", name)]
    folder = tmp_path / "class"
    assert run_tool("meterbook", "notebooks", folder, "--student", *only).returncode == 0
    [wheel] = folder.glob("*.whl")
    assert wheel.read_bytes() == (built / "html" / wheel.name).read_bytes()

    said = []
    for notebook in sorted(folder.glob("*.ipynb")):
        call(python, "-m", "papermill", notebook, tmp_path / "run.ipynb", cwd=folder)
        first = nbformat.read(tmp_path / "run.ipynb", 4).cells[0]
        said.append("".join(output.get("text", "") for output in first.outputs))
    assert said[0].startswith(f"Installing {wheel.name}") and said[0].endswith("Ready.\n")
    assert said[1:] == ["", ""]
    assert "sphinx" not in call(python, "-m", "pip", "list", cwd=tmp_path).lower()
