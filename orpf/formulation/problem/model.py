"""The problem of one grid, built from its states and links, and the way back from its variables to a grid."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from orpf.arrays import Floats, Ints, has_any
from orpf.formulation.assembly import NONE, Assembled, Assembly
from orpf.formulation.controls.steps import Stepped, Steps
from orpf.formulation.controls.table import Controls
from orpf.formulation.limits import limits_of
from orpf.formulation.limits.ratings import Ratings
from orpf.formulation.limits.tolerated import widened, with_limits_of
from orpf.formulation.network.admittances import Mesh
from orpf.formulation.network.start import starting_voltages
from orpf.formulation.problem.goals import Goal, WeightedSum
from orpf.formulation.problem.states import Link, WeightedState
from orpf.formulation.setup import Setup
from orpf.formulation.terms.generation import Generation, with_moving_limits
from orpf.formulation.terms.regulation import AsToday, Corners
from orpf.formulation.terms.scenario import Scenario
from orpf.formulation.terms.soft import ControlRows
from orpf.formulation.terms.soft_limits import soften
from orpf.formulation.terms.stressed import Stressed
from orpf.grid.grid import Grid
from orpf.solvers.solution import Solution


class GridProblem(Assembled):
    """The model of a grid whose limits are filled in (see `with_limits`).

    It begins with that grid as its one state. `grid` and `scenario` are always those of the first state.
    Powers are per unit of `base_mva`, which need not be the grid's. The objective is per `objective_scale`.
    """

    def __init__(
        self, grid: Grid, setup: Setup, base_mva: float | None = None, goal: Goal | None = None
    ) -> None:
        self.setup, self.controls, self.mesh = setup, Controls(grid), Mesh(grid, base_mva)
        self.base_mva, self._limits = self.mesh.base_mva, limits_of(setup)
        self.goal = goal or WeightedSum(setup.objective, grid)
        self.objective_scale = self.goal.scale(grid, self.base_mva)
        self._build([WeightedState(grid)], ())

    def with_states(
        self, states: Sequence[WeightedState], links: Sequence[Link] = (), same_pattern: bool = False
    ) -> Self:
        """Return the problem of these states of the same grid. `same_pattern` keeps this one's ordering."""
        changed = copy(self)
        changed._build(states, links, same_pattern)
        return changed

    def with_grid(self, grid: Grid, *, flat: bool = False, start: Floats | None = None) -> Self:
        """Return the problem with `grid` as its first state, reusing the ordering.

        The grid must have the same buses, branch ends and controls. Loads, generators, limits and admittances
        may all differ; an infinite impedance opens a branch.
        """
        changed, first = copy(self), self.states[0]
        start = starting_voltages(grid, self.mesh, flat=True) if flat else start
        states = [WeightedState(grid, first.weight, start, first.rows), *self.states[1:]]
        changed._build(states, self.links, same_pattern=True)
        return changed

    def _build(
        self, states: Sequence[WeightedState], links: Sequence[Link], same_pattern: bool = False
    ) -> None:
        model, shares = Assembly(), tuple(kind for link in links for kind in link.shares)
        self.states, self.links, self.grid = states, links, states[0].grid
        self.scenarios: list[Scenario] = []
        self.places: list[Ints] = []  # each state's variables, in the order of a problem of it alone
        for state in states:
            self._add_state(model, state, shares)
            if len(self.scenarios) == 1:
                self.scenario, self.own_terms = self.scenarios[0], [*model.terms]
        for link in links:
            link.add(model, self.scenarios)
        plants = [term for term in model.terms if isinstance(term, AsToday)]
        self.corners = Corners.joined(plants) if plants else None
        self.assemble(model, same_pattern)

    def _add_state(self, model: Assembly, state: WeightedState, shares: tuple[str, ...]) -> None:
        """Add one state's network, its limits, its part of the objective, and its rows."""
        start, dispatches, first = state.start, self.goal.dispatches, len(model.start)
        if start is None:
            start = starting_voltages(state.grid, self.mesh, self.setup.start == "flat")
        first_term = len(model.terms)
        like = self.scenarios[0] if self.scenarios else None
        grid = with_moving_limits(state.grid) if dispatches else widened(state.grid)
        voltages = start[: 2 * self.mesh.buses]
        scenario = Scenario(model, grid, self.controls, self.mesh, voltages, like, dispatches, shares)
        if has_any(grid.generators.as_today) and has_any(grid.generators.yields):
            model.add(AsToday(scenario))
        first_row = len(model.row_lower)
        for limit in self._limits:
            limit.add(scenario)
        scenario.limit_rows = first_row + np.flatnonzero(model.row_prices[first_row:] < np.inf)
        if grid.stress is not None:
            model.add(Stressed(scenario, grid.stress))
        if state.weight:
            self.goal.add(scenario, state.weight / self.objective_scale)

        def places() -> Ints:
            own = np.arange(first, len(model.start))
            if like is None:
                return own
            shared = np.unique(scenario.variables[(scenario.variables >= 0) & (scenario.variables < first)])
            return np.insert(own, shared - np.arange(len(shared)), shared)

        if len(start) > len(voltages):
            known = places()[: len(start)]
            model.start[known] = start[: len(known)]
        if grid.soft_limits:
            soften(scenario, model.terms[first_term:])
        if state.rows:
            model.add(ControlRows(scenario, state.rows))
        self.scenarios.append(scenario)
        self.places.append(places())

    def solved_grid(self, x: Floats) -> Grid:
        """Return the first state's grid with the voltages, settings and generation of x."""
        solved = with_limits_of(self.grid, self.scenario.solved_grid(x, self.evaluate(x).constraints))
        for link in self.links:
            solved = link.written(solved)
        if self.goal.dispatches:
            return self.term(Generation).solved_grid(solved, self.grid.generators, x)
        return solved

    def losses_mw(self, x: Floats) -> float:
        return self.base_mva * self.scenario.network.losses(x)

    def objective_value(self, solution: Solution) -> float:
        return (solution.objective - self.slack(solution.x)) * self.objective_scale

    def settled(self, x: Floats) -> Self | None:
        """Return the exact problem from x, with each continuous tap that has an impedance table held.

        The smooth curve of such a tap is exact only on its steps. Return None if there is no such tap.
        """
        taps, network = self.grid.taps, self.scenario.network
        if not has_any(taps.correction):
            return None
        tabled = (taps.correction.astype(bool) & ~taps.discrete)[network.free_taps]
        if not tabled.any():
            return None
        exact, held = self.with_grid(self.grid, start=self.states[0].start), network.tap_variables[tabled]
        for scenario in exact.scenarios:
            scenario.network.tap_model.exact = True
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[held] = upper[held] = np.clip(x[held], lower[held], upper[held])
        return exact.with_changes(start=x, lower=lower, upper=upper)

    @property
    def has_steps(self) -> bool:
        return has_any(self.controls.discrete) or any(term.stepped() for term in self.terms)

    def stepped(self) -> Stepped:
        """Return the discrete variables: the first state's controls, and then those of the terms."""
        rows = np.flatnonzero(self.controls.discrete)
        entries, first = np.unique(self.scenario.variables[rows], return_index=True)
        rows = rows[first]
        own = Stepped(rows, entries, self.controls.steps.take(rows), self.controls.today[rows])
        of_rows, of_entries, steps, today = zip(
            own, *filter(None, (term.stepped() for term in self.terms)), strict=True
        )
        joined = Steps._make(map(np.concatenate, zip(*steps, strict=True)))
        return Stepped(np.concatenate(of_rows), np.concatenate(of_entries), joined, np.concatenate(today))

    def describe(self, solution: Solution) -> str:
        """Return the solution's objective and losses in words, for a message."""
        losses = f"losses of {self.losses_mw(solution.x):.5g} MW"
        if list(self.setup.objective) == ["losses"]:
            return losses
        return f"an objective of {self.objective_value(solution):.5g} and {losses}"

    def bus_prices(self, multipliers: Floats) -> Floats:
        """Return the multipliers of each bus's P and Q, with a row for each bus."""
        return multipliers[self.structure.variables :][self.scenario.network.balances].reshape(-1, 2)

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
        """The entry that carries each bus's Q limits: its Q variable if it has one, or else its Q row."""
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
        """The entries of the ratings at the from end and the to end of each of `rated_branches`."""
        return self.entries(self.ratings.rows) if self.ratings else NONE
