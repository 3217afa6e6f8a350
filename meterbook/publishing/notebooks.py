"""Turn executed MyST pages into notebooks that plain Jupyter shows well, and hand them out."""

import copy
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

from helpers.errors import InputError
from meterbook.publishing._book import Book, BuildError, Page, assignments, edition_of
from meterbook.publishing._execute import Progress, Runner, cache_folder
from meterbook.publishing._outputs import KEY, QUOTED, fill, marks
from meterbook.publishing._references import EQUATION_END, References
from meterbook.publishing._wheel import setup_code, write_wheel


def write_notebooks(
    folder: Path, *, student: bool, seed: int, only: Sequence[str], progress: Progress
) -> list[Path]:
    """Execute the chapters and worksheets, and write all of them into a folder, or none."""
    book = Book.here()
    pages = book.choose(only, (page for page in book.pages if page.offered))
    targets = {page: folder / page.notebook_name for page in pages}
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
        write_wheel(book, folder)
    except BaseException:
        for path in written:
            path.unlink()
        raise
    return written


def setup_cell() -> NotebookNode:
    """Return the folded cell with which a notebook installs the book's package."""
    return new_code_cell(setup_code(), metadata={"jupyter": {"source_hidden": True}})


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
    book: Book,
    page: Page,
    executed: NotebookNode,
    *,
    student: bool = False,
    report: bool = False,
    assignment: bool = False,
) -> NotebookNode:
    """Return the page with its directives and roles written out in ordinary Markdown.

    Args:
        book: The book.
        page: The page.
        executed: Its executed notebook, which is not changed.
        student: Put room for an answer in the place of each solution.
        report: Leave out the cells tagged ``book-only``, and number as a page on its own.
        assignment: The page has only the code that its exercises need. Each cell's metadata say
            to which ``exercise`` it belongs, whether to its ``solution``, and its ``answers``.
    """
    source = copy.deepcopy(executed)
    if report:
        source.cells = [c for c in source.cells if "book-only" not in c.metadata.get("tags", [])]
    references = References(book, page, source, in_book=not report, partly_run=assignment)
    cells: list[NotebookNode] = []
    for (label, solution), group in groupby(_placed(source, references, page), lambda x: x[:2]):
        own = [cell for *_, cell in group]
        declared = list(map(_answers, own))  # before the outputs are rewritten
        for cell, answers in zip(own, declared, strict=True):
            if cell.cell_type == "code":
                _plain_code(cell, references, label if student or assignment else "")
            if assignment:
                cell.metadata[KEY] = {"exercise": label, "solution": solution, "answers": answers}
        cells += (
            _solution(label, own, declared, student=student) if solution and not assignment else own
        )
    _import_meterbook_first(cells)
    cells = _with_quotes(cells, references.quotes, live=not (report or assignment))
    if not assignment and (bibliography := references.bibliography()):
        cells.append(new_markdown_cell(bibliography))
    if not (report or assignment):
        cells.insert(0, setup_cell())
    for index, cell in enumerate(cells):
        cell.id = f"cell-{index}"
    return new_notebook(cells=cells, metadata=source.metadata)


def _answers(cell: NotebookNode) -> list[Any]:
    """Return the numerical answers that a cell declares."""
    return [
        marks(output)["answer"] for output in cell.get("outputs", []) if "answer" in marks(output)
    ]


def _solution(
    label: str, cells: list[NotebookNode], declared: list[list[Any]], *, student: bool
) -> list[NotebookNode]:
    """Return a solution with its check; or for a student, room for an answer and the check."""
    check = _checking(label, [answer for answers in declared for answer in answers])
    if student:
        return [new_markdown_cell("*Your answer:*"), new_code_cell(""), *check]
    return check + [cell for cell, answers in zip(cells, declared, strict=True) if not answers]


def _placed(
    source: NotebookNode, references: References, page: Page
) -> Iterator[tuple[str, bool, NotebookNode]]:
    """Yield each cell, after its exercise's label if any, and whether it is in the solution."""
    label = ""
    solution = False
    for cell in source.cells:
        for piece in (
            _pieces(cell.source, references, page) if cell.cell_type == "markdown" else [cell]
        ):
            if isinstance(piece, _Gate):
                starts = piece.directive.endswith("start")
                solution = piece.directive == "solution-start"
                label = (piece.label or piece.argument) if starts else ""
                if solution:
                    folded = {"jp-MarkdownHeadingCollapsed": True}
                    yield label, True, new_markdown_cell("#### Solution", metadata=folded)
                elif starts:
                    title = references.resolve(f"{{numref}}`{label}`. {piece.argument}")
                    yield label, False, new_markdown_cell(f"### {title}")
            elif not isinstance(piece, str):
                yield label, solution, piece
            elif piece.strip():
                yield label, solution, new_markdown_cell(piece.strip())


def _checking(label: str, answers: list[dict[str, Any]]) -> list[NotebookNode]:
    """Return the cell in which a student checks an exercise's numerical answers, if it has any."""
    lines = [
        f"    {x['name']}=None,  # {', '.join(filter(None, [x['what'], x['unit']]))}"
        for x in answers
    ]
    code = ["# Put your answers in the place of None.", "page.check_answers(", f'    "{label}",']
    return [new_code_cell("\n".join([*code, *lines, ")"]))] if answers else []


def _with_quotes(
    cells: list[NotebookNode], quotes: dict[str, str], *, live: bool
) -> list[NotebookNode]:
    """Fill in the quoted numbers. If ``live``, a paragraph that has any becomes ``page.say``."""
    done: list[NotebookNode] = []
    for cell in cells:
        if cell.cell_type == "code" or not live:
            cell.source = cell.source if cell.cell_type == "code" else fill(cell.source, quotes)
            done.append(cell)
            continue
        for quoting, group in groupby(cell.source.split("\n\n"), lambda x: bool(QUOTED.search(x))):
            text = "\n\n".join(group)
            printed = "".join(f", {x}={quotes[x]!r}" for x in dict.fromkeys(QUOTED.findall(text)))
            shown = new_output("display_data", {"text/markdown": fill(text, quotes)})
            said = new_code_cell(f'page.say(r"""\n{text}\n"""{printed})', outputs=[shown])
            said.metadata.jupyter = {"source_hidden": True}
            done.append(said if quoting else new_markdown_cell(text, metadata=cell.metadata))
    # The cells that make the page go before the first paragraph that needs it.
    code = [i for i, cell in enumerate(done) if cell.cell_type == "code"]
    made = next((i for i in code if "Chapter(" in done[i].source), 0)
    early = [done[i] for i in code if i <= made and not done[i].source.startswith("page.say(")]
    first = code[0] if code else 0
    return (
        done[:first] + early + [cell for cell in done[first:] if not any(cell is x for x in early)]
    )


def _import_meterbook_first(cells: list[NotebookNode]) -> None:
    """Let ``import meterbook`` come before ``helpers``, to say if a user's file shadows that."""
    for cell in cells:
        ours = re.search(r"(?m)^(from|import) (helpers|meterbook)\b", cell.source)
        if cell.cell_type == "code" and ours:
            if ours[2] == "helpers":
                guard = "import meterbook  # first: it says if your own helpers.py is in the way\n"
                cell.source = cell.source[: ours.start()] + guard + cell.source[ours.start() :]
            return


def _pieces(myst: str, references: References, page: Page) -> Iterator[str | _Gate]:
    """Yield the plain Markdown between the gates, and the gates."""
    text = ""
    position = 0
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


def _shared_names(code: str) -> list[str]:
    """Return the names that a secret cell assigns outside any loop, less those with a leading _."""
    targets = (target.strip("()[]").split(", ") for target in assignments(code))
    names = (name for target in targets for name in target if re.fullmatch(r"[^\W_]\w*", name))
    return list(dict.fromkeys(names))


def _plain_code(cell: NotebookNode, references: References, set_as: str) -> None:
    """Make a code cell plain. If it is ``set_as`` part of an exercise, it keeps its secret."""
    tags = cell.metadata.pop("tags", [])
    if "secret" in tags and set_as:
        names = _shared_names(cell.source)
        cell.source = f"[{', '.join(names)}] = page.given({', '.join(map(repr, [set_as, *names]))})"
        tags = []
    if kept := [tag for tag in tags if tag.endswith("parameters")]:
        cell.metadata.tags = kept
    if {"hide-input", "remove-input", "remove-cell"} & set(tags):
        cell.metadata.jupyter = {"source_hidden": True}
    if "injected-parameters" not in tags:  # those are a user's text
        cell.source = re.sub(
            r'(Chapter\(.*source="(\w+)")\)',
            lambda call: f'{call[1]}, edition="{edition_of(call[2])}")',
            references.resolve_code(cell.source),
        )
    cell.outputs = [x for x in cell.outputs if "scrapbook" not in x.get("metadata", {})]
    for output in cell.outputs:
        marked = marks(output)
        if marked.get("kind") in ("caption", "table"):
            text = references.resolve(output.data["text/markdown"])
            if marked["kind"] == "caption" and marked["name"]:
                text = f"**{references.numbers[marked['name']]}.** {text}"
            output.data["text/markdown"] = text
        output.get("metadata", {}).pop(KEY, None)
