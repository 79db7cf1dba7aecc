"""What the ranges of a batch's rows add up to."""

from collections.abc import Iterator, Sequence
from math import ceil, fsum
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.reports.sections import AFTER, THIRD, Chart, Section, draw_steps
from orpf.studies.results.phrases import amount, count
from orpf.studies.scenarios.result import Batch

_MOST_STEPS = 700  # a week of quarter hours; more would be a blur, and make the page heavy
_BAND_COLOUR = "#cfe0f0"
_KEYS = ("slack_q_min_mvar", "slack_q_max_mvar", "base_slack_q_mvar", "slack_q_mvar")


class Band(NamedTuple):
    """The ranges of the rows of a batch that have both ends."""

    rows: int
    widest_mvar: tuple[float, float]
    common_mvar: tuple[float, float] | None  # what every one of them can draw
    cost_mwh: tuple[float, float] | None  # of staying at the least, and at the most; only in a profile


def _band_of(rows: Sequence[Any]) -> Band | None:
    rows = [row for row in rows if row.slack_q_min_mvar is not None and row.slack_q_max_mvar is not None]
    if not rows:
        return None
    lows, highs = [row.slack_q_min_mvar for row in rows], [row.slack_q_max_mvar for row in rows]
    costs = None
    if rows[0].hours is not None:
        costs = (
            fsum(row.hours * (row.q_min_losses_mw - row.losses_mw) for row in rows),
            fsum(row.hours * (row.q_max_losses_mw - row.losses_mw) for row in rows),
        )
    common = (max(lows), min(highs)) if max(lows) <= min(highs) else None
    return Band(len(rows), (min(lows), max(highs)), common, costs)


def json_keys(batch: Batch) -> dict[str, Any]:
    band = _band_of(batch.rows)
    return {"q_range_mvar": band and band.widest_mvar, "q_range": band}


def sections(batch: Batch) -> Iterator[Section]:
    yield Section("Q range", [*_describe_band(batch), *_chart(batch)], title="Reactive range at the boundary")


def _describe_band(batch: Batch) -> Iterator[str]:
    noun = "step" if batch.is_profile else "outage"
    band = _band_of(batch.rows)
    lacking = len(batch.rows) - (band.rows if band else 0)
    which = f"solved {noun}" if lacking else noun
    if band:
        yield f"over all {which}s, the grid can draw from {_span(band.widest_mvar)} from its slacks"
        if band.common_mvar:
            yield f"every {which} can draw from {_span(band.common_mvar)}"
        else:
            yield f"no one value suits every {which}"
        if band.cost_mwh and batch.is_timed:
            least, most = (amount(round(cost, 6) + 0.0) for cost in band.cost_mwh)
            yield f"staying at the least would add {least} MWh of losses, and at the most {most} MWh"
    if lacking:
        yield f"no range was found for {count(lacking, noun)}"


def _span(ends: tuple[float, float]) -> str:
    return f"{amount(ends[0])} to {amount(ends[1])} Mvar"


def _chart(batch: Batch) -> Iterator[Chart]:
    """Yield the range over the rows, with today's exchange and the optimal one, if any row has a range."""
    if all(row.slack_q_min_mvar is None for row in batch.rows):
        return
    values = np.array([[getattr(row, key) for row in batch.rows] for key in _KEYS], float)
    is_timed = batch.is_timed
    widths = np.array([row.hours if is_timed else 1.0 for row in batch.rows], float)
    across = "Hours from the start" if is_timed else "Scenarios, in their order"
    if len(widths) > _MOST_STEPS:
        size = _group_size(widths, is_timed)
        values, widths = _means(values, widths, size)
        across += f" (means of {size} rows)"

    def draw(axes: Any) -> None:
        low, high, before, after = values
        edges = np.r_[0, np.cumsum(widths)].repeat(2)[1:-1]
        axes.fill_between(
            edges, low.repeat(2), high.repeat(2), color=_BAND_COLOUR, linewidth=0, label="range"
        )
        draw_steps(axes, before, widths, THIRD, "today", 1.1)
        draw_steps(axes, after, widths, AFTER, "optimal", 1.1)

    yield Chart("Reactive power drawn from the slacks", across, "Exchange (Mvar)", draw)


def _group_size(widths: Floats, is_timed: bool) -> int:
    """Return how many rows make one step of the chart: whole days, once a day's shape would be lost."""
    size = ceil(len(widths) / _MOST_STEPS)
    day = max(1, round(24 / float(np.median(widths)))) if is_timed else 1
    return size if size <= day / 8 else day * ceil(size / day)


def _means(values: Floats, widths: Floats, size: int) -> tuple[Floats, Floats]:
    """Return each group's means over its rows that have all the values, and each group's width."""
    starts, known = np.arange(0, len(widths), size), ~np.isnan(values[[0, 1, 3]]).any(axis=0)
    weights = widths * known * ~np.isnan(values)
    totals, lengths = (
        np.add.reduceat(each, starts, axis=1) for each in (np.nan_to_num(values) * weights, weights)
    )
    means = np.divide(totals, lengths, out=np.full(totals.shape, np.nan), where=lengths > 0)
    return means, np.add.reduceat(widths, starts)
