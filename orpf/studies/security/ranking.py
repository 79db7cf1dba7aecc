"""The outages that are broken today or at the answer, by severity, with the worst figure of each."""

import re
from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

from orpf.formulation.emergency import in_emergency
from orpf.grid.grid import Grid
from orpf.grid.outages import Outage
from orpf.reports.sections import Listing, Section
from orpf.reports.tables.table import Column
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.outages.guard import Checked
from orpf.search.outages.screening import Screen
from orpf.search.outages.solving import guard_of
from orpf.search.verify import Violation
from orpf.studies.results.limits import describe_violation
from orpf.studies.results.phrases import count, with_unit
from orpf.studies.results.result import Result
from orpf.studies.security.finding import Security

#: Buses × outages up to which all are also replayed at today's set-points. Past it only those that came near
#: a limit are, so fewer are listed as newly secured.
_TODAY_WORK = 1_000_000
_SHOWN = 5  # in the terminal
_NO_FLOW, _BLACKOUT = "no power flow", "blackout"
_APART = "it cuts buses off, and did not move the optimum"


class Figure(NamedTuple):
    """How one outage fares at some set-points."""

    state: str  # "secure", "broken", "no power flow", "blackout" or "unchecked"
    worst: Violation | None = None
    vm_pu: float | None = None  # if the worst is a voltage
    limits_broken: int = 0
    sum_pu: float = 0.0  # in which a breach of a power counts a tenth

    def severity(self, base_mva: float) -> float:
        return self.worst.weighted(base_mva) if self.worst else inf if self.state == _NO_FLOW else 0.0

    def describe(self, result: Result) -> str:
        if not self.worst:
            return self.state
        others = f", and {count(self.limits_broken - 1, 'other limit')} broken" * (self.limits_broken > 1)
        return describe_violation(result, self.worst) + self._voltage + others

    def beside(self, other: "Figure", result: Result) -> str:
        """Describe it briefly if its worst limit is that of `other`."""
        if not (self.worst and other.worst and self.worst.key == other.worst.key):
            return self.describe(result)
        return with_unit(self.worst.amount, self.worst.unit) + self._voltage

    @property
    def _voltage(self) -> str:
        return f", at {self.vm_pu:.4f} pu" if self.vm_pu else ""


class Ranked(NamedTuple):
    """`outage_ranking` lists the broken outages by severity, and then those that only today's set-points
    break. A blackout comes first, and then no power flow. A row of a batch lists only its broken outages.

    Keys:
        outage, location: Which outage it is.
        reason: Why it is not secure. It is empty if it now is.
        after, today: How it fares at each set of set-points: its `state`, the `worst` violation, that bus's
            `vm_pu` if it is a voltage, the number of `limits_broken`, and their `sum_pu`, in which a power
            counts a tenth, per unit of the result's `base_mva`.
    """

    outage: str
    location: str
    reason: str
    after: Figure
    today: Figure

    def cells(self, result: Result) -> dict[str, Any]:
        """Return its figures as cells of a table, such as `today_amount`."""
        row: dict[str, Any] = {"why": self.reason}
        for when, figure in (("after", self.after), ("today", self.today)):
            own = figure._asdict() | {"words": figure.describe(result)}
            if worst := figure.worst:
                own |= worst._asdict() | {"element": result.names.full(worst.element, worst.id)}
            row |= {f"{when}_{key}": value for key, value in own.items()}
        return row

    def line(self, result: Result) -> str:
        is_numbered = re.fullmatch(r"\w+ \d+", self.outage) and not self.outage.startswith("bus ")
        where = f" ({self.location})" if is_numbered and self.location else ""
        is_said = "power flow" in self.reason or self.after.state == _BLACKOUT
        limits = "" if is_said else f": {self.after.describe(result)}"
        return f"{self.outage}{where}: {self.reason}{limits} (today: {self.today.beside(self.after, result)})"


class Ranking(NamedTuple):
    outages: tuple[Ranked, ...]  # the worst at the answer first, and then those that were worst today

    def json_keys(self) -> dict[str, Any]:
        return {"outage_ranking": self.outages}

    def sections(self, result: Result) -> Iterator[Section]:
        places, title = result.names.cells_by_label(), "Outages by severity"
        rows = [each._asdict() | each.cells(result) | places.get(each.outage, {}) for each in self.outages]
        lead = Column("outage", "Outage"), Column("name", "Name", minor=True)
        where, today = Column("location", "Where", minor=True), Column("today_words", "Today")
        columns = *lead, where, Column("after_words", "With these set-points"), today, Column("why", "Why")
        broken = [row for row in rows if row["reason"]]
        lines = [each.line(result) for each in self.outages if each.reason]
        remark = "The most severe first."
        table = Listing(columns, broken, "Not secured", remark, lines, most=_SHOWN, has_sheet=True)
        yield Section("Not secured", [table], title=title)
        if cured := [row for row in rows if not row["reason"]]:
            said = f"these set-points secure {count(len(cured), 'outage')} that today's do not"
            table = Listing((*lead, where, today), cured, "Newly secured", remark, most=0, has_sheet=True)
            yield Section("Secured", [said, table], title=title)


def with_ranking(answer: Answer, run: RunControl, with_cured: bool) -> Answer:
    """Return the answer with its broken outages ranked. `with_cured` adds those that only today's break."""
    security, guard = answer.findings[Security], guard_of(answer)
    outages, problem = guard.outages, guard.outages.problem
    broken = {each.outage: (_APART, each.violations) for each in security.islands if each.status == "broken"}
    broken |= {
        each.outage: (each.reason, each.blocked_by) for each in (*security.left_out, *security.violations)
    }
    secure = {*security.secured, *(each.outage for each in security.islands if each.status == "secure")}
    listed = [each for each in outages.every if each.label in broken]
    if with_cured:
        is_small = problem.mesh.buses * len(outages.every) <= _TODAY_WORK
        listed += [each for each in (outages.every if is_small else guard.watched) if each.label in secure]
    today: Checked = {}
    if replayed := [each for each in listed if each not in outages.blackouts]:
        screen = Screen(outages, answer.today)
        for replay in run.until_overdue(screen.replays(replayed)):
            today[replay.outage] = screen.violations(replay, run.tol) if replay.worst > run.tol else ()
    for outage in today.keys() & outages.tolerated.keys():
        if outage.label in broken:  # what was tolerated is then part of the comparison
            theirs = (Violation.of(key, past) for key, past in outages.tolerated[outage].items())
            today[outage] = (*(today[outage] or ()), *theirs)
    grid = in_emergency(answer.today, problem.setup)

    def ranked(outage: Outage) -> tuple[tuple[float, ...], Ranked]:
        if outage in outages.blackouts:
            reason = "there is a blackout, as the main part has no plant to stand in as the slack"
            return (1.0,), Ranked(outage.label, outage.describe(grid), reason, *[Figure(_BLACKOUT)] * 2)
        reason, violations = broken.get(outage.label, ("", ()))
        after = _figure(violations or None, grid, problem.base_mva) if reason else Figure("secure")
        before = _figure(today[outage], grid, problem.base_mva) if outage in today else Figure("unchecked")
        sizes = (each.severity(problem.base_mva) for each in (after, before))
        return (0.0, *sizes), Ranked(outage.label, outage.describe(grid), reason, after, before)

    found = [ranked(each) for each in listed if each.label in broken or today.get(each, ()) != ()]
    found.sort(key=lambda each: each[0], reverse=True)
    return answer.with_finding(Ranking(tuple(each for _, each in found))) if found else answer


def _figure(violations: Sequence[Violation] | None, grid: Grid, base_mva: float) -> Figure:
    """Return the figure of these violations, where `grid` has the limits. None means no power flow."""
    if not violations:
        return Figure(_NO_FLOW if violations is None else "secure")
    worst, vm = max(violations, key=lambda each: each.weighted(base_mva)), None
    if worst.limit in ("vmin", "vmax"):
        row, buses = grid.buses.id.tolist().index(worst.id), grid.buses
        vm = float(
            buses.vmin_pu[row] - worst.amount if worst.limit == "vmin" else buses.vmax_pu[row] + worst.amount
        )
    return Figure("broken", worst, vm, len(violations), sum(each.weighted(base_mva) for each in violations))
