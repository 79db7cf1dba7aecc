"""Starting voltages.

A stiff branch whose ends disagree by a few percent carries thousands of per unit, and Newton's model of
such a point is worthless. So the start is moved as little as will let those ends agree.

A flat start uses none of the source's voltages: magnitudes of 1, with the angles of a DC power flow. Equal
angles would mean nothing across a phase shift, and would hide the reactive power that the lines absorb.
"""

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.solvers.kkt import DROPPED, BlockLDL, Structure

_ANCHOR_PU = 30.0  # holds each magnitude to its given value, like a branch of this admittance
_IMPLAUSIBLE_PU = 30.0  # a reactive flow that no solved case has


def starting_voltages(grid: Grid, kind: str, structure: Structure, scale: float) -> tuple[Floats, Floats]:
    """Magnitudes and angles for `kind` "case" or "flat". `scale` turns the grid's per unit into ours."""
    buses, branches = grid.buses, grid.branches
    vm, va, flat = buses.vm_pu, buses.va_rad, kind == "flat"
    if flat:
        vm, va = np.ones(len(vm)), np.where(buses.is_slack, va, va[buses.is_slack][0])
    start, end = branches.from_bus, branches.to_bus
    stiffness = scale / np.abs(branches.impedance_pu)
    drop = np.log(vm[start] * branches.to_ratio / (vm[end] * branches.from_ratio))
    drop *= stiffness * np.abs(drop) > _IMPLAUSIBLE_PU
    if not (flat or drop.any()):
        return vm, va
    twist = (va[start] - va[end] - branches.shift_rad) * flat

    # Two weighted graph Laplacians, for angles and log magnitudes, fit the pattern of the model's Hessian.
    pairs = 2 * len(vm)
    hessian = np.zeros(len(structure.hessian_rows))
    hessian[3 * len(vm) :][: 4 * len(start)] = -np.outer(stiffness, [1, 0, 0, 1]).ravel()
    degree = np.bincount(start, stiffness, len(vm)) + np.bincount(end, stiffness, len(vm))
    diagonal, right_side = np.full(structure.size, DROPPED), np.zeros(structure.size)
    diagonal[0:pairs:2] = np.where(buses.is_slack, DROPPED, degree)
    diagonal[1:pairs:2] = degree + _ANCHOR_PU
    for offset, mismatch in enumerate((twist, drop)):
        flow = stiffness * mismatch
        right_side[offset:pairs:2] = np.bincount(end, flow, len(vm)) - np.bincount(start, flow, len(vm))
    if flat:
        right_side[0:pairs:2] += scale * _lossless_injections(grid)
    factors = BlockLDL(structure)
    if factors.factorize(hessian, np.zeros(len(structure.jacobian_rows)), diagonal).zero:
        return vm, va
    change = factors.solve(right_side)
    return vm * np.exp(change[1:pairs:2]), va + change[0:pairs:2]


def _lossless_injections(grid: Grid) -> Floats:
    """A surplus of generation is there for the losses, so it goes to the loads and not into the slack."""
    load = grid.sum_at_buses(grid.loads.bus, grid.loads.p_pu)
    injections = grid.sum_at_buses(grid.generators.bus, grid.generators.p_pu) - load
    total = np.abs(load).sum()
    losses = min(max(injections.sum(), 0.0), 0.1 * total)  # more than that is meant for export
    return injections - losses * np.abs(load) / (total or 1.0)
