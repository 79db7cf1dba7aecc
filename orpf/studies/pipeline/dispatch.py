"""A sound active dispatch first: shared out, or at least cost. The reactive study starts from it."""

from dataclasses import replace
from math import isclose
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.cases.checks import refuse
from orpf.cases.grid import Edits, Grid
from orpf.cases.sources import blaming
from orpf.cases.tables import counted
from orpf.compiled import clock
from orpf.errors import InputError
from orpf.formulation.network.active_balance import (
    roughly_balanced,
    shared,
    with_active_limits,
    with_powers,
    with_slack_powers,
)
from orpf.formulation.problem import least_cost
from orpf.formulation.problem.least_cost import CostProblem, cost_of
from orpf.formulation.problem.model import GridProblem
from orpf.power_flow import power_flow
from orpf.solvers.driver import Observer, optimize
from orpf.solvers.solution import Solution
from orpf.studies.conclusion.verify import over, verify
from orpf.studies.discrete import optimize_grid
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.run import continued
from orpf.studies.pipeline.verdict import with_verdict
from orpf.studies.results.dispatch import Dispatch

_ROUNDS = 12  # of sharing; each cuts the error by the marginal losses, so about tenfold
_SAME_COST = 1e-4  # relative; a piecewise-linear cost may be that far from convex

_Ended = tuple[
    GridProblem, GridProblem, Solution
]  # the study to follow, the stage's last problem, and its end


class Dispatched(NamedTuple):
    problem: GridProblem  # the study at the new powers; or the stage's own problem, if it failed
    record: Dispatch
    solution: Solution  # the stage's last
    multipliers: Floats | None  # a warm start for the study


def check_dispatch(grid: Grid, mode: str) -> None:
    """Raises if the source lacks what this mode needs."""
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
        elif not np.isfinite(units.pmax_pu).any():
            raise InputError("--dispatch shared needs the generators' active limits, and it has none")
        low, high = grid.base_mva * units.pmin_pu, grid.base_mva * units.pmax_pu
        crossed = (low > high) | (low == np.inf) | (high == -np.inf)
        refuse("generator", units.id, crossed, "its active limits are {:g}..{:g} MW", low, high)


def dispatch(problem: GridProblem, options: Options, observer: Observer | None = None) -> Dispatched:
    began, given, mode = clock(), with_slack_powers(problem.grid), problem.setup.dispatch
    check_dispatch(given, mode)
    stage = _at_least_cost if mode == "cost" else _shared_out
    following, ended, solution = stage(problem, given, options, began, observer)
    units, found = following.grid.generators, solution.status == "optimal"
    priced = found and any(units.cost) and not any(cost and cost.fault for cost in units.cost)
    record = Dispatch(
        mode,
        solution.status,
        solution.message,
        cost_of(following.grid) if priced else None,
        ended.losses_mw(solution.x) if found else None,
        given.base_mva * float(np.abs(units.p_pu - given.generators.p_pu).sum()),
        solution.effort.iterations,
        solution.effort.factorizations,
        clock() - began,
    )
    if (
        found
        and isinstance(ended, CostProblem)
        and (warm := ended.warm_start(solution.multipliers, following)) is not None
        and problem.setup.start == "case"
    ):
        start = following.start.copy()
        start[following.scenario.network.voltages] = solution.x[ended.scenario.network.voltages]
        return Dispatched(following.with_changes(start=start), record, solution, warm)
    return Dispatched(following, record, solution, None)


def dispatched(problem: GridProblem, options: Options) -> GridProblem:
    """For a job that has no use for a failed stage."""
    if problem.setup.dispatch == "source":
        return problem
    found = dispatch(problem, options)
    if found.solution.interrupted:
        raise KeyboardInterrupt
    if isinstance(found.problem, CostProblem):
        raise InputError(f"{problem.grid.name}: --dispatch cost found no dispatch; 'orpf solve' says why")
    return found.problem


def _shared_out(
    problem: GridProblem, given: Grid, options: Options, began: float, observer: Observer | None
) -> _Ended:
    """The losses depend on the answer, so solve and share in turn until the slack ends on its share."""
    grid = with_active_limits(given)
    powers = roughly_balanced(grid, problem.mesh).generators.p_pu
    solution = None
    for _ in range(_ROUNDS):
        trial = problem.with_grid(_marked(given, with_powers(grid, powers)))
        if solution is None:
            solution = optimize(trial, options.method, options.stopping, observer=observer)
        elif solution.status == "optimal":
            warm = trial.with_changes(start=solution.x)
            solution = continued(solution, warm, options, began, solution.multipliers, observer)
        flow = None if solution.status == "optimal" else power_flow(trial.grid, trial.mesh)
        if solution.stopped_by_request or (flow and not flow.converged):
            break
        solved = flow.grid if flow else trial.solved_grid(solution.x)
        wanted = shared(grid, solved.generators.p_pu)
        if np.abs(wanted - powers).sum() * problem.mesh.scale <= options.stopping.tol:
            break
        powers = wanted
    assert solution is not None
    message = "the imbalance and the losses are shared" if solution.status == "optimal" else solution.message
    return GridProblem(trial.grid, problem.setup, problem.base_mva), trial, replace(solution, message=message)


def _at_least_cost(
    problem: GridProblem, given: Grid, options: Options, began: float, observer: Observer | None
) -> _Ended:
    """Taps and shunts stay at today's, so that their moves count from there, unless that allows none."""
    grid = roughly_balanced(with_active_limits(given), problem.mesh)
    grid = grid.noting(*_cost_notes(grid))
    setup = problem.setup.with_options(flow_limits=True)
    taps, shunts = grid.taps.with_values(..., discrete=False), grid.shunts.with_values(..., discrete=False)
    held = replace(grid, taps=taps.with_values(..., free=False), shunts=shunts.with_values(..., free=False))
    answer = optimize_grid(CostProblem(held, setup, problem.base_mva), options, observer=observer)
    stage, solution = answer.problem, answer.solution
    if (
        solution.status != "optimal"
        and not solution.stopped_by_request
        and (taps.free.any() or shunts.free.any())
    ):
        grid = grid.noting("today's taps and shunts allow no dispatch, so the least cost is with them free")
        stage = CostProblem(replace(grid, taps=taps, shunts=shunts), setup, problem.base_mva)
        solution = continued(solution, stage, options, began, observer=observer)
    if solution.status != "optimal":
        return stage, stage, solution
    solved, tol = stage.solved_grid(solution.x), options.stopping.tol
    check = verify(solved, setup, tol, stage.base_mva, stage.grid)
    agree = isclose(
        cost_of(solved),
        stage.objective_value(solution),
        rel_tol=_SAME_COST,
        abs_tol=tol * stage.objective_scale,
    )
    if check.violations or over(least_cost.excess(check.state), tol) or not agree:
        return stage, stage, with_verdict(solution, verified=False)
    start = _marked(given, replace(grid, buses=solved.buses, generators=solved.generators))
    following = GridProblem(start, problem.setup, problem.base_mva)
    return following, stage, with_verdict(solution, verified=True)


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


def _marked(given: Grid, grid: Grid) -> Grid:
    """With the new powers among its edits, so that `save` and `apply` write them."""
    old, edits = given.generators, given.edits or Edits(given, False, {})
    units = replace(grid.generators, pmin_pu=old.pmin_pu, pmax_pu=old.pmax_pu).with_powers(
        grid.generators.p_pu
    )
    moved = units.id[(units.p_pu != old.p_pu) & ~units.is_slack].tolist()
    ids = edits.ids | {("generators", "p_pu"): [*edits.ids.get(("generators", "p_pu"), []), *moved]}
    return replace(grid, generators=units, undispatched=old, edits=replace(edits, ids=ids))
