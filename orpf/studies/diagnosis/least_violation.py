"""The least-violation problems: the model in which some limits may be broken at a price."""

from dataclasses import replace

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.problem.model import GridProblem
from orpf.search.budget import RunControl
from orpf.solvers.driver import Stopping
from orpf.solvers.methods.pdir import IntegratedRescaling
from orpf.solvers.problem import Problem
from orpf.solvers.problems.elastic import Elastic
from orpf.solvers.solution import Solution
from orpf.solvers.standard_form import StandardForm, max_norm

# Prices per unit. Active power is dear, so that it gives way only where no Mvar can stand in.
_VOLTAGE, _REACTIVE, _ACTIVE = 1.0, 1.0, 10.0
_OBJECTIVE = 1e-4  # the weight of the objective, which only chooses among points that are equally bad
_BESIDE_CAPS = 1e-6  # the last bit of a cap is so dear that the usual weight would buy it


class Prober:
    """Solves side problems by `pdir`, until the time is up or the user interrupts."""

    def __init__(self, run: RunControl) -> None:
        self.tol = min(run.tol, 1e-6)
        self.run = run.aside(IntegratedRescaling(), Stopping(self.tol, close_gap=True))

    def solve(self, problem: Problem, multipliers: Floats | None = None) -> Solution | None:
        return None if self.run.limit_reached() else self.run.solve(problem, multipliers)

    def bend_limits(self, problem: GridProblem) -> Solution | None:
        """Find the power flow within the generators' limits that breaks voltages and ratings least."""
        prices = _prices(problem)
        # A slack keeps to its band, or it would take the blame for a whole feeder. So do the neighbours.
        buses = problem.grid.buses
        held = buses.is_slack | buses.is_internal | buses.is_outside
        prices[problem.magnitude_entries] = np.where(held, np.inf, _VOLTAGE)
        return self._relax(problem, prices)

    def add_power(self, problem: GridProblem, *, active: bool) -> Solution | None:
        """Find the least new Q, and P too if `active`, with which every voltage limit holds."""
        prices = _prices(problem)
        prices[problem.q_entries] = _REACTIVE
        prices[problem.p_entries] = _ACTIVE if active else np.inf
        return self._relax(problem, prices)

    def _relax(self, problem: GridProblem, prices: Floats) -> Solution | None:
        """Solve `problem` with limits breakable at `prices`. The multipliers are the violation's slopes."""
        elastic = Elastic(problem, prices, _BESIDE_CAPS if problem.setup.cap else _OBJECTIVE)
        found = self.solve(elastic)
        if found is None or found.status != "optimal":
            return None
        point = StandardForm(problem).evaluate(found.x[: problem.structure.variables])
        return replace(
            found,
            x=point.x,
            objective=point.f,
            multipliers=found.multipliers[elastic.entries],
            residuals=found.residuals._replace(feasibility=float(point.h.max(initial=max_norm(point.g)))),
        )


def excesses(problem: GridProblem, x: Floats) -> Floats:
    """Return how far each entry lies above its upper bound, or (negative) below its lower one."""
    values = np.concatenate([x, problem.evaluate(x).constraints])
    return values - np.clip(values, problem.lower, problem.upper)


def _prices(problem: GridProblem) -> Floats:
    return np.concatenate([np.full(problem.structure.variables, np.inf), problem.row_prices])
