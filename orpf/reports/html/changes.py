"""The set-points of a solve, as tables of what changes."""

from collections.abc import Iterator, Sequence
from typing import Any

from orpf.reports.html.page import Listing
from orpf.reports.tables.table import Column
from orpf.studies.results.solve import Result, records

NAME, _BUS = Column("name", "Name"), Column("bus", "Bus")
_SMALLEST_CHANGE = 5e-5  # less would print as no change


def changes(result: Result) -> Iterator[Listing]:
    """What an operator must set stays on a phone's screen; the minor columns give way."""
    generators, lead = records(result.columns["generators"]), (Column("id", "Generator"), NAME, _BUS)
    if result.dispatch:
        limits = (
            Column("pmin_mw", "Least (MW)", "z.1f", minor=True),
            Column("pmax_mw", "Most (MW)", "z.1f", minor=True),
        )
        yield _listing("Generator active powers", generators, "p_mw", " (MW)", ".2f", lead, limits)
    holding = [
        row
        | {
            "remote": None if row["regulated_bus"] == row["bus"] else row["regulated_bus"],
            "base_vm_kv": row["vm_kv"] * row["base_vm_pu"] / row["vm_pu"],
        }
        for row in generators
        if row["regulates"]
    ]
    more = (
        Column("base_vm_kv", "Now (kV)", "#.5g", minor=True),
        Column("vm_kv", "Set to (kV)", "#.5g"),
        Column("q_mvar", "Q (Mvar)", "z.2f", minor=True),
    )
    yield _listing(
        "Generator voltages", holding, "vm_pu", " (pu)", ".4f", (*lead, Column("remote", "Holds bus")), more
    )
    injecting = [row for row in generators if not row["regulates"] and row["qmin_mvar"] < row["qmax_mvar"]]
    yield _listing("Generator reactive powers", injecting, "q_mvar", " (Mvar)", ".4f", lead)
    taps = [
        row | {"buses": f"{row['from_bus']} to {row['to_bus']}"} for row in records(result.columns["taps"])
    ]
    lead = Column("id", "Tap"), NAME, Column("buses", "Buses", minor=True)
    yield _listing("Tap ratios", taps, "ratio", "", ".4f", lead, _positions("position", taps))
    lead, shunts = (Column("id", "Shunt"), NAME, _BUS), records(result.columns["shunts"])
    yield _listing("Shunts", shunts, "q_mvar", " (Mvar)", ".3f", lead, _positions("step", shunts))


def _listing(
    title: str,
    rows: list[dict[str, Any]],
    key: str,
    unit: str,
    spec: str,
    lead: Sequence[Column],
    more: Sequence[Column] = (),
) -> Listing:
    moved = [row | {"change": row[key] - row[f"base_{key}"]} for row in rows]
    moved = sorted(
        (row for row in moved if abs(row["change"]) >= _SMALLEST_CHANGE), key=lambda row: -abs(row["change"])
    )
    figures = (
        Column(f"base_{key}", f"Now{unit}", f"z{spec}", minor=any(row.get("discrete") for row in rows)),
        Column(key, f"Set to{unit}", f"z{spec}"),
        Column("change", "Change", f"+z{spec}", minor=True),
    )
    return Listing(
        title, f"{len(moved)} of {len(rows)} change, largest first.", (*lead, *figures, *more), moved
    )


def _positions(key: str, rows: list[dict[str, Any]]) -> tuple[Column, Column]:
    spec = "z.0f" if all(row["discrete"] for row in rows) else "z.2f"
    return Column(f"base_{key}", f"{key.title()} now", "z.3g"), Column(key, f"New {key}", spec)
