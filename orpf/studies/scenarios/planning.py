"""Rows that are planned together: each is solved alone, then all as one problem, and then each is judged."""

import gc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.links.held import HeldSettings
from orpf.inputs.profiles.time_steps import Profile
from orpf.search.answer import Answer
from orpf.search.budget import Budget, RunControl
from orpf.studies.pipeline import run_stages
from orpf.studies.scenarios.result import Row
from orpf.studies.scenarios.solver import Outcome, Solver, weighted
from orpf.studies.security.finding import Security, is_insecure
from orpf.studies.security.held import mended, reposed


class Plan(NamedTuple):
    """What a planner found for the rows that it was given."""

    answers: Sequence[Answer] = ()  # one for each row
    held: Sequence[HeldSettings] = ()  # what the plan fixes in each; empty if the answers need no securing
    failure: str = ""  # why there are no answers
    is_last: bool = False  # it cannot meet the outages' rows so far, so more of them would not help
    is_outgrown: Callable[[Sequence[Answer]], bool] = lambda mended: False  # a new plan may then be better


Planner = Callable[[list[Answer], Floats, RunControl], Plan]  # from the rows' own optima and their weights


def planned(
    solver: Solver, profile: Profile, weights: Floats, planner: Planner, condition: str, turns: int
) -> Iterator[Outcome]:
    """Return the outcome of each row under one plan for them all.

    With outages there are up to `turns` plans, each with constraints for those that the last one broke.
    """
    with np.errstate(all="ignore"):
        outcomes = _outcomes(solver, profile, weights, planner, condition, turns)
    gc.collect()  # a problem and its terms refer to each other, and plans would pile up
    return weighted(outcomes, profile)


def _outcomes(
    solver: Solver, profile: Profile, weights: Floats, planner: Planner, condition: str, turns: int
) -> list[Outcome]:
    outcomes, free, runs, seconds = {}, {}, {}, 0.0
    for k, name in enumerate(profile.labels):
        run = solver.begin_scenario()
        alone = run_stages(solver.posed(profile.apply(solver.problem.grid, k)), run, in_steps=False)
        run.pass_on_interrupt()
        if alone.is_optimal:
            free[k], runs[k], seconds = alone, run, seconds + run.seconds_left
        else:  # a row that has no answer even when all is free is reported as such, and the plan passes it by
            outcomes[k] = solver.concluded(name, alone, run)
    if free:
        # The limits hold for each row, so the plan may use what the rows' own solves have left.
        left = np.array([run.budget.iterations for run in runs.values()])
        budget = replace(Budget.of(seconds, left.sum()), limit=run.budget.limit)
        pool = RunControl(run.method, run.stopping, budget=budget)
        plan = _secured([*free.values()], weights[[*free]], planner, turns, pool)
        shares = left if 0 < left.sum() < np.inf else np.ones(len(left))
        is_cut = bool(pool.stopped)
        for place, (k, alone) in enumerate(free.items()):
            name = profile.labels[k]
            if plan.failure:
                outcome = Outcome(Row(name, "not_converged", message=plan.failure))
            else:
                outcome = solver.concluded(name, plan.answers[place], pool.aside())
                row = outcome.row._replace(
                    start="warm",
                    unlimited_losses_mw=alone.problem.losses_mw(alone.solution.x),
                    unlimited_objective_value=alone.problem.objective_value(alone.solution),
                    message=outcome.row.message and f"with {condition}, {outcome.row.message}",
                )
                outcome = outcome._replace(row=row)
            share = round(pool.effort.iterations * shares[place] / shares.sum())
            row = outcome.row._replace(iterations=runs[k].effort.iterations + share)
            outcomes[k] = outcome._replace(row=_cut_short(row, pool) if is_cut else row)
    return [outcomes[k] for k in range(len(profile))]


def _cut_short(row: Row, pool: RunControl) -> Row:
    """Return the row of a plan that was stopped early, which cannot show that there is no answer."""
    row, cause = row._replace(stopped=pool.stopped or ""), f"the planning was {pool.cause}"
    if row.status == "optimal":
        return row._replace(message=f"{cause}; a better plan may exist")
    return row._replace(status="not_converged", message=f"{cause}; {row.message}")


def _secured(free: list[Answer], weights: Floats, planner: Planner, turns: int, pool: RunControl) -> Plan:
    """Plan, mend each row for its outages, and plan again with what that taught, up to `turns` times.

    The limits that the last plan still breaks then give way, unless their price is 0.
    """
    rows: list[tuple[Answer, Answer, HeldSettings]] = []
    for turn in range(turns):
        found = planner(free, weights, pool)
        pool.pass_on_interrupt()
        if found.failure and turn:  # the last plan at least says which outages are in the way
            break
        # A row's verdict on its outages was for its own optimum, and does not hold under the plan.
        plan = found._replace(answers=[each.without(Security) for each in found.answers])
        if not (free[0].guard and plan.held):
            break
        rows = list(zip(plan.answers, free, plan.held, strict=True))
        plan = plan._replace(answers=[mended(*row, pool) for row in rows])
        is_done = not (any(map(is_insecure, plan.answers)) or plan.is_outgrown(plan.answers))
        if is_done or plan.is_last or pool.stopped or turn == turns - 1:
            break
        free = list(map(partial(reposed, run=pool), free, plan.answers))
    if not (rows and free[0].problem.setup.price) or pool.stopped:
        return plan
    last = zip(plan.answers, rows, strict=True)
    return plan._replace(
        answers=[mended(*row, pool, True) if is_insecure(each) else each for each, row in last]
    )
