"""Turn an executed MyST notebook into one that plain Jupyter shows well."""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from meterbook.publishing._book import Book, BuildError, Page
from meterbook.publishing._outputs import KEY, marks
from meterbook.publishing._references import EQUATION_END, References

_FENCE = re.compile(
    r"^(?P<fence>`{3,}|:{3,})(?:\{(?P<directive>[\w:-]+)\})? *(?P<argument>[^\n]*)\n"
    r"(?P<body>.*?)^(?P=fence) *$",
    re.M | re.S,
)
_OPTION = re.compile(r"^:([\w-]+): *(.*)\n", re.M)
_TARGET = re.compile(r"^\([\w-]+\)= *\n?", re.M)
_BOXES = ("admonition", "note", "tip", "warning", "important")
_GATES = ("exercise-start", "exercise-end", "solution-start", "solution-end")


@dataclass(frozen=True)
class _Gate:
    """The start or the end of an exercise or a solution."""

    directive: str
    argument: str
    label: str


def plain_notebook(
    book: Book, page: Page, executed: NotebookNode, *, student: bool = False, report: bool = False
) -> NotebookNode:
    """Return the page with its directives and roles written out in ordinary Markdown.

    Args:
        book: The book.
        page: The page.
        executed: Its executed notebook, which is not changed.
        student: Put room for an answer in the place of each solution.
        report: Leave out the cells tagged ``book-only``, and number as a page on its own.
    """
    source = copy.deepcopy(executed)
    if report:
        source.cells = [c for c in source.cells if "book-only" not in c.metadata.get("tags", [])]
    references = References(book, page, source, in_book=not report)
    cells: list[NotebookNode] = []
    hidden = False
    for cell in source.cells:
        if cell.cell_type == "code":
            cells += [] if hidden else [_code_cell(cell, references)]
            continue
        for piece in _pieces(cell.source, references, page):
            if isinstance(piece, _Gate):
                hidden = student and piece.directive == "solution-start"
                cells += _gate_cells(piece, references, student)
            elif piece.strip() and not hidden:
                cells.append(new_markdown_cell(piece.strip()))
    if bibliography := references.bibliography():
        cells.append(new_markdown_cell(bibliography))
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
    return new_notebook(cells=cells, metadata=source.metadata)


def _pieces(myst: str, references: References, page: Page) -> Iterator[str | _Gate]:
    """Yield the plain Markdown between the gates, and the gates."""
    text, position = "", 0
    for fence in _FENCE.finditer(myst):
        text += _prose(myst[position : fence.start()], references)
        position = fence.end()
        directive, argument, body = fence.group("directive", "argument", "body")
        if directive is None:
            text += fence[0]
        elif directive in _GATES:
            yield text
            text = ""
            yield _Gate(directive, argument, dict(_OPTION.findall(body)).get("label", ""))
        elif directive in _BOXES:
            inner = "".join(map(str, _pieces(_OPTION.sub("", body), references, page))).strip()
            box = f"**{references.resolve(argument) or directive.capitalize()}**\n\n{inner}"
            text += "\n".join(f"> {line}".rstrip() for line in box.splitlines())
        else:
            raise BuildError(
                f"{page.docname}.md: a plain notebook cannot show the directive {{{directive}}}. "
                f"Use one of {', '.join(_BOXES + _GATES)}."
            )
    yield text + _prose(myst[position:], references)


def _prose(myst: str, references: References) -> str:
    tagged = EQUATION_END.sub(lambda end: f"\\tag{{{references.numbers[end[1]]}}}\n$$", myst)
    return references.resolve(_TARGET.sub("", tagged))


def _gate_cells(gate: _Gate, references: References, student: bool) -> list[NotebookNode]:
    if gate.directive == "exercise-start":
        title = references.resolve(f"{{numref}}`{gate.label}`. {gate.argument}")
        return [new_markdown_cell(f"### {title}")]
    if gate.directive != "solution-start":
        return []
    if student:
        return [new_markdown_cell("*Your answer:*"), new_code_cell("")]
    return [new_markdown_cell("#### Solution", metadata={"jp-MarkdownHeadingCollapsed": True})]


def _code_cell(cell: NotebookNode, references: References) -> NotebookNode:
    tags = cell.metadata.pop("tags", [])
    if kept := [tag for tag in tags if tag.endswith("parameters")]:
        cell.metadata.tags = kept
    if {"hide-input", "remove-input", "remove-cell"} & set(tags):
        cell.metadata.jupyter = {"source_hidden": True}
    if "injected-parameters" not in tags:  # those are a user's text
        cell.source = references.resolve_code(cell.source)
    cell.outputs = [
        output
        for output in cell.outputs
        if "scrapbook" not in output.get("metadata", {}) and marks(output).get("kind") != "slider"
    ]
    for output in cell.outputs:
        marked = marks(output)
        if marked.get("kind") in ("caption", "table"):
            text = references.resolve(output.data["text/markdown"])
            if marked["kind"] == "caption" and marked["name"]:
                text = f"**{references.numbers[marked['name']]}.** {text}"
            output.data["text/markdown"] = text
        output.get("metadata", {}).pop(KEY, None)
    return cell
