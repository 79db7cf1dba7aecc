"""The residual against the Newton step, with one line per method."""

from collections.abc import Sequence
from math import ceil, inf
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from orpf.reports.figures import style
from orpf.studies.results.compare import Attempt
from orpf.studies.results.solve import Result

_PANEL_INCHES, _LINES_IN_A_PANEL = 2.0, 5
_WIDEST_LINEAR_SPREAD = 15  # beyond this ratio of steps, the slowest method would hide the quickest
_SHOWN_BELOW_TOLERANCE, _HIGHEST = 1e-3, 1e6


def draw_convergence(attempts: Sequence[Attempt], target: Path) -> None:
    groups = _by_panel(attempts)
    looks = style.series_styles(list(dict.fromkeys(attempt.method for attempt in attempts)))
    columns = 1 if len(groups) <= 3 else 2
    height = _PANEL_INCHES * ceil(len(groups) / columns)
    height += style.LEGEND_ROW_INCHES * ceil(len(looks) / (2 * columns))
    with style.drawing(target, height, columns * style.COLUMN_INCHES) as figure:
        for group, axes in zip(groups, style.panels(figure, len(groups), columns), strict=True):
            axes.set(xlabel="Newton step", ylabel="Largest residual (pu)", yscale="log")
            axes.set_title(style.plain(group[0].case))
            if runs := [(attempt.result, looks[attempt.method]) for attempt in group if attempt.result]:
                _draw_runs(axes, runs)
        style.add_legend(figure, looks, 2 * columns)


def _by_panel(attempts: Sequence[Attempt]) -> list[list[Attempt]]:
    """A panel for each case. A lone case has room to spread many methods over several, the quickest first."""
    cases = dict.fromkeys(attempt.case for attempt in attempts)
    if len(cases) > 1 or len(attempts) <= _LINES_IN_A_PANEL:
        return [[attempt for attempt in attempts if attempt.case == case] for case in cases]
    ranked = sorted(attempts, key=lambda attempt: attempt.result.newton_steps if attempt.result else inf)
    length = ceil(len(ranked) / ceil(len(ranked) / _LINES_IN_A_PANEL))
    return [ranked[first : first + length] for first in range(0, len(ranked), length)]


def _draw_runs(axes: Axes, runs: list[tuple[Result, dict[str, Any]]]) -> None:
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
    if longest > _WIDEST_LINEAR_SPREAD * max(min(result.newton_steps for result, _ in runs), 5):
        axes.set_xscale("symlog", linthresh=1, linscale=0.2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(0, 1.2 * longest)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlim(0, 1.04 * max(longest, 1))
