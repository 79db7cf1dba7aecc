"""The stage that puts discrete taps and shunts on their steps."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from orpf.formulation.problem.model import GridProblem
from orpf.options.ways import DEFAULT_WAY
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.solvers.solution import Solution
from orpf.solvers.standard_form import Iterate, StandardForm
from orpf.studies.best_effort.stage import SOFT_LIMITS
from orpf.studies.discrete.finding import Steps
from orpf.studies.results.phrases import count
from orpf.wording import Worded, worded

if TYPE_CHECKING:
    from orpf.search.steps import Trials, Way


def on_steps(answer: Answer, run: RunControl) -> Answer:
    """Move a continuous optimum's discrete controls onto their steps, and hold them there."""
    if answer.is_optimal and answer.problem.has_steps:
        answer = _searched(answer, run)
    solution = answer.solution
    if answer.is_optimal and (exact := answer.problem.settled(solution.x)):
        answer = replace(answer, problem=exact, solution=run.solve(exact, solution.multipliers))
    return answer


def with_cost_of_steps(
    answer: Answer, relaxed: Answer, solves: int, stopped: str | None, finished: bool | None
) -> Answer:
    """Attach a `Steps` finding: how much worse the answer is than `relaxed`, the continuous optimum."""
    losses = relaxed.problem.losses_mw(relaxed.solution.x)
    least = relaxed.problem.objective_value(relaxed.solution)
    cost_mw = answer.problem.losses_mw(answer.solution.x) - losses if answer.is_optimal else None
    cost = answer.problem.objective_value(answer.solution) - least if answer.is_optimal else None
    way = str(relaxed.problem.setup.discrete)
    return answer.with_finding(Steps(solves, stopped, losses, cost_mw, least, cost, way, finished))


def _searched(relaxed: Answer, run: RunControl) -> Answer:
    from orpf.search.steps import Trials
    from orpf.studies.discrete.own import Own
    from orpf.studies.discrete.ways import BUILT_IN

    trials = Trials(relaxed.problem, run, relaxed.solution)
    way = BUILT_IN.get(relaxed.problem.setup.discrete, Own)(trials, relaxed.solution, run.tol)
    with run.searching("discrete"):
        way.run()

    node, stopped = way.best or way.furthest, run.stopped
    held = trials.restrict(node.low, node.high, node.solution.x)
    answer = replace(relaxed, problem=held, solution=node.solution).noting(*way.notes)
    if stopped and way.best:
        answer = answer.noting(f"the discrete search was {run.cause}; a better setting may exist")
    elif not (stopped or way.best):
        if not way.gave_up:
            settings = trials.rounded(node.settings)
            held = trials.restrict(settings, settings, node.solution.x)
        advice = _advice(relaxed.problem, relaxed.solution)
        if way.failure:
            other = Worded(f"--discrete {DEFAULT_WAY}", "the search over steps")
            advice = (worded(other, " tries more settings"), *advice)
        answer = replace(
            answer,
            problem=held,
            solution=_failure(way, trials, held),
            advice=advice,
            is_explained=way.gave_up,
        )
    if stopped == "interrupted" or (stopped and not way.best):
        message = stopped if stopped == "interrupted" else f"{run.cause}, with no discrete setting yet"
        solution = replace(node.solution, status="not_converged", message=message, stopped_by_request=True)
        answer = replace(answer, solution=solution)
    return with_cost_of_steps(answer, relaxed, trials.solves, stopped, way.finished)


def _advice(problem: GridProblem, relaxed: Solution) -> tuple[str, ...]:
    taps, setup = problem.grid.taps, problem.setup
    kinds = [name for name in ("taps", "shunts") if getattr(problem.grid, name).discrete.any()]
    flags = " ".join(f"--{name} continuous" for name in kinds)
    freeing = Worded(flags, f"making the {' and '.join(kinds)} continuous")
    remedy = 'control = "continuous" for the discrete controls' if setup.rules else freeing
    advice: tuple[str, ...] = (worded(remedy, f" is feasible, with {problem.describe(relaxed)}"),)
    if np.bincount(taps.group[taps.group >= 0]).max(initial=0) > 1:
        apart = Worded("--independent-taps", "moving parallel taps independently")
        advice = (*advice, worded(apart, " would allow more settings"))
    return advice if setup.soft_limits else (*advice, SOFT_LIMITS)


def _failure(way: "Way", trials: "Trials", held: GridProblem) -> Solution:
    """Return the failed solution: the furthest point of the search, with its other controls rounded."""
    form, solution = StandardForm(held), way.furthest.solution
    iterate = Iterate(form, form.evaluate(held.start), *form.split(solution.multipliers))
    message = (
        f"no feasible discrete setting was found in {count(trials.solves, 'solve')}, though one may exist"
    )
    if way.failure:
        message = f"{way.failure}, though another setting may be feasible"
    if way.impossible:
        message = "no feasible discrete setting was found: every branch of the search ended infeasible"
    if way.stuck is not None:
        message += f"; it was stuck at {held.controls.name(trials.rows[way.stuck])}"
    return replace(
        solution,
        status="infeasible" if way.impossible else "not_converged",
        message=message,
        x=iterate.point.x,
        objective=iterate.point.f,
        lagrangian=iterate.lagrangian,
        residuals=iterate.residuals,
    )
