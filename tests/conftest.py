"""Fixtures that tests of several layers share."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def field_data():
    """The folder of real instrument exports, which lies beside the checkout and is optional."""
    folder = ROOT.parent / "shared" / "field-data"
    if not folder.is_dir():
        pytest.skip("the real instrument exports are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def run_tool():
    """Run a command of this environment as a user would, and return the finished process."""

    def run(tool, *arguments, cwd=ROOT, env=None):
        return subprocess.run(
            [shutil.which(tool, path=Path(sys.executable).parent), *map(str, arguments)],
            cwd=cwd,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"} | (env or {}),
            capture_output=True,
            encoding="utf-8",
        )

    return run


@pytest.fixture(scope="session")
def lacking():
    """Skip a test for want of something that this machine lacks; or fail it, in CI."""
    stop = pytest.fail if os.environ.get("METERBOOK_REQUIRE_TOOLS") else pytest.skip
    return lambda what: stop(f"this needs {what}")


@pytest.fixture(scope="session")
def find_program(lacking):
    """Return the first of some programs that is installed."""

    def find(what, *names):
        found = next(filter(None, map(shutil.which, names)), None)
        return found or lacking(f"{what} (looked for {', '.join(names)})")

    return find
