"""A sound active dispatch first: shared out, or at least cost. The reactive study starts from it.

Both modes use continuous controls and the intact grid. The least cost is the model of PGLib-OPF's MODEL.tex.
The user's method solves it, and the independent verification checks its balances, limits and cost. Where a
capability curve's area is not convex, that optimum is a local one.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from orpf.cases.sources import blaming
from orpf.errors import InputError
from orpf.formulation.network.active_balance import (
    roughly_balanced,
    spread_powers,
    with_active_limits,
    with_powers,
    with_slack_powers,
)
from orpf.formulation.problem.least_cost import LeastCost, cost_of, warm_start
from orpf.formulation.problem.model import GridProblem
from orpf.grid.checks import refuse
from orpf.grid.grid import Edits, Grid
from orpf.grid.tables import counted
from orpf.power_flow import power_flow
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.continuous import continuous
from orpf.search.verdict import verified
from orpf.studies.best_effort.stage import best_effort
from orpf.studies.dispatch.finding import Dispatch

_ROUNDS = 12  # the most rounds of sharing; each cuts the error by the marginal losses, about tenfold


def check_dispatch(grid: Grid, mode: str) -> None:
    """Raise if the grid lacks the limits or the costs that this mode of dispatch needs."""
    units = grid.generators
    if mode == "source":
        return
    with blaming(grid.name):
        if mode == "cost" and not any(units.cost):
            raise InputError(
                "--dispatch cost needs the generators' costs, and it has none; --dispatch shared does not"
            )
        if mode == "cost":
            faults = np.array([cost.fault if cost else "" for cost in units.cost])
            refuse("generator", units.id, faults != "", "{}", faults)
            least, most = np.degrees([grid.branches.min_angle_rad, grid.branches.max_angle_rad])
            cause = "its least angle, {:g} degrees, is above its greatest, {:g}"
            refuse("branch", grid.branches.id, least > most, cause, least, most)
        elif not np.isfinite(units.pmax_pu).any():
            raise InputError("--dispatch shared needs the generators' active limits, and it has none")
        low, high = grid.base_mva * units.pmin_pu, grid.base_mva * units.pmax_pu
        crossed = (low > high) | (low == np.inf) | (high == -np.inf)
        refuse("generator", units.id, crossed, "its active limits are {:g}..{:g} MW", low, high)


def dispatch(answer: Answer, run: RunControl) -> Answer:
    """Set the active powers and return the problem left to solve, or else the dispatch's failed answer."""
    problem, mode = answer.problem, answer.problem.setup.dispatch
    if mode == "source":
        return answer
    given = with_slack_powers(problem.grid)
    ended, grid = (_at_least_cost if mode == "cost" else _shared_out)(problem, given, run)
    units, solution = grid.generators, ended.solution
    is_priced = ended.is_solved and any(units.cost) and not any(cost and cost.fault for cost in units.cost)
    record = Dispatch(
        mode,
        solution.status,
        solution.message,
        cost_of(grid) if is_priced else None,
        ended.problem.losses_mw(solution.x) if ended.is_solved else None,
        given.base_mva * float(np.abs(units.p_pu - given.generators.p_pu).sum()),
        run.effort.iterations,
        run.effort.factorizations,
        run.seconds,
    )
    if mode == "cost" and not ended.is_solved:
        return ended.with_finding(record)
    run.count_afresh()
    study, warm = GridProblem(grid, problem.setup, problem.base_mva), None
    if mode == "cost" and problem.setup.start == "case" and ended.is_optimal:
        warm = warm_start(ended.problem, solution.multipliers, study)
    if warm is not None:
        study = study.with_grid(grid, start=solution.x[ended.problem.scenario.network.voltages])
    return Answer(study, warm=warm).with_finding(record)


def dispatched(problem: GridProblem, run: RunControl) -> GridProblem:
    """Return the problem at its new active powers, or raise if no dispatch was found."""
    found = dispatch(Answer(problem), run).problem
    run.pass_on_interrupt()
    if found.goal.dispatches:
        raise InputError(f"{problem.grid.name}: --dispatch cost found no dispatch; 'orpf solve' says why")
    return found


def _shared_out(problem: GridProblem, given: Grid, run: RunControl) -> tuple[Answer, Grid]:
    """Solve and share the imbalance in turn, until the slack ends on its share of the losses too."""
    grid = with_active_limits(given)
    powers = roughly_balanced(grid, problem.mesh).generators.p_pu
    solution = None
    for _ in range(_ROUNDS):
        trial = problem.with_grid(_with_edited_powers(given, with_powers(grid, powers)))
        if solution is None:
            solution = run.solve(trial)
        elif solution.status == "optimal":
            solution = run.solve(trial.with_changes(start=solution.x), solution.multipliers)
        flow = None if solution.status == "optimal" else power_flow(trial.grid, trial.mesh)
        if solution.stopped_by_request or (flow and not flow.converged):
            break
        solved = flow.grid if flow else trial.solved_grid(solution.x)
        wanted = spread_powers(grid, solved.generators.p_pu)
        if np.abs(wanted - powers).sum() * problem.mesh.scale <= run.tol:
            break
        powers = wanted
    assert solution is not None
    if solution.status == "optimal":
        solution = replace(solution, message="the imbalance and the losses are shared")
    return Answer(trial, solution), trial.grid


def _at_least_cost(problem: GridProblem, given: Grid, run: RunControl) -> tuple[Answer, Grid]:
    """Find the least-cost dispatch, with today's taps and shunts unless they allow none."""
    grid = roughly_balanced(with_active_limits(given), problem.mesh)
    grid = grid.noting(*_cost_notes(grid))
    setup = problem.setup.with_options(flow_limits=True, cap=None, min_margin=None)
    taps, shunts = grid.taps.with_values(..., discrete=False), grid.shunts.with_values(..., discrete=False)
    held = replace(grid, taps=taps.with_values(..., free=False), shunts=shunts.with_values(..., free=False))
    answer = continuous(Answer(GridProblem(held, setup, problem.base_mva, LeastCost())), run)
    if not (answer.is_optimal or answer.solution.stopped_by_request) and (
        taps.free.any() or shunts.free.any()
    ):
        grid = grid.noting("today's taps and shunts allow no dispatch, so the least cost is with them free")
        freed = GridProblem(replace(grid, taps=taps, shunts=shunts), setup, problem.base_mva, LeastCost())
        answer = Answer(freed, run.solve(freed))
    if setup.soft_limits and not (answer.is_optimal or answer.solution.stopped_by_request):
        answer = best_effort(Answer(answer.problem), answer, partial(continuous, run=run), run.tol)[1]
    if not answer.is_optimal:
        return answer, grid
    answer, solved, _ = verified(answer, run.tol)
    return answer, _with_edited_powers(given, replace(grid, buses=solved.buses, generators=solved.generators))


def _cost_notes(grid: Grid) -> list[str]:
    units = grid.generators
    free = np.array([not cost for cost in units.cost]) & (units.pmin_pu < units.pmax_pu)
    reactive = np.array([bool(cost and cost.has_reactive) for cost in units.cost])
    return [
        counted(units.id[which], "generator", text)
        for which, text in (
            (free, "without a cost, so dispatched as free of charge"),
            (reactive, "the cost of reactive power is left out"),
        )
        if which.any()
    ]


def _with_edited_powers(given: Grid, grid: Grid) -> Grid:
    """Return the grid with the new powers among its edits, so that `save` and `apply` write them."""
    old, edits = given.generators, given.edits or Edits(given, False, {})
    units = replace(grid.generators, pmin_pu=old.pmin_pu, pmax_pu=old.pmax_pu).with_powers(
        grid.generators.p_pu
    )
    moved = units.id[(units.p_pu != old.p_pu) & ~units.is_slack].tolist()
    ids = edits.ids | {("generators", "p_pu"): [*edits.ids.get(("generators", "p_pu"), []), *moved]}
    return replace(grid, generators=units, undispatched=old, edits=replace(edits, ids=ids))
