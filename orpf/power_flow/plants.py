"""Who holds which voltage in a power flow. A plant is the regulating generators of one bus.

Each plant but a slack is at a Q limit (its `side` is -1 or 1), or holds its own bus, or is in a team. A team
holds one bus from afar or together. Its `level` is one unknown, and each of its plants gives share·level,
beside the Q of its units that have no range.
"""

import math
from typing import NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, Ints, has_any, in_pairs
from orpf.compiled import inner_kernel
from orpf.grid.demand import constant_demand
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid
from orpf.grid.keys import kept_q_now

_MOST_SWITCHES = 7  # a plant that keeps changing its mind then stays at its limit
_LOWER, _UPPER = np.arange(2)  # plain numbers would each have `limit_at` compiled again
_AT_LIMIT, _OFF_TARGET = 1e-4, 1e-4  # per unit; a stored plant this near a limit and off target is at it


class Plants(NamedTuple):
    given: Floats  # the (P, Q) that each bus sends, but for its plant's Q
    set_points: Floats  # by bus
    slack: Bools  # by bus
    bus: Ints  # by plant, as are all that follow
    target: Ints  # the bus whose voltage it holds
    shares: Floats  # its share in its team, or 0 if it is in none
    limits: Floats  # [plant, lower or upper, power of |V|]
    rated: Floats  # [plant, converter with a current limit, (that limit, P, lower Q, upper Q)]; 0 to fill up
    kept: Floats  # the Q that it gives beside its share


def plants_of(grid: Grid, scale: float, q_limits: bool) -> Plants:
    generators, count = grid.generators, len(grid.buses)
    regulates = generators.holds_voltage
    bus, target = generators.bus[regulates], generators.target[regulates]
    p, q = (grid.sum_at_buses(generators.bus, own) for own in (generators.p_pu, generators.q_pu * ~regulates))
    given = scale * (in_pairs(p, q) - constant_demand(grid).view(float))
    set_points, aims, shares = np.ones(count), np.full(count, -1), np.ones(count)
    set_points[target] = generators.vm_pu[regulates]
    aims[bus], shares[bus] = target, np.maximum(generators.share[regulates], 1e-9)
    own = ((aims >= 0) & ~grid.buses.is_slack).nonzero()[0]
    afar = np.bincount(aims[own], aims[own] != own, count)[aims[own]] > 0
    limits, rated = np.zeros((count, 2, 3)), np.zeros((len(own), 0, 4))
    if q_limits:
        if has_any(generators.imax_pu):
            rated = scale * _rated(generators.take(regulates & (generators.imax_pu > 0)), count)[own]
        powers = generators.q_exponent[regulates].astype(np.int64)
        for side, q in enumerate((generators.qmin_pu, generators.qmax_pu)):
            plain = np.where(generators.imax_pu > 0, 0.0, q)
            np.add.at(limits[:, side], (bus, powers), scale * plain[regulates])
    else:
        limits[:, :, 0] = -np.inf, np.inf
    return Plants(
        given,
        set_points,
        grid.buses.is_slack,
        own,
        aims[own],
        shares[own] * afar,
        limits[own],
        rated,
        scale * kept_q_now(grid)[own],
    )


def _rated(units: Generators, buses: int) -> Floats:
    rated = np.zeros((buses, np.bincount(units.bus).max(initial=0), 4))
    filled = np.zeros(buses, np.int64)
    rows = np.column_stack([units.imax_pu, units.p_pu, units.qmin_pu, units.qmax_pu])
    for bus, row in zip(units.bus, rows, strict=True):
        rated[bus, filled[bus]] = row
        filled[bus] += 1
    return rated


def first_state(grid: Grid, plants: Plants, scale: float, stored: bool) -> tuple[Ints, Floats]:
    """Return each plant's side and Q. With `stored`, one at a limit in the grid's state starts there."""
    generators, vm = grid.generators, grid.buses.vm_pu
    q = scale * grid.sum_at_buses(generators.bus, generators.q_pu * generators.regulates)[plants.bus]
    constant, linear, square = plants.limits.T
    low, high = constant + vm[plants.bus] * (linear + vm[plants.bus] * square)
    for imax, p, qmin, qmax in plants.rated.transpose(1, 2, 0):
        room = np.sqrt(np.maximum((imax * vm[plants.bus]) ** 2 - p**2, 0.0))
        low, high = low + np.clip(-room, qmin, qmax), high + np.clip(room, qmin, qmax)
    side = (low == high).astype(np.int64)
    if stored:
        error = (vm - plants.set_points)[plants.target]
        side[(q >= high - _AT_LIMIT) & (error < -_OFF_TARGET)] = 1
        side[(q <= low + _AT_LIMIT) & (error > _OFF_TARGET)] = -1
    return side, q


def wrong_sides(plants: Plants, side: Ints, voltages: Floats, margin_pu: float) -> Bools:
    """Mark the plants at a Q limit that their regulators would leave at once.

    A power flow ends so when a plant keeps changing sides, which it does past a collapse.
    """
    need = plants.set_points[plants.target] - voltages[2 * plants.target + 1]
    wrong = side * need < -margin_pu
    if has_any(wrong):
        wrong &= (plants.limits[:, 0] < plants.limits[:, 1]).any(axis=1) | plants.rated.any(axis=(1, 2))
    return wrong


@inner_kernel
def limit_at(limits: Floats, rated: Floats, k: int, upper: int | np.integer, v: float) -> tuple[float, float]:
    """Return plant k's lower (0) or upper (1) limit at this voltage of its bus, and the slope of that."""
    limit = limits[k, upper, 0] + v * (limits[k, upper, 1] + v * limits[k, upper, 2])
    slope = limits[k, upper, 1] + 2 * v * limits[k, upper, 2]
    for unit in range(rated.shape[1]):
        imax, p, qmin, qmax = rated[k, unit, 0], rated[k, unit, 1], rated[k, unit, 2], rated[k, unit, 3]
        squared = imax * imax * v * v - p * p
        room = (2 * upper - 1) * math.sqrt(squared) if squared > 0 else 0.0
        limit += qmin if room < qmin else qmax if room > qmax else room
        if squared > 0 and qmin < room < qmax:
            slope += imax * imax * v / room
    return limit, slope


@inner_kernel
def switch(
    plants: Plants,
    voltages: Floats,
    sent: Floats,
    levels: Floats,
    shares: Floats,
    side: Ints,
    q: Floats,
    counts: Ints,
    give: float,
) -> bool:
    """Stop the plants that are past a limit, and release those that could hold again. True if any did.

    `shares` has, by bus, the sum over the plants that hold it as a team. A plant stays as it is within
    `give` per unit of the corner, where an optimum leaves many of them.
    """
    changed = False
    for k in range(len(side)):
        i, target = 2 * plants.bus[k] + 1, plants.target[k]
        low = limit_at(plants.limits, plants.rated, k, _LOWER, voltages[i])[0]
        high = limit_at(plants.limits, plants.rated, k, _UPPER, voltages[i])[0]
        own, new = sent[i] - plants.given[i], side[k]
        need = plants.set_points[target] - voltages[2 * target + 1]  # positive if it should give more
        if shares[target] > 0:
            need = levels[target] * plants.shares[k] + plants.kept[k] - own
        if side[k] == 0:
            new = 1 if own > high + give else -1 if own < low - give else 0
        elif side[k] * need < -give and counts[k] < _MOST_SWITCHES and low < high:
            new = 0
        if new != side[k]:
            side[k], changed = new, True
            counts[k] += 1
        q[k] = low if own < low else high if own > high else own
    return changed
