"""A chart of a page as a figure for a paper."""

from pathlib import Path

from matplotlib.figure import Figure

from orpf.reports.figures import style
from orpf.reports.sections import Chart


def draw_chart(chart: Chart, target: Path | None) -> Figure:
    with style.drawing(target, 2.6) as figure:
        axes = style.panels(figure, 1, 1)[0]
        axes.set(title=style.plain(chart.title, 48), xlabel=chart.across, ylabel=chart.up)
        chart.draw(axes)
        axes.legend()
    return figure
