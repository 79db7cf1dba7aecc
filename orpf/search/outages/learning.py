"""What one screening teaches: new rows where the old ones are off, and which limits cannot be met.

The rows of one part of an outage's limits share one excess. So they close in on a breach that remains, as
they do on a limit that is met. If the optimum pays for an excess, `solving.py` minimises the sum of the
excesses instead. Once the rows foretell the breaches that are left, those limits give way, ratings before
voltages. They are then priced, and get rows until these are closely right. An overload gives way at once if
it is twice what all the controls together could mend, judged by their slopes.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.terms.soft import ControlRows
from orpf.grid.outages import Outage
from orpf.grid.soft_limits import LimitId
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.outages.guard import Alone, Breach, Guard, Kind, OutageRow, Part
from orpf.search.outages.screening import Screen
from orpf.search.outages.slopes import Linearisation, controls_at

NEAR = 0.005  # per unit; an outage this near a limit is watched
_PER_LIMIT = 2  # outages that get rows in one round for the same worst limit
# Rows near a limit from outside, and the tail is slow. So a part's later rows are drawn in ever further.
_MARGIN, _WIDEST = 2e-6, 5e-4
_FLOW_MARGIN = 0.01  # the same for the share of an outage that the grid bears, which is known only roughly
_ROUGHLY, _CLOSELY = 0.1, 1e-3  # how well rows must predict a breach: to give up its limits, and to price it
_PATIENCE, MOST_TURNS = 8, 40  # the turns of rows for which others wait, and after which a part gets no more
_FAR_WITHIN = 0.1  # per unit; how far inside its limits an outage still gets rows in the place of wrong ones
#: Buses × the broken outages whose breaches are priced, which each round must linearise. Past it, the mildest
#: breaches are reported but not priced.
_PRICED_WORK = 200_000
#: The fewest and the most of those outages, whatever the size.
_PRICED = 20, 60


class Standing(NamedTuple):
    """One part at an answer: how far it is broken, beside what its rows say."""

    part: Part
    breach: Breach | None
    rows: list[OutageRow]
    predicted: float  # 0 if the rows are met
    turns: int
    is_pending: bool  # it has rows that the answer has not seen

    @property
    def total(self) -> float:
        return self.breach.total if self.breach else 0.0

    @property
    def margin(self) -> float:
        if self.part.kind == Kind.FLOW:
            return _FLOW_MARGIN * (1 + self.turns)
        return min(_MARGIN * 2.0**self.turns, _WIDEST)

    @property
    def allowed_error(self) -> float:
        if self.part.kind == Kind.GIVING:
            return _CLOSELY * self.total + self.margin
        return _ROUGHLY * self.total + _FLOW_MARGIN * (self.part.kind == Kind.FLOW and self.total > 0)

    @property
    def error(self) -> float:
        """How far its rows are off. A hard part's also counts what it has gained since its last row."""
        gained = abs(self.total - self.rows[-1].total) if self.rows and self.part.kind != Kind.GIVING else 0.0
        return max(abs(self.total - self.predicted), gained)

    @property
    def is_settled(self) -> bool:
        """Whether more rows would not help. A hard part that is broken then cannot be met."""
        is_known = self.error <= self.allowed_error and (self.predicted > 0 or self.part.kind == Kind.GIVING)
        return not self.is_pending and (is_known or self.turns >= MOST_TURNS)


def most_priced(guard: Guard) -> int:
    return int(np.clip(_PRICED_WORK // guard.outages.problem.mesh.buses, *_PRICED))


def learnt(answer: Answer, guard: Guard, run: RunControl, may_give: bool) -> Guard:
    """Screen the watched outages at the answer. With `may_give`, limits that cannot be met are given up."""
    screen = Screen(guard.outages, answer.solved_grid())
    now, solved = controls_at(screen.grid, screen.problem.mesh.scale), set(guard.solved or ())
    suspects = {row.owner.outage for row in guard.rows if row.value(now) > run.tol}
    replays = {}
    for replay in screen.replays(guard.watched):
        run.check()
        if replay.worst > run.tol or replay.outage in suspects:
            replays[replay.outage] = replay
    linear = Linearisation(screen)

    def near(part: Part) -> Breach | None:
        found = guard.breaches(screen, replays[part.outage], -_FAR_WITHIN)
        return next((each for each in found if each.part == part), None)

    while True:
        counted = (each for each in replays.values() if each.outage not in guard.left_out)
        breaches = [breach for each in counted for breach in guard.breaches(screen, each, run.tol)]
        standings = _standings(guard, breaches, now, solved, run.tol)
        if may_give and (lighter := _given_up(answer, guard, standings)):
            guard = lighter
            continue
        guard = _with_rows(guard, standings, linear, now, near, run)
        if not (may_give and _hopeless(guard)):
            break
    unmet = tuple(each for each in breaches if each.part.kind != Kind.GIVING)
    paid = guard.price * sum(each.total for each in breaches if each.part.kind == Kind.GIVING)
    run.report(f"securing: hard limits still broken: {sum(len(each.weights) or 1 for each in unmet)}")
    return replace(guard, unmet=unmet, paid=paid, checked=None)


def renewed(answer: Answer, guard: Guard, run: RunControl) -> Guard:
    """Return the guard with all its rows made afresh at the answer."""
    screen, rows = Screen(guard.outages, answer.solved_grid()), []
    linear = Linearisation(screen)
    for replay in screen.replays(list(dict.fromkeys(row.owner.outage for row in guard.rows))):
        run.check()
        for breach in guard.breaches(screen, replay, -NEAR):
            rows += guard.rows_for(linear, breach, _MARGIN, summed=False)
    return replace(guard, rows=tuple(rows), turns={})


def _standings(
    guard: Guard, breaches: Sequence[Breach], now: Floats, solved: set[OutageRow], tol: float
) -> list[Standing]:
    """Return each part that is broken, or that its rows take to be so, the worst first."""
    rows: dict[Part, list[OutageRow]] = defaultdict(list)
    for row in guard.rows:
        rows[row.owner].append(row)
    broken, found = {each.part: each for each in breaches}, []
    for part in dict.fromkeys([*broken, *rows]):
        predicted = max((value for row in rows[part] if (value := row.value(now)) > tol), default=0.0)
        if part in broken or predicted:
            turns, is_pending = guard.turns.get(part, 0), not solved.issuperset(rows[part])
            found.append(Standing(part, broken.get(part), rows[part], predicted, turns, is_pending))
    return sorted(found, key=lambda each: -each.total)


def _with_rows(
    guard: Guard,
    standings: Sequence[Standing],
    linear: Linearisation,
    now: Floats,
    near: Callable[[Part], Breach | None],
    run: RunControl,
) -> Guard:
    """Give new rows to the parts that are not settled, and drop those that predict too large a breach."""
    rows, turns = dict.fromkeys(guard.rows), dict(guard.turns)
    # A part that gets no more rows may be met, and its rows must then not keep saying otherwise.
    spent = [each for each in standings if each.turns >= MOST_TURNS and not each.breach]
    for standing in (*_chosen(guard, standings), *spent):
        run.check()
        part, total = standing.part, standing.total
        wrong = [row for row in standing.rows if row.value(now) > total + standing.allowed_error + run.tol]
        for row in wrong:
            del rows[row]
        if standing.turns < MOST_TURNS and (breach := standing.breach or near(part)):
            new = guard.rows_for(linear, breach, standing.margin, summed=standing.predicted > 0)
        else:  # it is spent, or there is no slope to a collapse, so the old rows move to pass through here
            new = [replace(row, bound=row.bound + row.value(now) + row.margin) for row in wrong]
        rows.update(dict.fromkeys(new))
        turns[part] = standing.turns + 1
    return replace(guard, rows=tuple(rows), turns=turns)


def _chosen(guard: Guard, standings: Sequence[Standing]) -> list[Standing]:
    """Choose the parts that get rows. Of many with the same worst limit, mending a few mostly mends all."""
    priced = [each for each in standings if each.part.kind == Kind.GIVING]
    priced = sorted(priced, key=lambda each: not each.rows)[: most_priced(guard)]
    chosen = [each for each in priced if not (each.is_settled or each.is_pending)]
    # Where a limit resists, more of its outages are taken up in each round, up to as many as can be priced.
    room = Counter(_worst(each) for each in standings if each.predicted for _ in range(_PER_LIMIT))
    room.subtract(_worst(each) for each in standings if each.is_pending)
    left = most_priced(guard) - sum(
        bool(each.predicted) for each in standings if each.part.kind != Kind.GIVING
    )
    for each in standings:
        has_room = each.predicted or not _worst(each) or (room[_worst(each)] > -_PER_LIMIT and left > 0)
        if has_room and each.part.kind != Kind.GIVING and not (each.is_settled or each.is_pending):
            chosen.append(each)
            room[_worst(each)] -= not each.predicted
            left -= not each.predicted
    return chosen


def _worst(standing: Standing) -> LimitId | None:
    return next(iter(standing.breach.limits), None) if standing.breach else None


def _hopeless(guard: Guard) -> dict[Outage, set[LimitId]]:
    """Return the hard limits that are far beyond the controls' reach.

    Priced voltages are not among them: they stay hard for now, as the least sum of breaches counts them.
    """
    found: dict[Outage, set[LimitId]] = defaultdict(set)
    for row in guard.rows:
        if row.is_hopeless and row.is_hard and row.limit and (row.limit.yields_first or not guard.price):
            found[row.owner.outage].add(row.limit)
    return found


def _given_up(answer: Answer, guard: Guard, standings: Sequence[Standing]) -> Guard | None:
    """Return the guard with some limits given up, or None if none can be shown to be out of reach yet."""
    if hopeless := _hopeless(guard):
        return replace(
            guard.giving_way(hopeless), alone=dict.fromkeys(hopeless, Alone.BROKEN) | {**guard.alone}
        )
    hard = [each for each in standings if each.part.kind != Kind.GIVING]
    own = [each for each in hard if each.part.kind != Kind.NEIGHBOURS]
    if len(guard.giving) >= most_priced(guard) and (familiar := _familiar(guard, own)):
        return guard.giving_way(familiar)
    paying = [each for each in hard if each.predicted or each.turns >= MOST_TURNS]
    kind = min((each.part.kind for each in paying), default=None)
    first = [each for each in paying if each.part.kind == kind]
    stuck = [each for each in first if each.breach and each.is_settled]
    if not stuck or any(not each.is_settled and each.turns < _PATIENCE for each in first):
        return None
    is_whole = stuck[0].part.kind == Kind.FLOW or not guard.price
    stuck = stuck[:1] if is_whole else stuck  # the others may be met once the worst is left out
    rivals = {each.part.outage: _rivals(answer, each) for each in stuck}
    guard = replace(guard, rivals={**guard.rivals, **rivals})
    if is_whole:
        return guard.leaving_out(set(rivals))
    return guard.giving_way({each.part.outage: _surely_broken(each) for each in stuck})


def _familiar(guard: Guard, hard: Sequence[Standing]) -> dict[Outage, set[LimitId]]:
    """Return the broken limits that already give way after other outages."""
    known = frozenset().union(*guard.giving.values())
    found = {
        each.part.outage: each.breach.limits.keys() & known for each in hard if each.breach and not each.rows
    }
    return {outage: limits for outage, limits in found.items() if limits}


def _surely_broken(standing: Standing) -> set[LimitId]:
    """Return the part's worst limit, and those that are broken by more than its rows are off."""
    assert standing.breach
    limits = standing.breach.limits
    return {
        next(iter(limits)),
        *(each for each, past in limits.items() if past > standing.error / len(limits)),
    }


def _rivals(answer: Answer, standing: Standing) -> tuple[Outage, ...]:
    """Return the other outages whose hard rows pull hardest against this part's."""
    problem, own = answer.problem, standing.rows[-1]
    pulls: Counter[Outage] = Counter()
    prices = answer.solution.multipliers[problem.entries(problem.term(ControlRows).rows)]
    for row, price in zip(problem.states[0].rows, prices, strict=True):
        assert isinstance(row, OutageRow)
        if row.is_hard and row.owner.outage != own.owner.outage:
            _, first, second = np.intersect1d(own.places, row.places, return_indices=True)
            pulls[row.owner.outage] -= price * (own.slopes[first] @ row.slopes[second])
    least = _ROUGHLY * max(pulls.values(), default=0.0)
    return tuple(outage for outage, pull in pulls.most_common() if pull > max(least, 1.0))
