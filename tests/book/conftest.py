"""The real book, built once for all the tests of this folder."""

import shutil

import pytest

from meterbook.publishing._book import Book


@pytest.fixture(scope="session")
def book():
    return Book.bundled()


@pytest.fixture(scope="session")
def built(book, run_tool):
    """``_build``, brought up to date, with the PDF if TeX is installed."""
    pdf = ["--pdf"] if shutil.which("xelatex") and shutil.which("latexmk") else []
    run = run_tool("meterbook", "build", *pdf)
    assert run.returncode == 0, run.stderr
    return book.root / "_build"
