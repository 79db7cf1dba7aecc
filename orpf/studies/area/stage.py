"""The stage that measures an area's own losses, today and at the answer."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from orpf.formulation.network.state import state_of
from orpf.formulation.objectives import area_losses
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.soft_limits import per_unit
from orpf.grid.tables import listing
from orpf.power_flow import power_flow
from orpf.reports.sections import Item, Listing, Section
from orpf.reports.tables.table import Column
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.verify import Violation, verify
from orpf.studies.results.phrases import count, describe_area, is_unchanged, limit_words, megawatts
from orpf.studies.results.result import Result


class Standing(NamedTuple):
    """A limit outside the area that today's set-points break."""

    element: str
    id: int | str
    limit: str
    unit: str
    today: float  # how far past the limit, in `unit`
    after: float


class Area(NamedTuple):
    """`--area` adds `area_losses_mw` and `today_area_losses_mw`, while `losses_mw` stays that of the whole
    grid. `area` has the rest.

    Keys:
        losses_mw, today_losses_mw: The area's losses again. Today's are `null` if those set-points have no
            power flow.
        buses, tie_lines: The number of its buses, and the ids of the branches that join it to its neighbours.
        breaches_outside: The neighbours' limits that today's set-points break. Each has `element`, `id`,
            `limit` and `unit`, and the amounts `today` and `after`.
        outages_broken_outside: With `--secure`, what today's set-points break outside the area after each
            outage.
    """

    losses_mw: float
    today_losses_mw: float | None
    buses: int
    tie_lines: tuple[int | str, ...]
    breaches_outside: tuple[Standing, ...]
    outages_broken_outside: dict[str, tuple[Violation, ...]]

    def _losses_by_key(self) -> dict[str, Any]:
        return {"area_losses_mw": self.losses_mw, "today_area_losses_mw": self.today_losses_mw}

    def columns(self) -> dict[str, Any]:
        return self._losses_by_key() | {"breaches_outside": len(self.breaches_outside)}

    def json_keys(self) -> dict[str, Any]:
        return self._losses_by_key() | {"area": self}

    def sections(self, result: Result) -> Iterator[Section]:
        yield Section("Area", self._losses(result), "lead")
        yield Section("Neighbours", self._neighbours(result), title="Limits outside the area")

    def _losses(self, result: Result) -> Iterator[str]:
        name, after, before = describe_area(result.setup.area), self.losses_mw, self.today_losses_mw
        ties = f", and half of {count(len(self.tie_lines), 'tie line')}" * bool(self.tie_lines)
        parts = count(self.buses, "bus") + ties
        text = f"{name} ({parts}) loses {megawatts(after)}"
        if before is None or result.today_losses_mw is None:
            yield text
            return
        share = f" ({1 - after / before:.1%})" if after < before and before > 0 else ""
        yield f"{text} after, {megawatts(before)} before: {_change(before, after)}{share}"
        if after > before and (broken := result.today_violations):
            yield f"today's set-points break {count(broken, 'limit')} of its own"
        if not self.tie_lines:
            return
        whole = result.today_losses_mw, result.losses_mw
        others = _change(whole[0] - before, whole[1] - after)
        yield f"the rest of the grid {others}, so the whole grid {_change(*whole)}"

    def _neighbours(self, result: Result) -> Iterator[Item]:
        if self.breaches_outside:
            yield f"today's set-points break {count(len(self.breaches_outside), 'limit')} outside the area"
            yield "those breaches may stay, and none grows"
        rows = [
            each._asdict() | {"place": result.names.full(*each[:2]), "words": limit_words(each.limit)}
            for each in self.breaches_outside
        ]
        columns = (
            Column("place", "Element"),
            Column("words", "Limit"),
            Column("today", "Missed today by", "#.4g"),
            Column("after", "And after by", "#.4g"),
            Column("unit", "Unit"),
        )
        yield Listing(columns, rows, most=3)
        if outages := self.outages_broken_outside:
            yield (
                f"after {count(len(outages), 'outage')} ({listing(outages, 3)}), today's set-points break a "
                "limit outside the area; such a limit counts as kept if its breach does not grow"
            )
        rows = [
            {"outage": outage, "place": result.names.full(*each[:2]), "words": limit_words(each.limit)}
            | {"today": each.amount, "unit": each.unit}
            for outage, own in self.outages_broken_outside.items()
            for each in own
        ]
        lead = Column("outage", "Outage")
        yield Listing((lead, *columns[:3], columns[4]), rows, "After outages", most=0)


def _change(before: float, after: float) -> str:
    if is_unchanged(before, after):
        return "saves nothing"
    return (
        f"saves {megawatts(before - after)}" if after < before else f"loses {megawatts(after - before)} more"
    )


def stage(answer: Answer, run: RunControl) -> Answer:
    problem, given, solved = answer.problem, answer.today, answer.solved_grid()

    def losses(grid: Grid) -> float:
        return area_losses.measure(state_of(grid, given, problem.base_mva))

    flow, shares = power_flow(given, problem.mesh, q_limits=True), given.branches.area_share
    setup = problem.setup.after_outages
    left = verify(replace(solved, tolerated={}), setup, run.tol, problem.base_mva).violations
    after = {each.key: each.amount for each in left}
    standing = [
        Standing(*key, amount, after.get(key, 0.0))
        for key, amount in given.tolerated.items()
        if amount > run.tol * per_unit(key.unit, problem.base_mva)
    ]
    own = ~given.buses.is_outside & ~given.buses.is_internal
    return answer.with_finding(
        Area(
            losses(solved),
            losses(flow.grid) if flow.converged else None,
            int(own.sum() + own[given.aliases.bus].sum()),
            tuple(given.branches.id[(shares > 0) & (shares < 1)].tolist()),
            tuple(sorted(standing, key=lambda each: (each.unit != "pu", -each.today))),
            {
                outage.label: tuple(Violation.of(key, past) for key, past in own.items())
                for outage, own in (answer.guard.outages.tolerated if answer.guard else {}).items()
            },
        )
    )
