"""The top of a batch's page, and its charts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.reports.sections import AFTER, ALERT, BEFORE, Alert, Chart, Tile, draw_steps
from orpf.studies.results.phrases import amount, count, loss_tiles
from orpf.studies.scenarios.result import ANSWERED, Batch, Row


def status_of(batch: Batch) -> str:
    if len(batch.rows) < batch.manifest["scenarios"]:
        return "unfinished"
    if batch.unsolved:
        return f"{len(batch.unsolved)} {'not secure' if batch.is_held else 'unsolved'}"
    return "complete"


def failed_islands(batch: Batch) -> list[Row]:
    """Return the outages that cut buses off, and whose rest breaks a limit or has no answer."""
    return [row for row in batch.rows if row.remainder not in ("", "optimal", "feasible")]


def is_secured(batch: Batch) -> bool:
    """Whether the rows were optimised against outages, and not only screened."""
    return bool(batch.manifest["setup"].get("secure")) and not batch.is_held


def alerts(batch: Batch) -> Iterator[Alert]:
    for what, rows in (
        ("cut short", [row for row in batch.rows if row.stopped]),
        ("overloads", batch.overloaded),
        ("limits not met", [row for row in batch.rows if row.status == "best_effort"]),
        ("outages broken", [row for row in batch.rows if row.security == "broken"]),
        ("islands outside their limits", failed_islands(batch)),
        ("slack outside its active limits", [row for row in batch.rows if row.slack_warning]),
    ):
        if rows:
            yield Alert(
                f"{what} in {count(len(rows), 'scenario')}", what in ("limits not met", "outages broken")
            )


def tiles(batch: Batch) -> Iterator[Tile]:
    if batch.has_probabilities:
        return _expected_tiles(batch)
    return _energy_tiles(batch) if batch.is_profile else _outage_tiles(batch)


def _expected_tiles(batch: Batch) -> Iterator[Tile]:
    if expected := batch.expected:
        before = "" if expected.base_losses_mw is None else f"{amount(expected.base_losses_mw)} MW before"
        yield Tile("Expected losses", amount(expected.losses_mw), "MW", before, "good")
    if batch.cost_of_sharing_mw is not None:
        yield Tile("Cost of sharing", amount(batch.cost_of_sharing_mw), "MW", "of expected losses")
    failed = sum(row.probability or 0.0 for row in batch.unsolved)
    remark = f"{len(batch.unsolved):,} of {len(batch.rows):,} scenarios"
    yield Tile("Without a solution", f"{100 * failed:.3g}", "%", remark, "bad" if batch.unsolved else "")


def _energy_tiles(batch: Batch) -> Iterator[Tile]:
    hours, after, before = batch.energy
    broken = sum(row.hours or 0.0 for row in batch.rows if row.base_violations)
    if hours:
        first, second, saving = loss_tiles(
            before, after, "MWh", broken > 0, batch.minimizes_losses, is_secured(batch)
        )
        whose = "the area's " * batch.has_area
        if not batch.has_area:  # which has a tile for its own saving
            yield saving._replace(title=saving.title.replace("Saved", "Energy saved"))
        yield first._replace(
            remark=f"{whose}limits broken in {amount(broken)} h" + ", ratings aside" * bool(batch.overloaded)
        )
        kept = "voltages within limits" if batch.overloaded or batch.has_area else "within limits"
        if unmet := sum(row.hours or 0.0 for row in batch.rows if row.status == "best_effort"):
            kept = f"limits broken in {amount(unmet)} h"
        yield second._replace(remark=f"over {amount(hours)} h, {whose}{kept}")
    failed = sum(row.hours or 0.0 for row in batch.unsolved)
    remark = f"{len(batch.unsolved):,} of {len(batch.rows):,} steps"
    yield Tile("Without a solution", amount(failed), "h", remark, "bad" if failed else "")


def _outage_tiles(batch: Batch) -> Iterator[Tile]:
    counts, solved, unsolved = batch.counts, batch.solved, len(batch.unsolved)
    within = len(solved) - counts.get("best_effort", 0)
    yield Tile(
        "Voltages within limits" if batch.overloaded else "Within limits",
        f"{within:,}",
        f"of {len(batch.rows):,}",
        "with the set-points held" if batch.is_held else "once re-optimised",
        "good" if within else "",
    )
    causes = f"{counts.get('infeasible', 0)} infeasible, {counts.get('not_converged', 0)} not converged"
    yield Tile(
        "Not secure" if batch.is_held else "Without a solution",
        f"{unsolved:,}",
        "",
        causes,
        "bad" if unsolved else "",
    )
    cutting = sum(bool(row.lost_load_mw) for row in batch.rows)
    yield Tile("Islanding", f"{counts.get('islanded', 0):,}", "", f"{cutting:,} with load cut off")
    if solved:
        intact = batch.manifest["unchanged"].get("losses_mw")
        remark = "the intact grid has no solution" if intact is None else f"{amount(intact)} MW when intact"
        yield Tile("Highest losses", amount(max(row.losses_mw or 0.0 for row in solved)), "MW", remark)


def charts(batch: Batch) -> Iterator[Chart]:
    if not (solved := [row for row in batch.rows if row.losses_mw is not None and not row.remainder]):
        return
    compared = [row for row in solved if row.base_losses_mw is not None]
    rows = compared or solved
    losses = {"before": _values(rows, "base_losses_mw")} if compared else {}
    losses["after"] = _values(rows, "losses_mw")
    across = "Hours at or above" if batch.is_profile else "Outages at or above"
    if batch.has_probabilities:
        percents, across = (
            [100 * (row.probability or 0.0) for row in rows],
            "Probability of at least this (%)",
        )
        yield _duration_curve("Distribution of the losses", losses, percents, across, "Losses (MW)")
        return
    hours = [row.hours or 1.0 for row in rows]
    yield _duration_curve("Duration curve of the losses", losses, hours, across, "Losses (MW)")
    if batch.is_profile:
        yield Chart(
            "Saving at each step",
            "Hours from the start",
            "Saving (MW)",
            lambda axes: _draw_savings(axes, batch.rows),
        )
    else:
        lowest, title = {"after": _values(solved, "min_vm_pu")}, "Lowest voltage in each outage"
        yield _duration_curve(title, lowest, [1.0] * len(solved), across, "Lowest voltage (pu)")


def _duration_curve(
    title: str, series: Mapping[str, Floats], widths: Sequence[float], across: str, up: str
) -> Chart:
    """Return a chart in which each series is sorted from its highest value to its lowest."""

    def draw(axes: Any) -> None:
        for name, values in series.items():
            order, colour = np.argsort(values)[::-1], BEFORE if name == "before" else AFTER
            draw_steps(axes, values[order], np.asarray(widths)[order], colour, name)

    return Chart(title, across, up, draw)


def _draw_savings(axes: Any, rows: Sequence[Row]) -> None:
    hours, saved = _values(rows, "hours"), _values(rows, "base_losses_mw") - _values(rows, "losses_mw")
    draw_steps(axes, saved, hours, AFTER, "saved", 1.7 if len(hours) < 400 else 0.4)
    failed = [row.status not in ANSWERED for row in rows]
    if len(middles := (np.cumsum(hours) - hours / 2)[failed]):
        marks = {"color": ALERT, "markersize": 9, "markeredgewidth": 1.5, "label": "no solution"}
        axes.plot(middles, np.full(len(middles), 0.03), "|", transform=axes.get_xaxis_transform(), **marks)


def _values(rows: Sequence[Row], key: str) -> Floats:
    return np.array([getattr(row, key) for row in rows], float)
