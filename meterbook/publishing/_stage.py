"""Lay out the executed book as a folder that Sphinx can read without executing anything."""

import copy
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from meterbook.publishing._book import Book, Page, files_under
from meterbook.publishing._plain import plain_notebook

_DOWNLOAD = """
```{{only}} html
{{download}}`Download this page as a Jupyter notebook </notebooks/{name}>`
```
"""


def stage(book: Book, executed: Mapping[str, NotebookNode], folder: Path) -> None:
    """Make the folder hold exactly the book. A file that is unchanged keeps its time."""
    wanted = {folder / name: content for name, content in _files(book, executed)}
    for path in set(files_under(folder)) - wanted.keys():
        path.unlink()
    for path, content in wanted.items():
        if not path.exists() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def _files(book: Book, executed: Mapping[str, NotebookNode]) -> Iterator[tuple[str, bytes]]:
    assets = [
        path for path in files_under(book.root / "book") if path.suffix not in (".md", ".ipynb")
    ]
    for path in (book.root / "_config.yml", book.root / "_toc.yml", *assets):
        yield path.relative_to(book.root).as_posix(), path.read_bytes()
    for page in book.pages:
        if not page.executable:
            yield f"{page.docname}.md", page.text.encode()
            continue
        notebook = executed[page.docname]
        if page.offered:
            plain = plain_notebook(book, page, notebook)
            yield f"notebooks/{page.notebook_name}", nbformat.writes(plain).encode()
            notebook = _with_download(page, notebook)
        yield f"{page.docname}.ipynb", nbformat.writes(notebook).encode()


def _with_download(page: Page, executed: NotebookNode) -> NotebookNode:
    notebook = copy.deepcopy(executed)
    link = _DOWNLOAD.format(name=page.notebook_name)
    first = notebook.cells[0]
    first.source = re.sub(r"(?m)^# .*\n?", lambda title: title[0] + link, first.source, count=1)
    return notebook
