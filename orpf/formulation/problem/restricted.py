"""The problem in which only some controls move, and every other generator holds today's set-point."""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.cases.grid import Grid
from orpf.formulation.problem.assembly import NONE, Assembly
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.terms.regulation import Regulation, holders
from orpf.formulation.terms.soft import Soft


class RestrictedProblem(GridProblem):
    def __init__(
        self, plain: GridProblem, state: Grid, changed: Bools, moving: Bools, past: Floats, price: float
    ) -> None:
        """It starts from `state`, a power flow. The limits that this breaks by `past` have a `price`.

        For each control, `changed` says if it may differ from today, and `moving` if also from `state`.
        """
        vars(self).update(vars(plain))
        self._start, self._moving, self._past, self._price = state, moving, past, price
        grid, units = plain.grid, plain.grid.generators
        pinned = ~(units.holds_voltage | moving[self.controls.generators])
        q = state.generators.q_pu[pinned]
        units = replace(units.with_values(pinned, qmin_pu=q, qmax_pu=q), held=np.zeros(len(units), bool))
        tables: dict[str, Any] = {
            name: replace(table, free=changed[rows], discrete=table.discrete & changed[rows])
            for name, table, rows in (
                ("taps", grid.taps, self.controls.taps),
                ("shunts", grid.shunts, self.controls.shunts),
            )
        }
        self.assemble(self._state(replace(grid, generators=units, **tables)))

    def _state(self, grid: Grid, flat: bool = False, start: Floats | None = None) -> Assembly:
        model, state, controls = super()._state(grid), self._start, self.controls
        network, units, count = self.scenario.network, grid.generators, len(grid.buses)
        model.start[network.angles], model.start[network.magnitudes] = state.buses.va_rad, state.buses.vm_pu
        variables = self.scenario.variables[controls.taps.start :]
        values, free = np.concatenate([state.tap_ratios, state.shunts.fraction]), variables >= 0
        model.start[variables[free]] = values[free]
        still = variables[free & ~self._moving[controls.taps.start :]]
        model.lower[still] = model.upper[still] = model.start[still]

        holding = np.flatnonzero(units.holds_voltage & ~self._moving[controls.generators])
        plants = holders(self.scenario, holding)
        past_v, past_q, past_flows = np.split(self._past, [count, 2 * count])
        q = self.scenario.reactive_output(np.flatnonzero(past_q))
        buses = np.flatnonzero(network.q_variables >= 0)
        outputs = self.mesh.scale * state.generators.q_pu
        model.start[network.q_variables[buses]] = state.sum_at_buses(
            units.bus, outputs * (units.q_exponent == 0)
        )[buses]
        if self.scenario.compensators:
            varying = (outputs / state.buses.vm_pu[units.bus] ** units.q_exponent)[units.q_exponent > 0]
            model.start[self.scenario.compensators.variables] = varying
        if self.scenario.positions:
            self.scenario.positions.fit(model.start)
        self.regulation = model.add(Regulation(model, [plants]))
        rows = self.ratings.rows[past_flows > 0] if self.ratings else NONE
        softened = np.concatenate([network.magnitudes[past_v != 0], q])
        model.add(Soft(model, softened, rows, self._past[self._past != 0], self._price))
        return model
