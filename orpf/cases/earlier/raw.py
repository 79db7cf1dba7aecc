"""A RAW file as versions 0.1 and 0.2 read it."""

import re

import numpy as np

from orpf.cases.elements import replace
from orpf.cases.grid import Grid
from orpf.cases.loads import Loads
from orpf.cases.raw.read import to_grid
from orpf.cases.raw.records import Raw
from orpf.cases.raw.text import parse_raw
from orpf.text import decode

_UNMODELLED_MODE = 4  # of a FACTS device's series part
_FIRST_LEFT_OUT = ("subnode", "subswd", "subterm", "vscdc", "facts")


def read_raw(raw: Raw, name: str, is_first: bool) -> Grid:
    """The records are changed."""
    if raw.revision < 29:
        raw = _as_revision_29_or_30(raw, name)
    facts = raw["facts"]
    for row in np.flatnonzero(np.isin(facts.whole("mode", 1), (2, 3))).tolist():
        facts.set(row, "mode", _UNMODELLED_MODE)
    if is_first:
        raw.tables = {key: records for key, records in raw.tables.items() if key not in _FIRST_LEFT_OUT}
    grid = to_grid(raw, name)
    if is_first:
        grid = replace(grid, loads=_with_plain_transfers(grid))
        grid = replace(grid, branches=grid.branches.with_values(..., rates_current=False))
    return replace(
        grid, loads=_with_fixed_converters(grid), generators=grid.generators.with_values(..., q_per_p=np.nan)
    )


def _as_revision_29_or_30(raw: Raw, name: str) -> Raw:
    """An older file that states no revision was taken for one of these."""
    data = raw.render()
    lines = decode(data, name).split("\n")
    revision = 29 if any(re.match(r"\s*([-0-9.]+\s*,\s*){5}'", line) for line in lines) else 30
    lines[raw.header.lines[0]] = f"0, {raw.header.number('sbase', 100.0)[0]}, {revision}"
    return parse_raw("\n".join(lines), data)


def _with_plain_transfers(grid: Grid) -> Loads:
    """A DC line with a rectifier's order of power drew no Q, and had the loss of its nominal current."""
    loads = grid.loads
    for row in np.flatnonzero(loads.bridges):
        link = loads.bridges[row].link
        if link.order >= 0 and not link.orders_current:
            current = link.order / link.scheduled_kv
            mw = link.order if loads.bridges[row].rectifies else current * current * link.ohms - link.order
            loads = loads.with_values(row, p_pu=mw / grid.base_mva, q_pu=0.0, bridges=None)
    return loads


def _with_fixed_converters(grid: Grid) -> Loads:
    """They drew the Q of their stored voltage, with no overlap, compounding or resistance of their own."""
    loads = grid.loads
    for row in np.flatnonzero(loads.bridges):
        bridges = loads.bridges[row]
        order, kv, ohms = bridges.link.order, bridges.link.scheduled_kv, bridges.link.ohms
        if bridges.link.orders_current:
            current = abs(order)
        elif order < 0:
            current = -order / kv
        else:
            current = 2 * order / (kv + np.sqrt(kv**2 + 4 * ohms * order))
        volts = kv + ohms * current if bridges.rectifies else kv
        cosine = volts / (bridges.no_load_kv * grid.buses.vm_pu[loads.bus[row]])
        p = volts * current / grid.base_mva
        q = p * np.tan(np.arccos(cosine)) if 0.5 < cosine < 1 else 0.0
        loads = loads.with_values(row, p_pu=p if bridges.rectifies else -p, q_pu=q)
    return loads
