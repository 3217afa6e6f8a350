"""The one style of the book's figures."""

from collections.abc import Mapping
from datetime import date, datetime
from types import MappingProxyType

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
