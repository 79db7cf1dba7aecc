"""Iterations and losses against α."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from orpf.reports.figures import style
from orpf.studies.results.sweep import Sweep

_OURS: dict[str, Any] = {"color": style.BLUE, "marker": "o"}
_PUBLISHED: dict[str, Any] = {
    "color": style.VERMILION,
    "marker": "s",
    "linestyle": "--",
    "ms": 5,
    "mfc": "none",
}
_FAILED: dict[str, Any] = {"color": style.BLACK, "marker": "x", "linestyle": "", "ms": 5}
_LEAST_SPAN = 1e-5  # relative; a narrower axis would show rounding as if it were a trend


def draw_sweep(sweep: Sweep, target: Path) -> None:
    results = sorted(sweep.results, key=lambda result: result.parameters["alpha"])
    alphas = np.array([result.parameters["alpha"] for result in results])
    iterations = np.array([result.iterations for result in results])
    solved = np.array([result.status == "optimal" for result in results])
    first = results[0]
    looks = {first.method: _OURS}
    with style.drawing(target, 3.3) as figure:
        above, below = style.panels(figure, 2, 1, sharex=True)
        above.plot(alphas, np.where(solved, iterations, np.nan), **_OURS)
        below.plot(alphas, np.where(solved, [result.losses_mw for result in results], np.nan), **_OURS)
        if sweep.published:
            looks["published"] = _PUBLISHED
            above.plot(
                list(sweep.published), [row.iterations for row in sweep.published.values()], **_PUBLISHED
            )
            below.plot(
                list(sweep.published), [row.losses_mw for row in sweep.published.values()], **_PUBLISHED
            )
        if not solved.all():
            looks["not solved"] = _FAILED
            above.plot(alphas[~solved], iterations[~solved], **_FAILED)
        above.set(title=f"{style.plain(first.case)}, tolerance {first.tol:g}", ylabel="Iterations")
        above.set_ylim(0, above.get_ylim()[1] * 1.1)
        above.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        below.set(xlabel="α", ylabel="Losses (MW)")
        low, high = below.get_ylim()
        margin = max(0.0, _LEAST_SPAN * abs(high) - (high - low)) / 2
        below.set_ylim(low - margin, high + margin)
        figure.align_ylabels()
        style.add_legend(figure, looks, len(looks))
