"""The stage that turns an answer which ignores outages into a secure one."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from orpf.formulation.links.held import HeldSettings
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.terms.soft import ControlRows
from orpf.grid.outages import Outage, Outages
from orpf.grid.soft_limits import LimitId, per_unit
from orpf.grid.tables import listing
from orpf.inputs.outages.reading import read_outages
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.continuous import continuous
from orpf.search.outages.guard import Alone, Guard, Kind, OutageRow
from orpf.search.outages.screening import OutageList
from orpf.search.outages.search import merit, polishing, rounds, secured, surveyed
from orpf.search.outages.solving import LEAST_SUM, USUAL, guard_of, priced, under_rows
from orpf.search.outages.watch import Watch
from orpf.studies.actions.stage import few_actions
from orpf.studies.best_effort.stage import giving_way
from orpf.studies.discrete.finding import Steps
from orpf.studies.discrete.stage import on_steps, with_cost_of_steps
from orpf.studies.results.phrases import count
from orpf.studies.security.finding import BindingOutage, Security
from orpf.studies.security.verdicts import unchecked, verdicts

_LEAST_PRICE = 1e-3  # a limit binds if its price per unit is above this
_NEAR_ONES = 12  # how many outages that only come near a limit the search for actions watches
_SEARCHES = 4  # the most searches over steps, each with the rows that the last one's setting taught
#: The outages that get further trials, on their steps and with their rivals. A later one's reason claims
#: less.
_CONFLICTS = 5
_AGREED = 1e-4  # a search is not repeated for the priced breaches if its rows foretold the merit so well


def outage_list(problem: GridProblem, tol: float) -> OutageList:
    return OutageList(problem, read_outages(problem.setup.secure, problem.grid), tol)


def secure(posed: Answer, first: Answer, run: RunControl, in_steps: bool = True) -> Answer:
    """Return a secure answer to `posed`, starting from `first`, its optimum that ignores outages."""
    outages = outage_list(posed.problem, run.tol)
    if not first.is_optimal:
        return first.with_finding(unchecked(outages)).noting(*outages.notes)
    best, is_screened = replace(first, guard=Guard(outages)), False
    with run.searching("secure"):
        best, is_screened = surveyed(best, run, roughly=True), True
        best = rounds(best, _unchanged, run, may_give=False)
        best = best if guard_of(best).unmet else secured(best, _unchanged, run, may_give=False)
        run.check()
        if guard_of(best).unmet:
            free = replace(best, problem=posed.problem, solution=first.relaxed or first.solution).without(
                Steps
            )
            if first.replay:
                free = replace(continuous(replace(posed, warm=None), run), guard=best.guard)
            found = _with_reasons(_with_all_controls(free, run, in_steps), free, run, in_steps)
            best = _in_few_actions(posed, replace(best, guard=found.guard), run) if first.replay else found
    return with_security(best, first, run, is_screened)


def securable(problem: GridProblem, run: RunControl) -> Watch:
    """Return the outages by which settings are judged. Those that no setting survives are left out."""
    outages = outage_list(problem, run.tol)
    answer = replace(continuous(Answer(problem), run), guard=Guard(outages))
    answer = secured(answer, partial(polishing, run=run), run)
    run.pass_on_interrupt()
    guard = replace(guard_of(answer), checked=None)
    return Watch(guard, [each for each in outages.counted if each not in guard.left_out])


def with_security(answer: Answer, first: Answer, run: RunControl, replay: bool = True) -> Answer:
    """Return the answer with the verdict on each outage. It stays optimal only if that passes."""
    guard = guard_of(answer)
    security = unchecked(guard.outages)
    if replay and (answer.is_optimal or answer.replay):
        with run.searching("secure"):
            security = verdicts(guard, answer.solved_grid(), run.tol, run)
    answer = answer.noting(*guard.outages.notes)
    apart = [each.outage for each in security.islands if each.status == "broken"]
    if broken := dict.fromkeys([each.outage for each in security.left_out] + apart):
        answer = answer.noting(f"not secured: {listing(list(broken))}")
    if security.verified and answer.is_optimal:
        return answer.with_finding(_with_prices(security, answer, first))
    if not answer.is_optimal:
        return answer.with_finding(security)
    cause = run.cause or "the independent replay did not pass"
    state = f"{count(security.counts.unchecked, 'outage')} unchecked"
    if security.violated:
        state = f"limits still broken after {count(len(security.violated), 'outage')}"
    message = f"{cause}: not secure, with {state}"
    interrupted = run.stopped == "interrupted"
    solution = replace(
        answer.solution,
        status="not_converged",
        message=message,
        stopped_by_request=True,
        interrupted=interrupted,
    )
    return replace(answer, solution=solution).with_finding(security)


def _unchanged(answer: Answer) -> Answer:
    return answer


def _with_all_controls(free: Answer, run: RunControl, in_steps: bool = True) -> Answer:
    """Secure a continuous optimum, and then put it on its steps. A limit that ends it midway is passed on."""
    relaxed = secured(free, partial(polishing, run=run), run)
    if not (in_steps and relaxed.is_optimal and relaxed.problem.controls.end_held.any()):
        return relaxed
    run.check()
    return secured(_searched(relaxed, run), partial(_on_steps, relaxed=relaxed, run=run), run)


def _with_reasons(found: Answer, free: Answer, run: RunControl, in_steps: bool) -> Answer:
    """Keep only those claims on curable outages that a further trial bears out, for the first few of them."""
    guard, problem = guard_of(found), free.problem
    is_stepped, checked = in_steps and problem.controls.discrete.any(), guard.checked or {}
    curable = [each for each, own in guard.alone.items() if own == Alone.SECURE and checked.get(each) != ()]
    alone, rivals = {**guard.alone} | dict.fromkeys(curable if is_stepped else (), Alone.BETWEEN_STEPS), {}

    def secures(outages: tuple[Outage, ...], on_steps: bool) -> bool:
        own = Guard(OutageList(problem, Outages("", outages), run.tol))
        ended = guard_of(_with_all_controls(replace(free, guard=own), run, on_steps))
        run.check()
        return ended.checked == dict.fromkeys(outages, ())

    with run.searching("secure"):
        for outage in curable[:_CONFLICTS]:
            if not is_stepped or secures((outage,), on_steps=True):
                alone[outage], others = Alone.SECURE, guard.rivals.get(outage, ())
                are_curable = all(checked.get(each) == () or each in curable for each in others)
                if others and are_curable and not secures((outage, *others), on_steps=False):
                    rivals[outage] = others
    return replace(found, guard=replace(guard, alone=alone, rivals=rivals))


def _on_steps(answer: Answer, relaxed: Answer, run: RunControl) -> Answer:
    """Mend new rows with the steps held. Search the steps again if that fails, or a limit was given up."""
    guard = guard_of(answer)
    if not guard.has_news:
        return answer
    if set(guard.solved or ()) <= set(guard.rows) and not guard_of(mended := _mended(answer, run)).unmet:
        return mended
    again = _searched(
        under_rows(replace(relaxed, guard=replace(guard, solved=None)), run, may_give=True), run
    )
    run.check()
    return again


def _searched(relaxed: Answer, run: RunControl) -> Answer:
    """Search the steps under the rows, and again with what that setting teaches. Return the best."""
    found: list[Answer] = []
    posed = relaxed
    while (stepped := on_steps(posed, run)).is_optimal:
        if posed.problem.states[0].weight != 1:  # the other controls have yet to see the objective
            stepped = replace(stepped, guard=replace(guard_of(stepped), solved=None))
        mended, steps = _mended(stepped, run), stepped.finding(Steps)
        guard, foretold = guard_of(mended), stepped.solution.objective
        is_good = not guard.unmet and (not guard.paid or merit(mended) <= foretold + _AGREED * abs(foretold))
        is_repeated = any((_held(each).values == _held(mended).values).all() for each in found)
        if steps:
            mended = with_cost_of_steps(mended, relaxed, steps.solves, steps.stopped, steps.finished)
        found.append(mended)
        if is_good or is_repeated or len(found) == _SEARCHES or run.stopped:
            break
        posed = priced(replace(relaxed, guard=guard), LEAST_SUM if guard.unmet else USUAL, run) or relaxed
    return min(reversed(found), key=_rank, default=stepped)


def _rank(answer: Answer) -> tuple[float, ...]:
    """Return a key that puts a power flow first, then the neighbours, voltages, ratings and the merit."""
    unmet, kinds = guard_of(answer).unmet, (Kind.FLOW, Kind.NEIGHBOURS, Kind.VOLTAGE, Kind.POWER)
    return *(round(sum(each.total for each in unmet if each.part.kind == kind), 6) for kind in kinds), merit(
        answer
    )


def _held(stepped: Answer) -> HeldSettings:
    devices = np.flatnonzero(stepped.problem.controls.end_held)
    return HeldSettings(devices, stepped.solution.x[stepped.problem.scenario.variables[devices]])


def _mended(stepped: Answer, run: RunControl) -> Answer:
    return rounds(stepped, partial(under_rows, run=run, held=[_held(stepped)]), run, may_give=False)


def _in_few_actions(posed: Answer, answer: Answer, run: RunControl) -> Answer:
    """Search for actions until they were judged by every outage that they break.

    Under soft limits, what so few actions cannot mend gives way too.
    """
    run.check()
    answer = replace(answer, guard=replace(guard_of(answer), checked=None))
    answer = secured(answer, partial(_searched_actions, posed=posed, run=run), run, may_give=False)
    for _ in range(_SEARCHES if posed.problem.setup.soft_limits else 0):
        if answer.is_optimal or run.stopped:
            break
        limits: dict[Outage, set[LimitId]] = defaultdict(set)
        for breach in guard_of(answer).unmet:
            limits[breach.part.outage].update(breach.limits)
        collapsed = {each for each, own in limits.items() if not own}
        guard = replace(guard_of(answer).giving_way(limits).leaving_out(collapsed), judged=frozenset())
        posed = giving_way(posed, answer, run.tol)
        solve = partial(_searched_actions, posed=posed, run=run)
        answer = secured(solve(replace(answer, guard=guard)), solve, run, may_give=False)
    return answer


def _searched_actions(answer: Answer, posed: Answer, run: RunControl) -> Answer:
    guard = guard_of(answer)
    broken = [each.part.outage for each in guard.unmet]
    if guard.judged.issuperset([*broken, *(row.owner.outage for row in guard.rows if not row.is_hard)]):
        return answer
    # Each new offender means another search, so a few that only come near a limit are judged too.
    offenders = {*guard.judged, *broken, *(row.owner.outage for row in guard.rows)}
    offenders.update([each for each in guard.watched if each not in offenders][:_NEAR_ONES])
    found = few_actions(posed, run, Watch(guard, [each for each in guard.watched if each in offenders]))
    return replace(found, guard=replace(guard, judged=frozenset(offenders)))


def _with_prices(security: Security, answer: Answer, first: Answer) -> Security:
    before = first.problem.losses_mw(first.solution.x)
    return security._replace(
        binding=tuple(sorted(_binding(answer), key=lambda each: -each.saving_per_unit)),
        unsecured_losses_mw=before,
        price_mw=answer.problem.losses_mw(answer.solution.x) - before,
        price=answer.problem.objective_value(answer.solution) - first.problem.objective_value(first.solution),
    )


def _binding(answer: Answer) -> Iterator[BindingOutage]:
    """Yield each outage's dearest limit, adding up the prices of all the rows of one limit."""
    problem = answer.problem
    if not (rows := problem.states[0].rows):
        return
    prices: dict[Outage, Counter[LimitId]] = defaultdict(Counter)
    multipliers = answer.solution.multipliers[problem.entries(problem.term(ControlRows).rows)]
    for row, price in zip(rows, multipliers, strict=True):
        assert isinstance(row, OutageRow)
        if row.is_hard and row.limit and row.owner.kind != Kind.NEIGHBOURS:
            prices[row.owner.outage][row.limit] += price
    for outage, own in prices.items():
        ((limit, price),) = own.most_common(1)
        if price > _LEAST_PRICE:
            size = per_unit(limit.unit, problem.base_mva)
            yield BindingOutage(outage.label, *limit, float(price) * problem.objective_scale / size)
