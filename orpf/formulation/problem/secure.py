"""One setting of the controls for the intact grid and for some of its outages, as one problem."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.demand import following
from orpf.cases.grid import Grid
from orpf.formulation.limits.ratings import Ratings
from orpf.formulation.problem.assembly import NONE, Assembly
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.scenario import Scenario
from orpf.formulation.terms.following import FollowingQ
from orpf.formulation.terms.linear import Linear
from orpf.formulation.terms.regulation import Regulation, holders
from orpf.formulation.terms.soft import Soft


class Contingency(NamedTuple):
    grid: Grid  # after the outage, with the emergency band, and in the state to start from
    voltages: Floats  # how far each bus is past its band there (negative below it), or 0 to hold it within
    flows: Floats  # how far each end of each branch is past its rating


class SecureProblem(GridProblem):
    """Its first variables and rows are those of `plain`.

    A limit that is broken at the start has a `price`.
    """

    def __init__(
        self, plain: GridProblem, x: Floats, contingencies: Sequence[Contingency], price: float
    ) -> None:
        """It starts from x, a point of `plain`."""
        vars(self).update(vars(plain))
        self._x, self._contingencies, self._price = x, contingencies, price
        self.assemble(self._state(plain.grid))

    def _state(self, grid: Grid, flat: bool = False, start: Floats | None = None) -> Assembly:
        model = super()._state(grid)
        model.start[:] = self._x[: len(model.start)]
        self._outages: list[tuple[Scenario, Ratings | None]] = []
        plants = []
        variables, rows, past_bounds, past_rows = [NONE], [NONE], [], []
        for after, voltages, flows in self._contingencies:
            scenario, units = self._after(model, after), after.generators
            running = units.holds_voltage[: len(grid.generators)]
            plants.append(holders(scenario, np.flatnonzero(running), self.scenario))
            variables.append(scenario.network.magnitudes[voltages != 0])
            past_bounds.append(voltages[voltages != 0])
            ratings = model.add(Ratings(scenario.network)) if self.ratings else None
            if ratings:
                broken = flows[ratings.branches].ravel()
                rows.append(ratings.rows[broken > 0])
                past_rows.append(broken[broken > 0])
            self._outages.append((scenario, ratings))
        self.regulation = model.add(Regulation(model, plants))
        past = np.concatenate(past_bounds + past_rows)
        softened = np.concatenate(variables)
        soft = model.add(Soft(model, softened, np.concatenate(rows), past, self._price))
        # The entries that carry each variable's lower and upper bound.
        self._carriers = np.tile(np.arange(len(model.start)), (2, 1))
        self._carriers[(past[: len(softened)] > 0).astype(np.int64), softened] = (
            len(model.start) + soft.carriers
        )
        self._costs = soft.costs
        model.border = [NONE]  # for a few scenarios joined at every plant, minimum degree does better
        return model

    def excess(self, x: Floats) -> float:
        """The most by which x breaks a limit after an outage, per unit."""
        return float(x[self._costs].max(initial=0.0)) / self._price

    def limit_entries(self, outage: int) -> tuple[Ints, Ints, Ints, Ints]:
        """Of each bus's lower and upper limit; the rated branches, and the entries of their two ends."""
        scenario, ratings = self._outages[outage]
        low, high = self._carriers[:, scenario.network.magnitudes]
        if ratings is None:
            return low, high, NONE, NONE.reshape(0, 2)
        return low, high, ratings.branches, self.entries(ratings.rows).reshape(-1, 2)

    def _after(self, model: Assembly, after: Grid) -> Scenario:
        """A source that holds no voltage keeps its Q. After an outage, nothing limits a slack's."""
        units, intact = after.generators, self.grid.generators
        adjustable, units = units.adjustable, units.with_fixed_q(~units.holds_voltage)
        units = units.with_values(units.is_slack, qmin_pu=-np.inf, qmax_pu=np.inf)
        after = replace(after, generators=replace(units, held=np.zeros(len(units), bool)))
        start = np.column_stack([after.buses.va_rad, after.buses.vm_pu]).ravel()
        scenario = Scenario(model, after, self.controls, self.mesh, start, self.scenario)
        # Where such sources are controls and all still run, their bus shares its Q with the intact grid.
        stopped = intact.bus[(intact.qmin_pu < intact.qmax_pu) & ~adjustable[: len(intact)]]
        buses = np.setdiff1d(
            intact.bus[intact.qmin_pu < intact.qmax_pu], [*np.flatnonzero(self.grid.regulated), *stopped]
        )
        if len(buses):
            rows, output = scenario.network.q_rows[buses], after.sum_at_buses(units.bus, units.q_pu)[buses]
            model.row_lower[rows] = model.row_upper[rows] = model.row_lower[rows] - self.mesh.scale * output
            model.add(Linear(rows, self.scenario.reactive_output(buses), -1.0))
        if len(rows := np.flatnonzero(following(intact) & np.isin(intact.bus, buses))):
            model.add(FollowingQ(scenario.network, rows, self.scenario.plant_outputs(rows), self.grid))
        return scenario
