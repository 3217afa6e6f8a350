"""Transforms that make outputs read as parts of a book, on the site and in print."""

import re
from typing import Any

from docutils import nodes
from sphinx.transforms import SphinxTransform

_BEFORE_UNIT = re.compile(r"(?<=\d)\s(?=%|(?:m³|m²|L/s|m/s|mm|ms|m|h|s)(?!\w))")


def _is(node: nodes.Node, element: str) -> bool:
    return isinstance(node, nodes.container) and node.get("nb_element") == element


def _rich(output: nodes.Node) -> list[nodes.Node]:
    """Return the Markdown or the figure that an output holds, if it holds one."""
    for form in output.children if _is(output, "mime_bundle") else []:
        assert isinstance(form, nodes.Element)
        if form["mime_type"] == "text/markdown" or form.next_node(nodes.figure):
            return list(form.children)
    return []


class LiftOutputs(SphinxTransform):
    """Move figures and tables out of their cell's frame, in which LaTeX cannot set them."""

    default_priority = 8  # before gated exercises gather their content

    def apply(self, **kwargs: Any) -> None:
        for frame in list(self.document.findall(nodes.container)):
            if not _is(frame, "cell_code_output"):
                continue
            lifted: list[nodes.Node] = []
            for output in list(frame.children):
                if (rich := _rich(output)) or lifted:
                    frame.remove(output)
                    lifted += rich or [output]
            cell = frame.parent
            cell.parent.insert(cell.parent.index(cell) + 1, lifted)
            if not frame.children:
                cell.remove(frame)
            if not cell.children:
                cell.parent.remove(cell)


class BindUnits(SphinxTransform):
    """Keep a number and its unit on one line."""

    default_priority = 700

    def apply(self, **kwargs: Any) -> None:
        verbatim = (nodes.FixedTextElement, nodes.literal, nodes.math)
        for text in list(self.document.findall(nodes.Text)):
            if _BEFORE_UNIT.search(text) and not isinstance(text.parent, verbatim):
                text.parent.replace(text, nodes.Text(_BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", text)))
