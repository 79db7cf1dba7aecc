"""One problem for all the rows of a profile."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.search.answer import Answer
from orpf.solvers.problems.elastic import Elastic

_SOFT_PRICE = 30.0  # of a broken limit per unit, where no plan keeps them all


def weighted_states(free: Sequence[Answer], weights: Floats) -> list[WeightedState]:
    """Return a profile's rows as states that start at their optima, with weights of mean 1."""
    return [
        replace(each.problem.states[0], weight=weight, start=each.solution.x)
        for each, weight in zip(free, weights / weights.mean(), strict=True)
    ]


def least_violation(problem: GridProblem) -> Elastic:
    """Return the problem in which voltage bands and ratings may be broken at a price."""
    prices = np.concatenate([np.full(problem.structure.variables, np.inf), _SOFT_PRICE * problem.row_prices])
    for scenario in problem.scenarios:
        buses = scenario.grid.buses
        prices[scenario.network.magnitudes[~buses.is_slack & ~buses.is_internal]] = _SOFT_PRICE
    return Elastic(problem, prices)
