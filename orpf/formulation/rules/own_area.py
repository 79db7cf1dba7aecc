"""The area that is studied: which buses and branches are its own, and which controls stay as they are."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.errors import InputError
from orpf.formulation.controls.kinds import device_kinds
from orpf.formulation.rules.edits import selector
from orpf.formulation.rules.keys import Rule
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.tables import counted
from orpf.grid.topology import components


def with_area(grid: Grid, area: Sequence[str] | Mapping[str, Any]) -> Grid:
    """Mark what lies outside the area, and hold the taps of its tie lines. A rule may free those again."""
    content = dict(area) if isinstance(area, Mapping) else {"area": list(area)}
    for key in ("area", "zone"):
        if key in content and not (getattr(grid.buses, key) != "").any():
            raise InputError(
                f"{grid.name}: its buses have no {key}s; name those of the area in a study, "
                "as in area = { bus = [1, 2, 3] }"
            )
    inside = np.zeros(len(grid.buses), bool)
    inside[selector(grid, "bus").select(Rule("bus", content, f"{grid.name}: area"))] = True
    of_buses = _bus_shares(grid, inside)
    branches, internal = grid.branches, grid.buses.is_internal
    start, end = of_buses[branches.from_bus], of_buses[branches.to_bus]
    shares = np.select(
        [internal[branches.from_bus], internal[branches.to_bus]], [start, end], (start + end) / 2
    )
    return replace(
        grid,
        buses=replace(grid.buses, is_outside=of_buses == 0),
        branches=replace(branches, area_share=shares),
        taps=replace(grid.taps, free=grid.taps.free & (shares[grid.taps.branch] == 1)),
        enforces_q_limits=True,  # the neighbours keep theirs, so that is the state to compare with
    )


def _bus_shares(grid: Grid, inside: Bools) -> Floats:
    """Return 1 inside and 0 outside. A node within a line or a transformer has the mean of its ends."""
    internal = grid.buses.is_internal
    start, end = grid.branches.from_bus, grid.branches.to_bus
    within = internal[start] & internal[end]
    element = components(len(internal), start[within], end[within])
    near, far = np.r_[start, end], np.r_[end, start]
    legs = internal[near] & ~internal[far]
    total, ends = (
        np.bincount(element[near[legs]], each, len(internal)) for each in (inside[far[legs]], None)
    )
    return np.where(internal, (total / np.maximum(ends, 1))[element], inside)


def with_neighbours_as_today(grid: Grid) -> Grid:
    """Hold every control outside the area, whatever the options and the rules have freed."""
    outside, units = grid.buses.is_outside, grid.generators
    theirs = outside[units.bus] & units.adjustable
    as_today = units.as_today | (theirs & ~(units.held & units.is_slack))
    grid = replace(
        grid,
        generators=replace(units, held=units.held | theirs, as_today=as_today),
    )
    if (idle := grid.shunts.is_new & outside[grid.shunts.bus]).any():
        grid = grid.noting(counted(grid.shunts.id[idle], "new shunt", "outside the area, so left off"))
    for kind in device_kinds():
        table = kind.table(grid)
        is_theirs = (
            grid.branches.area_share[table.branch] == 0 if hasattr(table, "branch") else outside[table.bus]
        )
        free = table.free & ~is_theirs
        grid = replace(grid, **{kind.name: replace(table, free=free, discrete=table.discrete & free)})
    return grid
