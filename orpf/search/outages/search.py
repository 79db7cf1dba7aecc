"""The one loop of securing: screen the outages, learn from them, solve, and repeat.

Its state is an answer with a `Guard`. Each function here takes one and returns the next.

A *row* is a linear model of one limit after an outage. `slopes.py` makes it by one solve with the outage's
transposed Jacobian, and `learning.py` decides which limits get rows. `collapse.py` gives slopes to an outage
that has no power flow.

When a round teaches nothing new and no hard limit is broken, `polishing` makes all rows afresh. It does so
again each time that this improves the answer, until its budget is spent. The problem has several local
optima, because plants hold their voltages only until a Q limit.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from orpf.grid.outages import Outage
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.outages.guard import Alone, Checked, Guard, Kind
from orpf.search.outages.learning import MOST_TURNS, NEAR, learnt, renewed
from orpf.search.outages.screening import Screen
from orpf.search.outages.solving import guard_of, paying, under_rows

_GAIN = 2e-8  # the share of the objective that a polish must gain; in a flat valley each gains little
#: Buses × solves of securing, past which the outages' rows are not made afresh. The price of security may
#: then be slightly higher.
_POLISHING_WORK = 20_000
#: The same limit on those solves, however small the grid.
_POLISHING_SOLVES = 100
#: Buses × outages up to which every screening covers all outages. Past it, the sixteenth that is most at risk
#: is screened first. The last screening still covers all.
_LONG_LIST_WORK = 2_000_000
_DOUBTFUL_ONE_IN = 16  # of the outages of a long list
#: The solves that try broken outages alone, only to give their reasons. Past it, a reason claims less.
_REASON_SOLVES = 300

Solve = Callable[[Answer], Answer]  # it returns the same answer if the guard has nothing new for it


def merit(answer: Answer) -> float:
    """Return the objective plus the price of the breaches, per unit, once the answer has been screened."""
    plain, x = guard_of(answer).outages.problem, answer.solution.x
    return plain.evaluate(x[: plain.structure.variables]).objective + guard_of(answer).paid


def secured(answer: Answer, solve: Solve, run: RunControl, may_give: bool = True) -> Answer:
    """Run rounds until a screening of all the outages finds none broken that was not watched."""
    with run.searching("secure"):
        while True:
            answer = rounds(answer, solve, run, may_give)
            run.check()
            if not (answer.is_optimal or answer.replay):
                break
            watched = guard_of(answer).watched
            answer = _with_doubtful(answer, run)
            if guard_of(answer).watched != watched:
                continue
            answer = surveyed(answer, run)
            checked = guard_of(answer).checked or {}
            if all(checked[each] == () for each in checked.keys() - watched):
                break
    return answer


def rounds(answer: Answer, solve: Solve, run: RunControl, may_give: bool) -> Answer:
    """Learn from the watched outages and solve, until there is nothing new. A limit ends it at the latest."""
    with run.searching("secure"):
        while answer.is_optimal or answer.replay:
            guard = _tried_alone(answer, run) if may_give else guard_of(answer)
            # If an outage was just left out, its rows have led the answer astray, so nothing is learnt there.
            if guard.left_out == guard_of(answer).left_out:
                guard = learnt(answer, guard, run, may_give)
            answer = replace(answer, guard=guard)
            if (solved := solve(answer)) is answer:
                break
            answer = solved
    return answer


def surveyed(answer: Answer, run: RunControl, roughly: bool = False) -> Answer:
    """Screen all the outages, and watch those near a limit. An exact screening is checked as it goes."""
    guard = guard_of(answer)
    screen, watched = Screen(guard.outages, answer.solved_grid()), dict.fromkeys(guard.watched)
    listed = [each for each in guard.outages.counted if each not in guard.left_out]
    near, is_long = _near(screen, run.tol, roughly), len(listed) * screen.problem.mesh.buses > _LONG_LIST_WORK
    checked: Checked = {}
    threats: dict[Outage, float] = {}
    for done, replay in enumerate(screen.replays(listed, roughly)):
        if done % 64 == 0:
            run.report(f"securing: {done} of {len(listed)} outages screened", done, len(listed))
            if done:
                run.check()
        if not roughly:
            checked[replay.outage] = screen.violations(replay, run.tol)
        if replay.worst > near or checked.get(replay.outage):
            watched[replay.outage] = None
        elif is_long:
            threats[replay.outage] = replay.worst + screen.swing(replay)
    doubtful = tuple(sorted(threats, key=lambda each: -threats[each])[: len(listed) // _DOUBTFUL_ONE_IN])
    guard = replace(guard, watched=tuple(watched), doubtful=doubtful, checked=None if roughly else checked)
    return replace(answer, guard=guard)


def _with_doubtful(answer: Answer, run: RunControl) -> Answer:
    """Watch the doubtful outages that have come near a limit, or the next full screening is not the last."""
    guard = guard_of(answer)
    if not (guard.doubtful and guard.rows):
        return answer
    screen = Screen(guard.outages, answer.solved_grid())
    near, found = _near(screen, run.tol, roughly=True), []
    for replay in screen.replays(guard.doubtful, roughly=True):
        run.check()
        if replay.worst > near:
            found.append(replay.outage)
    doubtful = tuple(each for each in guard.doubtful if each not in found)
    return replace(answer, guard=replace(guard, watched=(*guard.watched, *found), doubtful=doubtful))


def _near(screen: Screen, tol: float, roughly: bool) -> float:
    """Return the breach past which an outage is watched. A bus that is near its limit anyway raises it."""
    buses = screen.grid.buses
    intact = np.maximum(buses.vmin_pu - buses.vm_pu, buses.vm_pu - buses.vmax_pu).max()
    return min(max(-2 * NEAR if roughly else -NEAR, intact + 1e-5), tol)


def polishing(answer: Answer, run: RunControl) -> Answer:
    """Optimise under the rows. Once nothing is new, make them all again, as old ones may hold it back."""
    guard = guard_of(answer)
    if guard.has_news:
        return under_rows(answer, run, may_give=True)
    most = min(_POLISHING_WORK / answer.problem.mesh.buses, _POLISHING_SOLVES)
    if guard.unmet or not guard.rows or guard.solves > most:
        return answer
    enough = merit(answer) - _GAIN * abs(merit(answer))
    trial = under_rows(replace(answer, guard=renewed(answer, guard, run)), run)
    if guard_of(trial).has_news or paying(trial, run.tol) or trial.solution.objective >= enough:
        return answer
    trial = rounds(trial, partial(under_rows, run=run), run, may_give=False)
    run.check()
    return trial if not guard_of(trial).unmet and merit(trial) < enough else answer


def _tried_alone(answer: Answer, run: RunControl) -> Guard:
    """Try alone each outage whose hard rows the answer pays to break, to learn whether it is at fault."""
    guard = guard_of(answer)
    parts = paying(answer, run.tol)
    for outage, kind in parts:
        # With a price this decides only the reason that is given, unless there may be no power flow.
        is_needed = kind == Kind.FLOW or not guard.price or guard.solves_alone < _REASON_SOLVES
        if is_needed and outage not in guard.alone:
            before, found = run.solves, _alone(answer, outage, run)
            solves = guard.solves_alone + run.solves - before
            guard = replace(guard, alone={**guard.alone, outage: found}, solves_alone=solves)
    lost = (Alone.COLLAPSED,) if guard.price else (Alone.COLLAPSED, Alone.BROKEN)
    return guard.leaving_out({outage for outage, _ in parts if guard.alone.get(outage) in lost})


def _alone(answer: Answer, outage: Outage, run: RunControl) -> Alone:
    guard = guard_of(answer)
    rows = tuple(row for row in guard.rows if row.owner.outage == outage and row.is_hard)
    if outage in guard.giving or any(row.is_hopeless and row.limit for row in rows):
        return Alone.BROKEN
    run.report(f"securing: trying {outage.label} alone")
    own = replace(answer, guard=Guard(guard.outages, (outage,), rows, guard.solved))
    ended = guard_of(rounds(own, partial(under_rows, run=run), run, may_give=False))
    run.check()
    if not ended.unmet:
        return Alone.SECURE
    if ended.has_news or max(ended.turns.values(), default=0) >= MOST_TURNS:
        return Alone.UNKNOWN
    return Alone.COLLAPSED if ended.unmet[0].part.kind == Kind.FLOW else Alone.BROKEN
