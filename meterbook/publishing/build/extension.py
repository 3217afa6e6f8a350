"""The Sphinx extension that sets the chapters' outputs as figures, tables, sliders and answers.

As a program it runs Jupyter Book's Sphinx strictly: ``BUILDER SOURCE OUTPUT DOCTREES [TAG ...]``.
That is a process of its own, because Sphinx changes the global state of docutils and logging.
"""

import gc
import html
import json
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from myst_nb.core.render import MimeData, NbElementRenderer
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.transforms import SphinxTransform
from sphinx.util.console import nocolor
from sphinx_exercise.nodes import is_exercise_node, solution_node

from helpers._display import Displayable
from meterbook.publishing._outputs import KEY, STATIC
from meterbook.publishing.build import _numbering, _printing


class Renderer(NbElementRenderer):
    """MyST-NB's renderer, with numbered figures and tables, sliders, answers and downloads."""

    def render_mime_type(self, data: MimeData) -> list[nodes.Element]:
        marked = data.output_metadata.get(KEY, {})
        match marked.get("kind"):
            case "caption" | "seed":  # for Jupyter; a figure carries its own caption
                return []
            case "figure":
                return [self._figure(data, marked)]
            case "table":
                return self._table(data, marked)
            case "slider":
                return [self._slider(data, marked)]
            case "answer":
                return [self._answer(marked["answer"])]
            case "download":
                content = marked["text"].encode("utf-8-sig")  # the mark tells a spreadsheet
                uri = self.write_file([marked["file"]], content, overwrite=True)
                link = self._parse(f"{{download}}`{data.string} <{uri}>`", data)
                return [addnodes.only("", *link, expr="html")]
        return super().render_mime_type(data)

    def _parse(self, markdown: str, data: MimeData, *, inline: bool = False) -> list[Any]:
        holder = nodes.Element()
        with self.renderer.current_node_context(holder):
            self.renderer.nested_render_text(markdown, data.line or 0, inline=inline)
        return list(holder.children)

    def _label(self, node: nodes.Element, name: str | None) -> None:
        if name:
            node["names"].append(nodes.fully_normalize_name(name))
            self.renderer.document.note_explicit_target(node, node)

    def _figure(self, data: MimeData, marked: dict[str, Any]) -> nodes.Element:
        [image] = self.render_image(data)
        image["alt"] = marked["alt"]
        caption = nodes.caption("", "", *self._parse(marked["caption"], data, inline=True))
        figure = nodes.figure("", image, caption)
        self._label(figure, marked["name"])
        return figure

    def _table(self, data: MimeData, marked: dict[str, Any]) -> list[nodes.Element]:
        [table] = self._parse(data.string, data)
        if marked["caption"]:
            table.insert(0, nodes.title("", "", *self._parse(marked["caption"], data, inline=True)))
        self._label(table, marked["name"])
        return [table]

    def _slider(self, data: MimeData, marked: dict[str, Any]) -> nodes.Element:
        frame = nodes.raw("", data.string, format="html")
        box = nodes.container("", frame, *self._parse(marked["caption"], data), classes=["slider"])
        return addnodes.only("", box, expr="html")

    def _answer(self, answer: dict[str, Any]) -> nodes.Element:
        self.add_js_file("answers", "answers.js", {"defer": "defer"})
        label = f"Your answer for {answer['what']}"
        if answer["unit"]:
            label += f" ({answer['unit']})"
        key = f"answer-{answer['name']}"
        form = (
            f'<form class="tex2jax_ignore" data-answer="{html.escape(json.dumps(answer))}">'
            f'<label for="{key}">{html.escape(label)}</label>'
            f'<input id="{key}" autocomplete="off" spellcheck="false"><button>Check</button>'
            '<output aria-live="polite"></output></form>'
        )
        return nodes.raw("", form, format="html", classes=["answer"])


_BEFORE_UNIT = re.compile(r"(?<=\d)\s(?=%|(?:m³|m²|L/s|L/h|L|kg|°C|m/s|mm|ms|m|h|s)(?!\w))")


def _is(node: nodes.Node, element: str) -> bool:
    return isinstance(node, nodes.container) and node.get("nb_element") == element


def _stands_alone(node: nodes.Node) -> bool:
    return isinstance(node, nodes.figure | addnodes.only)


def _rich(output: nodes.Node) -> list[nodes.Node]:
    """Return the Markdown, figure or slider that an output holds, if it holds one."""
    for form in output.children if _is(output, "mime_bundle") else []:
        assert isinstance(form, nodes.Element)
        if form["mime_type"] == "text/markdown" or form.next_node(_stands_alone):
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


class MoveAnswers(SphinxTransform):
    """Move the box for each answer from the solution, which is folded, to its exercise."""

    default_priority = 11  # once gated exercises have gathered their content

    def apply(self, **kwargs: Any) -> None:
        exercises = {node["label"]: node for node in self.document.findall(is_exercise_node)}
        for solution in list(self.document.findall(solution_node)):
            for box in list(solution.findall(nodes.raw)):
                if "answer" in box["classes"]:
                    box.parent.remove(box)
                    exercises[solution["target_label"]].append(box)


class BindUnits(SphinxTransform):
    """Keep a number and its unit on one line."""

    default_priority = 700

    def apply(self, **kwargs: Any) -> None:
        verbatim = (nodes.FixedTextElement, nodes.literal, nodes.math)
        for text in list(self.document.findall(nodes.Text)):
            if _BEFORE_UNIT.search(text) and not isinstance(text.parent, verbatim):
                text.parent.replace(text, nodes.Text(_BEFORE_UNIT.sub("\N{NO-BREAK SPACE}", text)))


def _targets(env: BuildEnvironment) -> str:
    """Return all that one page can show of another: its title, its labels and its citations."""
    return repr(
        [
            sorted((name, title.astext()) for name, title in env.titles.items()),
            sorted(item for domain in env.domains.values() for item in domain.get_objects()),
            sorted(env.domaindata["math"]["objects"].items()),
            sorted(
                {key for ref in env.domaindata["cite"]["citation_refs"] for key, *_ in ref.targets}
            ),
            sorted(env.toctree_includes.items()),
        ]
    )


def rewrite_if_targets_changed(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Write every page if a link on an unchanged page might now break or read differently."""
    record = Path(app.doctreedir, "targets.txt")
    targets = _targets(env)
    if not record.exists() or record.read_text(encoding="utf-8") != targets:
        record.write_text(targets, encoding="utf-8")
        return sorted(env.found_docs)
    return []


def remove_leftovers(app: Sphinx, error: Exception | None) -> None:
    """Delete the pages, figures and downloads that only an earlier state of the book had."""
    if error or app.builder.format != "html":
        return
    env = app.env
    site = Path(app.outdir)
    used = {site / "_images" / name for _, name in env.images.values()}
    used |= {site / "_downloads" / Path(name).parent for _, name in env.dlfiles.values()}
    used |= {site / f"{name}.html" for name in env.found_docs}
    patterns = ("_images/*", "_downloads/*", "book/**/*.html")
    for path in {path for pattern in patterns for path in site.glob(pattern)} - used:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _copy_static(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        for name in ("meterbook.css", "fit.js", "figures.js", "answers.js"):
            shutil.copyfile(STATIC / name, Path(app.outdir, "_static", name))


def _hide_constructor(app: Sphinx, what: str, name: str, item: Any, *rest: Any) -> Any:
    """Show a result without its signature: users read results, and do not make them."""
    return ("", None) if what == "class" and issubclass(item, Displayable) else None


def _drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Leave out the scripts for live code, which the site does not use and which name a server."""
    context["script_files"][:] = [
        script
        for script in context["script_files"]
        if "thebe" not in f"{script.filename}{script.attributes.get('body')}"
    ]


def setup(app: Sphinx) -> dict[str, Any]:
    app.add_transform(LiftOutputs)
    app.add_transform(MoveAnswers)
    app.add_transform(BindUnits)
    app.add_post_transform(_printing.FitTables)
    app.add_post_transform(_printing.MoveSolutions)
    app.add_post_transform(_printing.LinkExercises)
    app.add_post_transform(_printing.LeaveUnnumbered)
    app.add_post_transform(_printing.AbridgeSiteOnly)
    app.add_config_value("meterbook_site_only", [], "env")
    app.connect("config-inited", _printing.define_unnumbered)
    app.connect("env-get-updated", _numbering.number_from_zero, priority=550)
    app.connect("builder-inited", _printing.number_by_chapter, priority=600)
    app.connect("build-finished", _printing.supply_tex)
    app.add_css_file("meterbook.css", priority=900)
    app.add_js_file("fit.js")
    app.add_js_file("figures.js")
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("env-get-updated", rewrite_if_targets_changed)
    app.connect("build-finished", remove_leftovers)
    app.connect("build-finished", _copy_static)
    return {"parallel_read_safe": True, "parallel_write_safe": True}


if __name__ == "__main__":
    from jupyter_book.sphinx import build_sphinx

    builder, source, output, doctrees, *tags = sys.argv[1:]
    nocolor()
    gc.set_threshold(1_000_000)  # Sphinx loads a page's whole tree for each reference to a figure
    status = build_sphinx(
        Path(source),
        Path(output),
        doctreedir=doctrees,
        builder=builder,
        tags=tags,
        noconfig=True,
        path_config=Path(source, "_config.yml"),
        confoverrides={
            "external_toc_path": Path(source, "_toc.yml").as_posix(),
            "latex_individualpages": False,
            "nb_execution_mode": "off",
            "nitpicky": True,
        },
        quiet=True,
        warningiserror=True,
        keep_going=True,
    )
    sys.exit(1 if status else 0)
