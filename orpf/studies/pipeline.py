"""The pipeline that every study shares:

    inputs → dispatch → today → margin( secure( best effort( continuous → steps, or actions )))
           → conclude → further studies

A stage takes an answer and returns one.
"""

from dataclasses import replace
from functools import partial

from orpf.errors import InputError
from orpf.formulation.network.start import PLAIN_STARTS
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.setup import Setup, with_limits
from orpf.grid.grid import Grid, Stress
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.continuous import continuous, from_plain_start
from orpf.search.margin import confirmed
from orpf.search.today import from_today
from orpf.studies.best_effort.stage import best_effort
from orpf.studies.discrete.stage import on_steps
from orpf.studies.dispatch.stage import check_dispatch, dispatch


def prepared(grid: Grid, setup: Setup) -> Grid:
    """Return the source's grid with the set-up written into it, or raise if the two do not fit."""
    if setup.seed is not None and setup.start != "random":
        raise InputError(f"--seed goes with --start random; the {setup.start} start draws no random numbers")
    if setup.soft_limits and not setup.price:
        raise InputError(
            "--violation-price 0 cannot be combined with --soft-limits: "
            "a limit of the intact grid that gives way needs a price"
        )
    if setup.max_actions is not None:
        if setup.start in PLAIN_STARTS:
            raise InputError(
                f"--start {setup.start} cannot be combined with --max-actions: "
                "actions start from today's state"
            )
        grid = replace(grid, enforces_q_limits=True)  # today's state is the one to start from
    grid = with_limits(grid, setup)
    check_dispatch(grid, setup.dispatch)
    return grid


def problem_of(grid: Grid, setup: Setup) -> GridProblem:
    return GridProblem(prepared(grid, setup), setup)


def posed(answer: Answer, run: RunControl) -> Answer:
    """Return the problem that is left once the active powers are set, and today's state is known."""
    answer = dispatch(answer, run)
    problem = answer.problem
    if problem.goal.dispatches:  # no dispatch was found
        return answer
    grid, setup = from_today(problem), problem.setup
    grid = grid if setup.min_margin is None else replace(grid, stress=Stress(setup.min_margin))
    if grid is problem.grid:
        return answer
    return replace(answer, problem=GridProblem(grid, setup, problem.base_mva, problem.goal), warm=None)


def run_stages(answer: Answer, run: RunControl, in_steps: bool = True) -> Answer:
    """Run the stages that the set-up asks for. Without `in_steps`, discrete controls stay between steps."""
    answer, optimise = posed(answer, run), partial(_within_limits, run=run, in_steps=in_steps)
    if answer.problem.goal.dispatches:
        return answer
    return optimise(answer) if answer.problem.grid.stress is None else confirmed(answer, optimise, run)


def _within_limits(answer: Answer, run: RunControl, in_steps: bool) -> Answer:
    """Optimise, let limits give way if they must and may, and secure the optimum."""
    setup, optimise = answer.problem.setup, partial(_optimised, run=run, in_steps=in_steps)
    found = optimise(answer)
    if setup.soft_limits and not (found.is_optimal or run.stopped):
        answer, found = best_effort(answer, found, optimise, run.tol)
    if setup.secure:
        from orpf.studies.security.stage import secure

        found = secure(answer, found, run, in_steps)
    return found


def _optimised(answer: Answer, run: RunControl, in_steps: bool) -> Answer:
    """Optimise the intact grid: in few actions, or else with continuous controls and then on their steps."""
    setup = answer.problem.setup
    if setup.max_actions is not None:
        from orpf.studies.actions.stage import few_actions

        return few_actions(answer, run)
    is_plain = setup.start in PLAIN_STARTS and not answer.problem.grid.soft_limits
    found = (from_plain_start if is_plain else continuous)(answer, run)
    return on_steps(found, run) if in_steps else found
