"""The stage that optimises with every control continuous."""

from math import inf

import numpy as np

from orpf.formulation.network.start import plain_voltages
from orpf.grid.elements import replace
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.joint import least_violation

AFRESH = "again from flat"  # the phase, in the log, of a second try
_ANOTHER_START = 0.1  # per unit or radians; a flat start nearer than this would end the same way
_WARM_ITERATIONS = 30  # the most for a warm start; by then a cold start is the better bet
_FLAT = "the source's voltages led to no answer, so the method began again from a flat start"


def continuous(answer: Answer, run: RunControl) -> Answer:
    """Solve from the warm start if there is one, then from the problem's own, then from a flat one."""
    problem = answer.problem
    solution = run.solve(problem, answer.warm, _WARM_ITERATIONS if answer.is_from_neighbour else inf)
    if solution.status != "optimal" and not solution.stopped_by_request and answer.warm is not None:
        answer, problem = replace(answer, warm=None), problem.with_grid(problem.grid)
        solution = run.solve(problem)
    if solution.status != "optimal" and not solution.stopped_by_request and problem.corners:
        # Plants that keep today's set-points may have to change sides before all limits can be met.
        nearest = run.solve(elastic := least_violation(problem))
        if nearest.status == "optimal" and elastic.largest_breach(nearest.x) <= run.tol:
            solution = run.solve(problem.with_changes(start=nearest.x[: problem.structure.variables]))
    elif solution.status != "optimal" and not solution.stopped_by_request:
        flat = problem.with_grid(problem.grid, flat=True)
        if np.abs(flat.start - problem.start).max() > _ANOTHER_START:
            phase, run.phase = run.phase, AFRESH
            second = run.solve(flat)
            run.phase = phase
            if second.status == "optimal" or second.stopped_by_request:
                answer, problem, solution = answer.noting(_FLAT), flat, second
    return replace(answer, problem=problem, solution=solution, relaxed=solution)


def from_plain_start(answer: Answer, run: RunControl) -> Answer:
    """Solve from the plain start that --start names, and try no better one if that fails.

    A row of a batch first tries its neighbour's solution, as it does with any start.
    """
    problem, setup = answer.problem, answer.problem.setup
    if answer.warm is not None:
        solution = run.solve(problem, answer.warm, _WARM_ITERATIONS)
        if solution.status == "optimal" or solution.stopped_by_request:
            return replace(answer, solution=solution, relaxed=solution)
    tried = problem.with_grid(problem.grid, start=plain_voltages(problem.grid, setup.start, setup.seed or 0))
    solution = run.solve(tried)
    # A failure is diagnosed from the source's voltages: from a poor start, any grid can look infeasible.
    problem = tried if solution.status == "optimal" else problem.with_grid(problem.grid)
    return replace(answer, problem=problem, warm=None, solution=solution, relaxed=solution)
