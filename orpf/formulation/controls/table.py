"""The controls of a grid: a table with a row for every element, and the free ones as one vector."""

from functools import cached_property
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.formulation.controls.kinds import KINDS, Kind
from orpf.formulation.controls.steps import Steps, common_range
from orpf.grid.grid import Grid
from orpf.grid.tables import label

_HAIR = 1e-8  # of a ratio: below any tolerance, and above rounding


class Controls:
    """The rows of all `KINDS`, of a grid whose limits are filled in. A column is made when first read."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.rows: dict[str, slice] = {}  # by the name of the kind, in the order of the grid's table
        first = 0
        for kind in KINDS:
            self.rows[kind.name] = slice(first, first := first + len(kind.table(grid)))
        self.generators, self.taps, self.shunts, *_ = self.rows.values()
        self.devices = slice(self.generators.stop, first)
        self.free = np.concatenate([kind.free(grid) for kind in KINDS])
        self.discrete = np.concatenate([kind.discrete(grid) for kind in KINDS])

    def __len__(self) -> int:
        return len(self.free)

    @cached_property
    def limits(self) -> Floats:
        """The lowest value of each row, and below those the highest."""
        return np.hstack([kind.limits(self.grid) for kind in KINDS])

    @cached_property
    def today(self) -> Floats:
        return np.concatenate([kind.values(self.grid) for kind in KINDS])

    @cached_property
    def steps(self) -> Steps:
        return Steps(*map(np.concatenate, zip(*(kind.steps(self.grid) for kind in KINDS), strict=True)))

    @cached_property
    def buses(self) -> Ints:
        """Two buses for each row: a branch's ends, or the same bus twice."""
        return np.hstack([np.array(kind.buses(self.grid))[[0, -1]] for kind in KINDS]).T

    @property
    def end_held(self) -> Bools:
        """The devices that an answer must hold: the discrete ones, and free taps with an impedance table."""
        held = self.discrete.copy()
        held[self.taps] |= self.grid.taps.free & self.grid.taps.correction.astype(bool)
        return held

    def with_values(self, grid: Grid, values: Floats) -> Grid:
        for kind in KINDS:
            grid = kind.with_values(grid, values[self.rows[kind.name]])
        return grid

    def find(self, row: int) -> tuple[Kind, int]:
        """Return a row's kind, and its row in that kind's own table."""
        kind = next(each for each in KINDS if row < self.rows[each.name].stop)
        return kind, row - self.rows[kind.name].start

    def element(self, row: int) -> tuple[str, Any]:
        """Return what a row's element is called, such as "tap", and its id."""
        kind, own = self.find(row)
        return kind.element, kind.table(self.grid).id[own].item()

    def name(self, row: int) -> str:
        return label(*self.element(row))

    def quantity(self, row: int) -> str:
        is_voltage = row < self.generators.stop and self.grid.generators.holds_voltage[row]
        return "vm_pu" if is_voltage else self.find(row)[0].quantity


class ControlVector:
    """The free rows of `controls`, or else those of `only`. A value times its `unit` is its quantity.

    Generators that hold one bus are one control, and so are ganged taps.
    """

    def __init__(self, controls: Controls, only: Bools | None = None) -> None:
        self.controls, grid = controls, controls.grid
        self.members = np.flatnonzero(controls.free if only is None else only)  # rows of `controls`
        kinds, gangs = np.empty((2, len(controls)), np.int64)
        for k, kind in enumerate(KINDS):
            kinds[controls.rows[kind.name]], gangs[controls.rows[kind.name]] = k, kind.gangs(grid)
        keys = np.where(gangs < 0, -1 - np.arange(len(controls)), gangs * len(KINDS) + kinds)
        _, first, gang = np.unique(keys[self.members], return_index=True, return_inverse=True)
        self.place = np.argsort(np.argsort(first))[gang]  # of each member in the vector
        self.rows = rows = self.members[np.sort(first)]  # the first member of each control
        self.low, self.high = common_range(self.place, *controls.limits[:, self.members])
        self.today, self.discrete = controls.today[rows], controls.discrete[rows]
        # Parallel taps may stand apart today. To bring them to the first one's ratio is then a move too.
        apart = self.place[np.abs(controls.today[self.members] - self.today[self.place]) > _HAIR]
        self.today[apart[self.discrete[apart]]] += _HAIR
        self.kind, self.bus = kinds[rows], controls.buses[rows, 0]  # a kind is its place in `KINDS`
        self.is_device = rows >= controls.devices.start
        self.is_voltage = np.isin(rows, np.flatnonzero(grid.generators.holds_voltage))
        self.unit = np.concatenate([kind.units(grid) for kind in KINDS])[rows]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def names(self) -> list[str]:
        """Each control's element and quantity, such as "tap 4-7 ratio"."""
        return [f"{self.controls.name(row)} {self.controls.quantity(row)}" for row in self.rows]

    @cached_property
    def choices(self) -> dict[int, Floats]:
        """The values that each discrete control can take, in ascending order."""
        steps, own = self.controls.steps, np.flatnonzero(self.discrete).tolist()
        return {k: steps.choices(self.rows[k], self.low[k], self.high[k]) for k in own}

    def rounded(self, values: Floats) -> Floats:
        """Return the nearest values within the ranges and on the steps. The last axis is the vector's."""
        nearest = np.minimum(np.maximum(values, self.low), self.high)
        for k, choices in self.choices.items():
            nearest[..., k] = choices[np.abs(nearest[..., k, None] - choices).argmin(axis=-1)]
        return nearest

    def by_row(self, chosen: Any) -> Bools:
        """Mark the rows of `controls` that belong to the controls at these places, or under this mask."""
        rows = np.zeros(len(self.controls), bool)
        marked = np.zeros(len(self), bool)
        marked[chosen] = True
        rows[self.members] = marked[self.place]
        return rows

    def spread(self, values: Floats) -> Floats:
        """Expand a vector to a value for each row of `controls`. Rows that do not move keep today's."""
        every = self.controls.today.copy()
        moved = (values != self.today)[self.place]
        every[self.members[moved]] = values[self.place[moved]]
        return every

    def grid(self, values: Floats) -> Grid:
        """Return the grid with its controls at these values."""
        return self.controls.with_values(self.controls.grid, self.spread(values))

    def values(self, solved: Grid) -> Floats:
        return np.concatenate([kind.values(solved) for kind in KINDS])[self.rows]
