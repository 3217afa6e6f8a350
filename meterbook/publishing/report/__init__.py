"""Run a job's worksheet on a user's data, and write it as one self-contained page.

The result gives the answer, the warnings and the notes. The worksheet gives the rest, and its first
figure is the main chart. ``report.html`` puts them in order.
"""

import datetime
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

from helpers._display import count_text, escape
from helpers.errors import InputError
from meterbook._writing import replacing
from meterbook.publishing._book import Book
from meterbook.publishing._chapter import RESULT_VARIABLE
from meterbook.publishing._execute import Runner
from meterbook.publishing.notebooks import plain_notebook

ROWS_SHOWN = 40  # of a table, about a printed page; the rest are folded away
_MARKED = re.compile(
    r"<td(?=[^>]*>[^<]*\s(✗\d*|\?\d+)</td>)"
)  # a cell of a budget that is at fault
_LONG = re.compile(rf"(?m)^(?P<head>(\|.*\n){{2}})(\|.*\n){{{ROWS_SHOWN}}}(?P<rest>(\|.*\n?)+)")


def check_target(target: Path) -> None:
    """Refuse a place where the report cannot go, before any work is done."""
    if target.suffix.lower() not in (".html", ".htm") or target.is_dir():
        raise InputError(f"--report {target}: a report is a web page. Give a name ending in .html.")
    if not target.parent.is_dir():
        raise InputError(
            f"--report {target}: the folder {target.parent} does not exist. Create it."
        )


def write_report(job: str, options: Mapping[str, Any], result: Any, target: Path) -> None:
    """Execute the job's worksheet on its result, and put the page in place whole."""
    book = Book.bundled()
    page = book.page(f"worksheets/{result._worksheet(job)}")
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
    text = template.substitute(_head(result, page.title) | _parts(notebook, result))
    with replacing(target) as stream:
        stream.write(text.encode(errors="replace"))  # an argument may hold bytes that are no text


def _head(result: Any, title: str) -> dict[str, str]:
    """Return the title, and the list of the site, the period, the date and the author."""
    given = {"title": title, "date": str(datetime.date.today()), **result.heading}
    if (start := getattr(result, "start", None)) and (end := result.end):
        zone = f" ({start.tzinfo})" if start.tzinfo else ""
        given["period"] = f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}{zone}"
    facts = (
        f"<div><dt>{key.capitalize()}</dt><dd>{html.escape(given[key])}</dd></div>"
        for key in ("site", "period", "date", "author")
        if key in given
    )
    return {"title": html.escape(given["title"]), "facts": "".join(facts)}


def _parts(notebook: NotebookNode, result: Any) -> dict[str, str]:
    """Return the rest of what the template places, as HTML."""
    _, *blocks = _body(notebook, result)  # the first is the title
    first = next((i for i, block in enumerate(blocks) if block.startswith("<img")), len(blocks))
    chart, blocks[first : first + 2] = blocks[first : first + 2], []  # with its caption
    body, provenance, sources = re.split("<h2>(?:Provenance|References)</h2>", "\n".join(blocks))
    return {
        "answer": html.escape(result._summary()[0]),
        "findings": "".join(f"<li>{html.escape(x)}</li>" for x in result._findings()),
        "warnings": "".join(f"<li><b>Warning:</b> {html.escape(x)}</li>" for x in result.warnings),
        "chart": "\n".join(chart),
        "body": body,
        "sources": sources,
        "notes": "".join(f"<li>{html.escape(note)}</li>" for note in result._reading()),
        "provenance": provenance,
    }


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


def _rendered(text: str) -> str:
    """Return Markdown as HTML, with the later rows of a long table folded away."""
    # Raw HTML is off, so that no text of a user's can become markup.
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    markdown.use(dollarmath_plugin, renderer=_mathml)

    def render(part: str) -> str:
        return _MARKED.sub(r'<td class="marked"', markdown.render(part))

    if not (long := _LONG.search(text)):
        return render(text)
    more = f"<summary>{count_text(len(long['rest'].splitlines()), 'more row')}</summary>"
    rest = f"<details>{more}{render(long['head'] + long['rest'])}</details>"
    return f"{render(text[: long.start('rest')])}{rest}{_rendered(text[long.end() :])}"


def _body(notebook: NotebookNode, result: Any) -> Iterator[str]:
    """Yield each piece of prose and each output. Of the result, only the details are left."""
    whole = result._repr_markdown_()
    (_, *details) = result._summary()
    shown = [escape(x) if isinstance(x, str) else x._repr_markdown_() for x in details]
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            yield _rendered(cell.source)
        for output in cell.get("outputs", []):
            data = output.get("data", {})
            if "image/png" in data:
                alt = html.escape(output.metadata.get("image/png", {}).get("alt", ""))
                yield f'<img alt="{alt}" src="data:image/png;base64,{data["image/png"]}">'
            elif rich := data.get("text/markdown") or data.get("text/latex"):
                for text in shown if rich == whole else [rich]:
                    yield f'<div class="output">{_rendered(text)}</div>'
            else:
                yield f"<pre>{html.escape(output.get('text') or data.get('text/plain', ''))}</pre>"
