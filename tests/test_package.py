"""The package as a whole: its size, what importing it costs, and how it is installed."""

import ast
import io
import re
import tokenize
import tomllib
from collections import Counter
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
README = (ROOT / "README.md").read_text(encoding="utf-8")
PACKAGES = ("helpers", "meterbook")


def code_lines(path):
    """Count the lines that hold code: not docstrings, comments or blanks."""
    text = path.read_text(encoding="utf-8")
    lines = set()
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.string.strip() and token.type != tokenize.COMMENT:
            lines.update(range(token.start[0], token.end[0] + 1))
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Expr) and isinstance(getattr(node.value, "value", None), str):
            lines -= set(range(node.lineno, node.end_lineno + 1))
    return len(lines)


def test_helpers_keeps_to_its_budget_and_the_readme_gives_both_sizes():
    size = {name: sum(map(code_lines, (ROOT / name).rglob("*.py"))) for name in PACKAGES}
    assert size["helpers"] <= 5_000
    for name in PACKAGES:
        [stated] = re.findall(rf"\| `{name}` \|.*\| ([\d,]+) \|", README)
        assert int(stated.replace(",", "")) == pytest.approx(size[name], abs=100), name


def test_no_private_file_name_occurs_twice_but_for_the_parts_that_each_job_has():
    names = Counter(path.name for name in PACKAGES for path in (ROOT / name).rglob("_[a-z]*.py"))
    assert {name for name, count in names.items() if count > 1} <= {
        "_description.py",
        "_summary.py",
    }


def test_the_readmes_python_prints_what_it_says(run_tool):
    [code] = re.findall(r"```python\n(.*?)```", README, re.S)
    assert run_tool("python", "-c", code).stdout == code.rpartition("# ")[2]


@pytest.mark.parametrize("own", ["helpers.py", "helpers/__init__.py"])
def test_a_users_own_helpers_is_named_and_not_run(own, run_tool, tmp_path):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("print('mine ran')")
    run = run_tool("python", "-c", "import meterbook", cwd=tmp_path)
    assert (run.returncode, run.stdout) == (1, "")
    assert f"{tmp_path / own.partition('/')[0]} shadows the book's package" in run.stderr


def test_importing_both_packages_and_the_command_loads_no_heavy_library(run_tool):
    code = "import sys, meterbook.cli; print(*{'numpy', 'pandas', 'sphinx'} & set(sys.modules))"
    run = run_tool("python", "-c", code)
    assert (run.returncode, run.stdout.strip()) == (0, "")


def test_the_conda_environment_agrees_with_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text(encoding="utf-8"))["dependencies"]
    python, *packages, pip, through_pip = listed
    assert python == f"python{PROJECT['requires-python']}"
    assert set(packages) <= set(PROJECT["dependencies"])
    assert (pip, through_pip) == ("pip", {"pip": ["--editable .[test]"]})


def test_every_dependency_is_pinned_by_name_alone():
    text = (ROOT / "constraints.txt").read_text(encoding="utf-8")
    assert "://" not in text
    pins = re.findall(r"^([\w.-]+)==(\S+)", text, re.M)
    for wanted in map(
        Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["test"]
    ):
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions, wanted
        assert all(version in wanted.specifier for version in versions), wanted


def test_a_plain_log_is_totalled_without_the_slow_imports(run_tool):
    log = ROOT / "data/examples/totalize/log.csv"
    code = f"import sys, meterbook; print(meterbook.totalize({str(log)!r}))"
    run = run_tool(
        "python", "-c", f"{code}; sys.exit(len({{'pandas', 'scipy'}} & set(sys.modules)))"
    )
    assert (run.returncode, run.stderr) == (0, "")
