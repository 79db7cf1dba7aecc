"""The rows of a batch that a planner looks at: those without a solution, the worst, and islanding ones."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from orpf.reports.sections import Listing, Section, Sheet
from orpf.reports.tables.table import Column
from orpf.studies.results.phrases import count, limit_words
from orpf.studies.scenarios.result import Batch, Row
from orpf.wording import Worded, plain, worded

_SHOWN, _WORST = 5, 10  # unsolved rows in the terminal, and the worst rows on the page
MOST_ROWS = 200  # in one table of the page
_LOCATION = Column("location", "Where", minor=True)
_NO_ADVICE = Worded(
    "a batch gives no advice; 'orpf solve' on an infeasible row's grid says what would help",
    "a batch gives no advice; a solve of an infeasible row's grid says what would help",
)


def unsolved_section(batch: Batch) -> Section:
    heading, title = "Unsolved", "Scenarios without a solution"
    if batch.is_held:
        heading, title = "Not secure", f"{'Steps' if batch.is_profile else 'Outages'} that break a limit"
    advice = [_NO_ADVICE] if "infeasible" in batch.counts and not batch.is_held else []
    return Section(heading, [_unsolved(batch), *advice, _recurring(batch)], title=title, is_alarm=True)


def row_sections(batch: Batch) -> list[Section]:
    """Return the sections on rows that were cut short, the worst rows, the islands and every outage."""
    return [
        Section("Status", _describe_stops(batch), "lead"),
        Section("Worst", _worst(batch), title="Worst scenarios among those solved", is_detail=True),
        Section("Islanding", _islanded(batch), is_detail=True),
        Section("Outages", () if batch.is_profile else _outages(batch), "sheets"),
    ]


def _describe_stops(batch: Batch) -> Iterator[str]:
    if rows := [row for row in batch.rows if row.stopped]:
        number, first = count(len(rows), "scenario"), rows[0]
        yield f"a limit cut {number} short. In the first ({first.scenario}): {plain(_message(first))}"


def _message(row: Row) -> str:
    return Worded(row.message, row.message.replace("--max-moves", "a daily limit on moves of"))


def _worst_element(row: Row) -> str:
    return f"{row.worst_element} {row.worst_location}".rstrip()


def _describe_failure(row: Row) -> str:
    """Return the worst violation of a row's least-violation point, or else its message."""
    if row.status not in ("infeasible", "best_effort") or not row.worst_violation:
        return _message(row)
    limit = limit_words(row.worst_limit)
    text = f"{_worst_element(row)} misses its {limit} by {row.worst_violation:.4g} {row.worst_unit}"
    if row.curtailment_mw:
        return f"{text}; only curtailment clears it: {row.curtailment_mw:.4g} MW ({row.curtailment_at})"
    return text


def _cells(row: Row) -> dict[str, Any]:
    return row._asdict() | {"status": row.status.replace("_", " "), "reason": _describe_failure(row)}


def _lead(batch: Batch) -> tuple[Column, Column]:
    """Return the two columns that say which row it is."""
    if batch.is_profile:
        is_small = all(abs(row.load_mw or 0.0) < 10 for row in batch.rows)
        return Column("scenario", "Step"), Column("load_mw", "Load (MW)", ".3g" if is_small else "z,.1f")
    return Column("scenario", "Outage"), _LOCATION


def _unsolved(batch: Batch) -> Listing:
    rows = [_cells(row) for row in batch.unsolved]
    return Listing(
        (*_lead(batch), Column("status", "Status"), Column("reason", "What blocks most")),
        rows,
        remark="Largest violation first.",
        most_on_page=MOST_ROWS,
        lines=[worded(row["scenario"], row["status"], row["reason"], between=": ") for row in rows],
        most=_SHOWN,
        has_sheet=not batch.is_profile,
    )


def _recurring(batch: Batch) -> Listing:
    groups = defaultdict(list)
    for row in batch.unsolved:
        if row.status == "infeasible" and row.worst_violation:
            groups[_worst_element(row), row.worst_limit].append(row)
    rows = [
        {"element": element, "limit": limit_words(limit), "count": len(group)}
        | {"most": f"{group[0].worst_violation:.4g} {group[0].worst_unit}"}
        for (element, limit), group in sorted(groups.items(), key=lambda item: -len(item[1]))[:_WORST]
        if len(group) > 1
    ]
    columns = (
        Column("element", "Element"),
        Column("limit", "Limit"),
        Column("count", "Scenarios", "d"),
        Column("most", "Missed by up to", "s"),
    )
    remark = "The limits that are most often a scenario's worst: the first places to reinforce."
    return Listing(columns, rows, "Limits that keep blocking", remark, most=0)


def _worst(batch: Batch) -> Iterator[Listing]:
    lossiest = sorted(batch.solved, key=lambda row: -(row.losses_mw or 0.0))[:_WORST]
    spec = ",.2f" if any((row.losses_mw or 0.0) >= 10 for row in lossiest) else ".4g"
    losses = Column("base_losses_mw", "Before (MW)", spec), Column("losses_mw", "After (MW)", spec)
    state = (
        *([] if batch.minimizes_losses else [Column("objective_value", "Objective", ".5g")]),
        Column("min_vm_pu", "Lowest V (pu)", ".4f"),
        Column("max_loading_percent", "Top loading (%)", ".1f"),
    )
    rows = [row._asdict() for row in lossiest]
    yield Listing((*_lead(batch), *losses, *state), rows, "Highest losses", has_sheet=True)
    remark = f"Ratings are exceeded in {count(len(batch.overloaded), 'scenario')}; they were not enforced."
    rows = [row._asdict() for row in batch.overloaded[:_WORST]]
    yield Listing((*_lead(batch), *state), rows, "Highest overloads", remark)


def _islanded(batch: Batch) -> Iterator[Listing]:
    rows = [row._asdict() for row in batch.rows if row.status == "islanded"]
    rows.sort(key=lambda row: -(row["lost_load_mw"] or 0))
    columns = (
        *_lead(batch),
        Column("lost_load_mw", "Load cut off (MW)", ",.2f"),
        Column("remainder", "The rest"),
        Column("message", "What happens"),
    )
    remark = "These outages cut buses off, so their figures are those of the rest. A blackout has none."
    yield Listing(columns, rows, remark=remark, most_on_page=MOST_ROWS, has_sheet=True)


def _outages(batch: Batch) -> Iterator[Sheet]:
    """Yield the sheet of every outage: first those without a solution, then those that cut buses off."""
    unsolved = {row.scenario for row in batch.unsolved}
    others = [row for row in batch.rows if row.scenario not in unsolved]
    others.sort(key=lambda row: row.status != "islanded")
    columns = (
        Column("scenario", "Outage"),
        Column("location", "Where"),
        Column("status", "Status"),
        Column("reason", "What happens"),
        Column("base_losses_mw", "Losses before (MW)", ".4f"),
        Column("losses_mw", "Losses after (MW)", ".4f"),
        Column("min_vm_pu", "Lowest voltage (pu)", ".4f"),
        Column("max_vm_pu", "Highest voltage (pu)", ".4f"),
        Column("max_loading_percent", "Highest loading (%)", ".1f"),
        Column("lost_load_mw", "Load cut off (MW)", ".2f"),
        Column("lost_generation_mw", "Generation cut off (MW)", ".2f"),
    )
    rows = map(_cells, (*batch.unsolved, *others))
    yield Sheet.of("outages", columns, rows, "lists each, with those that have no solution first")
