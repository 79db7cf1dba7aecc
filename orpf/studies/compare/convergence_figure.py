"""The residual against the Newton step, with one line per method."""

from collections.abc import Sequence
from math import ceil, inf
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.ticker import MaxNLocator

from orpf.reports.figures import style
from orpf.studies.compare.result import Attempt
from orpf.studies.experiments.runs import method_label
from orpf.studies.results.result import Result
from orpf.studies.solve.charts import residual_trace

_PANEL_INCHES, _LINES_IN_A_PANEL = 2.0, 5
_WIDEST_LINEAR_SPREAD = 15  # beyond this ratio of steps, the slowest method would hide the quickest
_SHOWN_BELOW_TOLERANCE = 1e-3  # the axis begins at this times the tolerance
_HIGHEST = 1e6  # a larger residual runs off the axis
_REMARK = "A run that goes on below the tolerance has solved\nonly a subproblem, or has a duality gap."


def draw_convergence(attempts: Sequence[Attempt], target: Path | None = None) -> Figure:
    """Draw each run's largest residual against the Newton step. A method has one style in all panels.

    Restoration steps are left blank.
    """
    attempts = [each for each in attempts if each.way == attempts[0].way]  # all ways share the first solve
    groups = _by_panel(attempts)
    labels = {each.method: method_label(each.method, each.record) for each in attempts}
    is_spread = len(groups) > len({attempt.case for attempt in attempts})
    looks = style.method_styles(attempt.method for attempt in attempts if attempt.result)
    columns = 1 if len(groups) <= 3 else 2
    legend_height = style.LEGEND_ROW_INCHES * ceil(len(looks) / (2 * columns))
    with style.drawing(target, *style.size(len(groups), columns, _PANEL_INCHES, legend_height)) as figure:
        panels = style.panels(figure, len(groups), columns)
        for k, (group, axes) in enumerate(zip(groups, panels, strict=True)):
            axes.set(xlabel="Newton step", ylabel="Largest residual (pu)", yscale="log")
            runs = [
                (attempt.result, looks[attempt.method] | {"label": style.plain(labels[attempt.method])})
                for attempt in group
                if attempt.result
            ]
            ends = _draw_runs(axes, runs) if runs else []
            seed = f", seed {group[0].starts[0].seed}" if group[0].starts else ""
            title = style.plain(group[0].case) + seed
            if is_spread and ends:
                span = " to ".join(map(str, sorted({min(ends), max(ends)})))
                title = f"({ascii_lowercase[k % 26]}) {title}: the methods that take {span} steps"
                axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
            axes.set_title(title, pad=6 + 10 * ceil(len(runs) / 2) * is_spread)
        if looks and not is_spread:
            style.add_legend(figure, {labels[name]: look for name, look in looks.items()}, 2 * columns)
        failed = (f"{each.method} on {each.case}" for each in attempts if not each.result)
        style.leave_out(figure, failed, "it raised an error")
        if any(_continues_below_tolerance(attempt.result) for attempt in attempts if attempt.result):
            _add_remark(figure)
    return figure


def _continues_below_tolerance(result: Result) -> bool:
    return bool((residual_trace(result).max(axis=1, initial=0.0)[:-1] <= result.tol).any())


def _add_remark(figure: Figure) -> None:
    """Put the remark below the panels, where no curve can cross it."""
    if figure.legends:
        figure.legends[0].set_title(_REMARK, prop=FontProperties(size=6))
        figure.legends[0].get_title().set(color=style.GREY, multialignment="center")
    else:
        figure.supxlabel(_REMARK, size=6, color=style.GREY)


def _by_panel(attempts: Sequence[Attempt]) -> list[list[Attempt]]:
    """Group the attempts by case. Spread a lone case's many methods over panels, the quickest first."""
    cases = dict.fromkeys(attempt.case for attempt in attempts)
    if len(cases) > 1 or len(attempts) <= _LINES_IN_A_PANEL:
        return [[attempt for attempt in attempts if attempt.case == case] for case in cases]
    ranked = sorted(attempts, key=lambda attempt: attempt.result.newton_steps if attempt.result else inf)
    length = ceil(len(ranked) / ceil(len(ranked) / _LINES_IN_A_PANEL))
    return [ranked[first : first + length] for first in range(0, len(ranked), length)]


def _draw_runs(axes: Axes, runs: list[tuple[Result, dict[str, Any]]]) -> list[int]:
    """Draw the runs and the tolerance in one panel, and return the last step of each run."""
    tol = runs[0][0].tol
    highest = 0.0
    ends = []
    floor = tol * _SHOWN_BELOW_TOLERANCE
    for result, look in runs:
        worst = residual_trace(result).max(axis=1, initial=0.0)
        highest = max(highest, worst[np.isfinite(worst)].max(initial=0.0))
        ends.append(max(len(worst) - 1, 0))
        axes.plot(np.maximum(worst, floor), markevery=slice(-1, None), **look)
    axes.axhline(tol, color=style.GREY, linewidth=0.6, zorder=1)
    beside = {"xycoords": ("axes fraction", "data"), "rotation": 90, "va": "center", "ha": "left"}
    axes.annotate("tolerance", (1.01, tol), color=style.GREY, size=7, **beside)  # type: ignore[arg-type]
    axes.set_ylim(floor / 2, 3 * max(min(highest, _HIGHEST), tol))
    if max(ends) > _WIDEST_LINEAR_SPREAD * max(min(ends), 5):
        axes.set_xscale("symlog", linthresh=1, linscale=0.2)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.set_xlim(0, 1.2 * max(ends))
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set_xlim(0, 1.04 * max(*ends, 1))
    return ends
