"""The columns of setpoints.csv, and today's settings of the taps and shunts among them."""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.controls.kinds import device_kinds
from orpf.formulation.controls.steps import snapped
from orpf.grid.grid import Grid
from orpf.grid.names import name_of, place_of
from orpf.grid.tables import label


class Setpoints:
    """`setpoints.csv` has the same rows, with a column for each control. Its heading is the element and one
    of these keys, as in `sgen 0 q_mvar`. A cell is empty if the row has no answer, or the element is out.

    Keys:
        vm_pu: A generator's voltage set-point.
        q_mvar: What a generator injects, so divide by a net's `scaling`. A shunt's is at 1 pu.
        p_mw: A generator's active power, with `--dispatch`.
        ratio, position: A tap's ratio, and its `tap_pos`. pandapower follows that only if the transformer has
            a `tap_changer_type`.
        step: A shunt's step.
    """

    def __init__(self, grid: Grid, dispatches: bool = False) -> None:
        generators = grid.generators
        self._generators = np.flatnonzero(generators.adjustable)
        self._dispatched = np.arange(len(generators) if dispatches else 0)
        self._devices = []  # each kind that is free, with its free rows and those of them that have positions
        parts = [("generator", generators.id[self._generators], each) for each in ("vm_pu", "q_mvar")]
        for kind in device_kinds():
            if len(rows := np.flatnonzero(kind.free(grid))):
                ids, stepped = kind.table(grid).id, rows[np.isfinite(kind.positions(grid)[rows])]
                self._devices.append((kind, rows, stepped))
                parts += [
                    (kind.element, ids[rows], kind.quantity),
                    (kind.element, ids[stepped], kind.position),
                ]
        parts.append(("generator", generators.id[self._dispatched], "p_mw"))
        self.columns = [f"{label(element, id_)} {key}" for element, ids, key in parts for id_ in ids.tolist()]

    def values(self, solved: Grid) -> Floats:
        """Return a number for each of `columns`, with NaN for an element that is out."""
        generators, mva = solved.generators, solved.base_mva
        running = np.where(generators.adjustable, 1.0, np.nan)
        parts = [
            (running * generators.vm_pu)[self._generators],
            (running * generators.q_pu * mva)[self._generators],
        ]
        for kind, rows, stepped in self._devices:
            connected = np.where(kind.in_service(solved), 1.0, np.nan)
            parts.append((connected * kind.values(solved) * kind.units(solved))[rows])
            parts.append((connected * kind.positions(solved).round(9) + 0.0)[stepped])
        return np.concatenate([*parts, mva * generators.p_pu[self._dispatched]])

    def applied(self, grid: Grid, values: Floats) -> Grid:
        """Return the grid with the set-points of a row that `values` gave, which has no NaN."""
        units, mva = grid.generators, grid.base_mva
        vm_pu, q_mvar, rest = np.split(values, len(self._generators) * np.array([1, 2]))
        for kind, rows, stepped in self._devices:
            own = kind.values(grid).copy()
            own[rows] = rest[: len(rows)] / kind.units(grid)[rows]
            grid, rest = kind.with_values(grid, own), rest[len(rows) + len(stepped) :]
        if len(rest):
            units = units.with_powers(rest / mva)
        return replace(grid, generators=units.with_values(self._generators, vm_pu=vm_pu, q_pu=q_mvar / mva))


def todays_settings(grid: Grid) -> dict[str, dict[str, Any]]:
    """Return each free tap and shunt as it is today, by its label. A value is a ratio, or Mvar at 1 pu."""
    found = {}
    for kind in device_kinds():
        table, buses = kind.table(grid), np.column_stack(kind.buses(grid))
        values, positions = kind.units(grid) * kind.values(grid), snapped(kind.positions(grid))
        for row in np.flatnonzero(kind.free(grid)):
            own = buses[row][~grid.buses.is_internal[buses[row]]]
            found[label(kind.element, table.id[row])] = {
                "name": name_of(str(table.name[row]), grid.buses.name[own].tolist()),
                "location": place_of(grid.buses.id[own].tolist()),
                "value": float(values[row]) + 0.0,
                "position": float(positions[row]),
                "discrete": bool(table.discrete[row]),
            }
    return found
