"""What an area loses over the rows of a batch."""

from collections.abc import Iterator
from math import fsum
from typing import Any

from orpf.reports.sections import Alert, Section, Tile
from orpf.studies.results.phrases import amount, count, describe_area, megawatts
from orpf.studies.scenarios.result import Batch, Energy


def _energy(batch: Batch) -> Energy | None:
    """Return the totals over the steps that have both an answer and a power flow today, if any has."""
    steps = [
        (row.hours, row.hours * row.area_losses_mw, row.hours * row.today_area_losses_mw)
        for row in (batch.rows if batch.is_timed else ())
        if row.hours and row.area_losses_mw is not None and row.today_area_losses_mw is not None
    ]
    return Energy(*map(fsum, zip(*steps, strict=True))) if steps else None


def json_keys(batch: Batch) -> dict[str, Any]:
    energy = _energy(batch)
    return {"area_energy": energy and energy._asdict() | {"saved_mwh": energy.saved_mwh}}


def sections(batch: Batch) -> Iterator[Section]:
    if energy := _energy(batch):
        title = "Saved in the area" if energy.saved_mwh >= 0 else "Added in the area"
        remark = f"{amount(energy.base_losses_mwh)} MWh before"
        yield Section("What to do", [Tile(title, amount(abs(energy.saved_mwh)), "MWh", remark)], "task")
    yield Section("Area", _sentences(batch), "lead")
    if rows := [row for row in batch.rows if row.breaches_outside]:
        most = max(rows, key=lambda row: row.breaches_outside or 0)
        text = (
            f"today's set-points break limits outside the area in {count(len(rows), 'scenario')}, "
            f"and at most {most.breaches_outside} ({most.scenario}); those breaches may stay, and none grows"
        )
        yield Section("Neighbours", [text, Alert("limits outside the area are broken today")], "lead")


def _sentences(batch: Batch) -> Iterator[str]:
    if not (
        rows := [(row.area_losses_mw, row.scenario) for row in batch.rows if row.area_losses_mw is not None]
    ):
        return
    (least, first), (most, last) = min(rows), max(rows)
    name = describe_area(batch.manifest["setup"]["area"])
    yield f"{name} loses from {megawatts(least)} ({first}) to {megawatts(most)} ({last})"
    if energy := _energy(batch):
        hours, after, before = map(amount, energy)
        yield f"in {hours} h it loses {after} MWh after, and {before} MWh before"
    yield "the other losses and energies here are those of the whole grid"
