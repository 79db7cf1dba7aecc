"""Starting voltages.

A stiff branch whose ends disagree by a few percent carries thousands of per unit, and Newton's model of
such a point is worthless. So the start is moved as little as will let those ends agree.

A flat start uses none of the source's voltages: magnitudes of 1, with the angles of a DC power flow. Equal
angles would mean nothing across a phase shift, and would hide the reactive power that the lines absorb.
"""

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.formulation.admittances import Mesh
from orpf.solvers.kkt.pairs import PairLU

_ANCHOR_PU = 30.0  # holds each magnitude to its given value, like a branch of this admittance
_IMPLAUSIBLE_PU = 30.0  # a reactive flow that no solved case has


def starting_voltages(grid: Grid, mesh: Mesh, flat: bool = False) -> Floats:
    """(θ, |V|) for each bus."""
    buses, branches = grid.buses, grid.branches
    vm, va = buses.vm_pu, buses.va_rad
    if flat:
        vm, va = np.ones(len(vm)), np.where(buses.is_slack, va, va[buses.is_slack][0])
    start, end = branches.from_bus, branches.to_bus
    stiffness = mesh.scale / np.abs(branches.impedance_pu)
    drop = np.log(vm[start] * branches.to_ratio / (vm[end] * branches.from_ratio))
    drop *= stiffness * np.abs(drop) > _IMPLAUSIBLE_PU
    voltages = np.empty(2 * len(vm))
    voltages[0::2], voltages[1::2] = va, vm
    if not (flat or drop.any()):
        return voltages
    twist = (va[start] - va[end] - branches.shift_rad) * flat

    # Two weighted graph Laplacians, for the angles and the log magnitudes.
    degree = np.bincount(start, stiffness, len(vm)) + np.bincount(end, stiffness, len(vm))
    values = np.outer(np.concatenate([degree, -stiffness.repeat(2)]), [1.0, 0.0, 0.0, 1.0])
    values[: len(vm), 3] += _ANCHOR_PU
    right_side, held = np.empty(len(voltages)), np.zeros(len(voltages), bool)
    for offset, mismatch in enumerate((twist, drop)):
        flow = stiffness * mismatch
        right_side[offset::2] = np.bincount(end, flow, len(vm)) - np.bincount(start, flow, len(vm))
    if flat:
        right_side[0::2] += mesh.scale * _lossless_injections(grid)
    held[0::2] = buses.is_slack
    factors = PairLU(mesh.pattern)
    if factors.factorize(values.ravel(), held):
        change = factors.solve(np.where(held, 0.0, right_side))
        voltages[0::2] += change[0::2]
        voltages[1::2] *= np.exp(change[1::2])
    return voltages


def _lossless_injections(grid: Grid) -> Floats:
    """A surplus of generation is there for the losses, so it goes to the loads and not into the slack."""
    load = grid.sum_at_buses(grid.loads.bus, grid.loads.p_pu)
    injections = grid.sum_at_buses(grid.generators.bus, grid.generators.p_pu) - load
    total = np.abs(load).sum()
    losses = min(max(injections.sum(), 0.0), 0.1 * total)  # more than that is meant for export
    return injections - losses * np.abs(load) / (total or 1.0)
