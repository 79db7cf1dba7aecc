"""A sweep: the iterations and the losses against its key, or the trade-off that a weight makes."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orpf.arrays import Floats
from orpf.reports.figures import style
from orpf.reports.tables.sweep import key_title
from orpf.studies.results.solve import Result
from orpf.studies.results.sweep import Sweep

_OURS: dict[str, Any] = {"color": style.BLUE, "marker": "o"}
_PRESET: dict[str, Any] = {"color": style.GREEN, "marker": "^", "linestyle": ":"}
_PUBLISHED: dict[str, Any] = {
    "color": style.VERMILION,
    "marker": "s",
    "linestyle": "--",
    "ms": 5,
    "mfc": "none",
}
_FAILED: dict[str, Any] = {"color": style.BLACK, "marker": "x", "linestyle": "", "ms": 5}
_AXES = {
    "voltage_deviation": "Voltage deviation (pu)",
    "movement": "Movement (pu)",
    "new_shunts": "New shunts (Mvar)",
}
_LABEL_GAP = 0.08  # of the axes
_LEAST_SPAN = 2e-4  # relative: twenty times the error that the stopping rule allows, which is then no trend


def draw_sweep(sweep: Sweep, target: Path | None = None) -> Figure:
    return (_draw_trade_off if sweep.kind == "weight" else _draw_against_key)(sweep, target)


def _draw_trade_off(sweep: Sweep, target: Path | None = None) -> Figure:
    """The losses against the varied objective; or, if the losses' weight varies, against the first other."""
    first = sweep.results[0]
    others = (name for name in (sweep.key, *first.setup.objective, "voltage_deviation") if name != "losses")
    name = next(others)
    points = sorted(
        (weight, result.measures[name], result.losses_mw)
        for weight, result in zip(sweep.values, sweep.results, strict=True)
        if result.status == "optimal"
    )
    weights, across, up = np.array(points).reshape(-1, 3).T
    with style.drawing(target, 2.7) as figure:
        axes = figure.add_subplot(
            xlabel=_AXES.get(name, name.replace("_", " ").capitalize()), ylabel="Losses (MW)"
        )
        axes.plot(across, up, **_OURS)
        axes.margins(0.12)
        axes.set_title(f"{style.plain(first.case)}; labels give the {key_title(sweep).lower()}", wrap=True)
        places: Any = (
            np.column_stack([(each - each.min()) / (np.ptp(each) or 1) for each in (across, up)])
            if points
            else []
        )
        labelled: list[int] = []
        for k in dict.fromkeys([0, len(points) - 1, *range(len(points))] if points else []):
            if all(np.abs(places[k] - places[other]).max() > _LABEL_GAP for other in labelled):
                labelled.append(k)
                axes.annotate(
                    f"{weights[k]:g}", (across[k], up[k]), (3, 3), textcoords="offset points", size=7
                )
    return figure


def _plot_solved(
    above: Axes, below: Axes, values: Floats, results: list[Result], look: dict[str, Any]
) -> None:
    solved = [result.status == "optimal" for result in results]
    above.plot(values, np.where(solved, [result.iterations for result in results], np.nan), **look)
    below.plot(values, np.where(solved, [result.objective_value for result in results], np.nan), **look)


def _draw_against_key(sweep: Sweep, target: Path | None = None) -> Figure:
    order = np.argsort(sweep.values)
    results, values = [sweep.results[k] for k in order], np.array(sweep.values)[order]
    iterations = np.array([result.iterations for result in results])
    solved = np.array([result.status == "optimal" for result in results])
    first = results[0]
    looks = {first.method: _OURS}
    with style.drawing(target, 3.3) as figure:
        above, below = style.panels(figure, 2, 1, sharex=True)
        _plot_solved(above, below, values, results, _OURS)
        if sweep.published:
            looks[sweep.preset] = _PRESET
            _plot_solved(above, below, values, [sweep.preset_results[k] for k in order], _PRESET)
            looks["published"] = _PUBLISHED
            above.plot(
                list(sweep.published), [row.iterations for row in sweep.published.values()], **_PUBLISHED
            )
            below.plot(
                list(sweep.published), [row.losses_mw for row in sweep.published.values()], **_PUBLISHED
            )
        if not solved.all():
            looks["not solved"] = _FAILED
            above.plot(values[~solved], iterations[~solved], **_FAILED)
        above.set(title=f"{style.plain(first.case)}, tolerance {first.tol:g}", ylabel="Iterations")
        above.set_ylim(0, above.get_ylim()[1] * 1.1)
        above.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        below.set(xlabel=key_title(sweep), ylabel="Losses (MW)" if first.minimizes_losses else "Objective")
        low, high = below.get_ylim()
        margin = max(0.0, _LEAST_SPAN * abs(high) - (high - low)) / 2
        below.set_ylim(low - margin, high + margin)
        figure.align_ylabels()
        style.add_legend(figure, looks, len(looks))
    return figure
