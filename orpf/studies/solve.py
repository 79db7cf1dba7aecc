"""The main job: load, optimise, verify."""

from dataclasses import asdict, is_dataclass, replace
from math import isclose
from time import perf_counter
from typing import Any

import numpy as np

from orpf.cases import load
from orpf.cases.grid import Grid
from orpf.compiled import clock
from orpf.formulation.model import GridProblem
from orpf.formulation.setup import with_limits
from orpf.solvers.driver import Observer
from orpf.solvers.solution import Solution
from orpf.studies.binding import binding_limits
from orpf.studies.diagnose import diagnose
from orpf.studies.discrete import optimize_grid
from orpf.studies.options import Options, read_options
from orpf.studies.power_flow import PowerFlow, power_flow_of
from orpf.studies.results.solve import Result
from orpf.studies.tabulate import tabulate
from orpf.studies.verify import Verification, verify


def solve(case: Any, **keywords: Any) -> Result:
    """Minimise the losses of a built-in case, a grid file or a pandapower net (which is not modified).

    The keywords mirror the flags of `orpf solve`, as in `solve("ieee118", alpha=0.5, taps="continuous")`.
    Bad input raises `InputError`; a grid with no answer gives a result whose `status` says so.
    """
    return solve_case(case, read_options(**keywords))


def solve_case(case: Any, options: Options, observer: Observer | None = None) -> Result:
    began, stood = clock(), perf_counter() - clock()
    grid = load(case)
    loading = clock() - began
    result = solve_grid(grid, options, observer)
    kernels = max(perf_counter() - clock() - stood, 0.0)
    return replace(result, source=case, seconds=result.seconds | {"load": loading + kernels})


def solve_grid(grid: Grid, options: Options, observer: Observer | None = None) -> Result:
    began = clock()
    problem = GridProblem(with_limits(grid, options.setup), options.setup)
    answer = optimize_grid(problem, options, observer=observer)
    result = conclude(answer.problem, answer.solution, options, clock() - began)
    result = replace(result, discrete=answer.discrete, notes=result.notes + answer.notes)
    if answer.discrete and "optimal" not in (answer.solution.status, result.status):
        # The diagnosis saw one setting only, so the verdict on all of them is the search's.
        verdict: dict[str, Any] = {"status": answer.solution.status, "message": answer.solution.message}
        solution = replace(result.solution, **verdict)
        result = replace(result, solution=solution, advice=answer.advice + result.advice, **verdict)
    return result


def conclude(problem: GridProblem, solution: Solution, options: Options, solve_seconds: float) -> Result:
    """Explain a failure, verify the point, and compare it with the plain power flow."""
    began = clock()
    advice: tuple[str, ...] = ()
    if solution.status != "optimal" and not solution.stopped_by_request:
        stopping = options.stopping
        left = None if stopping.time_limit is None else max(0.0, stopping.time_limit - solve_seconds)
        solution, advice = diagnose(problem, solution, replace(stopping, time_limit=left))
    diagnosed = clock()
    with np.errstate(all="ignore"):  # a failed run may end anywhere
        solved, check, solution = verify_solution(problem, solution, options.stopping.tol)
        verified = clock()
        today = problem.with_todays_taps()
        base = power_flow_of(today)
        optimal = solution.status == "optimal"
        multipliers = solution.multipliers if optimal else np.full(problem.structure.size, np.nan)
        columns = tabulate(problem, solved, check, base, multipliers)
    method: Any = options.method
    return Result(
        case=solved.name,
        method=method.name,
        parameters=asdict(method) if is_dataclass(method) else {},  # type: ignore[arg-type]
        setup=replace(options.setup, slack_q=solved.slack_q),
        tol=options.stopping.tol,
        base_mva=problem.base_mva,
        status=solution.status,
        message=solution.message,
        losses_mw=check.losses_mw,
        base_losses_mw=base.losses_mw if base.converged else None,
        base_violations=_count_base_violations(today, base, options.stopping.tol),
        violations=check.violations,
        overloads=check.overloads,
        binding=binding_limits(problem, solution) if optimal else (),
        advice=advice,
        notes=solved.notes,
        seconds={
            "load": 0.0,
            "solve": solve_seconds,
            "diagnose": diagnosed - began,
            "verify": verified - diagnosed,
        },
        columns=columns,
        solution=solution,
        grid=solved,
    )


def verify_solution(
    problem: GridProblem, solution: Solution, tol: float
) -> tuple[Grid, Verification, Solution]:
    """The solved grid and its check. The solution keeps the status "optimal" only if it has earned it."""
    solved = problem.solved_grid(solution.x)
    # A least-violation point was never meant to sit on the steps.
    given = None if solution.status == "infeasible" else problem.grid
    check = verify(solved, problem.setup, tol, problem.base_mva, given)
    if solution.status == "optimal":
        agree = isclose(
            check.losses_mw, solution.objective * problem.base_mva, abs_tol=tol * problem.base_mva
        )
        if check.violations or not agree:
            message = "the stopping test passed, but the independent verification did not"
            solution = replace(solution, status="not_converged", message=message)
        else:
            solution = replace(solution, message="the stopping test and the independent verification passed")
    return solved, check, solution


def _count_base_violations(problem: GridProblem, base: PowerFlow, tol: float) -> int:
    if not base.converged:
        return 0
    return len(verify(problem.solved_grid(base.x), problem.setup, tol, problem.base_mva).violations)
