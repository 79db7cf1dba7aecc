"""From each bus's total generation to each generator's own."""

import numpy as np

from orpf.arrays import Bools, Complexes, Floats, has_any
from orpf.grid.demand import constant_demand, follows_voltage
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.keys import kept_q_now

_FAR = 1e3  # stands in for a missing Q limit


def q_sharing(grid: Grid, low: Floats, high: Floats, rising: Bools | bool) -> tuple[Floats, Floats]:
    """Return each generator's base Q, and its share of the Q that its bus needs beyond all those bases.

    Q is shared in proportion to the ranges. Where a bus has unlimited generators, the limited ones stay
    at the point of their range nearest to zero, as far as they can, and the unlimited share the rest.
    `rising` says if the bus needs more than the sum of those points.
    """
    bus, nearest_zero = grid.generators.bus, _nearest_zero(low, high)
    room = np.where(rising, high - nearest_zero, nearest_zero - low)
    unlimited = grid.sum_at_buses(bus, high - low)[bus] == np.inf
    takes_all = grid.sum_at_buses(bus, room)[bus] == np.inf
    weight = np.where(takes_all, room == np.inf, np.where(unlimited, room, high - low))
    return np.where(unlimited, nearest_zero, low), _shares(grid, weight)


def _nearest_zero(low: Floats, high: Floats) -> Floats:
    return np.minimum(np.maximum(low, 0.0), high)


def _shares(grid: Grid, weights: Floats) -> Floats:
    """Return each generator's part of the sum of the weights at its bus."""
    bus = grid.generators.bus
    total = grid.sum_at_buses(bus, weights)[bus]
    return np.divide(weights, total, out=np.zeros(len(bus)), where=total > 0)


def share_generation(grid: Grid, sent: Complexes) -> Grid:
    """Set each generator's P and Q so that each bus covers its constant loads and the power it has `sent`."""
    generators, bus = grid.generators, grid.generators.bus
    needed = sent + constant_demand(grid)
    low, high = generators.q_limits_pu(grid.buses.vm_pu)
    if not has_any(np.bincount(bus) > 1):  # nothing to share
        q = np.where(low < high, needed.imag[bus], low)
    else:
        rising = (needed.imag > grid.sum_at_buses(bus, _nearest_zero(low, high)))[bus]
        origin, share = q_sharing(grid, low, high, rising)
        q = origin + share * (needed.imag - grid.sum_at_buses(bus, origin))[bus]

    slacks = np.maximum(grid.sum_at_buses(bus, generators.is_slack.astype(float)), 1.0)
    shortfall = (needed.real - grid.sum_at_buses(bus, generators.p_pu)) / slacks
    p = generators.p_pu + generators.is_slack * shortfall[bus]
    return replace(
        grid, generators=replace(generators, p_pu=p, q_pu=q, vm_pu=grid.buses.vm_pu[generators.target])
    )


def with_sources_first(solved: Grid) -> Grid:
    """Return the grid with the sources beside a plant giving all that they can, so it has most in reserve."""
    units = solved.generators
    low, high = units.q_limits_pu(solved.buses.vm_pu)
    sources, plants = ~units.holds_voltage & ~follows_voltage(units), units.regulates & ~units.as_today
    plants &= np.isfinite(high - low) & ~solved.buses.is_slack[units.bus]
    rise, fall = (
        np.clip(np.where(*each, 0.0), 0.0, _FAR)
        for each in ((sources, high - units.q_pu), (plants, units.q_pu - low))
    )
    up, down = (solved.sum_at_buses(units.bus, each)[units.bus] for each in (rise, fall))
    if not has_any(moves := (moved := np.minimum(up, down)) > 0):
        return solved
    q_pu = units.q_pu[moves] + moved[moves] * (rise[moves] / up[moves] - fall[moves] / down[moves])
    return replace(solved, generators=units.with_values(moves, q_pu=q_pu))


def with_shares(grid: Grid) -> Grid:
    """Give the plants that regulate one bus together the shares that lead to their present Q.

    A share cannot be negative, so a plant whose Q opposes the others' must hold its own bus instead. If that
    is the regulated bus itself, the others must.
    """
    generators = grid.generators
    if not has_any(generators.remote >= 0):
        return grid
    rows = np.flatnonzero(generators.regulates)
    bus, target = generators.bus[rows], generators.target[rows]
    # Only the part of a unit's Q that its plant does not keep is shared.
    own = generators.q_pu[rows] - kept_q_now(grid)[bus] / np.bincount(bus)[bus]
    q = grid.sum_at_buses(bus, own)[bus]
    at_target = grid.sum_at_buses(target, own * (bus == target))[target]
    direction = np.where(at_target != 0, at_target, grid.sum_at_buses(target, own)[target])
    plants = np.bincount(np.unique(np.column_stack([target, bus]), axis=0)[:, 0], minlength=len(grid.buses))
    joint = plants[target] > 1
    apart = joint & (q * direction < 1e-9 * np.abs(direction)) & (bus != target)
    total = grid.sum_at_buses(target, own * ~apart)[target]
    share = np.divide(100 * q, total, out=generators.share[rows], where=joint & ~apart & (total != 0))
    generators = generators.with_values(
        rows, share=share, remote=np.where(apart, -1, generators.remote[rows])
    )
    return replace(grid, generators=replace(generators, vm_pu=grid.buses.vm_pu[generators.target]))
