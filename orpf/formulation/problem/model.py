"""The problem of one grid, as a list of its terms, and the way back from its variables to a grid."""

from copy import copy
from typing import Self

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.grid import Grid
from orpf.formulation.controls.table import controls_of
from orpf.formulation.limits import LIMITS
from orpf.formulation.limits.ratings import Ratings
from orpf.formulation.network.admittances import Mesh
from orpf.formulation.network.start import starting_voltages
from orpf.formulation.objectives import OBJECTIVES, objective_scale
from orpf.formulation.problem.assembly import NONE, Assembled, Assembly
from orpf.formulation.problem.scenario import Scenario
from orpf.formulation.study.setup import Setup
from orpf.formulation.terms.network import Network
from orpf.solvers.solution import Solution


class GridProblem(Assembled):
    """The model of a grid whose limits are filled in (see `with_limits`).

    Powers are per unit of `base_mva`, which need not be the grid's. The objective is per `objective_scale`.
    """

    def __init__(self, grid: Grid, setup: Setup, base_mva: float | None = None) -> None:
        self.setup, self.controls, self.mesh = setup, controls_of(grid), Mesh(grid, base_mva)
        self.base_mva = self.mesh.base_mva
        self._weights = {
            name: weight for name, weight in setup.objective.items() if not OBJECTIVES[name].lacks(grid)
        }
        self.objective_scale = self._scale(grid)
        self.assemble(self._state(grid))

    def _scale(self, grid: Grid) -> float:
        return objective_scale(self._weights, self.base_mva)

    def _state(self, grid: Grid, flat: bool = False, start: Floats | None = None) -> Assembly:
        model, flat = Assembly(), flat or self.setup.start == "flat"
        start = starting_voltages(grid, self.mesh, flat) if start is None else start
        self.grid, self.scenario = grid, self.add_state(model, grid, start)
        self.own_terms = [*model.terms]  # a subclass may add those of other states
        return model

    def add_state(
        self, model: Assembly, grid: Grid, start: Floats, weight: float = 1.0, like: Scenario | None = None
    ) -> Scenario:
        """The network of `grid`, its limits, and the objective times `weight`."""
        scenario = Scenario(model, grid, self.controls, self.mesh, start, like)
        for limit in LIMITS:
            if limit.applies(self.setup):
                limit.add(scenario)
        for name, own in self._weights.items():
            OBJECTIVES[name].add(scenario, weight * own / self.objective_scale)
        return scenario

    def with_grid(self, grid: Grid, *, flat: bool = False, start: Floats | None = None) -> Self:
        """The model of a grid with the same buses, branch ends and controls, reusing the ordering.

        Loads, generators, limits and admittances may all differ; an infinite impedance opens a branch.
        """
        changed = copy(self)
        voltages = None if start is None else start[self.scenario.network.voltages]
        changed.assemble(changed._state(grid, flat, voltages), same_pattern=True)
        changed.start = changed.start if start is None else start
        return changed

    def solved_grid(self, x: Floats) -> Grid:
        return self.scenario.solved_grid(x, self.evaluate(x).constraints)

    def losses_mw(self, x: Floats) -> float:
        return self.base_mva * self.scenario.network.losses(x)

    def objective_value(self, solution: Solution) -> float:
        return (solution.objective - self.slack(solution.x)) * self.objective_scale

    def settled(self, x: Floats) -> Self | None:
        """From x, with each free tap that has an impedance table held, if x puts one between its steps."""
        taps, network = self.grid.taps, self.scenario.network
        tabled = (taps.correction.astype(bool) & ~taps.discrete)[network.free_taps]
        if not tabled.any():
            return None
        exact, held = self.with_grid(self.grid), network.tap_variables[tabled]
        for term in exact.terms:
            if isinstance(term, Network):
                term.tap_model.exact = True
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[held] = upper[held] = np.clip(x[held], lower[held], upper[held])
        return exact.with_changes(start=x, lower=lower, upper=upper)

    def describe(self, solution: Solution) -> str:
        """Its objective, for a message."""
        losses, value = (
            f"losses of {self.losses_mw(solution.x):.5g} MW",
            self.objective_value(solution),
        )
        return losses if list(self._weights) == ["losses"] else f"an objective of {value:.5g} and {losses}"

    def bus_prices(self, multipliers: Floats) -> Floats:
        """The multipliers of each bus's P and Q, over all states: what is built at a bus is there in each."""
        rows = multipliers[self.structure.variables :]
        return np.sum(
            [rows[term.balances] for term in self.terms if isinstance(term, Network)], axis=0
        ).reshape(-1, 2)

    @property
    def angle_entries(self) -> Ints:
        return self.scenario.network.angles

    @property
    def magnitude_entries(self) -> Ints:
        return self.scenario.network.magnitudes

    @property
    def p_entries(self) -> Ints:
        return self.entries(self.scenario.network.p_rows)

    @property
    def q_entries(self) -> Ints:
        return self.entries(self.scenario.network.q_rows)

    @property
    def q_limit_entries(self) -> Ints:
        """What carries each bus's Q limits."""
        variables = self.scenario.network.q_variables
        return np.where(variables < 0, self.q_entries, variables)

    @property
    def ratings(self) -> Ratings | None:
        return next((term for term in self.own_terms if isinstance(term, Ratings)), None)

    @property
    def rated_branches(self) -> Ints:
        return self.ratings.branches if self.ratings else NONE

    @property
    def flow_entries(self) -> Ints:
        """The from end and the to end of each of `rated_branches`."""
        return self.entries(self.ratings.rows) if self.ratings else NONE
