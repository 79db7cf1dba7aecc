"""Which part of a split grid is the main one, and which plant stands in when that part has no slack.

A *plant* is the units of one bus that hold a voltage.

The main part is the one that had the most load, and a grid that was in several islands has one in each. If
there is little load, as in a wind farm, load and generation count together. A tie goes to a part with a
slack, then to one with a plant, and then to the one with most buses.

A main part with a slack is judged together with any other part that has a slack. Otherwise its largest plant
stands in, and every other part is cut off, the old slack's too. `unit_sizes` says which units can stand in.
One whose Q is fixed cannot, nor can a STATCOM.
"""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.grid.dc_links import line_labels
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.keys import steering

_LITTLE_LOAD = 0.1  # a grid whose load is a smaller share of its generation is there to export
TIE = 1e-9  # parts whose shares of their grid differ by less weigh the same


class Split(NamedTuple):
    """What an outage leaves without a supply, and who supplies the rest in the place of a slack."""

    dead: Ints  # the rows of the buses that are cut off, internal ones too
    stand_ins: tuple[int, ...] = ()  # the rows of the generators that become slacks
    blackout: bool = False  # a main part is among the dead


def bus_shares(grid: Grid, island: Ints) -> Floats:
    """Return each bus's share of its island's load, or of load and generation if there is little load.

    A slack's P is a result, and a DC line only passes power on, so neither counts.
    """
    loads, units = grid.loads, grid.generators
    bus = np.r_[loads.bus, units.bus]
    drawn = np.r_[loads.p_pu, -units.p_pu * ~units.is_slack]
    drawn[np.r_[line_labels(loads), line_labels(units)] != ""] = 0.0
    load, generation = (grid.sum_at_buses(bus, np.maximum(each, 0.0)) for each in (drawn, -drawn))
    exports = np.bincount(island, load) < _LITTLE_LOAD * np.bincount(island, generation)
    weight = load + generation * exports[island]
    return weight / np.maximum(np.bincount(island, weight), 1e-300)[island]


def unit_sizes(grid: Grid) -> Floats:
    """Return each unit's maximum P, or else its scheduled P. It is 0 for one that cannot stand in.

    An SVC, a condenser and the end of a DC line may hold a voltage, but have no power of their own to give.
    """
    units = grid.generators
    able = steering(units) & (units.q_exponent == 0) & (line_labels(units) == "")
    size = np.where(np.isfinite(units.pmax_pu), units.pmax_pu, units.p_pu)
    return np.maximum(size, 0.0) * (able & ~grid.buses.is_internal[units.bus])


def split_of(grid: Grid, before: Ints, part: Ints, stopped: Bools) -> Split:
    """Decide what stays alive when the islands `before` fall into these parts and these units are stopped."""
    units, parts = grid.generators, part.max() + 1
    sizes = unit_sizes(grid) * ~stopped
    plant_sizes = grid.sum_at_buses(units.bus, sizes)

    def largest_unit(bus: int) -> int:
        return int(np.argmax(sizes * (units.bus == bus)))

    has_slack = grid.sum_at_buses(units.bus, units.is_slack & ~stopped)
    inherits = grid.buses.is_slack & ~has_slack & (plant_sizes > 0)
    stand_ins = [largest_unit(bus) for bus in np.flatnonzero(inherits).tolist()]
    alive = np.bincount(part, has_slack | inherits) > 0
    share = np.bincount(part, bus_shares(grid, before))
    origin = np.zeros(parts, np.int64)
    origin[part] = before
    has_plant, buses, blackout = np.bincount(part, plant_sizes) > 0, np.bincount(part), False
    for island in np.unique(origin[~alive]):
        own = origin == island
        heaviest = np.flatnonzero(own & (share >= share[own].max() - TIE))
        main = max(heaviest, key=lambda each: (alive[each], has_plant[each], buses[each]))
        if alive[main]:
            continue
        if has_plant[main]:
            alive[own], alive[main] = False, True
            stand_ins.append(largest_unit(int(np.argmax(plant_sizes * (part == main)))))
        elif share[main] > 0:
            blackout = True
    dead = ~alive[part]
    return Split(
        np.flatnonzero(dead),
        tuple(row for row in stand_ins if not dead[units.bus[row]]),
        blackout or bool((dead | grid.buses.is_internal).all()),
    )


def with_stand_ins(grid: Grid, rows: tuple[int, ...], stopped: Bools) -> Grid:
    """Return the grid with these units as slacks, in the place of the slacks that are `stopped`."""
    units, new = grid.generators, np.array(rows, np.int64)
    if not rows and not (units.is_slack & stopped).any():
        return grid
    units = units.with_values(stopped, is_slack=False, stands_in=False)
    units = units.with_values(new, is_slack=True, stands_in=True).with_powers(units.p_pu)
    if grid.slack_q == "free":
        units = units.with_values(new, qmin_pu=-np.inf, qmax_pu=np.inf)
    buses = replace(grid.buses, is_slack=grid.sum_at_buses(units.bus, units.is_slack))
    return replace(grid, buses=buses, generators=units)
