"""The limits that a best-effort answer breaks, each beside today's figure."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from orpf.power_flow import power_flow
from orpf.reports.sections import Alert, Item, Listing, Section, Sheet, Tile
from orpf.reports.tables.table import Column
from orpf.search.verdict import Verdict
from orpf.search.verify import Violation, verify
from orpf.studies.results.limits import describe_violation
from orpf.studies.results.phrases import count, limit_words, with_unit
from orpf.studies.results.result import Result

_SHOWN = 8  # in the terminal


class Breach(NamedTuple):
    element: str
    id: int | str
    limit: str
    amount: float  # how far past the limit, in `unit`
    unit: str
    today: float | None  # the same at today's set-points: 0 if they keep it, and None if they have no flow


class BestEffort(NamedTuple):
    """`best_effort` has the limits that give way under `--soft-limits`.

    Keys:
        breaches: The one that counts for most comes first. Each has `element`, `id`, `limit`, `amount` and
            `unit`, and the amount `today`. That is 0 if today's state keeps the limit, and `null` if there is
            no such power flow.
        sum_pu: The sum of the breaches in per unit, in which those of a rating or of a slack's Q count a
            tenth.
        today_sum_pu: The same over the bands, ratings and Q limits that today's set-points break.
        restored: How many limits are broken today and kept by the answer.
        price: The price that was used.
    """

    breaches: tuple[Breach, ...]
    sum_pu: float
    today_sum_pu: float | None
    restored: int
    price: float

    def json_keys(self) -> dict[str, Any]:
        return {"best_effort": self}

    def sections(self, result: Result) -> Iterator[Section]:
        broken = count(len(self.breaches), "limit")
        today = "" if self.today_sum_pu is None else f", against {self.today_sum_pu:.4g} pu today"
        is_weighted = any(Violation(*each[:5]).key.yields_first for each in self.breaches)
        today += " (only a voltage band counts in full, and any other limit a tenth)" * is_weighted
        rows = [_row(result, each) for each in self.breaches]
        columns = (
            Column("place", "Element"),
            Column("words", "Limit"),
            Column("amount", "Missed by", "#.4g"),
            Column("today", "Today", "#.4g"),
            Column("unit", "Unit"),
        )
        remark = "Today is 0 where the present set-points keep the limit."
        lines = [row["line"] for row in rows]
        items: list[Item] = [
            f"{broken} must give way, by {self.sum_pu:.4g} pu in all{today}. All others are kept",
            Listing(columns, rows, remark=remark, lines=lines, most=_SHOWN, has_sheet=True),
            Alert(f"{broken} not met", spoils_status=True),
            Tile("Limits not met", f"{len(self.breaches):,}", "", f"{self.restored:,} restored", "bad"),
        ]
        yield Section("Breaches", items, "lead", "Limits that cannot be met", is_alarm=True)
        keys = (Column("element", "Kind"), Column("id", "Id in the grid"), Column("name", "Name"))
        sheet = Sheet.of("breaches", (*keys, Column("limit", "Limit"), *columns[2:]), rows, "lists them")
        yield Section("Breaches", [sheet], "sheets")


def _row(result: Result, breach: Breach) -> dict[str, Any]:
    element, id_, limit, _, unit, today = breach
    then = "no power flow" if today is None else with_unit(today, unit) if today else "kept"
    return (
        breach._asdict()
        | result.names.cells(element, id_)
        | {"place": result.names.full(element, id_), "words": limit_words(limit)}
        | {"line": f"{describe_violation(result, Violation(*breach[:5]))} (today: {then})"}
    )


def breaches_of(verdict: Verdict) -> BestEffort:
    """Return the finding of a best-effort answer. Today's plants keep their Q limits, if they can."""
    answer, _, check = verdict
    problem, base_mva = answer.problem, answer.problem.base_mva

    weighted = partial(Violation.weighted, base_mva=base_mva)
    flow = power_flow(answer.today, problem.mesh, q_limits=True)
    flow = flow if flow.converged else power_flow(answer.today, problem.mesh)
    before: tuple[Violation, ...] = ()
    if flow.converged:
        before = verify(
            flow.grid, problem.setup, check.tol, base_mva, answer.today, on_steps=False
        ).violations
    before = tuple(each for each in before if each.limit != "set_point")  # a plant at a Q limit gives that up
    today = {each.key: each.amount for each in before}
    comparable = (each for each in before if each.element not in ("tap", "shunt"))
    now = sorted(check.violations, key=weighted, reverse=True)
    return BestEffort(
        tuple(Breach(*each, today.get(each.key, 0.0) if flow.converged else None) for each in now),
        sum(map(weighted, now)),
        sum(map(weighted, comparable)) if flow.converged else None,
        len(today.keys() - {each.key for each in now}),
        problem.setup.price,
    )
