"""The main job: load, optimise, verify."""

from dataclasses import replace
from math import isclose
from time import perf_counter
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import read_outages
from orpf.compiled import clock, compiling_ahead
from orpf.errors import InputError
from orpf.formulation.objectives import OBJECTIVES, objective_unit
from orpf.formulation.problem import least_cost
from orpf.formulation.problem.least_cost import CostProblem
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.study.setup import Setup, with_limits
from orpf.power_flow import PowerFlow, power_flow
from orpf.solvers.catalogue.parameters import parameters_of
from orpf.solvers.driver import Observer
from orpf.solvers.solution import Solution
from orpf.studies.conclusion.binding import binding_limits
from orpf.studies.conclusion.slack import slack_warnings
from orpf.studies.conclusion.tabulate import tabulate
from orpf.studies.conclusion.verify import Verification, over, verify
from orpf.studies.diagnosis.advice import Adviser
from orpf.studies.diagnosis.diagnose import diagnose
from orpf.studies.discrete import optimize_grid
from orpf.studies.inputs.loading import Loaded, load_case
from orpf.studies.inputs.request import Options, read_options
from orpf.studies.pipeline.dispatch import check_dispatch, dispatch
from orpf.studies.pipeline.run import continued
from orpf.studies.pipeline.verdict import with_verdict
from orpf.studies.results.dispatch import Dispatch
from orpf.studies.results.solve import Result

_MOVED = 1e-4  # per unit


def solve(case: Any = None, **keywords: Any) -> Result:
    options, began = read_options(**keywords), perf_counter()
    return solve_posed(load_case(case, options, "solve"), began)


def solve_posed(posed: Loaded, began: float, observer: Observer | None = None) -> Result:
    """`began` is the `perf_counter` from before the case was loaded."""
    loading, stood = perf_counter() - began, perf_counter() - clock()
    with compiling_ahead("orpf.power_flow"):
        result = solve_grid(*posed, observer)
    kernels = max(perf_counter() - clock() - stood, 0.0)
    return replace(
        result, seconds=result.seconds | {"load": loading + kernels}, if_held=_if_held(posed, result)
    )


def _if_held(posed: Loaded, result: Result) -> dict[str, Any] | None:
    """The answer with `controllable="source"`, if by default we moved what the source holds."""
    grid, options = posed
    if options.setup.controllable or result.status != "optimal":
        return None
    generators, table = result.grid.generators, result.columns["generators"]
    moved = generators.source_holds & (np.abs(table["vm_pu"] - table["base_vm_pu"]) > _MOVED)
    moved |= (
        generators.no_exchange
        & (np.abs(table["q_mvar"]) > _MOVED * result.base_mva)
        & (result.setup.slack_q != "free")
    )
    if not moved.any():
        return None
    if (limit := options.stopping.time_limit) is not None:
        options = replace(
            options, stopping=replace(options.stopping, time_limit=max(0.0, limit - result.seconds["solve"]))
        )
    held = solve_grid(grid, options.with_model(controllable="source"))
    figures = {
        key: getattr(held, key) if held.status == "optimal" else None
        for key in ("losses_mw", "objective_value")
    }
    return {"generators": generators.id[moved].tolist(), "status": held.status, **figures}


def pose_problem(grid: Grid, setup: Setup) -> GridProblem:
    """Raises on all that is wrong with the set-up."""
    if setup.max_actions is not None and setup.dispatch != "source":
        raise InputError("--max-actions cannot be combined with --dispatch, which moves every generator")
    if setup.max_actions is not None:
        grid = replace(grid, enforces_q_limits=True)  # today's state is the one to start from
    grid = with_limits(grid, setup)
    check_dispatch(grid, setup.dispatch)
    return GridProblem(grid, setup)


def solve_grid(grid: Grid, options: Options, observer: Observer | None = None) -> Result:
    began = clock()
    problem = pose_problem(grid, options.setup)
    if options.setup.dispatch == "source":
        return solve_problem(grid, problem, options, began, observer)
    problem, record, solution, multipliers = dispatch(problem, options, observer)
    if isinstance(problem, CostProblem):
        return _without_dispatch(grid, problem, record, solution, options)
    if (limit := options.stopping.time_limit) is not None or solution.interrupted:
        left = 0.0 if solution.interrupted else max(0.0, (limit or 0.0) - record.seconds)
        options = replace(options, stopping=replace(options.stopping, time_limit=left))
    result = solve_problem(grid, problem, options, clock(), observer, multipliers)
    if solution.interrupted:
        result = replace(
            result,
            message=solution.message,
            solution=replace(result.solution, message=solution.message, interrupted=True),
        )
    return replace(result, dispatch=record)


def _without_dispatch(
    origin: Grid, stage: CostProblem, record: Dispatch, failed: Solution, options: Options
) -> Result:
    """The result is then that of the cost stage: its last point, or the one that breaks its limits least."""
    result = conclude(origin, stage, failed, options, record.seconds)
    state = verify(result.grid, stage.setup, result.tol, stage.base_mva).state
    return replace(
        result,
        setup=result.setup.with_options(flow_limits=options.setup.flow_limits),
        violations=result.violations + over(least_cost.excess(state), result.tol),
        overloads=result.overloads if options.setup.flow_limits else (),  # they are among the violations
        message=f"no least-cost dispatch was found: {result.message}",
        dispatch=record._replace(status=result.status, message=result.message),
    )


def solve_problem(
    grid: Grid,
    problem: GridProblem,
    options: Options,
    began: float,
    observer: Observer | None = None,
    multipliers: Floats | None = None,
) -> Result:
    """The reactive study of a problem whose active powers are settled. `grid` is as its source has it."""
    setup = options.setup
    if setup.max_actions is not None:
        return _in_few_actions(grid, problem, options, began, observer)
    outages, security = read_outages(setup.secure, problem.grid) if setup.secure else None, None
    answer = optimize_grid(problem, options, multipliers=multipliers, observer=observer)
    if (
        multipliers is not None
        and answer.solution.status != "optimal"
        and not answer.solution.stopped_by_request
    ):
        cold = continued(answer.solution, problem, options, began, observer=observer)
        answer = replace(answer, solution=cold, relaxed=cold)
    if outages is not None:
        from orpf.studies.security.stage import secure

        answer, security = secure(problem, answer, outages, options, began, observer)
    result = conclude(grid, answer.problem, answer.solution, options, clock() - began)
    if security and result.status != "optimal":
        security = security._replace(verified=False)
    result = replace(result, discrete=answer.discrete, notes=result.notes + answer.notes, security=security)
    if answer.discrete and "optimal" not in (answer.solution.status, result.status):
        # The diagnosis saw one setting only, so the verdict on all of them is the search's.
        verdict: dict[str, Any] = {"status": answer.solution.status, "message": answer.solution.message}
        solution = replace(result.solution, **verdict)
        result = replace(result, solution=solution, advice=answer.advice + result.advice, **verdict)
    return result


def _in_few_actions(
    origin: Grid, plain: GridProblem, options: Options, began: float, observer: Observer | None
) -> Result:
    from orpf.studies.actions.stage import few_actions

    found = few_actions(plain, options, began, observer)
    return found.written_into(
        conclude(origin, found.problem, found.solution, options, clock() - began, explain=False)
    )


def conclude(
    origin: Grid,
    problem: GridProblem,
    solution: Solution,
    options: Options,
    solve_seconds: float,
    explain: bool = True,
) -> Result:
    """Explain a failure, verify the point, and compare it with the plain power flow."""
    began, setup, tol = clock(), problem.setup, options.stopping.tol
    advice: tuple[str, ...] = ()
    if explain and solution.status != "optimal" and not solution.stopped_by_request:
        stopping = options.stopping
        left = None if stopping.time_limit is None else max(0.0, stopping.time_limit - solve_seconds)
        solution, advice = diagnose(
            problem, solution, replace(stopping, time_limit=left), Adviser(origin, problem)
        )
    diagnosed = clock()
    with np.errstate(all="ignore"):  # a failed run may end anywhere
        solved, check, solution = verify_solution(problem, solution, tol)
        verified = clock()
        base = power_flow(problem.grid, problem.mesh)
        plain = verify_flow(problem, base, tol)
        today, limited = base, plain
        if (
            not plain
            or any(each.limit in ("qmin", "qmax") for each in plain.violations)
            or solved.enforces_q_limits
        ):
            today = power_flow(problem.grid, problem.mesh, q_limits=True)
            limited = verify_flow(problem, today, tol)
        before = limited if solved.enforces_q_limits and limited else plain
        optimal = solution.status == "optimal"
        multipliers = solution.multipliers if optimal else np.full(problem.structure.size, np.nan)
        columns = tabulate(problem, solved, check, base, today, multipliers)
        measures = {name: check.measure(name) for name in OBJECTIVES}
    meant = solution.status != "not_converged" and not isinstance(problem, CostProblem)
    warnings = tuple(slack_warnings(solved, setup.dispatch, 10 * tol * problem.base_mva)) if meant else ()
    return Result(
        case=solved.name,
        method=options.method.name,
        parameters=parameters_of(options.method),
        setup=setup.with_options(slack_q=solved.slack_q, controllable=setup.controllable or "all"),
        tol=tol,
        base_mva=problem.base_mva,
        status=solution.status,
        message=solution.message,
        losses_mw=check.losses_mw,
        base_losses_mw=base.losses_mw if base.converged else None,
        base_violations=len(plain.violations) if plain else 0,
        today_losses_mw=today.losses_mw if today.converged else None,
        today_violations=len(limited.violations) if limited else 0,
        base_load_mw=before.state.grid.load_mw if before else None,
        violations=check.violations,
        overloads=check.overloads,
        binding=binding_limits(problem, solution) if optimal else (),
        advice=advice,
        notes=solved.notes + warnings,
        slack_warnings=warnings,
        seconds={
            "load": 0.0,
            "solve": solve_seconds,
            "diagnose": diagnosed - began,
            "verify": verified - diagnosed,
        },
        columns=columns,
        solution=solution,
        grid=solved,
        source=options.study.case,
        measures=measures,
        objective_unit=objective_unit(setup.objective),
        objective_scale=problem.objective_scale,
        base_objective_value=before.objective_value(setup) if before else None,
        study_files=options.study.files,
    )


def verify_solution(
    problem: GridProblem, solution: Solution, tol: float
) -> tuple[Grid, Verification, Solution]:
    """The solved grid and its check. The solution keeps the status "optimal" only if it has earned it."""
    solved = problem.solved_grid(solution.x)
    # A least-violation point was never meant to sit on the steps.
    check = verify(
        solved, problem.setup, tol, problem.base_mva, problem.grid, on_steps=solution.status != "infeasible"
    )
    if solution.status == "optimal":
        claimed = problem.objective_value(solution)
        agree = isclose(check.objective_value(problem.setup), claimed, abs_tol=tol * problem.objective_scale)
        solution = with_verdict(solution, agree and not check.violations)
    return solved, check, solution


def verify_flow(problem: GridProblem, flow: PowerFlow, tol: float) -> Verification | None:
    """Of a power flow at today's set-points, if it converged."""
    return (
        verify(flow.grid, problem.setup, tol, problem.base_mva, problem.grid, on_steps=False)
        if flow.converged
        else None
    )
