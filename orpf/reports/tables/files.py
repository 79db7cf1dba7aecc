"""A result as CSV files, or as one workbook."""

from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from orpf.errors import InputError
from orpf.files import write_text
from orpf.reports.summaries.naming import BUS_KEYS, bus_names
from orpf.reports.summaries.solve import handover_sections
from orpf.reports.tables.lists import lists_of
from orpf.reports.tables.table import Column, Table, render
from orpf.reports.tables.workbook import Sheet, sheet_of, write_sheets
from orpf.studies.results.solve import Result, records

TABLE_FILES = ("buses.csv", "generators.csv", "branches.csv", "taps.csv", "shunts.csv")
_OPENINGS = {  # by which a list that we wrote is known
    "actions": (b"number,element,id,name,location,",),
    "outages": (b"outage,name,location,verdict,reason,",),
    "switching": (b"device,name,location,from_position,", b"time,hour,move,device,name,"),
}


def write_tables(result: Result, folder: Path) -> list[str]:
    """Returns notes."""
    for name, table in _element_tables(result).items():
        write_text(folder / f"{name}.csv", render(table, "csv"))
    return write_lists(lists_of(result), folder)


def write_lists(lists: Mapping[str, Table], folder: Path) -> list[str]:
    """A user's own file of such a name stays, and a list that an earlier run left goes. Returns notes."""
    notes = []
    for name, openings in _OPENINGS.items():
        path = folder / f"{name}.csv"
        is_taken = path.exists() and not _opens_with(path, openings)
        if is_taken:
            path = folder / f"orpf-{name}.csv"
        if name in lists:
            write_text(path, render(lists[name], "csv"))
            if is_taken:
                notes.append(f"{folder} has another {name}.csv, so the {name} are in {path.name}")
        elif _opens_with(path, openings):
            _remove(path)
    return notes


def write_workbook(result: Result, path: Path) -> None:
    lists = lists_of(result)
    sheets = {"summary": summary_sheet(handover_sections(result, list(lists)))}
    sheets |= {name: sheet_of(table) for name, table in (lists | _element_tables(result)).items()}
    write_sheets(sheets, path)


def summary_sheet(sections: Mapping[str, Iterable[str]]) -> Sheet:
    rows = [(topic, line) for topic, lines in sections.items() for line in lines]
    return Sheet(("Topic", "Summary"), rows)


def _element_tables(result: Result) -> dict[str, Table]:
    """If the buses have names, those follow each table's own columns."""
    names = bus_names(result)
    keys = BUS_KEYS if any(names.values()) else ()
    tables = {}
    for table, columns in result.columns.items():
        columns = columns | {
            f"{key}_name": np.array([names.get(bus, "") for bus in columns[key].tolist()], str)
            for key in keys
            if key in columns
        }
        tables[table] = Table("", [Column(key, key) for key in columns], records(columns))
    return tables


def _opens_with(path: Path, openings: tuple[bytes, ...]) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(100).startswith(openings)
    except OSError:
        return False


def _remove(path: Path) -> None:
    try:
        path.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot remove this list of an earlier run: {error.strerror}") from None
