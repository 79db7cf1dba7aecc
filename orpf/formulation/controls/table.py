"""Every generator, tap and shunt as a row of one table: held or free, its range, its steps, today's value."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints, Objects
from orpf.cases.grid import Grid
from orpf.cases.tables import label
from orpf.formulation.controls.steps import tap_origins


@dataclass(frozen=True, eq=False)
class Controls:
    """A value is a generator's voltage (its Q, if it does not regulate), a ratio, or a shunt's fraction."""

    grid: Grid
    generators: slice  # the rows of each kind, in the order of the grid's table
    taps: slice
    shunts: slice
    free: Bools
    low: Floats
    high: Floats
    today: Floats
    discrete: Bools  # free, and limited to origin + k·step for whole k, or to the points of `uneven`
    origin: Floats
    step: Floats
    uneven: Objects

    def __len__(self) -> int:
        return len(self.free)

    def element(self, row: int) -> tuple[str, Any]:
        """Its kind and its id."""
        for kind in ("generator", "tap", "shunt"):
            if row < (rows := getattr(self, f"{kind}s")).stop:
                break
        return kind, getattr(self.grid, f"{kind}s").id[row - rows.start].item()

    def name(self, row: int) -> str:
        return label(*self.element(row))

    @property
    def buses(self) -> Ints:
        """Two for each: a transformer's ends, or the same bus twice."""
        grid, branches = self.grid, self.grid.taps.branch
        ends = grid.branches.from_bus[branches], grid.branches.to_bus[branches]
        return np.column_stack([np.concatenate([grid.generators.bus, end, grid.shunts.bus]) for end in ends])


def controls_of(grid: Grid) -> Controls:
    """Of a grid whose limits are filled in."""
    generators, taps, shunts, buses = grid.generators, grid.taps, grid.shunts, grid.buses
    regulates, bus = generators.holds_voltage, generators.target
    low = np.where(regulates, buses.vmin_pu[bus], generators.qmin_pu)
    high = np.where(regulates, buses.vmax_pu[bus], generators.qmax_pu)
    today = np.where(regulates, generators.vm_pu, generators.q_pu)
    held = generators.held | (regulates & held_buses(grid)[bus])
    none, first_tap, first_shunt = np.zeros(len(bus)), len(bus), len(bus) + len(taps)
    return Controls(
        grid,
        generators=slice(0, first_tap),
        taps=slice(first_tap, first_shunt),
        shunts=slice(first_shunt, first_shunt + len(shunts)),
        free=np.concatenate([~held & (low < high), taps.free, shunts.free]),
        low=np.concatenate([low, taps.min_ratio, shunts.min_fraction]),
        high=np.concatenate([high, taps.max_ratio, shunts.max_fraction]),
        today=np.concatenate([today, grid.tap_ratios, shunts.fraction]),
        discrete=np.concatenate([none > 0, taps.discrete, shunts.discrete]),
        origin=np.concatenate([none, tap_origins(grid), np.zeros(len(shunts))]),
        step=np.concatenate([none, np.abs(taps.step), 1 / shunts.steps]),
        uneven=np.concatenate([np.empty(len(bus), object), taps.uneven, shunts.uneven]),
    )


def held_buses(grid: Grid) -> Bools:
    """Those whose voltage a held generator keeps at its set-point."""
    generators = grid.generators
    return grid.sum_at_buses(generators.target, generators.held & generators.holds_voltage)
