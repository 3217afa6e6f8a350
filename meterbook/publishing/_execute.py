"""Run pages through papermill, side by side, and keep the results that are still valid."""

import hashlib
import json
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cached_property
from importlib.metadata import distributions
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from traitlets.config import Config

from meterbook._writing import replacing
from meterbook.publishing._book import PACKAGE, Book, BuildError, Page, files_under

Progress = Callable[[str], None]

PACKAGES = (PACKAGE.with_name("helpers"), PACKAGE)
_CELL_TIMEOUT = 1800  # seconds
_START_TIMEOUT = 300
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def cache_folder(out: Path) -> Path:
    """Return where a build into this folder keeps its executed notebooks."""
    return out / ".meterbook" / "executed"


class Runner:
    """Executes the pages of a book.

    Args:
        book: The book.
        cache: A folder for executed notebooks. One is used again while its page, its parameters,
            both packages, ``data/`` and the installed packages are all unchanged.
        progress: Takes a line for each page that finishes.
    """

    def __init__(self, book: Book, cache: Path | None, progress: Progress) -> None:
        self.book = book
        self._cache = cache
        self._progress = progress

    def run(
        self,
        pages: Sequence[Page],
        parameters: Mapping[str, Any] | None = None,
        environment: Mapping[str, str] | None = None,
        *,
        depends_on: str = "",
    ) -> dict[str, NotebookNode]:
        """Return the executed notebook of each page, by docname.

        Args:
            pages: The pages to execute.
            parameters: Values for those pages that have a parameter of the name.
            environment: Variables for the kernels.
            depends_on: Anything else whose change makes a kept notebook stale.

        Raises:
            BuildError: A cell failed. The message names every page in which one did.
        """
        given = {
            page: {k: v for k, v in (parameters or {}).items() if k in page.defaults}
            for page in pages
        }
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as temporary:
            scratch = Path(temporary)
            folder = self._cache or scratch
            folder.mkdir(parents=True, exist_ok=True)
            paths = {page: folder / self._file(page, given[page], depends_on) for page in pages}
            stale = {page: path for page, path in paths.items() if not path.exists()}
            if len(stale) < len(pages):
                self._progress(f"{len(pages) - len(stale)} of {len(pages)} pages are up to date")
            if stale:
                _write_kernel(scratch, environment or {})
                self._execute(stale, given, scratch)
            return {page.docname: _read(path) for page, path in paths.items()}

    def _execute(
        self, targets: Mapping[Page, Path], given: Mapping[Page, dict[str, Any]], scratch: Path
    ) -> None:
        failures = []
        workers = min(len(targets), os.cpu_count() or 1, 8)
        # Processes, because papermill changes the working folder.
        with ProcessPoolExecutor(workers, get_context("spawn"), _prepare, (scratch,)) as pool:
            runs = {
                pool.submit(_papermill, page, given[page], self.book.root, scratch): page
                for page in targets
            }
            try:
                for count, run in enumerate(as_completed(runs), start=1):
                    page = runs[run]
                    done = "executed"
                    try:
                        _keep(run.result(), targets[page])
                    except BuildError as error:
                        failures.append(str(error))
                        done = "FAILED"
                    self._progress(f"[{count}/{len(runs)}] {done} {page.name}")
            finally:
                pool.shutdown(cancel_futures=True)
        if failures:
            raise BuildError("\n".join(sorted(failures)))

    def _file(self, page: Page, parameters: Mapping[str, Any], depends_on: str) -> str:
        """Return ``<run>.<state>.ipynb``: a new state of one run replaces the last."""
        run = _digest(page.docname, json.dumps(parameters, sort_keys=True))
        state = _digest(page.text, self.surroundings, depends_on) if self._cache else "fresh"
        return f"{page.path.stem}-{run}.{state}.ipynb"

    @cached_property
    def surroundings(self) -> str:
        """A digest of both packages, ``data/`` and the installed packages."""
        kinds = (".py", ".js", ".css")  # a slider carries its script and style
        code = [path for root in PACKAGES for path in files_under(root) if path.suffix in kinds]
        files = [*code, *files_under(self.book.root / "data")]
        return _digest(
            sys.version,
            *sorted(f"{package.name} {package.version}" for package in distributions()),
            *(f"{path} {hashlib.sha256(path.read_bytes()).hexdigest()}" for path in files),
        )


def _digest(*texts: str) -> str:
    return hashlib.sha256(json.dumps(texts).encode()).hexdigest()[:20]


def _read(path: Path) -> NotebookNode:
    return nbformat.reads(path.read_text(encoding="utf-8"), as_version=4)


def _keep(notebook: str, path: Path) -> None:
    for earlier in path.parent.glob(f"{path.stem.rpartition('.')[0]}.*"):
        earlier.unlink(missing_ok=True)
    with replacing(path) as stream:
        stream.write(notebook.encode())


def _write_kernel(scratch: Path, environment: Mapping[str, str]) -> None:
    """Describe a kernel in this Python, free of the user's own kernels and start-up files."""
    launch = [sys.executable, "-P", "-X", "utf8", "-m", "ipykernel_launcher"]
    options = ["--InteractiveShellApp.ignore_cwd=True", "--log-level=CRITICAL"]
    # One BLAS thread a kernel: the pages already share the cores, and sums keep their order.
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    kernel = _KERNEL | {
        "argv": [*launch, "-f", "{connection_file}", *options],
        "env": {
            "IPYTHONDIR": str(scratch),
            "MPLBACKEND": "module://matplotlib_inline.backend_inline",
            **threads,
            **environment,
        },
    }
    folder = scratch / "kernels" / "python3"
    folder.mkdir(parents=True)
    (folder / "kernel.json").write_text(json.dumps(kernel), encoding="utf-8")


def _prepare(scratch: Path) -> None:
    os.environ["JUPYTER_PATH"] = str(scratch)
    logging.disable(logging.ERROR)
    # On a new machine this builds the font cache, whose notice would land in a page's output.
    import matplotlib.font_manager  # noqa: F401


def _transport(scratch: Path) -> Config:
    """Use socket files where they exist: kernels that start together can pick the same TCP port."""
    stem = os.fspath(scratch / str(os.getpid()))
    usable = os.name == "posix" and len(os.fsencode(stem)) < 96  # a socket's path has 103 bytes
    return Config({"KernelManager": {"transport": "ipc", "ip": stem}} if usable else {})


def _papermill(page: Page, parameters: dict[str, Any], root: Path, scratch: Path) -> str:
    """Execute one page, and return its notebook without the times and paths of this run."""
    import jupytext
    import papermill

    try:
        notebook = jupytext.reads(page.text, fmt="md:myst")
    except Exception as error:
        raise BuildError(f"{page.docname}.md is not a MyST notebook: {error}") from None
    notebook.metadata = nbformat.from_dict({"kernelspec": _KERNEL})
    source = scratch / f"{os.getpid()}.ipynb"
    source.write_text(nbformat.writes(notebook), encoding="utf-8")
    try:
        notebook = papermill.execute_notebook(
            str(source),
            None,
            parameters,
            cwd=str(root),
            progress_bar=False,
            request_save_on_cell_execute=False,
            execution_timeout=_CELL_TIMEOUT,
            start_timeout=_START_TIMEOUT,
            config=_transport(scratch),
        )
    except papermill.PapermillExecutionError as error:
        raise BuildError(_failure(page, error)) from None
    except (RuntimeError, TimeoutError) as error:
        raise BuildError(f"{page.docname}.md: the kernel stopped: {error}") from None
    notebook.metadata.pop("papermill", None)
    for index, cell in enumerate(notebook.cells):
        cell.id = f"cell-{index}"
        cell.metadata.pop("papermill", None)
        cell.metadata.pop("execution", None)
    return nbformat.writes(notebook)


def _failure(page: Page, error: Any) -> str:
    before, found, _ = page.text.partition(error.source)
    line = f", cell at line {before.count(chr(10)) + 1}" if found else ""
    frames = re.sub(r"\x1b\[[\d;]*m", "", "\n".join(error.traceback))
    code = re.search(r"^-+> *\d+ (.*)$", frames, re.M)
    return f"{page.docname}.md{line}: {error.ename}: {error.evalue}" + (
        f"\n    {code[1].strip()}" if code else ""
    )
