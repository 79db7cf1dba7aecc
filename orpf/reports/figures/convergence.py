"""The residual against the Newton step: one panel per case, one line per method."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from orpf.reports.figures import style
from orpf.studies.results.compare import Attempt
from orpf.studies.results.solve import Result

_PANEL_INCHES = 2.1
_MOST_LINEAR_STEPS = 60  # beyond this, a slow method would squeeze the quick ones into the margin
_SHOWN_BELOW_TOLERANCE, _HIGHEST = 1e-3, 1e6


def draw_convergence(attempts: Sequence[Attempt], target: Path) -> None:
    cases = list(dict.fromkeys(attempt.case for attempt in attempts))
    looks = style.series_styles(list(dict.fromkeys(attempt.method for attempt in attempts)))
    columns = 1 if len(cases) <= 3 else 2
    height = _PANEL_INCHES * ceil(len(cases) / columns)
    height += style.LEGEND_ROW_INCHES * ceil(len(looks) / (2 * columns))
    with style.drawing(target, height, columns * style.COLUMN_INCHES) as figure:
        for case, axes in zip(cases, style.panels(figure, len(cases), columns), strict=True):
            runs = [(a.result, looks[a.method]) for a in attempts if a.case == case and a.result]
            axes.set(
                title=style.plain(case), xlabel="Newton step", ylabel="Largest residual (pu)", yscale="log"
            )
            if runs:
                _draw_case(axes, runs)
        style.add_legend(figure, looks, 2 * columns)


def _draw_case(axes: Axes, runs: list[tuple[Result, dict[str, Any]]]) -> None:
    tol, highest = runs[0][0].tol, 0.0
    floor = tol * _SHOWN_BELOW_TOLERANCE
    for result, look in runs:
        steps = [entry.newton_step for entry in result.log]
        worst = np.array([np.max([e.stationarity, e.feasibility, e.complementarity]) for e in result.log])
        highest = max(highest, worst[np.isfinite(worst)].max(initial=0.0))
        axes.plot(steps, np.maximum(worst, floor), markevery=slice(-1, None), **look)
    axes.axhline(tol, color=style.GREY, linewidth=0.6, zorder=1)
    axes.annotate(
        "tolerance", (0.02, tol), xycoords=("axes fraction", "data"), va="bottom", color=style.GREY, size=7
    )
    axes.set_ylim(floor / 2, 3 * max(min(highest, _HIGHEST), tol))
    longest = max(result.newton_steps for result, _ in runs)
    if longest > _MOST_LINEAR_STEPS:
        axes.set_xscale("symlog", linthresh=1, linscale=0.2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(0, 1.2 * longest)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlim(0, 1.04 * max(longest, 1))
