"""Starting voltages.

A file's voltages may be stale: a star point left at 0°, a shift put in later, a reference moved. If some
branch is strained by them, the angles of a DC power flow are tried too, and the better balanced set is taken.

A stiff branch whose ends disagree by a few percent carries thousands of per unit, and Newton's model of
such a point is worthless. So the start is moved as little as will let those ends agree.

A flat start uses none of the source's voltages: magnitudes of 1, with the angles of a DC power flow. Equal
angles would mean nothing across a phase shift, and would hide the reactive power that the lines absorb,
which can lead a method to a higher local optimum.

The *plain* starts are for experiments on methods, so they get none of these repairs.
"""

import numpy as np

from orpf.arrays import Floats, has_any, in_pairs
from orpf.formulation.network.admittances import Mesh
from orpf.grid.grid import Grid
from orpf.solvers.kkt.pairs import PairLU

_ANCHOR_PU = 30.0  # holds each magnitude to its given value, like a branch of this admittance
_IMPLAUSIBLE_PU = 30.0  # a reactive flow that no solved case has
_STRAINED_RAD = 0.3  # a larger angle across a branch casts doubt on the given angles
_COLLAPSED_RAD = 0.8  # with a larger one they are doubted even if they balance
_SOLVED_IMBALANCE = 0.1  # voltages that leave less than this share of the losses are those of a solved case
_SOUND_PU = (0.5, 1.5)  # a given magnitude outside this starts at 1, unless its band allows one so low
_RANDOM_PU = (0.9, 1.1)  # narrows a band that is wider, or that has no end
_RANDOM_RAD = np.radians(5.0)

PLAIN_STARTS = ("zero-angles", "random")


def plain_voltages(grid: Grid, start: str, seed: int) -> Floats:
    """Return (θ, |V|) for each bus, for one of the `PLAIN_STARTS`. Angles count from the slack's."""
    buses = grid.buses
    vm, va = np.ones(len(buses)), _level_angles(grid)
    if start == "random":
        rng = np.random.default_rng(seed)
        vm = rng.uniform(*(np.clip(end, buses.vmin_pu, buses.vmax_pu) for end in _RANDOM_PU))
        va += rng.uniform(-_RANDOM_RAD, _RANDOM_RAD, len(buses)) * ~buses.is_slack
    return in_pairs(va, vm)


def _level_angles(grid: Grid) -> Floats:
    """Return angles that all equal the first slack's, but for further slacks, which keep their own."""
    buses = grid.buses
    return np.where(buses.is_slack, buses.va_rad, buses.va_rad[buses.is_slack][0])


def starting_voltages(grid: Grid, mesh: Mesh, flat: bool = False) -> Floats:
    """Return (θ, |V|) for each bus: the source's voltages, repaired if need be, or a flat start."""
    buses, branches = grid.buses, grid.branches
    if flat:
        return _with_agreeing_ends(grid, mesh, np.ones(len(buses)), None)
    vm = buses.vm_pu
    if has_any(low := vm < _SOUND_PU[0]) or has_any(vm > _SOUND_PU[1]):
        is_allowed = (buses.vmin_pu > 0) & (vm >= buses.vmin_pu)
        vm = np.where((low & ~is_allowed) | (vm > _SOUND_PU[1]), 1.0, vm)
    own = _with_agreeing_ends(grid, mesh, vm, buses.va_rad)
    twist = np.abs(buses.va_rad[branches.from_bus] - buses.va_rad[branches.to_bus] - branches.shift_rad)
    strain = np.minimum(_STRAINED_RAD, 2 * _IMPLAUSIBLE_PU * np.abs(branches.impedance_pu) / mesh.scale)
    if not has_any(twist > strain):
        return own
    network, given = mesh.network(grid, grid.shunts.fraction), mesh.scale * _injections(grid)[0]

    def imbalance(sent: Floats, wanted: Floats) -> float:
        return float(np.abs(sent[0::2] - wanted)[~buses.is_slack].sum())

    sent, losses, _ = mesh.flows(network, own)
    if imbalance(sent, given) < _SOLVED_IMBALANCE * losses and twist.max() < _COLLAPSED_RAD:
        return own
    # The losses count too, since a collapsed state can be in balance.
    other, wanted = _with_agreeing_ends(grid, mesh, vm, None), mesh.scale * _lossless_injections(grid)
    other_sent, other_losses, _ = mesh.flows(network, other)
    is_better = imbalance(other_sent, wanted) + abs(other_losses) < imbalance(sent, wanted) + abs(losses)
    return other if is_better else own


def _with_agreeing_ends(grid: Grid, mesh: Mesh, vm: Floats, va: Floats | None) -> Floats:
    """Return (θ, |V|), moved so that stiff branches' ends agree. With no `va`, take a DC flow's angles."""
    buses, branches, dc = grid.buses, grid.branches, va is None
    if va is None:
        va = _level_angles(grid)
    start, end = branches.from_bus, branches.to_bus
    stiffness = mesh.scale / np.abs(branches.impedance_pu)
    drop = np.log(vm[start] * branches.to_ratio / (vm[end] * branches.from_ratio))
    implausible, voltages = stiffness * np.abs(drop) > _IMPLAUSIBLE_PU, in_pairs(va, vm)
    if not (dc or has_any(implausible)):
        return voltages
    drop *= implausible
    twist = (va[start] - va[end] - branches.shift_rad) * dc

    # Two weighted graph Laplacians, for the angles and the log magnitudes.
    degree = np.bincount(start, stiffness, len(vm)) + np.bincount(end, stiffness, len(vm))
    values = np.zeros((len(vm) + 2 * len(start), 4))
    values[:, 0] = values[:, 3] = np.concatenate([degree, -stiffness.repeat(2)])
    values[: len(vm), 3] += _ANCHOR_PU
    right_side, held = np.empty(len(voltages)), np.zeros(len(voltages), bool)
    for offset, mismatch in enumerate((twist, drop)):
        flow = stiffness * mismatch
        right_side[offset::2] = np.bincount(end, flow, len(vm)) - np.bincount(start, flow, len(vm))
    if dc:
        right_side[0::2] += mesh.scale * _lossless_injections(grid)
    held[0::2] = buses.is_slack
    factors = PairLU(mesh.pattern)
    if factors.factorize(values.ravel(), held):
        change = factors.solve(np.where(held, 0.0, right_side))
        voltages[0::2] += change[0::2]
        voltages[1::2] *= np.exp(change[1::2])
    return voltages


def _injections(grid: Grid) -> tuple[Floats, Floats]:
    """Return the active power that each bus sends, and its load."""
    load = grid.sum_at_buses(grid.loads.bus, grid.loads.p_pu)
    return grid.sum_at_buses(grid.generators.bus, grid.generators.p_pu) - load, load


def _lossless_injections(grid: Grid) -> Floats:
    """Return each bus's P for a DC flow. A surplus meant for losses goes to the loads, not the slack."""
    injections, load = _injections(grid)
    total = np.abs(load).sum()
    losses = min(max(injections.sum(), 0.0), 0.1 * total)  # more than that is meant for export
    return injections - losses * np.abs(load) / (total or 1.0)
