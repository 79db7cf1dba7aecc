"""The look that all figures share."""

import io
import logging
import textwrap
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from orpf.files import atomic
from orpf.reports.figures.output import METADATA, check_target
from orpf.reports.text.escape import terminal
from orpf.silence import silenced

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
# Tol's colours, for more than seven series.
_FURTHER_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#888888")
GREY, PALE = "#707070", "#E4E4E4"
_MARKERS = "os^Dv<>PX*hp"
_DASHES = ("-", "--", "-.", ":")
_HANDLE_INCHES, _LETTER_INCHES = 0.35, 0.052  # the widths of a legend's sample line and of one letter
_SMALL_PER_INCH = 19  # the characters of a remark that fit in an inch
# Each takes the style of its place here. New names go at the end, so that published figures stay comparable.
_METHODS = (
    *("pdir", "interior-point", "augmented-lagrangian", "modified-barrier", "rescaling", "exact-penalty"),
    *("ipopt", "pdir-paper", "penalty", "barrier", "lagrange", "reduced-gradient"),
    *("differential-evolution", "particle-swarm", "pdir-published", "pdir-bregman", "pdir-entropic"),
    *("al-growing", "al-fixed", "mbf-growing", "mbf-fixed", "mbf-inverse", "barrier-inverse"),
)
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


class Drawing(Figure):
    """A figure that keeps our style when it is saved, and shows itself in a notebook without pyplot."""

    def savefig(self, fname: Any, **keywords: Any) -> None:
        with styled(_SETTINGS):
            super().savefig(fname, **keywords)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=150)
        return content.getvalue()


@contextmanager
def drawing(target: Path | None, height: float, width: float = COLUMN_INCHES) -> Iterator[Figure]:
    """Yield a figure of this size in inches. Once the block has drawn it, write it to `target`, if any."""
    check_target(target)
    with styled(_SETTINGS):
        figure = Drawing(figsize=(width, height), layout="constrained")
        yield figure
        if target is None:
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
            return
        with atomic(target) as scratch:
            figure.savefig(
                scratch, format=target.suffix.lower()[1:], metadata=METADATA[target.suffix.lower()]
            )


def size(count: int, columns: int, panel_height: float, legend_height: float) -> tuple[float, float]:
    """Return the height and width in inches of a figure of so many panels, each one column wide."""
    return panel_height * ceil(count / columns) + legend_height, columns * COLUMN_INCHES


def panels(figure: Figure, count: int, columns: int) -> list[Axes]:
    axes = list(figure.subplots(ceil(count / columns), columns, squeeze=False).flat)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _numbered_style(k: int) -> dict[str, Any]:
    """Return the k-th style. The first 144 differ, as the markers shift each time the colours start again."""
    colours = _COLOURS + _FURTHER_COLOURS
    return {
        "color": colours[k % len(colours)],
        "marker": _MARKERS[(k + k // len(colours)) % len(_MARKERS)],
        "linestyle": _DASHES[(k + k // len(colours)) % len(_DASHES)],
    }


def shade(k: int, count: int) -> dict[str, Any]:
    """Return the colour and dashes of the k-th of several lines of one method, which keep its marker."""
    return {
        "color": colormaps["viridis"](0.85 * k / max(count - 1, 1)),
        "linestyle": _DASHES[k % len(_DASHES)],
    }


def method_styles(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return each method's style. It follows from the name, so it is the same in every figure.

    Only a user's own method gives way, to the next style whose colour is still free in this figure.
    """
    names, colours = list(dict.fromkeys(labels)), len(_COLOURS + _FURTHER_COLOURS)
    numbers = {label: _METHODS.index(label) for label in names if label in _METHODS}
    free = len(_MARKERS) ** 2 - len(_METHODS)
    for label in (label for label in names if label not in _METHODS):
        k = len(_METHODS) + zlib.crc32(ascii(label).encode()) % free
        used = {each % colours for each in numbers.values()}
        while k in numbers.values() or (k % colours in used and len(used) < colours):
            k += 1
        numbers[label] = k
    return {label: _numbered_style(numbers[label]) for label in names}


def styles_in_turn(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return a style for each label by its place, so that the first twelve differ in colour and marker."""
    return {label: _numbered_style(k) for k, label in enumerate(labels)}


def leave_out(figure: Figure, names: Iterable[str], reason: str) -> None:
    """Say that the figure lacks these runs: in a warning, and above it, where its readers will see it."""
    if listed := ", ".join(dict.fromkeys(names)):
        logging.getLogger("orpf").warning(f"note: the figure leaves out {listed}: {reason}")
        text = textwrap.fill(f"Left out: {listed} ({reason}).", int(_SMALL_PER_INCH * figure.get_figwidth()))
        lines = [figure.get_suptitle(), *(plain(line, len(text)) for line in text.splitlines())]
        figure.suptitle("\n".join(filter(None, lines)), size=6, color=GREY)


def add_legend(figure: Figure, styles: Mapping[str, Mapping[str, Any]], columns: int = 2) -> None:
    """Put a legend below the panels, in at most so many columns: fewer if its labels are long."""
    handles = [Line2D([], [], **look) for look in styles.values()]
    labels = [plain(each, 60) for each in styles]
    fitting = int(figure.get_figwidth() / (_HANDLE_INCHES + _LETTER_INCHES * max(map(len, labels))))
    figure.legend(handles, labels, loc="outside lower center", ncols=max(1, min(columns, fitting)))


def plain(text: object, longest: int = 32) -> str:
    """Return a user's text cut to fit, and escaped so that it is never read as mathematics."""
    shown = terminal(str(text))
    return (shown if len(shown) <= longest else "…" + shown[1 - longest :]).replace("$", r"\$")


@contextmanager
def styled(settings: Mapping[str, Any]) -> Iterator[None]:
    """Give matplotlib its default settings and then these, while our other threads wait to draw."""
    # The warning is of a name in a script that the font lacks. Matplotlib's settings are the process's.
    with silenced("Glyph .* missing"), style.context(["default", dict(settings)]):
        yield
