"""Plants that hold a voltage set-point until they reach a Q limit.

With d the voltage less the set-point, d > 0 needs q = qmin, and d < 0 needs q = qmax. That has corners, so it
is first relaxed (after Scholtes) to

    d·(q − qmin) ≤ ε    and    −d·(qmax − q) ≤ ε,

and in the end each plant is put on the side that the relaxation chose. Only bounds differ between these.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.formulation.assembly import Assembly, Pattern
from orpf.formulation.terms.linear import Linear
from orpf.formulation.terms.scenario import Scenario
from orpf.grid.grid import Grid
from orpf.grid.keys import kept_q_now
from orpf.solvers.problem import Problem

AnyProblem = TypeVar("AnyProblem", bound=Problem)

_GIVE = 3e-5  # the row that defines d yields by its multiplier times this squared, so that it has a pivot
YIELDING = 10.0  # tolerances by which today's set-points may yield; a far limit that cannot move needs that
TEAM_DROOP = 1e-4  # per unit of voltage for each of Q: it shares a change among plants that hold one bus
_STIFFNESS = 20.0  # a usual change in Q for a change in voltage, per unit
_LEAST_PUSH = 1e-4  # a smaller multiplier does not take a plant round a corner
_FAR = 1e3  # stands in for a missing Q limit


class Holders(NamedTuple):
    """Plants that hold a voltage. Each is off its set-point by d = Σ coefficients·x[variables] − constant."""

    q: Ints  # -1 for a slack, which has no limit here
    variables: Ints  # three for each
    coefficients: Floats
    constant: Floats


def in_team(grid: Grid, rows: Ints) -> Bools:
    """Mark those of these generators whose plant regulates its bus together with another of theirs."""
    bus, target = grid.generators.bus[rows], grid.generators.target[rows]
    plants = np.unique(_plants(grid, rows), return_index=True)[1]
    is_shared = np.bincount(target[plants])[target] > 1
    return ~grid.buses.is_slack[bus] & is_shared & (np.bincount(target, bus != target)[target] > 0)


def _plants(grid: Grid, rows: Ints) -> Ints:
    units = grid.generators
    return np.where(units.q_exponent[rows] > 0, -1 - rows, units.bus[rows])  # an SVC is its own plant


def holders(scenario: Scenario, rows: Ints, set_points: Ints | Grid) -> Holders:
    """Return the plants of these generators. Those that regulate one bus split its Q by their shares.

    `set_points` has a variable for each bus that they regulate. Or else it is a power flow at today's
    set-points, which they then keep.
    """
    grid, units = scenario.grid, scenario.grid.generators
    rows = rows[np.unique(_plants(grid, rows), return_index=True)[1]]
    bus, target, limited = units.bus[rows], units.target[rows], ~grid.buses.is_slack[units.bus[rows]]
    own, q = scenario.network.magnitudes[target], np.full(len(rows), -1)
    q[limited] = scenario.plant_positions(rows[limited])
    variables, coefficients = np.tile(own[:, None], 3), np.tile([1.0, 0.0, 0.0], (len(rows), 1))
    team, shares = in_team(grid, rows), np.maximum(units.share[rows], 1e-9)
    droop = team * TEAM_DROOP / np.maximum(shares / np.bincount(target, shares)[target], 0.01)
    variables[team, 2], coefficients[:, 2] = scenario.plant_outputs(rows[team]), droop
    if not isinstance(set_points, Grid):
        variables[:, 1], coefficients[:, 1] = set_points[target], -1.0
        return Holders(q, variables, coefficients, droop * scenario.mesh.scale * kept_q_now(grid)[bus])
    today = grid.sum_at_buses(units.bus, set_points.generators.q_pu)[bus]
    return Holders(q, variables, coefficients, units.vm_pu[rows] + droop * scenario.mesh.scale * today)


@dataclass(eq=False)
class Corners:
    """The plants that have Q limits, by their entries in a problem. Its methods change only bounds."""

    d: Ints
    q: Ints
    low: Floats  # of each q
    high: Floats
    products: Ints  # the rows of the relaxation: [lower or upper limit, plant]
    give: Ints  # the variables by which set-points yield, so that every choice of sides has a solution

    @staticmethod
    def joined(parts: Sequence["Corners"]) -> "Corners":
        columns = ([getattr(part, each.name) for part in parts] for each in fields(Corners))
        return Corners(*(np.concatenate(each, axis=-1) for each in columns))

    @cached_property
    def scale(self) -> Floats:
        """The factor on each plant's products."""
        return 1 / np.maximum(self.high - self.low, 1.0)

    def largest_give(self, x: Floats) -> float:
        """Return how far a set-point has yielded, per unit. It is tiny unless the sides cannot be kept."""
        return _GIVE * float(np.abs(x[self.give]).max(initial=0.0))

    def relaxed(self, problem: AnyProblem, epsilon: float, start: Floats | None = None) -> AnyProblem:
        """Return the problem with the complementarity products bounded by `epsilon`."""
        upper, moves = problem.upper.copy(), self.low < self.high
        upper[problem.structure.variables + self.products[:, moves]] = epsilon * self.scale[moves]
        return problem.with_changes(start=start, upper=upper)

    def sides(self, x: Floats) -> Ints:
        """Return each plant's side: 1 at its upper Q limit, -1 at the lower, or 0 at its set-point."""
        wanted = x[self.q] - _STIFFNESS * x[self.d]
        return (wanted > self.high).astype(np.int64) - (wanted < self.low)

    def pushed(self, sides: Ints, x: Floats, multipliers: Floats) -> Ints:
        """Move each plant that is at both its set-point and a Q limit to the side its multipliers favour."""
        q, d, by_q, by_d = x[self.q], x[self.d], multipliers[self.q], multipliers[self.d]
        leaves = (sides != 0) & (-sides * d < 1e-6) & (sides * by_d > _LEAST_PUSH) & (sides * by_q < 0)
        new = np.where(leaves, 0, sides)
        new[(sides == 0) & (self.high - q < 1e-5) & (by_q > _LEAST_PUSH) & (by_d < 0)] = 1
        new[(sides == 0) & (q - self.low < 1e-5) & (by_q < -_LEAST_PUSH) & (by_d > 0)] = -1
        return new

    def settled(self, problem: AnyProblem, sides: Ints, start: Floats | None = None) -> AnyProblem:
        """Return the problem with each plant exactly on its side."""
        lower, upper = problem.lower.copy(), problem.upper.copy()
        self.settle(lower, upper, sides)
        return problem.with_changes(start=start, lower=lower, upper=upper)

    def settle(self, lower: Floats, upper: Floats, sides: Ints) -> None:
        """Write into these bounds of the variables that each plant is exactly on its side."""
        moves = self.low < self.high
        lower[self.q] = np.where(sides > 0, self.high, self.low)
        upper[self.q] = np.where(sides < 0, self.low, self.high)
        lower[self.d[moves & (sides <= 0)]] = upper[self.d[moves & (sides >= 0)]] = 0.0


class Regulation(Linear, Corners):
    def __init__(self, model: Assembly, parts: Sequence[Holders]) -> None:
        q, variables, coefficients, constant = (np.concatenate(each) for each in zip(*parts, strict=True))
        blocks, limited = model.blocks(len(q)), q >= 0
        start = (coefficients * model.start[variables]).sum(axis=1) - constant
        d = model.variables(start, np.where(limited, -np.inf, 0.0), np.where(limited, np.inf, 0.0), blocks)
        self.give = model.variables(np.zeros(len(q)), blocks=blocks)
        rows = model.rows(constant, constant, blocks)
        self.voltages, self.rows = variables[:, 0], rows  # a row's multiplier prices its set-point
        self.d, self.q = d[limited], q[limited]
        self.low = np.maximum(model.lower[self.q], -_FAR)
        self.high = np.minimum(model.upper[self.q], _FAR)
        model.upper[self.d[model.lower[self.q] == -np.inf]] = 0.0
        model.lower[self.d[model.upper[self.q] == np.inf]] = 0.0
        model.lower[self.q], model.upper[self.q] = self.low, self.high
        self.products = model.rows(-np.inf, np.inf, model.blocks(len(self.d)).repeat(2)).reshape(-1, 2).T
        variables = np.column_stack([variables, d, self.give])
        coefficients = np.column_stack([coefficients, np.tile([-1.0, _GIVE], (len(q), 1))])
        used = coefficients != 0
        super().__init__(rows.repeat(5)[used.ravel()], variables[used], coefficients[used])

    def pattern(self) -> Pattern:
        rows, columns = super().pattern()[:2]
        return Pattern(
            np.concatenate([rows, self.products.ravel(), self.products.ravel()]),
            np.concatenate([columns, self.d, self.d, self.q, self.q]),
            np.concatenate([self.give, self.d]),
            np.concatenate([self.give, self.q]),
        )

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        linear, give = len(jacobian) - 4 * len(self.d), x[self.give]
        super().evaluate(x, c, gradient, jacobian[:linear])
        by_d, by_q = jacobian[linear:].reshape(2, 2, -1)
        q, d = x[self.q], x[self.d]
        by_d[0], by_d[1] = self.scale * (q - self.low), self.scale * (q - self.high)
        by_q[:] = self.scale * d
        c[self.products] += by_d * d
        gradient[self.give] += give
        return self.slack(x)

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        hessian[: len(self.give)] = weight
        hessian[len(self.give) :] = self.scale * multipliers[self.products].sum(axis=0)

    def slack(self, x: Floats) -> float:
        return float(x[self.give] @ x[self.give]) / 2


class AsToday(Regulation):
    """The plants of one state that keep today's set-points. The state's grid has today's Q for them."""

    def __init__(self, scenario: Scenario) -> None:
        grid = scenario.grid
        super().__init__(scenario.model, [holders(scenario, np.flatnonzero(grid.generators.yields), grid)])
