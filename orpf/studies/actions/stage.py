"""At most K changes from today's state, in an order in which they can be applied."""

from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from orpf.power_flow.judge import Judged
from orpf.search.actions.search import Choosing, rescue
from orpf.search.actions.trials import Choice, Trials
from orpf.search.answer import Answer, Replay
from orpf.search.budget import RunControl
from orpf.search.continuous import continuous
from orpf.search.verify import ROUNDING
from orpf.solvers.solution import Solution, Status
from orpf.studies.actions.finding import Action, Actions, Stage
from orpf.studies.best_effort.stage import SOFT_LIMITS
from orpf.studies.discrete.finding import Steps
from orpf.studies.discrete.stage import on_steps
from orpf.studies.results.phrases import count
from orpf.wording import Worded

if TYPE_CHECKING:
    from orpf.search.outages.watch import Watch

_Path = tuple[tuple[int, Judged], ...]  # each control in turn, with the state after it has moved

#: Buses × states × judgements, in finding the order of the actions; n actions need n² for each order kept.
#: With fewer orders compared, a state on the way may break limits by more.
_ORDER_WORK = 400_000
_NO_FLOW = 1e9  # the cost of a state on the way that has no power flow
_MORE = Worded("a larger --max-actions, or more controls", "a larger number of actions, or more controls")
_AT_LIMITS = "some generators sit at a Q limit, so check these set-points by a power flow that keeps Q limits"


def few_actions(answer: Answer, run: RunControl, watch: "Watch | None" = None) -> Answer:
    """Return the best answer within the allowed actions. A `watch` adds outages to its limits."""
    plain, most, tol = answer.problem, answer.problem.setup.max_actions, ROUNDING * run.tol
    trials = Trials(plain, run, watch)
    judge = trials.judge
    today = judge(judge.vector.today)
    if today.point.converged:
        first = trials.unchanged(today)
    elif isinstance(rescued := _rescued(answer, trials, run), Answer):
        return rescued
    else:
        first = rescued
    search = Choosing(trials, run, first)
    with run.searching("again"):
        run.check()
        search.run(most)

    useful = [first]
    for _, each in sorted(search.best.items()):
        if trials.cost(each.judged) < trials.cost(useful[-1].judged) - run.tol:
            useful.append(each)
    choice = useful[-1]
    steps, replayed = _in_order(trials, today, choice.judged, tol, run), choice.judged
    states = {0: today} | {len(each.chosen): each.judged for each in useful}
    curve = tuple(
        Stage(
            k, each.losses_mw, each.objective, len(trials.broken(each, tol)) if each.point.converged else None
        )
        for k, each in states.items()
    )
    replay = Replay(plain.grid, judge.as_set(replayed))
    solution = _judged(choice, trials.unmet(replayed, tol), most, run)
    answer = replace(answer, problem=choice.problem, solution=solution, replay=replay)
    answer = answer.with_finding(Actions(steps, curve))
    if solution.status == "infeasible":
        answer = replace(answer, advice=(_MORE,) if plain.setup.soft_limits else (_MORE, SOFT_LIMITS))
    if run.stopped:
        answer = answer.noting(f"the search for actions was {run.cause}; better ones may exist")
    return answer.noting(_AT_LIMITS) if replayed.point.side.any() else answer


def _rescued(answer: Answer, trials: Trials, run: RunControl) -> Choice | Answer:
    """When today has no power flow, return actions that give it one, or else a failed answer."""
    most, vector, found = answer.problem.setup.max_actions, trials.judge.vector, None
    free = on_steps(continuous(answer, run), run)
    with run.searching("again"):
        found = rescue(trials, run, vector.values(free.solved_grid()) if free.is_optimal else None)
    if found and len(found.chosen) <= most:
        return found
    if not free.is_optimal:
        return free
    cause = run.cause or f"no way was found to give it one in {count(most, 'action')}"
    message = f"today's state has no power flow, and {cause}; the point shown moves every control"
    status: Status = "not_converged" if run.stopped else "infeasible"
    solution = replace(free.solution, status=status, message=message)
    replay = Replay(answer.problem.grid, free.solved_grid())
    failed = replace(free, solution=solution, replay=replay, advice=(_MORE,))
    return failed.without(Steps).with_finding(Actions((), (Stage(0, inf, inf, None),)))


def _judged(choice: Choice, broken: int, most: int, run: RunControl) -> Solution:
    """Return the choice's solution, with the status that a power flow of its actions supports."""
    if not broken:
        return choice.solution
    cause = run.cause or f"no way was found to clear every violation in {count(most, 'action')}"
    status: Status = "not_converged" if run.stopped else "infeasible"
    return replace(choice.solution, status=status, message=f"{cause}; limits still broken: {broken}")


def _in_order(
    trials: Trials, today: Judged, final: Judged, tol: float, run: RunControl
) -> tuple[Action, ...]:
    """Order the actions by a beam search, to break limits least on the way and then to save soonest."""
    judge = trials.judge
    changed = np.flatnonzero(np.abs(final.values - today.values) > 1e-9).tolist()
    width = int(
        np.clip(_ORDER_WORK // (judge.problem.mesh.buses * trials.states * (1 + len(changed)) ** 2), 1, 20)
    )
    beam: list[tuple[float, _Path]] = [(0.0, ())]
    for _ in changed:
        longer: dict[frozenset[int], tuple[float, _Path]] = {}
        for total, path in beam:
            done, last = {control for control, _ in path}, path[-1][1] if path else today
            left = [each for each in changed if each not in done and frozenset([*done, each]) not in longer]
            if run.is_overdue():  # the order is then finished with one flow for each action
                left = [] if longer else left[:1]
            population = np.tile(last.values, (len(left), 1))
            population[np.arange(len(left)), left] = final.values[left]
            for control, judged in zip(left, judge.many(population, last), strict=True):
                cost = total + min(trials.cost(judged), _NO_FLOW)
                longer[frozenset([*done, control])] = cost, (*path, (control, judged))
        beam = sorted(longer.values(), key=lambda each: each[0])[:width]
    path = beam[0][1]
    return tuple(_action(trials, *step, tol) for step in path)


def _action(trials: Trials, control: int, judged: Judged, tol: float) -> Action:
    vector, controls = trials.judge.vector, trials.judge.vector.controls
    rows, position, today = vector.members[vector.place == control].tolist(), None, vector.today[control]
    if vector.discrete[control]:
        # Of parallel taps that stand apart today, the one that moves farthest is named first.
        rows.insert(0, rows.pop(np.abs(controls.today[rows] - judged.values[control]).round(9).argmax()))
        today, (kind, own) = controls.today[rows[0]], controls.find(rows[0])
        position = float(kind.positions(vector.grid(judged.values))[own].round())
    elements, ids = zip(*map(controls.element, rows), strict=True)
    before, after = (float(vector.unit[control] * value) + 0.0 for value in (today, judged.values[control]))
    action = Action(elements[0], ids[0], controls.quantity(rows[0]), before, after, ids[1:], position)
    if not judged.point.converged:
        return action
    return action._replace(
        losses_mw=judged.losses_mw,
        objective_value=judged.objective,
        violations=len(broken := trials.broken(judged, tol)),
        worst_violation_pu=float(broken.max(initial=0.0)),
    )
