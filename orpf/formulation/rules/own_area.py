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
from orpf.grid.grid import Grid, Taps
from orpf.grid.tables import counted
from orpf.grid.topology import components


def with_area(grid: Grid, area: Sequence[str] | Mapping[str, Any]) -> Grid:
    """Mark and hold what lies outside the area. Hold its tie lines' taps too, which a rule may free."""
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
    grid = replace(
        grid,
        buses=replace(grid.buses, is_outside=of_buses == 0),
        branches=replace(branches, area_share=shares),
        enforces_q_limits=True,  # the neighbours keep theirs, so that is the state to compare with
    )
    grid = replace(_held_outside(grid)[0], spare_taps=_held_spares(grid))
    free = grid.taps.free & (shares[grid.taps.branch] == 1)
    return replace(grid, taps=replace(grid.taps, free=free, discrete=grid.taps.discrete & free))


def _held_spares(grid: Grid) -> Taps:
    spare = grid.spare_taps
    return spare.with_values(grid.branches.area_share[spare.branch] < 1, free=False, discrete=False)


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
    """Hold again what the rules have freed outside the area, and say so."""
    grid, freed = _held_outside(grid)
    cause = "outside the area, so held although a rule frees it"
    return grid.noting(*(counted(ids, element, cause) for element, ids in freed.items() if len(ids)))


def _held_outside(grid: Grid) -> tuple[Grid, dict[str, Any]]:
    """Return the grid with no control free outside the area, and the ids of those that were, by kind."""
    outside, units = grid.buses.is_outside, grid.generators
    theirs = outside[units.bus] & units.adjustable & ~units.held
    freed = {"generator": units.id[theirs & ((units.qmin_pu < units.qmax_pu) | units.has_capability)]}
    as_today = units.as_today | theirs | (outside[units.bus] & units.source_holds)
    grid = replace(grid, generators=replace(units, held=units.held | theirs, as_today=as_today))
    for kind in device_kinds():
        table = kind.table(grid)
        in_branch = hasattr(table, "branch")
        theirs = table.free & (
            grid.branches.area_share[table.branch] == 0 if in_branch else outside[table.bus]
        )
        freed[kind.element] = table.id[theirs]
        grid = replace(grid, **{kind.name: table.with_values(theirs, free=False, discrete=False)})
    return grid, freed
