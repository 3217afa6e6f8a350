"""Turn the marked outputs of a notebook into document nodes."""

import html
import json
from typing import Any

from docutils import nodes
from myst_nb.core.render import MimeData, NbElementRenderer
from sphinx import addnodes

from meterbook.publishing._outputs import KEY


class Renderer(NbElementRenderer):
    """MyST-NB's renderer, with numbered figures and tables, sliders and downloads."""

    def render_mime_type(self, data: MimeData) -> list[nodes.Element]:
        marked = data.output_metadata.get(KEY, {})
        match marked.get("kind"):
            case "caption":  # for Jupyter; here the figure or table carries its own
                return []
            case "figure":
                return [self._figure(data, marked)]
            case "table":
                return self._table(data, marked)
            case "slider":
                return [self._slider(data, marked)]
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
        self.add_js_file("plotly", "plotly.min.js", {"defer": "defer"})
        self.add_js_file("sliders", "sliders.js", {"defer": "defer"})
        plot = html.escape(json.dumps(marked["plot"], separators=(",", ":")), quote=False)
        holder = f'<div class="slider-plot"><div hidden class="tex2jax_ignore">{plot}</div></div>'
        box = nodes.container(classes=["slider"])
        box += [nodes.raw("", holder, format="html"), *self._parse(marked["caption"], data)]
        return addnodes.only("", box, expr="html")
