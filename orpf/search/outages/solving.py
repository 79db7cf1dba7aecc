"""Optimising the intact grid under a guard's rows, of which the hard ones may be out of reach."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from orpf.formulation.problem.states import Link, WeightedState
from orpf.formulation.terms.soft import ControlRows
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.continuous import continuous
from orpf.search.outages.guard import HARD_PRICE, Guard, Kind, Part
from orpf.search.outages.slopes import controls_at


class Prices(NamedTuple):
    weight: float  # of the objective, and of the limits that give way
    voltage: float  # of a broken hard row, per unit
    power: float
    neighbours: float


USUAL = Prices(1.0, HARD_PRICE, HARD_PRICE, HARD_PRICE)
LEAST_SUM = Prices(1e-4, 1.0, 0.01, 1e3)  # the objective only chooses among equally bad points
_FIRM = Prices(1.0, 1e4, 1e4, 1e5)  # for rows that are dear, but known to be within reach


def guard_of(answer: Answer) -> Guard:
    assert isinstance(answer.guard, Guard)
    return answer.guard


def paying(answer: Answer, tol: float) -> list[Part]:
    return guard_of(answer).paying(controls_at(answer.solved_grid(), answer.problem.mesh.scale), tol)


def under_rows(answer: Answer, run: RunControl, held: Sequence[Link] = (), may_give: bool = False) -> Answer:
    """Return the optimum under the guard's rows, or the least sum of breaches if the hard ones cannot be met.

    If no solve succeeds the answer stays, but with `may_give` the hardest outage is blamed and left out.
    """
    while guard_of(answer).has_news:
        if solved := _best(answer, run, held):
            return solved
        if not (may_give and (rows := guard_of(answer).rows)):
            break
        hardest = max(rows, key=lambda row: (row.is_hard, row.total))
        answer = replace(answer, guard=guard_of(answer).leaving_out({hardest.owner.outage}))
    return answer


def _best(answer: Answer, run: RunControl, held: Sequence[Link]) -> Answer | None:
    prices = _FIRM if _is_dear(answer) else USUAL
    usual = None if paying(answer, run.tol) else priced(answer, prices, run, held)
    if usual and not paying(usual, run.tol):
        return usual
    least = priced(answer, LEAST_SUM, run, held)
    return least if least is None or paying(least, run.tol) else priced(least, _FIRM, run, held)


def _is_dear(answer: Answer) -> bool:
    """Whether some hard part is worth more than the usual price at this answer, and so would be broken."""
    problem, worth = answer.problem, Counter[Hashable]()
    if not (rows := problem.states[0].rows):
        return False
    multipliers = answer.solution.multipliers[problem.entries(problem.term(ControlRows).rows)]
    for row, multiplier in zip(rows, multipliers, strict=True):
        worth[row.owner] += multiplier * (row.is_hard and row.price >= _FIRM.voltage)
    return max(worth.values()) > HARD_PRICE


def priced(answer: Answer, prices: Prices, run: RunControl, held: Sequence[Link] = ()) -> Answer | None:
    """Solve once under the guard's rows, from the answer's point. Return None if that fails."""
    run.check()
    guard, plain = guard_of(answer), guard_of(answer).outages.problem
    by_kind = {
        Kind.POWER: prices.power,
        Kind.NEIGHBOURS: prices.neighbours,
        Kind.GIVING: prices.weight * guard.price,
    }
    rows = tuple(replace(row, price=by_kind.get(row.owner.kind, prices.voltage)) for row in guard.rows)
    soft = {limit: prices.weight * price for limit, price in plain.grid.soft_limits.items()}
    start = answer.solution.x[: plain.structure.variables]
    state = WeightedState(replace(plain.grid, soft_limits=soft), prices.weight, start, rows)
    solved = continuous(replace(answer, problem=plain.with_states([state], held), warm=None), run)
    if not solved.is_optimal:
        run.check()
        return None
    return replace(
        solved, notes=answer.notes, guard=replace(guard, solved=guard.rows, solves=guard.solves + 1)
    )
