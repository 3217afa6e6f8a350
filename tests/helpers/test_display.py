"""Users' text stays text. The oracle is a Markdown parser."""

import html

import pytest
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from helpers._display import Table, escape

MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"]).use(dollarmath_plugin)
TEXTS = ["<b>x</b>", "a|b", "$x$", "*x*", "[a](b)", "`x`", "# x", "- x", "12. x", "a\\", "&lt;"]


@pytest.mark.parametrize("text", TEXTS)
def test_text_renders_as_itself(text):
    assert MARKDOWN.render(escape(text)) == f"<p>{html.escape(text)}</p>\n"
    table = MARKDOWN.render(Table(["name", "n"], [[text, "1"]])._repr_markdown_())
    assert f">{html.escape(text)}</td>" in table


def test_a_terminal_gets_no_control_characters():
    assert str(Table(["name"], [["a\x1b[2J\nb"]])) == "name\na [2J b"
