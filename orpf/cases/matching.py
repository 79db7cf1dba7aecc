"""Carrying an answer over to another reading of the same grid."""

from collections import defaultdict, deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Bools, Complexes, Ints
from orpf.errors import InputError
from orpf.grid.grid import Grid
from orpf.grid.topology import with_spare_taps


def with_answer(target: Grid, solved: Grid) -> Grid:
    """Return `target` with the voltages and settings of `solved`, or raise an error if it is another grid.

    Elements are paired by where they sit, so ids and the base power may differ. Under the same bus
    ids the loads and active generation may differ too: set-points can be tried on another hour.
    """
    bus, solved = pair_buses(target, solved), with_spare_taps(solved)
    scale = solved.base_mva / target.base_mva
    carried = {name: getattr(solved.buses, name)[bus] for name in ("vm_pu", "va_rad", "is_outside")}
    buses = replace(target.buses, **carried)

    ours, theirs = target.generators, solved.generators
    if np.array_equal(ours.id, theirs.id):  # a study may have freed a dispatchable load's Q
        ours = ours.with_values(np.isnan(theirs.q_per_p), q_per_p=np.nan)
        target = replace(target, generators=ours)
    we_set_q, they_set_q = _q_controls(target, solved)
    rows = _pair(
        [bus[ours.bus], ours.regulates, we_set_q, ours.is_slack],
        [theirs.bus, theirs.regulates, they_set_q, theirs.is_slack],
    )
    controls = ours.regulates | we_set_q
    unpaired = np.ones(len(theirs), bool)
    unpaired[rows[rows >= 0]] = False
    if (controls & (rows < 0)).any() or (unpaired & (theirs.regulates | they_set_q)).any():
        raise _other_grid_error(solved, "its generators in service are not the same")
    generators = replace(
        ours,
        p_pu=np.where(ours.is_slack, theirs.p_pu[rows] * scale, ours.p_pu),
        q_pu=np.where(controls | ~np.isnan(ours.q_per_p), theirs.q_pu[rows] * scale, ours.q_pu),
        remote=np.where(controls & (theirs.remote[rows] < 0), -1, ours.remote),
        share=np.where(controls, theirs.share[rows], ours.share),
    )
    # A plant at a Q limit misses its set-point by this much.
    unmet = (theirs.vm_pu - solved.buses.vm_pu[theirs.target])[rows] * controls
    generators = replace(generators, vm_pu=buses.vm_pu[generators.target] + unmet)

    rows = _pair([bus[end] for end in _tap_ends(target)], _tap_ends(solved))
    ratios = np.where(rows >= 0, np.r_[solved.tap_ratios, np.nan][rows], target.tap_ratios)
    rows = _pair([bus[target.shunts.bus]], [solved.shunts.bus])
    switched = solved.shunts.full_pu * solved.shunts.fraction * scale
    alone = np.bincount(target.shunts.bus)[target.shunts.bus] == 1  # it stands for all those of its bus
    total = solved.sum_at_buses(solved.shunts.bus, switched)[bus[target.shunts.bus]]
    if solved.edits:  # a format may keep a new shunt among the fixed ones
        total += (solved.buses.fixed_shunt_pu[bus] * scale - target.buses.fixed_shunt_pu)[target.shunts.bus]
    admittance = np.where(alone, total, np.r_[switched, np.nan][rows])
    full, uneven = target.shunts.full_pu, target.shunts.uneven.astype(bool)
    fractions = np.divide(admittance.imag, full.imag, out=(admittance / full).real, where=uneven)
    fractions = np.where(rows >= 0, fractions, target.shunts.fraction)
    fractions = np.where(
        np.abs(fractions - target.shunts.fraction) < 1e-12, target.shunts.fraction, fractions
    )
    moved = (
        replace(target, buses=buses, generators=generators)
        .with_tap_ratios(ratios)
        .with_shunt_fractions(fractions)
    )

    (drawn, size), (expected, _) = _network_currents(moved), _network_currents(solved)
    # A transformer's new impedance also shifts its iron losses a little, in pandapower's model.
    edited = solved.edits and ("branches", "impedance_pu") in solved.edits.ids
    allowed = size * (1e-6 if edited or solved.taps.correction.any() else 1e-9)
    allowed += _fitted_conductance(moved) + _fitted_conductance(solved)[bus] * scale
    _refuse_at(solved, moved, np.abs(drawn - expected[bus] * scale) > allowed, "its branches or shunts")
    if not np.array_equal(target.buses.id, solved.buses.id[bus]):
        differs = np.abs(_fixed_power(moved) - _fixed_power(solved)[bus] * scale) > 1e-6 / moved.base_mva
        _refuse_at(solved, moved, differs, "its loads or generation")
    return moved


def pair_buses(target: Grid, solved: Grid) -> Ints:
    """Return each `target` bus's row in `solved`: by id if both have the same ids, or else in order."""
    if len(target.buses) != len(solved.buses):
        raise _other_grid_error(solved, f"it has {len(target.buses)} nodes, not {len(solved.buses)}")
    same_ids = np.array_equal(np.sort(target.buses.id), np.sort(solved.buses.id))
    return _pair([target.buses.id], [solved.buses.id]) if same_ids else np.arange(len(solved.buses))


def find_rows(target: Grid, other: Grid, table: str) -> Ints:
    """Return the row in `target` of each element in this table of `other`.

    Elements are paired by their buses. The row is -1 unless both grids have equally many at that place.
    """
    bus = np.argsort(pair_buses(target, other))
    if table == "buses":
        return bus

    def places(grid: Grid, bus: Ints) -> list[NDArray[Any]]:
        elements = getattr(grid, table)
        if table == "branches":
            keys = list(np.sort([bus[elements.from_bus], bus[elements.to_bus]], axis=0))
        else:
            keys = [bus[elements.bus], *([elements.regulates] if table == "generators" else [])]
        _, place, counts = np.unique(np.array(keys), axis=1, return_inverse=True, return_counts=True)
        return [*keys, counts[place.ravel()]]

    return _pair(places(other, bus), places(target, np.arange(len(bus))))


def _q_controls(target: Grid, solved: Grid) -> tuple[Bools, Bools]:
    """Mark, in each grid, the units whose Q is a setting of the answer.

    A unit that a study holds, or whose Q limits it gave, is one in both. Its limits may have shrunk to a
    point, as a solar plant's do at night, and a source then reads as if its Q were no control.
    """
    ours, theirs = (
        units.adjustable & ~units.regulates & np.isnan(units.q_per_p)
        for units in (target.generators, solved.generators)
    )
    if solved.edits:
        units, twins = solved.generators, find_rows(target, solved, "generators")
        limited = solved.edited_ids("generators", "qmin_pu") + solved.edited_ids("generators", "qmax_pu")
        ruled = (units.held | np.isin(units.id, limited)) & ~units.regulates & (twins >= 0)
        ours[twins[ruled]] = theirs[ruled] = True
    return ours, theirs


def _tap_ends(grid: Grid) -> list[Ints]:
    return [grid.branches.from_bus[grid.taps.branch], grid.branches.to_bus[grid.taps.branch]]


def _pair(keys: list[NDArray[Any]], others: list[NDArray[Any]]) -> Ints:
    """Return, for each row of `keys`, the row of `others` that equals it, or −1. Repeats pair in order."""
    free: dict[Any, deque[int]] = defaultdict(deque)
    for row, key in enumerate(zip(*(column.tolist() for column in others), strict=True)):
        free[key].append(row)
    wanted = zip(*(column.tolist() for column in keys), strict=True)
    return np.array([free[key].popleft() if free[key] else -1 for key in wanted], np.int64)


def _network_currents(grid: Grid) -> tuple[Complexes, NDArray[Any]]:
    """Return the current that branches and shunts draw at each bus, and the scale of its rounding."""
    buses, branches, shunts = grid.buses, grid.branches, grid.shunts
    voltage = buses.vm_pu * np.exp(1j * buses.va_rad)
    ratio = branches.from_ratio * np.exp(1j * branches.shift_rad)
    start, end = voltage[branches.from_bus] / ratio, voltage[branches.to_bus] / branches.to_ratio
    at_start = ((start - end) / branches.impedance_pu + start * branches.from_shunt_pu) / ratio.conj()
    at_end = ((end - start) / branches.reverse_impedance_pu + end * branches.to_shunt_pu) / branches.to_ratio
    ends = np.r_[branches.from_bus, branches.to_bus]
    to_ground = buses.fixed_shunt_pu + grid.sum_at_buses(shunts.bus, shunts.full_pu * shunts.fraction)
    size = grid.sum_at_buses(ends, np.tile(1 / np.abs(branches.impedance_pu), 2)) + np.abs(to_ground)
    return grid.sum_at_buses(ends, np.r_[at_start, at_end]) + to_ground * voltage, size


def _fitted_conductance(grid: Grid) -> NDArray[Any]:
    """Return, for each bus, a bound on the error in the conductance of its shunts with uneven steps.

    Such a shunt's conductance is fitted at the step that it was read on.
    """
    shunts = grid.shunts.take(grid.shunts.uneven.astype(bool) & (grid.shunts.full_pu.real != 0))
    sizes = np.abs(shunts.full_pu.real) + np.abs(grid.buses.fixed_shunt_pu.real[shunts.bus])
    return grid.sum_at_buses(shunts.bus, sizes)


def _fixed_power(grid: Grid) -> Complexes:
    generators, loads = grid.generators, grid.loads
    supplied = grid.sum_at_buses(generators.bus, generators.p_pu + 1j * generators.q_pu)
    return supplied - grid.sum_at_buses(loads.bus, loads.p_pu + 1j * loads.q_pu)


def _refuse_at(solved: Grid, target: Grid, differs: Bools, what: str) -> None:
    if differs.any():
        raise _other_grid_error(solved, f"{what} differ at bus {target.buses.id[differs][0]}")


def _other_grid_error(solved: Grid, how: str) -> InputError:
    return InputError(f"not the grid that was solved ({solved.name}): {how}; solve this grid itself")
