"""Turn a staged book into a site with Sphinx, or into a PDF with Sphinx and XeLaTeX."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from helpers.errors import InputError
from meterbook.publishing._book import BuildError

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
    output, doctrees = work / "output", work / "doctrees"
    # Sphinx warns of a page only when it parses it, so only a clean run's pages may be kept.
    clean, state = work / "clean", " ".join([state, *tags])
    if not clean.exists() or clean.read_text(encoding="utf-8") != state:
        shutil.rmtree(work, ignore_errors=True)
    clean.unlink(missing_ok=True)
    python = [sys.executable, "-P", "-X", "utf8", "-m", "meterbook.publishing._sphinx"]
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


def pdf(source: Path, work: Path, state: str) -> Path:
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
