"""Build the book: execute, audit, stage, typeset, and only then replace the last good one."""

import copy
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

import nbformat
from nbformat import NotebookNode

from helpers.errors import InputError
from meterbook.publishing import audit
from meterbook.publishing._book import Book, BuildError, Page, files_under
from meterbook.publishing._chapter import LEDGER_VARIABLE
from meterbook.publishing._execute import Progress, Runner, cache_folder
from meterbook.publishing._wheel import wheel_name, write_wheel
from meterbook.publishing.notebooks import plain_notebook


def build_book(out: Path, *, pdf: bool, progress: Progress) -> list[Path]:
    """Write ``html/``, ``audit.json`` and, if asked, the PDF into a folder; return their paths."""
    book = Book.here()
    _check_out(book, out)
    if pdf:
        require_tex()
    cache = cache_folder(out.resolve())
    work = cache.parent
    runner = Runner(book, cache, progress)

    chapters = [page for page in book.pages if page.executable and not page.reads_ledger]
    executed = runner.run(chapters)
    ledger, faults = audit.gather(book, executed)
    if faults:
        raise BuildError("\n".join(faults))
    progress(f"The verdicts on all {len(ledger)} claims hold")
    ledger_file = work / "audit.json"
    ledger_file.write_text(audit.as_json(ledger), encoding="utf-8")

    # What the pages that report on the whole book can see of the others.
    outline = [(page.docname, page.title, page.defaults) for page in book.pages]
    executed |= runner.run(
        [page for page in book.pages if page.reads_ledger],
        environment={LEDGER_VARIABLE: str(ledger_file)},
        depends_on=json.dumps([ledger, outline]),
    )

    progress("Writing the site")
    source = work / "source"
    stage(book, executed, source)
    state = runner.surroundings
    tags = ["pdf"] if pdf else []
    site = work / "next"
    shutil.rmtree(site, ignore_errors=True)
    shutil.copytree(sphinx("html", source, work / "site", state, *tags), site)
    (site / ".nojekyll").touch()
    write_wheel(book, site)
    files = {out / "audit.json": ledger_file}
    if pdf:
        progress("Typesetting the PDF")
        files[out / PDF] = _typeset(source, work / "print", state)
    for target, made in files.items():
        shutil.copyfile(made, site / target.name)

    _replace_folder(out / "html", site, work / "previous")
    for target, made in files.items():
        made.replace(target)
    return [out / "html" / "index.html", *files]


def _check_out(book: Book, out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file. Give a folder.")
    if any(
        out.resolve().is_relative_to(book.root / name)
        for name in ("book", "data", "helpers", "meterbook")
    ):
        raise InputError(f"--out {out} lies among the book's sources. Give another folder.")
    site = out / "html"
    ours = not site.exists() or (site.is_dir() and (site / "_static" / "meterbook.css").exists())
    if not ours and (site.is_file() or any(site.iterdir())):
        raise InputError(
            f"{site} is not a book that meterbook built, and a build would replace it. Move it "
            "away, or give another folder with --out."
        )


def _replace_folder(target: Path, new: Path, aside: Path) -> None:
    shutil.rmtree(aside, ignore_errors=True)
    if target.exists():
        target.rename(aside)
    try:
        new.rename(target)
    except BaseException:
        if aside.exists():
            aside.rename(target)
        raise
    shutil.rmtree(aside, ignore_errors=True)


_DOWNLOAD = """
```{{only}} html
{{download}}`Download this page as a Jupyter notebook </notebooks/{name}>`, and keep
<a href="{wheel}">the book's package</a> beside it.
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
            _fold_imports(notebook)
        yield f"{page.docname}.ipynb", nbformat.writes(notebook).encode()


def _with_download(page: Page, executed: NotebookNode) -> NotebookNode:
    notebook = copy.deepcopy(executed)
    link = _DOWNLOAD.format(
        name=page.notebook_name, wheel="../" * page.docname.count("/") + wheel_name()
    )
    first = notebook.cells[0]
    first.source = re.sub(r"(?m)^# .*\n?", lambda title: title[0] + link, first.source, count=1)
    return notebook


def _fold_imports(notebook: NotebookNode) -> None:
    """Fold a chapter's imports, down to the line that makes its ``Chapter``. Print omits them."""
    for index, cell in enumerate(notebook.cells):
        opening = re.match(r"(?ms).*?^page = Chapter\(.*?\)$", cell.source)
        if opening and cell.cell_type == "code" and not cell.metadata.get("tags"):
            prompts = {
                "code_prompt_show": "Show the imports",
                "code_prompt_hide": "Hide the imports",
            }
            metadata = {"tags": ["hide-input"], "mystnb": prompts}
            imports = nbformat.v4.new_code_cell(opening[0], id="imports", metadata=metadata)
            cell.source = cell.source[opening.end() :].strip()
            notebook.cells[index : index + 1] = [imports, cell] if cell.source else [imports]
            return


PDF = "meterbook.pdf"

_DEBIAN = "texlive-xetex texlive-latex-extra texlive-fonts-recommended fonts-freefont-otf latexmk"


def _run(command: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"max_print_line": "1000"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )


def sphinx(builder: str, source: Path, work: Path, state: str, *tags: str) -> Path:
    """Run a Sphinx builder, and return its output.

    ``work`` keeps the parsed and the written pages, for as long as ``state`` stays the same.
    """
    output = work / "output"
    doctrees = work / "doctrees"
    # Sphinx warns of a page only when it parses it, so only a clean run's pages may be kept.
    clean = work / "clean"
    state = " ".join([state, *tags])
    if not clean.exists() or clean.read_text(encoding="utf-8") != state:
        shutil.rmtree(work, ignore_errors=True)
    clean.unlink(missing_ok=True)
    python = [sys.executable, "-P", "-X", "utf8", "-m", "meterbook.publishing.build.extension"]
    run = _run([*python, builder, str(source), str(output), str(doctrees), *tags], source)
    if run.returncode:
        warnings = run.stderr.replace(f"{source}{os.sep}", "")
        raise BuildError("Sphinx warned:\n" + re.sub(r"\.ipynb(:\d+)?", ".md", warnings).strip())
    clean.write_text(state, encoding="utf-8")
    return output


def require_tex() -> None:
    """Say what to install if the PDF cannot be made here."""
    if missing := [tool for tool in ("xelatex", "latexmk") if not shutil.which(tool)]:
        raise InputError(
            f"--pdf needs TeX, and {' and '.join(missing)} cannot be found. On Debian or Ubuntu: "
            f"apt-get install {_DEBIAN}. Elsewhere, install TeX Live or MacTeX in full. "
            "Or leave out --pdf to build the site alone."
        )


def _typeset(source: Path, work: Path, state: str) -> Path:
    """Typeset the book, and return the PDF."""
    shutil.rmtree(work / "output", ignore_errors=True)
    folder = sphinx("latex", source, work, state)
    [tex] = folder.glob("*.tex")
    options = ["-norc", "-xelatex", "-interaction=nonstopmode", "-halt-on-error"]
    run = _run([shutil.which("latexmk") or "latexmk", *options, tex.name], folder)
    if run.returncode:
        error = re.search(r"^!.*(\n.*){0,6}", run.stdout, re.M)
        raise BuildError(
            f"XeLaTeX failed; its log is {tex.with_suffix('.log')}.\n"
            f"{error[0] if error else run.stderr[-1000:]}\n"
            f"If a package or font is missing, on Debian or Ubuntu: apt-get install {_DEBIAN}"
        )
    return tex.with_suffix(".pdf")
