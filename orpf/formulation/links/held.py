"""Controls that are held at given values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.formulation.assembly import Assembly
from orpf.formulation.controls.kinds import device_kinds
from orpf.formulation.controls.table import Controls
from orpf.formulation.problem.states import Link
from orpf.formulation.problem.stiff_taps import follow_taps
from orpf.formulation.terms.regulation import Regulation, holders, in_team
from orpf.formulation.terms.scenario import Scenario
from orpf.grid.grid import Grid

_ROOM = 0.1  # per unit; only the voltage must keep its band, and a set-point differs from it by a droop


@dataclass(frozen=True, eq=False)
class HeldSettings(Link):
    """Holds some devices at given values. Impedance tables are exact once all their taps are held."""

    devices: Ints  # rows of the controls
    values: Floats
    also: tuple[Link, ...] = field(default=(), kw_only=True)  # what else a plan asks of the state

    def add(self, model: Assembly, scenarios: Sequence[Scenario]) -> None:
        for scenario in scenarios:
            variables = scenario.variables[self.devices]
            model.lower[variables] = model.upper[variables] = model.start[variables] = self.values
            if len(free := scenario.network.free_taps):
                tabled = scenario.network.tap_variables[scenario.grid.taps.correction[free].astype(bool)]
                scenario.network.tap_model.exact = bool(np.isin(tabled, variables).all())
        follow_taps(scenarios, model.start, model.lower == model.upper)
        for link in self.also:
            link.add(model, scenarios)


@dataclass(frozen=True, eq=False)
class HeldAsToday(Link):
    """Only some controls move. Every other generator holds today's set-point until it reaches a Q limit.

    The problem's one state is `grid()`, and it starts from `flow`, a power flow.
    """

    flow: Grid
    moving: Bools  # for each control

    def grid(self, today: Grid, changed: Bools) -> Grid:
        """Return today's grid with only the `changed` controls free, and the other sources at their Q."""
        units, controls = today.generators, Controls(today)
        pinned = ~(units.holds_voltage | self.moving[: len(units)])
        units = units.with_values(pinned, q_pu=self.flow.generators.q_pu[pinned]).with_fixed_q(pinned)
        units = replace(units, held=np.zeros(len(units), bool), as_today=np.zeros(len(units), bool))
        # Parallel taps that stay may stand apart.
        taps = replace(today.taps, group=np.where(changed[controls.taps], today.taps.group, -1))
        grid = replace(today, generators=units, taps=taps)
        for kind in device_kinds():
            table, free = kind.table(grid), changed[controls.rows[kind.name]]
            grid = replace(grid, **{kind.name: replace(table, free=free, discrete=table.discrete & free)})
        return grid

    def add(self, model: Assembly, scenarios: Sequence[Scenario]) -> None:
        scenario, controls = scenarios[0], scenarios[0].controls
        holding, moving = scenario.grid.generators.holds_voltage, self.moving[controls.generators]
        plants = [holders(scenario, np.flatnonzero(holding & ~moving), self.flow)]
        moved = np.flatnonzero(holding & moving)
        if len(teams := moved[in_team(scenario.grid, moved)]):
            plants.append(holders(scenario, teams, self._set_points(model, teams)))
        scenario.start_at(self.flow)
        variables = scenario.variables[controls.devices]
        still = variables[(variables >= 0) & ~self.moving[controls.devices]]
        model.lower[still] = model.upper[still] = model.start[still]
        model.add(Regulation(model, plants))

    def _set_points(self, model: Assembly, teams: Ints) -> Ints:
        """Give each team one set-point. An action cannot choose how its plants split their Q."""
        buses, targets = self.flow.buses, np.unique(self.flow.generators.target[teams])
        variables = np.full(len(buses), -1)
        low, high = buses.vmin_pu[targets] - _ROOM, buses.vmax_pu[targets] + _ROOM
        variables[targets] = model.variables(buses.vm_pu[targets], low, high)
        return variables
