"""The least-cost AC dispatch: the network, its ratings and angle limits, and generation at a price."""

from collections.abc import Iterator

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.cases.topology import islands
from orpf.formulation.limits import angles, ratings
from orpf.formulation.network.state import Excess, State
from orpf.formulation.problem.assembly import Assembly
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.scenario import Scenario
from orpf.formulation.terms.generation import Generation, with_moving_limits

_USUAL_SLOPE = 0.02


class CostProblem(GridProblem):
    """Of a grid whose active limits are filled in. Its `objective_value` is the cost per hour."""

    def _scale(self, grid: Grid) -> float:
        """So that a per unit at the mean price of the capacity counts about as its losses would."""
        units = grid.generators
        mw = (grid.base_mva * units.p_pu).tolist()
        prices = np.abs(
            [
                cost.at(p + 0.5) - cost.at(p - 0.5) if cost else 0.0
                for cost, p in zip(units.cost, mw, strict=True)
            ]
        )
        sizes = np.minimum(units.pmax_pu - units.pmin_pu, np.abs(grid.loads.p_pu).sum()) * (prices > 0)
        typical = np.average(prices, weights=sizes) if sizes.any() else 1.0
        return float(typical) * self.base_mva / _USUAL_SLOPE

    def add_state(
        self, model: Assembly, grid: Grid, start: Floats, weight: float = 1.0, like: Scenario | None = None
    ) -> Scenario:
        scenario = Scenario(model, with_moving_limits(grid), self.controls, self.mesh, start, like, True)
        self.generation = model.add(Generation(scenario, weight / self.objective_scale))
        ratings.add(scenario)
        angles.add(scenario)
        return scenario

    def warm_start(self, multipliers: Floats, study: GridProblem) -> Floats | None:
        """Multipliers for the least losses at these powers, if that is the study.

        With the other powers fixed, the least cost is the least power from the slack. So these multipliers,
        per unit of the slack's price, are nearly the study's own, which may be hard to find afresh.
        """
        island, prices = islands(self.grid), multipliers[self.p_entries]
        slacks = self.grid.buses.is_slack
        price = (np.bincount(island, prices * slacks) / np.bincount(island, slacks))[island]
        if (
            list(study.setup.objective) != ["losses"]
            or study.controls.free[study.controls.taps.start :].any()
        ):
            return None
        if not (study.setup.flow_limits and (price > 0).all()):
            return None
        start = np.zeros(study.structure.size)
        for name in ("magnitude_entries", "p_entries", "q_entries"):
            start[getattr(study, name)] = multipliers[getattr(self, name)] / price
        start[study.p_entries] -= 1.0
        start[study.flow_entries] = (
            multipliers[self.flow_entries] / price[self.mesh.ends[self.rated_branches].ravel()]
        )
        return start

    def solved_grid(self, x: Floats) -> Grid:
        return self.generation.solved_grid(super().solved_grid(x), self.grid.generators, x)


def cost_of(grid: Grid) -> float:
    """Per hour. This and `excess` are for the verification, so with none of the terms' code."""
    units = grid.generators
    return sum(
        cost.at(p) for cost, p in zip(units.cost, (grid.base_mva * units.p_pu).tolist(), strict=True) if cost
    )


def excess(state: State) -> Iterator[Excess]:
    units, mva = state.grid.generators, state.grid.base_mva
    yield Excess("generator", units.id, "pmin", mva * (units.pmin_pu - units.p_pu), "MW", state.base_mva)
    yield Excess("generator", units.id, "pmax", mva * (units.p_pu - units.pmax_pu), "MW", state.base_mva)
    yield from angles.excess(state)
