"""Breaches that may stay as they are but not grow, as those of an area's neighbours.

The grid keeps its true limits, which tables and saved files show. Only what is solved has wider ones.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.network.state import Excess
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.soft_limits import LimitId

Tolerated = Mapping[LimitId, float]  # how far each limit may be passed, in its unit

# The columns that hold each limit, by the grid's table: the element, the limit, and the side that it is on.
_COLUMNS = {
    "buses": {"vmin_pu": ("bus", "vmin", -1), "vmax_pu": ("bus", "vmax", 1)},
    "generators": {"qmin_pu": ("generator", "qmin", -1), "qmax_pu": ("generator", "qmax", 1)},
    "branches": {"from_rating_pu": ("branch", "rating", 1), "to_rating_pu": ("branch", "rating", 1)},
}


def _amounts(tolerated: Tolerated, element: str, limit: str, ids: Any) -> Floats:
    own = {key.id: each for key, each in tolerated.items() if (key.element, key.limit) == (element, limit)}
    amounts = np.zeros(len(ids))
    if own:
        rows = np.isin(ids, list(own))
        amounts[rows] = [own[id_] for id_ in ids[rows].tolist()]
    return amounts


def less(tolerated: Tolerated, excesses: Iterable[Excess]) -> list[Excess]:
    """Return the excesses, less what is tolerated of each."""
    if not tolerated:
        return list(excesses)
    return [
        each._replace(amounts=(each.amounts.T - _amounts(tolerated, each.element, each.limit, each.ids)).T)
        for each in excesses
    ]


def widened(grid: Grid) -> Grid:
    """Return the grid with its limits moved out by what is tolerated."""
    for name, columns in _COLUMNS.items() if grid.tolerated else ():
        table, size = getattr(grid, name), 1.0 if name == "buses" else grid.base_mva
        wider = {
            column: getattr(table, column) + side * _amounts(grid.tolerated, element, limit, table.id) / size
            for column, (element, limit, side) in columns.items()
        }
        grid = replace(grid, **{name: replace(table, **wider)})
    return grid


def with_limits_of(given: Grid, solved: Grid) -> Grid:
    """Return a grid that was solved as `widened`, with the true limits again."""
    for name, columns in _COLUMNS.items() if given.tolerated else ():
        own = {column: getattr(getattr(given, name), column) for column in columns}
        solved = replace(solved, **{name: replace(getattr(solved, name), **own)})
    return solved
