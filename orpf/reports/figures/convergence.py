"""The residual against the Newton step, with one line per method."""

from collections.abc import Sequence
from math import ceil, inf
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orpf.reports.figures import style
from orpf.reports.traces import residual_trace
from orpf.studies.results.compare import Attempt
from orpf.studies.results.solve import Result

_PANEL_INCHES, _LINES_IN_A_PANEL = 2.0, 5
_WIDEST_LINEAR_SPREAD = 15  # beyond this ratio of steps, the slowest method would hide the quickest
_SHOWN_BELOW_TOLERANCE, _HIGHEST = 1e-3, 1e6


def draw_convergence(attempts: Sequence[Attempt], target: Path | None = None) -> Figure:
    """Panels of one case each have their own legend."""
    groups = _by_panel(attempts)
    is_spread = len(groups) > len({attempt.case for attempt in attempts})
    looks = style.series_styles(list(dict.fromkeys(attempt.method for attempt in attempts)))
    columns = 1 if len(groups) <= 3 else 2
    height = _PANEL_INCHES * ceil(len(groups) / columns)
    height += style.LEGEND_ROW_INCHES * ceil(len(looks) / (2 * columns))
    with style.drawing(target, height, columns * style.COLUMN_INCHES) as figure:
        for k, (group, axes) in enumerate(
            zip(groups, style.panels(figure, len(groups), columns), strict=True)
        ):
            axes.set(xlabel="Newton step", ylabel="Largest residual (pu)", yscale="log")
            own = style.series_styles([attempt.method for attempt in group]) if is_spread else looks
            runs = [
                (attempt.result, own[attempt.method] | {"label": style.plain(attempt.method)})
                for attempt in group
                if attempt.result
            ]
            ends = _draw_runs(axes, runs) if runs else []
            title = style.plain(group[0].case)
            if is_spread and ends:
                span = " to ".join(map(str, sorted({min(ends), max(ends)})))
                title = f"({ascii_lowercase[k % 26]}) {title}: the methods that take {span} steps"
                axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
            axes.set_title(title, pad=6 + 10 * ceil(len(runs) / 2) * is_spread)
        if not is_spread:
            style.add_legend(figure, looks, 2 * columns)
    return figure


def _by_panel(attempts: Sequence[Attempt]) -> list[list[Attempt]]:
    """A panel for each case. A lone case has room to spread many methods over several, the quickest first."""
    cases = dict.fromkeys(attempt.case for attempt in attempts)
    if len(cases) > 1 or len(attempts) <= _LINES_IN_A_PANEL:
        return [[attempt for attempt in attempts if attempt.case == case] for case in cases]
    ranked = sorted(attempts, key=lambda attempt: attempt.result.newton_steps if attempt.result else inf)
    length = ceil(len(ranked) / ceil(len(ranked) / _LINES_IN_A_PANEL))
    return [ranked[first : first + length] for first in range(0, len(ranked), length)]


def _draw_runs(axes: Axes, runs: list[tuple[Result, dict[str, Any]]]) -> list[int]:
    """Returns the last step of each."""
    tol, highest, ends, went_on = runs[0][0].tol, 0.0, [], False
    floor = tol * _SHOWN_BELOW_TOLERANCE
    for result, look in runs:
        worst = residual_trace(result).max(axis=1, initial=0.0)
        highest = max(highest, worst[np.isfinite(worst)].max(initial=0.0))
        went_on |= bool((worst[:-1] <= tol).any())
        ends.append(max(len(worst) - 1, 0))
        axes.plot(np.maximum(worst, floor), markevery=slice(-1, None), **look)
    axes.axhline(tol, color=style.GREY, linewidth=0.6, zorder=1)
    axes.annotate(
        "tolerance", (0.02, tol), xycoords=("axes fraction", "data"), va="bottom", color=style.GREY, size=7
    )
    if went_on:
        remark = "a run that goes on has solved only\na subproblem, or has a duality gap"
        axes.annotate(
            remark, (0.02, tol / 1.5), xycoords=("axes fraction", "data"), va="top", color=style.GREY, size=6
        )
    axes.set_ylim(floor / 2, 3 * max(min(highest, _HIGHEST), tol))
    if max(ends) > _WIDEST_LINEAR_SPREAD * max(min(ends), 5):
        axes.set_xscale("symlog", linthresh=1, linscale=0.2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(0, 1.2 * max(ends))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlim(0, 1.04 * max(*ends, 1))
    return ends
