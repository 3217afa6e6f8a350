"""Turn executed MyST pages into notebooks that plain Jupyter shows well, and hand them out."""

import ast
import copy
import posixpath
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

from helpers._display import escape
from helpers.errors import InputError
from meterbook.publishing._book import Book, BuildError, Page
from meterbook.publishing._execute import Progress, Runner, cache_folder
from meterbook.publishing._outputs import KEY, QUOTE_PREFIX, marks


def write_notebooks(folder: Path, *, student: bool, seed: int, progress: Progress) -> list[Path]:
    """Execute the chapters and worksheets, and write all of them into a folder, or none."""
    book = Book.here()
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
    _import_meterbook_first(cells)
    if bibliography := references.bibliography():
        cells.append(new_markdown_cell(bibliography))
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
    return new_notebook(cells=cells, metadata=source.metadata)


def _import_meterbook_first(cells: list[NotebookNode]) -> None:
    """Let ``import meterbook`` come before ``helpers``, to say if a user's file shadows that."""
    for cell in cells:
        ours = re.search(r"(?m)^(from|import) (helpers|meterbook)\b", cell.source)
        if cell.cell_type == "code" and ours:
            if ours[2] == "helpers":
                guard = "import meterbook  # first: it says if your own helpers.py is in the way\n"
                cell.source = cell.source[: ours.start()] + guard + cell.source[ours.start() :]
            return


def _pieces(myst: str, references: "References", page: Page) -> Iterator[str | _Gate]:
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


def _prose(myst: str, references: "References") -> str:
    tagged = EQUATION_END.sub(lambda end: f"\\tag{{{references.numbers[end[1]]}}}\n$$", myst)
    return references.resolve(_TARGET.sub("", tagged))


def _gate_cells(gate: _Gate, references: "References", student: bool) -> list[NotebookNode]:
    if gate.directive == "exercise-start":
        title = references.resolve(f"{{numref}}`{gate.label}`. {gate.argument}")
        return [new_markdown_cell(f"### {title}")]
    if gate.directive != "solution-start":
        return []
    if student:
        return [new_markdown_cell("*Your answer:*"), new_code_cell("")]
    return [new_markdown_cell("#### Solution", metadata={"jp-MarkdownHeadingCollapsed": True})]


def _code_cell(cell: NotebookNode, references: "References") -> NotebookNode:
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


EQUATION_END = re.compile(r"\$\$ *\(([\w-]+)\) *$", re.M)

# The braces are doubled in an f-string.
_ROLE = re.compile(r"(?<![`\\])\{\{?([a-z:]+)\}\}?`([^`]+)`")
_EXERCISE = re.compile(r"^(?:`{3,}|:{3,})\{exercise-start\}.*\n:label: *(\S+)", re.M)
_WITH_TEXT = re.compile(r"(.*\S)\s*<(.+)>", re.S)


class References:
    """Resolves the roles of one executed page.

    Args:
        book: The book, for titles and the bibliography.
        page: The page.
        notebook: Its executed notebook.
        in_book: Whether it stands beside the other notebooks. If so, numbers carry the chapter's,
            as on the site, and other notebooks are linked.

    Attributes:
        numbers: What each label is called, such as "Figure 3.1".
    """

    def __init__(self, book: Book, page: Page, notebook: NotebookNode, *, in_book: bool) -> None:
        self._book, self._page, self._in_book = book, page, in_book
        self._cited: list[str] = []
        self._counts: dict[str, int] = {}
        self._quotes: dict[str, str] = {}
        self.numbers: dict[str, str] = {}
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                for label in EQUATION_END.findall(cell.source):
                    self.numbers[label] = self._next("equation")
                for label in _EXERCISE.findall(cell.source):
                    self.numbers[label] = f"Exercise {self._next('exercise')}"
            for output in cell.get("outputs", []):
                if quoted := output.get("metadata", {}).get("scrapbook"):
                    literal = output.data[f"{QUOTE_PREFIX}text/plain"]
                    self._quotes[quoted["name"]] = ast.literal_eval(literal)
                elif (marked := marks(output)).get("kind") == "caption":
                    number = f"{marked['of']} {self._next(marked['of'])}"
                    self.numbers[marked["name"] or number] = number

    def resolve(self, markdown: str) -> str:
        """Replace each role by plain Markdown."""
        return _ROLE.sub(lambda role: self._role(role[1], role[2]), markdown)

    def resolve_code(self, code: str) -> str:
        """Put numbers for labels and text for roles in code, whose captions then re-run clean."""
        code = re.sub(
            r'"((?:fig|tab)-[\w-]+)"',
            lambda label: f'"{self.numbers.get(label[1], label[1])}"',
            code,
        )
        return _ROLE.sub(
            lambda role: re.sub(r"[\\\"]", "", self._role(role[1], role[2])).replace("'", "’"), code
        )

    def bibliography(self) -> str:
        """Return a section that lists what has been cited so far, or "" if nothing has."""
        entries = _entries(self._book.root)
        # A report cites the book, whose bibliography has the notes on how each source was read.
        items = [f"{i}. {_full(entries[x], self._in_book)}" for i, x in enumerate(self._cited, 1)]
        return "\n".join(["## References\n", *items]) if items else ""

    def _next(self, kind: str) -> str:
        self._counts[kind] = self._counts.get(kind, 0) + 1
        return (
            f"{self._page.number}.{self._counts[kind]}"
            if self._in_book
            else f"{self._counts[kind]}"
        )

    def _role(self, name: str, content: str) -> str:
        explicit = _WITH_TEXT.fullmatch(content)
        text, target = explicit.groups() if explicit else ("", content)
        roles: dict[str, Callable[[], str]] = {
            "glue:text": lambda: escape(self._quotes[content]),
            "eq": lambda: f"({self.numbers[target]})",
            "numref": lambda: self.numbers[target],
            "ref": lambda: text or self.numbers[target],
            "term": lambda: text or target,
            "doc": lambda: self._link(text, target),
            "cite:p": lambda: self._cite(content),
            "cite:t": lambda: (
                f"{_authors(_entries(self._book.root)[content])} {self._cite(content)}"
            ),
        }
        try:
            return roles[name]()
        except KeyError:
            raise BuildError(
                f"{self._page.docname}.md: {{{name}}}`{content}` cannot be resolved. Check that "
                f"the page defines it. The roles that a notebook can have are {', '.join(roles)}."
            ) from None

    def _link(self, text: str, target: str) -> str:
        docname = posixpath.join(posixpath.dirname(self._page.docname), target)
        pages = {page.docname: page for page in self._book.pages}
        page = pages[posixpath.normpath(docname).lstrip("/")]
        if self._in_book and page.offered:
            return f"[{text or page.title}]({page.notebook_name})"
        return text or f"*{page.title}*"

    def _cite(self, keys: str) -> str:
        numbers = []
        for key in map(str.strip, keys.split(",")):
            if key not in _entries(self._book.root):
                raise KeyError(key)
            if key not in self._cited:
                self._cited.append(key)
            numbers.append(str(self._cited.index(key) + 1))
        return f"[{', '.join(numbers)}]"


@cache
def _entries(root: Path) -> dict[str, Any]:
    from pybtex.database import parse_file

    files = sorted(root.glob("book/**/*.bib"))
    return {k: v for path in files for k, v in parse_file(path, encoding="utf-8").entries.items()}


def _unbraced(text: str) -> str:
    return re.sub(r"\\(url|emph|texttt)|[{}\\]", "", text)


def _authors(entry: Any) -> str:
    names = [_unbraced(" ".join(person.last_names)) for person in entry.persons.get("author", [])]
    return f"{names[0]} et al." if len(names) > 2 or "others" in names else " and ".join(names)


def _full(entry: Any, note: bool) -> str:
    names = ["title", "journal", "howpublished", "year", "doi"] + ["note"] * note
    fields = [entry.fields.get(name) for name in names]
    parts = [_authors(entry), *(_unbraced(field) for field in fields if field)]
    return escape(" ".join(f"{part.rstrip('.')}." for part in parts if part))
