"""The notebook outputs of a chapter, and the one style of its figures.

Each is ordinary Markdown, PNG or HTML, which any Jupyter front end shows. Its metadata under the
key ``meterbook`` tell the site and the PDF what to number, link and audit.
"""

import base64
import html
import io
import itertools
import json
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, datetime
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

from helpers._display import Table, escape
from helpers.errors import InputError, suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KEY = "meterbook"
STATIC = Path(__file__).with_name("static")
QUOTE_PREFIX = "application/papermill.record/"  # MyST-NB's mark of a value that is not shown
QUOTED = re.compile(r"«(\w+)»")

Curves = Mapping[str, tuple[Any, Any]]


def marks(output: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metadata that a chapter gave an output."""
    return dict(output.get("metadata", {}).get(KEY, {}))


def _display(data: dict[str, str], metadata: dict[str, Any]) -> None:
    from IPython.display import display

    display(data, raw=True, metadata=metadata)


def show_markdown(text: str, /, **marked: Any) -> None:
    _display({"text/markdown": text}, {KEY: marked})


def show_quote(name: str, text: str) -> None:
    record = {"name": name, "mime_prefix": QUOTE_PREFIX}
    # MyST-NB evaluates what looks like a literal, and would show 2,500 as (2, 500).
    _display({f"{QUOTE_PREFIX}text/plain": repr(text)}, {"scrapbook": record})


def fill(prose: str, quotes: Mapping[str, str]) -> str:
    """Put each quoted text in the place of its «name»."""
    return QUOTED.sub(lambda name: escape(quotes.get(name[1], "…")), prose).strip()


def show_download(label: str, file: str, text: str) -> None:
    show_markdown(label, kind="download", file=file, text=text)


def _show_caption(of: str, name: str | None, caption: str) -> None:
    # In a notebook that was handed out, the name is the number that the site gives.
    number = f"**{name}.** " if name and name.startswith(f"{of} ") else ""
    show_markdown(number + caption, kind="caption", of=of, name=name)


def show_figure(figure: "Figure", name: str, caption: str, alt: str) -> None:
    import matplotlib.pyplot as plt

    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI, facecolor="white", metadata={"Software": None})
    plt.close(figure)
    inches = float(figure.get_figwidth())
    _display(
        {"image/png": base64.b64encode(png.getvalue()).decode()},
        {
            "image/png": {"width": round(inches * 110), "alt": alt},
            KEY: {"kind": "figure", "name": name, "caption": caption, "alt": alt},
        },
    )
    _show_caption("Figure", name, caption)


def show_table(table: Table, name: str | None, caption: str, **marked: Any) -> None:
    if name and not caption:
        raise InputError(f"Table {name!r} has a name but no caption. Pass caption=.")
    if caption:
        _show_caption("Table", name, caption)
    show_markdown(table._repr_markdown_(), kind="table", name=name, caption=caption, **marked)


def tabulate(data: Any, formats: Mapping[str, str]) -> Table:
    """Format a dict of columns, a list of row dicts or a DataFrame."""
    if isinstance(data, Sequence):
        names = dict.fromkeys(name for row in data for name in row)
        data = {name: [row.get(name) for row in data] for name in names}
    columns = {str(name): list(values) for name, values in data.items()}
    for name in formats.keys() - columns.keys():
        raise InputError(f"formats names no column {name!r}. {suggest(name, columns)}")
    cells = [[_cell(v, formats.get(name)) for v in values] for name, values in columns.items()]
    return Table(list(columns), list(zip(*cells, strict=True)), markdown=True)


def _cell(value: Any, spec: str | None) -> str:
    if value is None or (isinstance(value, float) and value != value):
        return "—"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    spec = spec or ("d" if isinstance(value, numbers.Integral) else ".4g")
    return format(value, spec).replace("-", "−").replace("%", "\N{NO-BREAK SPACE}%")


def slider_frames(
    controls: Mapping[str, Mapping[str, Any]],
    curves: Callable[..., Curves],
    start: Mapping[str, str],
) -> dict[str, Any]:
    """Compute the curves for every position of the controls, the last control varying fastest."""

    def rounded(values: Any) -> list[float | None]:
        return [float(f"{v:.5g}") if abs(v) < float("inf") else None for v in values]

    positions = itertools.product(*(control.values() for control in controls.values()))
    return {
        "controls": [
            {
                "label": label,
                "steps": list(steps),
                "start": list(steps).index(start[label]) if label in start else 0,
            }
            for label, steps in controls.items()
        ],
        "frames": [
            [{"name": n, "x": rounded(x), "y": rounded(y)} for n, (x, y) in curves(*at).items()]
            for at in positions
        ],
        "colours": list(COLOURS.values()),
    }


def show_slider(plot: Mapping[str, Any], caption: str) -> None:
    """Show a frame that holds all it needs. Its script removes the notice, if it may run."""
    style, script = ((STATIC / f"sliders.{x}").read_text(encoding="utf-8") for x in ("css", "js"))
    data = html.escape(json.dumps(plot, separators=(",", ":")), quote=False).replace("'", "&#39;")
    page = (
        f"<!doctype html><style>{style}</style><body data-plot='{data}'><script>{script}</script>"
    )
    frame = (
        '<div><iframe title="A graph with sliders" width="100%" height="430" '
        f'style="border: 1px solid #d0d0d0; box-sizing: border-box" srcdoc="{html.escape(page)}">'
        '</iframe><p class="slider-notice"><em>Run the notebook as far as this cell to see its '
        "slider.</em></p></div>"
    )
    _display({"text/html": frame}, {KEY: {"kind": "slider", "caption": caption}})
    _show_caption("Slider", None, caption)


#: The colour-blind-safe palette of Okabe and Ito, with a grey.
COLOURS: Mapping[str, str] = MappingProxyType(
    {
        "blue": "#0072B2",
        "orange": "#E69F00",
        "green": "#009E73",
        "red": "#D55E00",
        "purple": "#CC79A7",
        "sky": "#56B4E9",
        "grey": "#767676",
        "black": "#000000",
        "yellow": "#F0E442",
    }
)

DPI = 200


def use_style() -> None:
    """Give every later figure the book's style, whatever the user's own settings are."""
    import matplotlib.style
    import numpy as np
    from cycler import cycler
    from matplotlib import dates, units

    style = {
        "figure.figsize": (6.6, 3.3),
        "figure.constrained_layout.use": True,
        "figure.facecolor": "white",
        "font.size": 9.5,
        "axes.titlesize": 9.5,
        "axes.titlelocation": "left",
        "axes.prop_cycle": cycler(color=list(COLOURS.values())),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": "#444444",
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#e8e8e8",
        "grid.linewidth": 0.6,
        "lines.linewidth": 1.6,
        "lines.markersize": 5,
        "legend.frameon": False,
        "legend.fontsize": 9,
    }
    matplotlib.style.use(["default", style])
    # Each tick names its own month: the usual label in the corner is that of the last tick.
    converter = dates.ConciseDateConverter(
        formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        zero_formats=["%Y", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
        show_offset=False,
    )
    units.registry.update(dict.fromkeys((np.datetime64, date, datetime), converter))
