"""Solving with plants that hold a set-point until a Q limit. That is smooth once each plant has a *side*."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.terms.regulation import YIELDING, AnyProblem, Corners
from orpf.solvers.problem import Problem
from orpf.solvers.solution import Solution

Solve = Callable[[Problem, Floats | None], Solution]  # it may be given multipliers to start from

ROUGH = 1e-4  # the tolerance while sides are chosen
_ROUNDS, _TURNS = 12, 40  # of switching freely, and of going round single corners
_MOST_SWITCHES = 2  # a plant that comes back has its optimum at the corner
UNKEPT = "some plant could not keep to its set-point"


def solve_on_sides(
    problem: AnyProblem,
    corners: Corners,
    sides: Ints,
    start: Floats,
    solve: Callable[[AnyProblem, Floats | None], Solution],
    tol: float,
    turns: int,
    cost: Callable[[AnyProblem, Solution], float] = lambda problem, solution: solution.objective,
    worthwhile: float = 0.0,
    multipliers: Floats | None = None,
) -> tuple[AnyProblem, Solution]:
    """Solve with each plant exactly at its set-point or at a Q limit, and return that problem's optimum.

    Then, up to `turns` times, plants that would gain by changing sides do so. That ends when the `cost` no
    longer falls by `tol`, or falls by less than the share that is `worthwhile`.
    """
    problem = corners.relaxed(problem, inf)
    exact = corners.settled(problem, sides, start)
    best = solve(exact, multipliers)
    if best.status != "optimal":
        return exact, best
    least = cost(exact, best)
    for _ in range(turns):
        before, sides = sides, corners.pushed(sides, best.x, best.multipliers)
        if (sides == before).all():
            break
        turned = corners.settled(problem, sides, best.x)
        # The multipliers of sides that cannot be kept are huge, and no start for others.
        found = solve(turned, best.multipliers if corners.largest_give(best.x) <= tol else None)
        if found.status != "optimal" or (gain := least - cost(turned, found)) < tol:
            break
        exact, best, least = turned, found, least - gain
        if gain < worthwhile * abs(least):
            break
    return exact, best


def across_corners(
    problem: Problem, roughly: Solve, solve: Solve, multipliers: Floats | None, tol: float
) -> Solution:
    """Solve a problem that has `corners`, on the sides that switching finds or else on its start's."""
    corners: Corners = problem.corners

    def on(sides: Ints, start: Floats, prices: Floats | None) -> Solution:
        _, found = solve_on_sides(problem, corners, sides, start, solve, tol, _TURNS, multipliers=prices)
        if found.status == "optimal" and corners.largest_give(found.x) > YIELDING * tol:
            return replace(found, status="not_converged", message=UNKEPT)
        return found

    first = corners.sides(problem.start)
    sides, rough = _switched(problem, first, roughly, multipliers)
    found = on(sides, rough.x, rough.multipliers) if rough.status == "optimal" else rough
    if found.status == "optimal" or found.stopped_by_request or (sides == first).all():
        return found
    return on(first, problem.start, None)


def _switched(
    problem: Problem, sides: Ints, solve: Solve, multipliers: Floats | None
) -> tuple[Ints, Solution]:
    """Switch sides as a power flow does: solve with no regard for the corners, and move those past one."""
    corners: Corners = problem.corners
    x, switches = problem.start, np.zeros(len(sides), np.int64)
    for _ in range(_ROUNDS):
        is_loose = (switches < _MOST_SWITCHES) & (corners.low < corners.high)
        loose = corners.settled(problem, sides, x)
        unbounded = np.where(sides == 0, corners.q, corners.d)[is_loose]
        loose.lower[unbounded], loose.upper[unbounded] = -inf, inf
        found = solve(loose, multipliers)
        if found.status != "optimal":
            break
        x, multipliers = found.x, found.multipliers if corners.largest_give(found.x) <= ROUGH / 100 else None
        reached = (x[corners.q] > corners.high).astype(np.int64) - (x[corners.q] < corners.low)
        new = np.where(sides == 0, reached, np.where(sides * x[corners.d] > 0, 0, sides))
        if not (moves := is_loose & (new != sides)).any():
            break
        sides, switches = np.where(moves, new, sides), switches + moves
    return sides, found
