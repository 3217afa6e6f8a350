"""What the printed book needs beyond the site: its fonts, its numbering and its layout."""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util import texescape
from sphinx_exercise.nodes import solution_node

from meterbook.publishing.build._numbering import unnumbered_pages

_LINE = 102  # characters of a table that fit across the printed page

# Within this environment headings have no number, and the rest count on from 0.1.
_UNNUMBERED = r"""
\newcounter{zerofigure}\newcounter{zerotable}\newcounter{zeroequation}
\newcommand{\countfromzero}[1]{\csletcs{c@#1}{c@zero#1}%
  \csdef{the#1}{0.\arabic{#1}}\csdef{theH#1}{zero.\arabic{#1}}}
\newenvironment{unnumbered}
  {\clearpage\value{secnumdepth}=-2 \forcsvlist{\countfromzero}{figure,table,equation}}
  {\clearpage}
"""


def _tex(source: str) -> nodes.raw:
    return nodes.raw("", source, format="latex")


def _length(entry: nodes.Node) -> tuple[int, int]:
    """Return roughly how many characters wide a cell's longest word is, and its whole text."""
    text = "".join(
        re.sub(r"\\mathrm|\\text|[{}^_ ]", "", re.sub(r"\\(?!mathrm|text)[a-zA-Z]+", "x", part))
        if isinstance(part.parent, nodes.math)
        else part
        for part in entry.findall(nodes.Text)
    )
    return min(24, max(map(len, text.split(" ")))) + 1, len(text) + 1


def _widths(columns: list[tuple[tuple[int, int], ...]]) -> list[int]:
    """Share the line among columns too wide for it, so that the rows take the fewest lines."""
    widths = [max(word for word, _ in column) + 2 for column in columns]
    for _ in range(_LINE - sum(widths)):
        # Each spare character goes to the column whose cells overflow most.
        overflow = [
            sum(text / (width - 2) for _, text in column if text > width - 2)
            for column, width in zip(columns, widths, strict=True)
        ]
        widths[overflow.index(max(overflow))] += 1
    return widths


class FitTables(SphinxPostTransform):
    """Align a printed table's columns as on the site, and wrap long cells to fit the page."""

    default_priority = 400
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        for table in list(self.document.findall(nodes.table)):
            for cell in table.findall(nodes.entry):
                if not cell.astext():  # an empty paragraph would take a second line
                    cell.clear()
            rows = list(table.findall(nodes.row))
            right = ["text-right" in cell["classes"] for cell in rows[0].findall(nodes.entry)]
            columns = list(zip(*([_length(cell) for cell in row] for row in rows), strict=True))
            specs = ["r" if numeric else "l" for numeric in right]
            if sum(max(text for _, text in column) + 2 for column in columns) > _LINE:
                widths = _widths(columns)
                specs = [
                    rf">{{\ragged{'left' if numeric else 'right'}\arraybackslash}}"
                    rf"\X{{{width}}}{{{sum(widths)}}}"
                    for numeric, width in zip(right, widths, strict=True)
                ]
            spec = addnodes.tabular_col_spec(spec="".join(specs))
            table.parent.insert(table.parent.index(table), spec)
            if len(rows) > 14:
                table["classes"].append("longtable")
                if not isinstance(table[0], nodes.title):  # LaTeX counts it all the same
                    uncount = _tex(r"\addtocounter{table}{-1}")
                    table.parent.insert(table.parent.index(table) + 1, uncount)
            elif isinstance(table[0], nodes.title) and isinstance(table.parent, nodes.section):
                # A numbered table floats as a figure does, rather than leave a gap.
                table.parent.insert(table.parent.index(spec), _tex(r"\begin{table}[!htbp]"))
                table.parent.insert(table.parent.index(table) + 1, _tex(r"\end{table}"))


class MoveSolutions(SphinxPostTransform):
    """Print the solutions at the back, as running text, each linked with its exercise."""

    default_priority = 400
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        pages = list(self.document.findall(addnodes.start_of_file))
        back: list[nodes.Node] = []
        for page in pages:
            if not (solutions := list(page.findall(solution_node))):
                continue
            name = page["docname"]
            # Under its page's name, so that its links still resolve.
            group = addnodes.start_of_file(docname=name, solutions=True)
            chapter = self.env.toc_secnumbers.get(name, {}).get("")
            heading = rf"{chapter[0]}\quad " if chapter else ""
            heading += texescape.escape(self.env.titles[name].astext(), self.config.latex_engine)
            group += _tex(rf"\section*{{{heading}}}")
            for solution in solutions:
                label = solution["target_label"]
                number = ".".join(map(str, self.env.toc_fignumbers[name]["exercise"][label]))
                group += [_tex(rf"\solutionto{{{label}}}{{{number}}}"), *solution.children[1:]]
                solution.replace_self(_tex(rf"\seesolution{{{label}}}"))
            back.append(group)
        if back:  # before the bibliography, whose entries LaTeX sets last
            last = pages[-1]
            last.parent.insert(last.parent.index(last), [_tex(r"\solutions"), *back])


class LinkExercises(SphinxPostTransform):
    """Link to an exercise from another page, by the label that sphinx-exercise writes."""

    default_priority = 400
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        exercises = getattr(self.env, "sphinx_exercise_registry", {})
        for link in list(self.document.findall(addnodes.number_reference)):
            label = link.get("refuri", "").partition("#")[2]
            if label in exercises:
                link.replace_self(_tex(rf"\hyperref[exercise:{label}]{{{link.astext()}}}"))


class LeaveUnnumbered(SphinxPostTransform):
    """Give no number in print to a chapter that has none on the site, nor to a part of such."""

    default_priority = 750  # once Jupyter Book has made the parts
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        unnumbered = unnumbered_pages(self.env)
        for division in list(self.document.findall(addnodes.start_of_file)):
            within = {page["docname"] for page in division.findall(addnodes.start_of_file)}
            pages = within & self.env.found_docs
            if pages and pages <= unnumbered and not division.get("solutions"):
                division.insert(0, _tex(r"\begin{unnumbered}"))
                division.append(_tex(r"\end{unnumbered}"))


class AbridgeSiteOnly(SphinxPostTransform):
    """Print only the opening of a page of ``meterbook_site_only``, and lead its links there."""

    default_priority = 390
    formats = ("latex",)

    def run(self, **kwargs: Any) -> None:
        abridged = self.config.meterbook_site_only
        for page in list(self.document.findall(addnodes.start_of_file)):
            if page["docname"] in abridged and (chapter := page.next_node(nodes.section)):
                chapter[:] = [x for x in chapter if not isinstance(x, nodes.section)]
        for link in self.document.findall(nodes.reference):
            target = link.get("refuri", "").partition("#")[0]
            if target.removeprefix("%") in abridged:
                link["refuri"] = target


def define_unnumbered(app: Sphinx, config: Config) -> None:
    """Add to the preamble what ``LeaveUnnumbered`` needs, whatever a book's own preamble is."""
    config.latex_elements["preamble"] = config.latex_elements.get("preamble", "") + _UNNUMBERED


def number_by_chapter(app: Sphinx) -> None:
    """Number exercises as the site does. With parts, LaTeX counts one level more than Sphinx."""
    depth = app.config.numfig_secnum_depth

    def set_depth(value: int) -> list[str]:
        app.config.numfig_secnum_depth = value
        return []

    if app.builder.format == "latex":
        # Sphinx assigns its numbers between these two, at priority 500.
        app.connect("env-get-updated", lambda *_: set_depth(1), priority=400)
        app.connect("env-get-updated", lambda *_: set_depth(depth), priority=600)


def supply_tex(app: Sphinx, error: Exception | None) -> None:
    """Put beside the TeX source what a small TeX installation lacks."""
    if error is None and app.builder.format == "latex":
        import matplotlib

        for font in Path(matplotlib.get_data_path()).glob("fonts/ttf/DejaVuSansMono*.ttf"):
            shutil.copyfile(font, Path(app.outdir, font.name))
        # Jupyter Book's class asks for bbm, which Debian ships only among 1.4 GB of other fonts.
        shim = "\\providecommand{\\mathbbm}{\\mathbb}\n"
        Path(app.outdir, "bbm.sty").write_text(shim, encoding="utf-8")
