"""The package as a whole: what importing it costs, and how it is installed."""

import re
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_importing_helpers_and_its_command_loads_no_heavy_library(run_tool):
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
