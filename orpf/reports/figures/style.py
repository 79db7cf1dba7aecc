"""The look that all figures share."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from math import ceil
from pathlib import Path
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orpf.files import atomic
from orpf.reports.escape import terminal
from orpf.reports.figures.output import METADATA, check_target

COLUMN_INCHES = 3.5
LEGEND_ROW_INCHES = 0.15

# Okabe and Ito's colours, less the yellow, which is faint on white. Marker and dashes vary with the colour.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK = _COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
)
GREY, PALE = "#707070", "#E4E4E4"
_MARKERS = "os^Dv<>PX*hp"
_DASHES = ("-", "--", "-.", ":")
_SETTINGS = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.35,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # publishers refuse the default, Type 3
    "svg.hashsalt": "orpf",
}


@contextmanager
def drawing(target: Path, height: float, width: float = COLUMN_INCHES) -> Iterator[Figure]:
    """Yield a figure of this size in inches, and write it once the block has drawn it."""
    check_target(target)
    suffix = target.suffix.lower()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomic(target) as scratch:
            figure.savefig(scratch, format=suffix[1:], metadata=METADATA[suffix])


def panels(figure: Figure, count: int, columns: int, **keywords: Any) -> list[Axes]:
    axes = list(figure.subplots(ceil(count / columns), columns, squeeze=False, **keywords).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def series_styles(labels: list[str]) -> dict[str, dict[str, Any]]:
    looks = zip(labels, cycle(_COLOURS), cycle(_MARKERS), cycle(_DASHES))
    return {label: {"color": c, "marker": m, "linestyle": d} for label, c, m, d in looks}


def add_legend(figure: Figure, styles: Mapping[str, Mapping[str, Any]], columns: int = 2) -> None:
    handles = [Line2D([], [], **look) for look in styles.values()]
    figure.legend(handles, list(map(plain, styles)), loc="outside lower center", ncols=columns)


def plain(text: object, longest: int = 32) -> str:
    """A user's text, cut to fit, and never read as mathematics."""
    shown = terminal(str(text))
    return (shown if len(shown) <= longest else "…" + shown[1 - longest :]).replace("$", r"\$")
