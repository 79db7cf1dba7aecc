"""Plants with one set-point in all the rows of a profile: a relaxation suggests the side of each."""

from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.links.shared import SetPoints, SharedSetPoints
from orpf.formulation.problem.model import GridProblem
from orpf.grid.grid import Grid
from orpf.power_flow import power_flow
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.corners import UNKEPT, solve_on_sides

_FIRST_EPSILON, _SECOND_EPSILON, _FINE_EPSILONS = 1e-3, 1e-4, (1e-5, 1e-6)  # of the relaxation
_UNREACHED = 1e-3  # per unit; more than the droop of plants that hold one bus together
_TURNS, _ITERATIONS = 12, 150
_WORTHWHILE = 3e-6  # of the objective; a turn of sides that gains less is the last


def solve_relaxed(problem: GridProblem, run: RunControl) -> Answer:
    loose = problem.term(SetPoints).relaxed(problem, _FIRST_EPSILON)
    whole = Answer(loose, run.solve(loose, tol=max(run.tol, _FIRST_EPSILON)))
    return _tightened(whole, _SECOND_EPSILON, run) if whole.is_optimal else whole


def solve_with_q_limits_fixed(relaxed: Answer, run: RunControl) -> Answer:
    """Go from a relaxed answer to an exact one. A tighter relaxation is slow, so it is the last resort."""
    found = _best_of_two_starts(relaxed, run)
    for epsilon in _FINE_EPSILONS:
        if found.is_optimal or found.solution.stopped_by_request:
            break
        relaxed = _tightened(relaxed, epsilon, run)
        found = _best_of_two_starts(relaxed, run)
    return found


def from_sample(problem: GridProblem, sample: Answer, devices: Ints, run: RunControl) -> Answer:
    """Solve all the rows, starting from their power flows at the setting that suits a sample of them."""
    x, found = problem.start.copy(), sample.solution.x
    x[problem.term(SetPoints).variables] = found[sample.problem.term(SetPoints).variables]
    x[problem.scenario.variables[devices]] = found[sample.problem.scenario.variables[devices]]
    return _solve_from(Answer(problem), _replayed(problem, x), run)


def with_set_points(flow: Grid, given: Grid, term: SetPoints, x: Floats) -> Grid:
    """Return `flow`, a solved state of `given`, with the set-points of x as its generators' `vm_pu`."""
    units, voltages = given.generators, flow.buses.vm_pu.copy()
    voltages[term.targets] = x[term.variables[: len(term.targets)]]
    own = replace(flow.generators, vm_pu=voltages[units.target], remote=units.remote, share=units.share)
    return replace(flow, generators=own)


def within_reach(problem: GridProblem, x: Floats) -> Floats:
    """Return x with each set-point that no row reaches moved to the nearest voltage that one does."""
    term, x = problem.term(SetPoints), x.copy()
    own = term.variables[: len(term.targets)]
    reached = x[[scenario.network.magnitudes[term.targets] for scenario in problem.scenarios]]
    nearest = np.clip(x[own], reached.min(axis=0), reached.max(axis=0))
    x[own] = np.where(np.abs(nearest - x[own]) > _UNREACHED, nearest, x[own])
    return x


def _tightened(whole: Answer, epsilon: float, run: RunControl) -> Answer:
    """Solve the relaxation again with this ε, and keep the old answer if that fails."""
    near = whole.solution
    problem = whole.problem.term(SetPoints).relaxed(whole.problem, epsilon, near.x)
    solution = run.solve(problem, near.multipliers, _ITERATIONS, max(run.tol, epsilon))
    return replace(whole, problem=problem, solution=solution) if solution.status == "optimal" else whole


def _replayed(problem: GridProblem, x: Floats) -> Floats:
    """Return the point of each row's power flow at the settings of x, whose plants' sides fit together."""
    term, c, flows = problem.term(SetPoints), problem.evaluate(x).constraints, []
    for scenario in problem.scenarios:
        grid = with_set_points(scenario.solved_grid(x, c), scenario.grid, term, x)
        flow = power_flow(grid, problem.mesh, q_limits=True)
        flows.append(with_set_points(flow.grid, scenario.grid, term, x) if flow.converged else grid)
    states = [replace(state, start=x[own]) for state, own in zip(problem.states, problem.places, strict=True)]
    links = [
        replace(link, flows=flows) if isinstance(link, SharedSetPoints) else link for link in problem.links
    ]
    return problem.with_states(states, links).start


def _best_of_two_starts(relaxed: Answer, run: RunControl) -> Answer:
    """Fix the plants at Q limits as the power flows do, and as the relaxation does; return the better."""
    x = relaxed.solution.x
    found = [_solve_from(relaxed, start, run) for start in (_replayed(relaxed.problem, x), x)]
    return min(found, key=lambda each: each.solution.objective if each.is_optimal else inf)


def _solve_from(relaxed: Answer, start: Floats, run: RunControl) -> Answer:
    """Solve on the sides of `start`. It fails if some plant has to give up its set-point there."""
    term = relaxed.problem.term(SetPoints)
    solve = partial(run.solve, most=_ITERATIONS)
    exact, solution = solve_on_sides(
        relaxed.problem, term, term.sides(start), start, solve, run.tol, _TURNS, worthwhile=_WORTHWHILE
    )
    if solution.status == "optimal" and term.largest_give(solution.x) > run.tol:
        solution = replace(solution, status="not_converged", message=UNKEPT)
    return replace(relaxed, problem=exact, solution=solution)
