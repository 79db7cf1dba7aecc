"""Which buses hang together, and what follows from that."""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.grid import Grid, Taps
from orpf.cases.tables import join


def components(count: int, first: Ints, second: Ints) -> Ints:
    """Label `count` nodes joined in pairs: from 0, in the order of each component's first node."""
    # In numpy, since importing scipy's csgraph takes longer than this does on the largest grids.
    root = np.arange(count)
    while (apart := root[first] != root[second]).any():
        first, second = first[apart], second[apart]
        a, b = root[first], root[second]
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
        while ((above := root[root]) != root).any():
            root = above
    return np.unique(root, return_inverse=True)[1].astype(np.int64)


def islands(grid: Grid) -> Ints:
    """The number of each bus's island, from 0."""
    return components(len(grid.buses), grid.branches.from_bus, grid.branches.to_bus)


def keep_buses(grid: Grid, keep: Bools) -> Grid:
    """The grid with only these buses, and the elements that touch no other."""
    row = np.cumsum(keep) - 1

    def moved(table: Any) -> Any:
        kept = table.take(keep[table.bus])
        return replace(kept, bus=row[kept.bus])

    grid = keep_branches(grid, keep[grid.branches.from_bus] & keep[grid.branches.to_bus])
    branches = grid.branches
    return replace(
        grid,
        buses=grid.buses.take(keep),
        aliases=moved(grid.aliases),
        loads=moved(grid.loads),
        generators=moved(grid.generators),
        shunts=moved(grid.shunts),
        branches=replace(branches, from_bus=row[branches.from_bus], to_bus=row[branches.to_bus]),
    )


def keep_branches(grid: Grid, keep: Bools) -> Grid:
    def moved(taps: Taps) -> Taps:
        kept = taps.take(keep[taps.branch])
        return replace(kept, branch=(np.cumsum(keep) - 1)[kept.branch])

    return replace(
        grid, branches=grid.branches.take(keep), taps=moved(grid.taps), spare_taps=moved(grid.spare_taps)
    )


def with_spare_taps(grid: Grid, which: Bools | None = None) -> Grid:
    """The grid with these spare taps, or all, among its taps."""
    which = np.ones(len(grid.spare_taps), bool) if which is None else which
    if not which.any():
        return grid
    taps = join(grid.taps, grid.spare_taps.take(which))
    return replace(grid, taps=taps.take(np.argsort(taps.branch)), spare_taps=grid.spare_taps.take(~which))


def dc_angles(grid: Grid) -> Floats:
    """The angles of a DC power flow, with transformer shifts. Every island must have a slack."""
    from scipy.sparse import coo_array
    from scipy.sparse.linalg import spsolve

    buses, branches, generators = grid.buses, grid.branches, grid.generators
    f, t = branches.from_bus, branches.to_bus
    weight = 1 / np.abs(branches.impedance_pu)  # not 1/x, which a resistor or a series capacitor upsets
    power = grid.sum_at_buses(generators.bus, np.where(generators.is_slack, 0.0, generators.p_pu))
    power -= grid.sum_at_buses(grid.loads.bus, grid.loads.p_pu) + buses.fixed_shunt_pu.real
    power -= grid.sum_at_buses(grid.shunts.bus, grid.shunts.full_pu.real * grid.shunts.fraction)
    # Where the slack would absorb power, that surplus mostly stands for losses: spread it over the loads.
    island = islands(grid)
    demand = np.maximum(-power, 0)
    surplus = np.bincount(island, power)
    total = np.bincount(island, demand)
    power -= demand * (np.clip(surplus, 0, 0.05 * total) / np.maximum(total, 1e-300))[island]
    shifted = weight * branches.shift_rad
    power += grid.sum_at_buses(f, shifted) - grid.sum_at_buses(t, shifted)
    laplacian = coo_array(
        (np.r_[weight, weight, -weight, -weight], (np.r_[f, t, f, t], np.r_[f, t, t, f])),
        shape=(len(buses), len(buses)),
    ).tocsr()
    angles = np.where(buses.is_slack, buses.va_rad, 0.0)
    free = np.flatnonzero(~buses.is_slack)
    if len(free):
        angles[free] = spsolve(laplacian[free][:, free].tocsc(), (power - laplacian @ angles)[free])
    return angles


def with_dc_angles(grid: Grid) -> Grid:
    return replace(grid, buses=replace(grid.buses, va_rad=dc_angles(grid)))


def without_to_ratios(grid: Grid) -> Grid:
    """The same branches with each whole ratio at its from end. The to ends' taps are no longer controls."""
    branches, turn = grid.branches, grid.branches.to_ratio
    moved = replace(
        branches,
        impedance_pu=branches.impedance_pu * turn**2,
        reverse_impedance_pu=branches.reverse_impedance_pu * turn**2,
        from_shunt_pu=branches.from_shunt_pu / turn**2,
        to_shunt_pu=branches.to_shunt_pu / turn**2,
        from_ratio=branches.from_ratio / turn,
        to_ratio=np.ones(len(branches)),
    )
    return replace(grid, branches=moved, taps=grid.taps.take(~grid.taps.at_to_end))
