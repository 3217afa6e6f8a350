"""Run a job's worksheet on a user's data, and write it as one self-contained page."""

import html
import pickle
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from string import Template
from typing import Any

from latex2mathml.converter import convert
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode

from helpers.errors import InputError
from meterbook._writing import replacing
from meterbook.publishing._book import Book
from meterbook.publishing._chapter import RESULT_VARIABLE
from meterbook.publishing._execute import Runner
from meterbook.publishing.notebooks import plain_notebook


def check_target(target: Path) -> None:
    """Refuse a place where the report cannot go, before any work is done."""
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"--report {target}: a report is a web page. Give a name ending in .html.")
    if not target.parent.is_dir():
        raise InputError(
            f"--report {target}: the folder {target.parent} does not exist. Create it."
        )


def write_report(job: str, options: Mapping[str, Any], result: object, target: Path) -> None:
    """Execute the job's worksheet on its result, and put the page in place whole."""
    book = Book.bundled()
    page = book.page(f"worksheets/{job}")
    if unknown := options.keys() - page.defaults.keys():
        raise TypeError(f"the {job} worksheet lacks the parameters {sorted(unknown)}")
    parameters = {name: _parameter(value) for name, value in options.items()}
    with tempfile.TemporaryDirectory() as private:
        handed = Path(private, "result.pickle")
        with handed.open("wb") as stream:
            pickle.dump(result, stream)
        runner = Runner(book, None, lambda line: None)
        executed = runner.run([page], parameters, {RESULT_VARIABLE: str(handed)})
    notebook = plain_notebook(book, page, executed[page.docname], report=True)
    template = Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    text = template.substitute(title=html.escape(page.title), body="\n".join(_body(notebook)))
    with replacing(target) as stream:
        stream.write(text.encode())


def _parameter(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value.absolute())
    return [_parameter(item) for item in value] if isinstance(value, list | tuple) else value


def _mathml(tex: str, options: Mapping[str, Any]) -> str:
    if not options["display_mode"]:
        return convert(tex)
    tag = re.search(r"\\tag\{(.*?)\}", tex)
    body = re.sub(r"\\tag\{.*?\}", "", tex).replace("{aligned}", "{align*}")
    return convert(body, display="block") + (f"<span>({tag[1]})</span>" if tag else "")


def _body(notebook: NotebookNode) -> Iterator[str]:
    # Raw HTML is off, so that no text of a user's can become markup.
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    markdown.use(dollarmath_plugin, renderer=_mathml)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield markdown.render(cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                alt = html.escape(output.metadata.get("image/png", {}).get("alt", ""))
                yield f'<img alt="{alt}" src="data:image/png;base64,{data["image/png"]}">'
            elif rich := data.get("text/markdown") or data.get("text/latex"):
                yield f'<div class="output">{markdown.render(rich)}</div>'
            else:
                yield f"<pre>{html.escape(output.get('text') or data.get('text/plain', ''))}</pre>"
