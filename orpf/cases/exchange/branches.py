"""The lines, transformers and switches of powerio's network."""

from typing import Any

import numpy as np

from orpf.arrays import Ints
from orpf.cases.exchange.records import Record, column, in_service, names
from orpf.cases.grid import Branches, Taps
from orpf.cases.tables import (
    branch_table,
    bus_rows,
    noted,
    numbered,
    plain_taps,
    star_impedances,
    table,
)

_SWITCH_REACTANCE = 1e-4  # the format's default


def branch_records(tables: dict[str, Any], star_ids: Ints) -> list[Record]:
    """All that is in service, in the form of a plain branch. Ids go by the buses, as in "4-18/2"."""
    records = [*tables["branches"], *map(_switch, tables["switches"])]
    ids = numbered(f"{record['from']}-{record['to']}" for record in records)
    records = [record | {"id": id} for record, id in zip(records, ids.tolist(), strict=True)]
    units = three_winding(tables)
    ids = numbered("-".join(str(winding["bus"]) for winding in unit["windings"]) for unit in units)
    for unit, id, star in zip(units, ids, star_ids.tolist(), strict=True):
        records += _windings(unit, id, star)
    return in_service(records)


def three_winding(tables: dict[str, Any]) -> list[Record]:
    """One with a winding out of service comes wrapped."""
    return [unit.get("value", unit) for unit in tables["transformers_3w"]]


def branches(records: list[Record], bus_ids: Ints, base_mva: float, notes: list[str]) -> Branches:
    ids = np.array([record["id"] for record in records], str)
    ratio, rating = column(records, "tap"), column(records, "rate_a") / base_mva
    ratio, rating = np.where(ratio == 0, 1, ratio), np.where(rating > 0, rating, np.inf)
    charging = [
        r.get("charging") or {"g_fr": 0, "g_to": 0, "b_fr": r["b"] / 2, "b_to": r["b"] / 2} for r in records
    ]
    factor = np.array([_correction(record) for record in records], complex)
    noted(notes, ids, factor != 1, "the impedance correction of the present tap holds for all taps")
    return branch_table(
        ids,
        names(records),
        bus_rows(bus_ids, column(records, "from"), "branch", ids),
        bus_rows(bus_ids, column(records, "to"), "branch", ids),
        (column(records, "r") + 1j * column(records, "x")) * factor,
        from_shunt_pu=column(charging, "g_fr") + 1j * column(charging, "b_fr"),
        to_shunt_pu=column(charging, "g_to") + 1j * column(charging, "b_to"),
        from_ratio=ratio,
        shift_rad=np.radians(column(records, "shift")),
        from_rating_pu=rating,
        to_rating_pu=rating,
    )


def taps(records: list[Record], found: Branches) -> Taps:
    """Those that control a voltage or a reactive flow. Positions count from 0, at the lowest ratio."""
    controls = [record.get("control") or {} for record in records]
    low, high, count = (column(controls, key) for key in ("tap_min", "tap_max", "ntp"))
    low, high = np.minimum(low, high), np.maximum(low, high)
    modes = [control.get("mode") in ("voltage", "reactive_flow") for control in controls]
    ranged = np.array(modes, bool) & (low > 0) & (low < high)
    if not ranged.any():
        return plain_taps(found, found.from_ratio != 1)
    step = np.where(count > 1, (high - low) / (count - 1), np.nan)
    limits = {"min_ratio": low, "max_ratio": high, "step": step, "position": (found.from_ratio - low) / step}
    return table(Taps, found.id, found.name, branch=np.arange(len(found)), at_to_end=False, **limits).take(
        ranged
    )


def _switch(record: Record) -> Record:
    reactance = record["extras"].get("psse_xpu") or _SWITCH_REACTANCE
    given = {"name": record["extras"].get("psse_name"), "rate_a": record["thermal_rating"], "x": reactance}
    return record | given | {"r": 0, "b": 0, "tap": 0, "shift": 0, "in_service": record["closed"]}


def _windings(unit: Record, id: str, star: int) -> list[Record]:
    legs = star_impedances(*(complex(pair["r"], pair["x"]) for pair in unit["z"]))
    live = unit["extras"].get("winding_in_service", [True] * 3)
    corrections = unit["extras"].get("impedance_correction", [None] * 3)
    records = []
    for place, (winding, leg) in enumerate(zip(unit["windings"], legs, strict=True)):
        # The magnetising admittance is at the first winding's bus, outside its ratio.
        scale = winding["tap"] ** 2 if place == 0 else 0
        own = {
            "id": f"{id} winding {place + 1}",
            "name": unit.get("name"),
            "from": winding["bus"],
            "to": star,
            "r": leg.real,
            "x": leg.imag,
            "charging": {"g_fr": unit["mag_g"] * scale, "b_fr": unit["mag_b"] * scale, "g_to": 0, "b_to": 0},
            "in_service": unit["in_service"] and live[place],
            "extras": {"impedance_correction": corrections[place]},
        }
        records.append(winding | own)
    return records


def _correction(record: Record) -> complex:
    curve = record["extras"].get("impedance_correction")
    if not curve or not (points := curve["points"]):
        return 1
    factors = column(points, "factor_re") + 1j * column(points, "factor_im")
    at = record["tap" if curve["variable"] == "ratio" else "shift"]
    return complex(np.interp(at, column(points, "value"), factors))
