"""Write the book's chapters as notebooks to hand out."""

import re
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from helpers.errors import InputError
from meterbook.publishing._book import Book
from meterbook.publishing._execute import Progress, Runner, cache_folder
from meterbook.publishing._plain import plain_notebook


def write_notebooks(
    book: Book, folder: Path, *, student: bool, seed: int, progress: Progress
) -> list[Path]:
    """Execute the chapters and worksheets, and write all of them into a folder, or none."""
    targets = {page: folder / page.notebook_name for page in book.pages if page.offered}
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the notebooks.")
    if taken := [path for path in targets.values() if path.exists()]:
        more = f" (and {len(taken) - 1} more)" if len(taken) > 1 else ""
        raise InputError(
            f"{taken[0]}{more} exists and may hold someone's work, so nothing was written. "
            "Give another folder, or move these notebooks away."
        )
    built = cache_folder(book.root / "_build")
    runner = Runner(book, built if built.is_dir() else None, progress)
    executed = runner.run(list(targets), {"exercise_seed": seed} if seed else None)
    texts = {}
    for page, path in targets.items():
        notebook = plain_notebook(book, page, executed[page.docname], student=student)
        texts[path] = nbformat.writes(_with_seed(notebook, seed))

    folder.mkdir(parents=True, exist_ok=True)
    written: list[Path] = []
    try:
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                written.append(path)
                file.write(text)
    except BaseException:
        for path in written:
            path.unlink()
        raise
    return written


def _with_seed(notebook: NotebookNode, seed: int) -> NotebookNode:
    """Move the seed from the cell that papermill injected into the parameters cell."""
    notebook.cells = [
        cell
        for cell in notebook.cells
        if "injected-parameters" not in cell.metadata.get("tags", [])
    ]
    for cell in notebook.cells:
        if "parameters" in cell.metadata.get("tags", []):
            cell.source = re.sub(
                r"(?m)^exercise_seed = \d+", f"exercise_seed = {seed}", cell.source
            )
    return notebook
