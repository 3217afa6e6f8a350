"""The Sphinx extension that sets the chapters' outputs as figures, tables and sliders."""

import shutil
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from helpers._display import Displayable
from meterbook.publishing._sphinx import incremental, layout, printing

_STATIC = Path(__file__).with_name("static")


def _copy_static(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        target = Path(app.outdir, "_static")
        plotly = distribution("plotly").locate_file("plotly/package_data/plotly.min.js")
        for path in (Path(str(plotly)), *_STATIC.iterdir()):
            shutil.copyfile(path, target / path.name)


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
    app.add_transform(layout.LiftOutputs)
    app.add_transform(layout.BindUnits)
    app.add_post_transform(printing.FitTables)
    app.add_post_transform(printing.UnboxSolutions)
    app.add_post_transform(printing.LinkExercises)
    app.connect("builder-inited", printing.number_by_chapter, priority=600)
    app.connect("build-finished", printing.supply_tex)
    app.add_css_file("meterbook.css", priority=900)
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("autodoc-process-signature", _hide_constructor)
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("env-get-updated", incremental.rewrite_if_targets_changed)
    app.connect("build-finished", incremental.remove_leftovers)
    app.connect("build-finished", _copy_static)
    return {"parallel_read_safe": True, "parallel_write_safe": True}
