"""The least margins among the rows of a batch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from orpf.reports.sections import AFTER, BEFORE, THIRD, Chart, Item, Section, draw_steps
from orpf.studies.margin.finding import KEYS, TITLE, percent
from orpf.studies.results.phrases import count
from orpf.studies.scenarios.result import Batch, Row

_LINES = {"today_load_margin": ("before", BEFORE), "load_margin": ("after", AFTER)}
_LINES |= {"outage_load_margin": ("worst outage", THIRD)}


def _least(batch: Batch, key: str) -> Row | None:
    rows = (row for row in batch.rows if getattr(row, key) is not None)
    return min(rows, key=lambda row: getattr(row, key), default=None)


def json_keys(batch: Batch) -> dict[str, Any]:
    return {key: (row := _least(batch, key)) and getattr(row, key) for key in KEYS}


def sections(batch: Batch) -> Iterator[Section]:
    yield Section("Margin", _items(batch), title=TITLE)


def _items(batch: Batch) -> Iterator[Item]:
    after, today, worst = (_least(batch, key) for key in KEYS[:3])
    if after:
        before = f", and {percent(today.today_load_margin)} before ({today.scenario})" if today else ""
        yield f"the least is {percent(after.load_margin)} after ({after.scenario}){before}"
        yield f"the weakest bus is then {after.weakest_bus}"
    if worst:
        where = f"{worst.scenario}, {worst.margin_outage}"
        yield f"with an outage it is {percent(worst.outage_load_margin)} ({where})"
    if lacking := sum(row.load_margin is None for row in batch.rows):
        yield f"no margin was found for {count(lacking, 'scenario')}"

    def draw(axes: Any) -> None:
        for key, (name, colour) in _LINES.items():
            margins = 100 * np.array([getattr(row, key) for row in batch.rows], float)
            if np.isfinite(margins).any():
                widths = [row.hours if batch.is_timed else 1.0 for row in batch.rows]
                draw_steps(axes, margins, widths, colour, name, 1.7 if len(widths) < 400 else 0.4)

    if after:
        across = "Hours from the start" if batch.is_timed else "Scenarios, in their order"
        yield Chart("Load margin of each scenario", across, "Margin (%)", draw)
