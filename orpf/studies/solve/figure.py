"""Bus voltages before and after, and generators' reactive power, each against its limits."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from orpf.reports.figures import style
from orpf.studies.results.result import Result

_PANEL_INCHES = 2.2
#: The marks that a figure draws as shapes. More are drawn as pixels, which keeps a PDF small.
_MOST_SHAPES = 2000
_AT_LIMIT = 1e-3  # a generator is at a limit within this share of its range


def draw_operating_point(result: Result, parts: Sequence[str], target: Path | None = None) -> Figure:
    """Draw a panel for each of `parts`, which are "voltages" and "generators"."""
    with style.drawing(target, _PANEL_INCHES * len(parts)) as figure:
        remarks = {"optimal": "", "best_effort": " (best effort: some limits are not met)"}
        status = remarks.get(result.status, f" ({result.status}: no solution)")
        figure.suptitle(style.plain(result.case) + status, size=8)
        for part, axes in zip(parts, style.panels(figure, len(parts), 1), strict=True):
            {"voltages": _voltages, "generators": _generators}[part](axes, result)
            legend = axes.legend(
                loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0, handlelength=1.4
            )
            for key in legend.get_lines():
                key.set_markersize(4)  # the marks of a large grid are too small to tell apart
        figure.align_ylabels()
    return figure


def _voltages(axes: Axes, result: Result) -> None:
    buses = result.columns["buses"]
    places, marks = _place(axes, buses["id"], "Bus")
    edges = np.arange(len(places) + 1) - 0.5
    for side, label in (("vmin_pu", "limits"), ("vmax_pu", None)):
        limits = np.where(np.isfinite(buses[side]) & (buses[side] > 0), buses[side], np.nan)
        axes.stairs(
            limits, edges, baseline=None, color=style.GREY, linestyle="--", linewidth=0.8, label=label
        )
    if np.isfinite(buses[result.before.vm_column]).any():
        axes.plot(places, buses[result.before.vm_column], "x", color=style.ORANGE, label="before", **marks)
    axes.plot(places, buses["vm_pu"], "o", color=style.BLUE, label="after", mew=0, **marks)
    axes.set_ylabel("Voltage (pu)")


def _generators(axes: Axes, result: Result) -> None:
    generators = result.columns["generators"]
    places, marks = _place(axes, generators["bus"], "Generator, by its bus")
    q, low, high = (generators[key] for key in ("q_mvar", "qmin_mvar", "qmax_mvar"))
    # Very wide and missing limits run off the axis, which would otherwise flatten every output.
    known = np.concatenate([q[np.isfinite(q)], [0.0]])
    reach = max(np.ptp(known), 1e-6) / 2
    shown = np.clip(np.concatenate([known, low, high]), known.min() - reach, known.max() + reach)
    bottom, top = np.nanmin(shown) - reach / 8, np.nanmax(shown) + reach / 8
    width = float(np.clip(130 / len(places), 0.3, 9))
    ends = np.maximum(low, bottom), np.minimum(high, top)
    axes.vlines(
        places, *ends, color="#C8C8C8", linewidth=width, label="range", rasterized=marks["rasterized"]
    )
    slack = _AT_LIMIT * np.minimum(high - low, 2 * reach)
    limited = (q <= low + slack) | (q >= high - slack)
    for rows, marker, colour, label in (
        (~limited, "o", style.BLUE, "within it"),
        (limited, "D", style.VERMILION, "at a limit" if result.status == "optimal" else "at or past a limit"),
    ):
        if rows.any():
            axes.plot(places[rows], q[rows], marker, color=colour, label=label, mew=0, **marks)
    axes.set(ylabel="Reactive power (Mvar)", ylim=(bottom, top))


def _place(axes: Axes, ids: Any, label: str) -> tuple[Any, dict[str, Any]]:
    """Space the elements evenly over their own ids, and return their places and a size of mark."""
    count = len(ids)
    axes.set(xlabel=label, xlim=(-0.5 - count / 100, count - 0.5 + count / 100))
    longest = max(len(style.plain(id_, 12)) for id_ in ids)
    axes.xaxis.set_major_locator(MaxNLocator(max(2, 32 // (longest + 1)), integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: style.plain(ids[int(x)], 12) if 0 <= x < count else "")
    )
    return np.arange(count), {
        "ms": float(np.clip(28 / count**0.5, 0.8, 4.5)),
        "rasterized": count > _MOST_SHAPES,
    }
