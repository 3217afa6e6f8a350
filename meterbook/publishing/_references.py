"""What the roles of a page (numbers, citations, links) say outside Sphinx."""

import ast
import posixpath
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from helpers._display import escape
from meterbook.publishing._book import Book, BuildError, Page
from meterbook.publishing._outputs import QUOTE_PREFIX, marks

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
        partly_run: Whether most cells were left out, so that their outputs cannot be cited.

    Attributes:
        numbers: What each label is called, such as "Figure 3.1".
        quotes: The texts that the run quotes. A role for one becomes its «name».
    """

    def __init__(
        self, book: Book, page: Page, notebook: NotebookNode, *, in_book: bool, partly_run: bool
    ) -> None:
        self._partly_run = partly_run
        self._book = book
        self._page = page
        self._in_book = in_book
        self._cited: list[str] = []
        self._counts: dict[str, int] = {}
        self.quotes: dict[str, str] = {}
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
                    self.quotes[quoted["name"]] = ast.literal_eval(literal)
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
        # An unnumbered chapter counts as chapter 0, and the front page has plain numbers.
        in_chapter = self._in_book and self._page.docname != self._book.pages[0].docname
        chapter = f"{self._page.number}." if in_chapter else ""
        return f"{chapter}{self._counts[kind]}"

    def _role(self, name: str, content: str) -> str:
        explicit = _WITH_TEXT.fullmatch(content)
        text, target = explicit.groups() if explicit else ("", content)
        roles: dict[str, Callable[[], str]] = {
            "glue:text": lambda: {x: f"«{x}»" for x in self.quotes}[content],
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
            if self._partly_run:
                return "(see the chapter)"
            raise BuildError(
                f"{self._page.docname}.md: {{{name}}}`{content}` cannot be resolved. Check that "
                f"the page defines it. The roles that a notebook can have are {', '.join(roles)}."
            ) from None

    def _link(self, text: str, target: str) -> str:
        docname = posixpath.join(posixpath.dirname(self._page.docname), target)
        pages = {page.docname: page for page in self._book.pages}
        page = pages[posixpath.normpath(docname).lstrip("/")]
        if self._in_book and page.offered and not self._partly_run:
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
    names = ["title", "journal", "howpublished", "year", "doi"]
    if note:
        names.append("note")
    fields = [entry.fields.get(name) for name in names]
    parts = [_authors(entry), *(_unbraced(field) for field in fields if field)]
    return escape(" ".join(f"{part.rstrip('.')}." for part in parts if part))
