"""Which limits an optimum rests on, and what widening each would save."""

import numpy as np

from orpf.formulation.problem.model import GridProblem
from orpf.search.verify import BindingLimit, Neighbours
from orpf.solvers.solution import Solution

_NEAR = 1e-3  # per unit; a limit further off than this does not bind, whatever its multiplier


def binding_limits(problem: GridProblem, solution: Solution) -> tuple[BindingLimit, ...]:
    """Return the limits on which an optimum rests, by kind, and within a kind the dearest first."""
    values = np.concatenate([solution.x, problem.evaluate(solution.x).constraints])
    prices = {}  # per unit where the multiplier outweighs the distance to the bound, else 0
    for side, bounds in ((-1, problem.lower), (1, problem.upper)):
        price, distance = side * solution.multipliers, side * (bounds - values)
        binds = (distance < _NEAR) & (price > np.abs(distance))
        prices[side] = problem.objective_scale * np.where(binds, price, 0.0)

    found: dict[tuple[str, str], list[BindingLimit]] = {}
    for term in problem.own_terms:
        for element, ids, limit, side, index, of_rows, at, unit, slope in term.bounds(solution.x):
            savings = prices[side][problem.entries(index) if of_rows else index] * slope
            if savings.ndim == 2:
                savings, at = savings.sum(axis=1), at[np.arange(len(at)), savings.argmax(axis=1)]
            rows = np.flatnonzero(savings > 0)
            found.setdefault((element, limit), []).extend(
                BindingLimit(element, id_, limit, value, unit, saving)
                for id_, value, saving in zip(
                    ids[rows].tolist(), at[rows].tolist(), savings[rows].tolist(), strict=True
                )
            )
    limits = (sorted(kind, key=lambda each: -each.saving_mw_per_unit) for kind in found.values())
    # Several of the neighbours' limits often say the same, and then their multipliers are arbitrary.
    theirs = Neighbours(problem.grid) if problem.setup.area else ()
    return tuple(each for kind in limits for each in kind if each not in theirs)
