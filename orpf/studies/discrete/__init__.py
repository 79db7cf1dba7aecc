"""Optimising a grid whose taps and shunts may move in steps."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.compiled import clock
from orpf.formulation.problem.model import GridProblem
from orpf.solvers.driver import Observer, optimize
from orpf.solvers.solution import Solution
from orpf.solvers.standard_form import Iterate, StandardForm
from orpf.studies.discrete.lattice import Lattice
from orpf.studies.discrete.search import Search
from orpf.studies.discrete.trials import STOPPED, Halt, Reason, Trials
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.run import continued

_ANOTHER_START = 0.1  # per unit or radians; a flat start nearer than this would end the same way


@dataclass(frozen=True, eq=False)
class Answer:
    problem: GridProblem  # with the discrete controls held, once the search has chosen a setting
    solution: Solution  # of `problem`, with the effort and the log of every solve
    relaxed: Solution  # the continuous solve: the warm start for a neighbouring problem
    discrete: dict[str, Any] = field(default_factory=dict)  # empty unless a search ran
    notes: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()  # if the search found no setting


def optimize_grid(
    problem: GridProblem,
    options: Options,
    *,
    multipliers: Floats | None = None,
    observer: Observer | None = None,
) -> Answer:
    """As `optimize`, but discrete controls end on their steps. The limits in `options` cover all solves."""
    began = clock()
    first = optimize(problem, options.method, options.stopping, multipliers=multipliers, observer=observer)
    notes: tuple[str, ...] = ()
    if first.status != "optimal" and not first.stopped_by_request and multipliers is None:
        flat = problem.with_grid(problem.grid, flat=True)
        if np.abs(flat.start - problem.start).max() > _ANOTHER_START:
            second = continued(first, flat, options, began, observer=observer)
            if second.status == "optimal" or second.stopped_by_request:
                problem, first = flat, second
                notes = (
                    "the source's voltages led to no answer, so the method began again from a flat start",
                )
    answer = _on_steps(problem, first, options, began, observer)
    solution = answer.solution
    if solution.status == "optimal" and (exact := answer.problem.settled(solution.x)):
        solution = continued(solution, exact, options, began, solution.multipliers, observer)
        answer = replace(answer, problem=exact, solution=solution)
    return replace(answer, notes=notes + answer.notes)


def _on_steps(
    problem: GridProblem, relaxed: Solution, options: Options, began: float, observer: Observer | None
) -> Answer:
    if relaxed.status != "optimal" or not problem.controls.discrete.any():
        return Answer(problem, relaxed, relaxed)

    controls = Lattice(problem)
    trials = Trials(controls, options, relaxed, began, observer)
    search = Search(trials, relaxed, options.stopping.tol)
    stopped: Reason | None = None
    try:
        search.run()
    except Halt as halt:
        stopped = halt.reason
    except KeyboardInterrupt:
        stopped = "interrupted"

    notes: tuple[str, ...] = ()
    node = search.best or search.furthest
    solution, held = node.solution, controls.restrict(node.low, node.high, node.solution.x)
    if stopped == "interrupted" or (stopped and not search.best):
        message = stopped if stopped == "interrupted" else f"{STOPPED[stopped]}, with no discrete setting yet"
        solution = replace(
            solution,
            status="not_converged",
            message=message,
            stopped_by_request=True,
            interrupted=stopped == "interrupted",
        )
    elif stopped:
        notes += (f"the discrete search {STOPPED[stopped]}; a better setting may exist",)
    elif not search.best:
        settings = controls.rounded(node.settings)
        held = controls.restrict(settings, settings, solution.x)
        solution = _failure(search, trials, held)
    continuous, least = problem.losses_mw(relaxed.x), problem.objective_value(relaxed)
    figures = {
        "continuous_losses_mw": continuous,
        "cost_mw": problem.losses_mw(solution.x) - continuous if search.best else None,
        "continuous_objective_value": least,
        "cost": problem.objective_value(solution) - least if search.best else None,
        "solves": trials.solves,
        "stopped": stopped,
    }
    advice = () if search.best or stopped else _advice(problem, relaxed)
    return Answer(held, trials.account.with_totals(solution), relaxed, figures, notes, advice)


def _advice(problem: GridProblem, relaxed: Solution) -> tuple[str, ...]:
    taps, setup = problem.grid.taps, problem.setup
    flags = " ".join(
        f"--{name} continuous" for name in ("taps", "shunts") if getattr(problem.grid, name).discrete.any()
    )
    remedy = 'control = "continuous" for the discrete controls' if setup.rules else flags
    advice = (f"{remedy} is feasible, with {problem.describe(relaxed)}",)
    if np.bincount(taps.group[taps.group >= 0]).max(initial=0) > 1:
        return (*advice, "--independent-taps would allow more settings")
    return advice


def _failure(search: Search, trials: Trials, held: GridProblem) -> Solution:
    """The furthest point of the fixing, with its remaining controls rounded."""
    form, solution = StandardForm(held), search.furthest.solution
    iterate = Iterate(form, form.evaluate(held.start), *form.split(solution.multipliers))
    message = f"no feasible discrete setting was found in {trials.solves} solves, though one may exist"
    if search.impossible:
        message = "no feasible discrete setting was found: every branch of the search ended infeasible"
    if search.stuck is not None:
        message += f"; it was stuck at {trials.controls.name(search.stuck)}"
    return replace(
        solution,
        status="infeasible" if search.impossible else "not_converged",
        message=message,
        x=iterate.point.x,
        objective=iterate.point.f,
        lagrangian=iterate.lagrangian,
        residuals=iterate.residuals,
    )
