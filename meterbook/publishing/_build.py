"""Build the book: execute, audit, typeset, and only then replace the last good one."""

import json
import shutil
from pathlib import Path

from helpers.errors import InputError
from meterbook.publishing import _audit, _typeset
from meterbook.publishing._book import Book, BuildError
from meterbook.publishing._execute import Progress, Runner, cache_folder
from meterbook.publishing._stage import stage


def build_book(book: Book, out: Path, *, pdf: bool, progress: Progress) -> list[Path]:
    """Write ``html/``, ``audit.json`` and, if asked, the PDF into a folder; return their paths."""
    _check_out(book, out)
    if pdf:
        _typeset.require_tex()
    cache = cache_folder(out.resolve())
    work = cache.parent
    runner = Runner(book, cache, progress)

    chapters = [page for page in book.pages if page.executable and not page.reads_ledger]
    executed = runner.run(chapters)
    ledger, faults = _audit.gather(book, executed)
    if faults:
        raise BuildError("\n".join(faults))
    progress(f"The verdicts on all {len(ledger)} claims hold")
    ledger_file = work / "audit.json"
    ledger_file.write_text(_audit.as_json(ledger), encoding="utf-8")

    # What the pages that report on the whole book can see of the others.
    outline = [(page.docname, page.title, page.defaults) for page in book.pages]
    executed |= runner.run(
        [page for page in book.pages if page.reads_ledger],
        environment={_audit.LEDGER_VARIABLE: str(ledger_file)},
        depends_on=json.dumps([ledger, outline]),
    )

    progress("Writing the site")
    source = work / "source"
    stage(book, executed, source)
    state, tags = runner.surroundings, ["pdf"] if pdf else []
    site = work / "next"
    shutil.rmtree(site, ignore_errors=True)
    shutil.copytree(_typeset.sphinx("html", source, work / "site", state, *tags), site)
    (site / ".nojekyll").touch()
    files = {out / "audit.json": ledger_file}
    if pdf:
        progress("Typesetting the PDF")
        files[out / _typeset.PDF] = _typeset.pdf(source, work / "print", state)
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
