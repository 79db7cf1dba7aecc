"""A batch as one workbook, and its switching list as a CSV file."""

from pathlib import Path

from orpf.reports.summaries.batch import batch_sections, describe_failure
from orpf.reports.summaries.switching import describe_switching, switching_table
from orpf.reports.summaries.wording import without_flags
from orpf.reports.tables.files import summary_sheet, write_lists
from orpf.reports.tables.table import Column, Table
from orpf.reports.tables.workbook import Sheet, sheet_of, write_sheets
from orpf.studies.results.batch import Batch, Row
from orpf.studies.results.switching import has_switching, switching_list

_LEAD = ("Case", "Scenarios", "Status", "Energy", "Switching")
_ON_OTHER_SHEETS = ("Unsolved", "Not secure", "Moves", "Written")


def write_switching(batch: Batch, folder: Path) -> list[str]:
    """Returns notes."""
    if not has_switching(batch):
        return []
    return write_lists({"switching": switching_table(switching_list(batch))}, folder)


def write_batch_workbook(batch: Batch, path: Path) -> None:
    sections = batch_sections(batch)
    lines = {topic: [each for each in items if isinstance(each, str)] for topic, items in sections.items()}
    summary = {topic: lines.pop(topic, []) for topic in _LEAD}
    summary["Moves"] = lines.get("Moves", [])[:1]
    summary |= {topic: own for topic, own in lines.items() if topic not in _ON_OTHER_SHEETS}
    summary["Unsolved"] = [f"{row.scenario}: {_what_happens(row)}" for row in batch.unsolved]
    summary["Notes"] = [without_flags(note) for note in batch.manifest["notes"]]
    lists = {}
    if not batch.is_profile:
        lists["outages"] = _outages(batch)
        summary["Unsolved"] = ["see the sheet outages, where they come first"] if batch.unsolved else []
    if has_switching(batch):
        moves = switching_list(batch)
        lists["switching"] = switching_table(moves)
        summary["Switching"] = [
            *describe_switching(batch, moves),
            "the sheet switching lists them; the generators must follow the sheet setpoints",
        ]
    setpoints = batch.setpoints
    write_sheets(
        {
            "summary": summary_sheet(summary),
            **{name: sheet_of(table) for name, table in lists.items()},
            "results": Sheet(Row._fields, batch.rows),
            "setpoints": Sheet(["scenario", *setpoints], list(setpoints.itertuples(name=None))),
        },
        path,
    )


def _what_happens(row: Row) -> str:
    return f"{row.status.replace('_', ' ')}: {without_flags(describe_failure(row))}"


def _outages(batch: Batch) -> Table:
    """Those without a solution come first, then those that cut buses off."""
    batch = batch.against_today()
    unsolved = {row.scenario for row in batch.unsolved}
    others = [row for row in batch.rows if row.scenario not in unsolved]
    others.sort(key=lambda row: row.status != "islanded")
    rows = [
        row._asdict()
        | {"status": row.status.replace("_", " "), "reason": without_flags(describe_failure(row))}
        for row in (*batch.unsolved, *others)
    ]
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
    return Table("", columns, rows)
