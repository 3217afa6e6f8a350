"""The real book, built once for all the tests of this folder."""

import shutil

import pytest

from meterbook.publishing._book import Book
from meterbook.publishing._execute import cache_folder


@pytest.fixture(scope="session")
def book():
    return Book.bundled()


@pytest.fixture(scope="session")
def built(book, run_tool, tmp_path_factory):
    """The output folder. Pages that an earlier build executed are used again while still valid."""
    out = tmp_path_factory.mktemp("book")
    if (earlier := cache_folder(book.root / "_build")).is_dir():
        shutil.copytree(earlier, cache_folder(out))
    run = run_tool("meterbook", "build", "--out", out)
    assert run.returncode == 0, run.stderr
    return out
