"""The chapters of ffa66d1, read from the repository's history, run on today's packages and data."""

import subprocess

from meterbook.publishing._book import Page
from meterbook.publishing._execute import Runner

RELEASE = "ffa66d1"


def test_the_notebooks_that_were_handed_out_still_run(book, tmp_path, lacking):
    def git(*arguments):
        run = subprocess.run(["git", *arguments], cwd=book.root, capture_output=True)
        return run.stdout if run.returncode == 0 else lacking(f"the history back to {RELEASE}")

    pages = []
    for name in git("ls-tree", "-r", "--name-only", RELEASE, "book").decode().split():
        copy = tmp_path / name.replace("/", "-")
        copy.write_bytes(git("show", f"{RELEASE}:{name}"))
        pages.append(Page(name.removesuffix(".md"), copy, 0))
    offered = [page for page in pages if page.offered]
    assert len(Runner(book, None, print).run(offered)) == 18  # a cell that fails raises
