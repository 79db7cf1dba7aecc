"""A result's tables as CSV files, or as one workbook."""

import io
from math import isfinite, isnan
from pathlib import Path
from typing import Any

from orpf.files import atomic, write_text
from orpf.reports.summaries.solve import result_sections
from orpf.reports.tables.table import Column, Table, render
from orpf.reports.text.escape import terminal
from orpf.studies.results.solve import Result, records

TABLE_FILES = ("buses.csv", "generators.csv", "branches.csv", "taps.csv", "shunts.csv")


def write_tables(result: Result, folder: Path) -> None:
    for name in TABLE_FILES:
        columns = result.columns[Path(name).stem]
        write_text(
            folder / name, render(Table("", [Column(key, key) for key in columns], records(columns)), "csv")
        )


def write_workbook(result: Result, path: Path) -> None:
    """A sheet for each table, and a last one with the summary's sentences."""
    from openpyxl import Workbook

    sheets: dict[str, list[Any]] = {
        name: [list(columns), *(row.values() for row in records(columns))]
        for name, columns in result.columns.items()
    }
    sections = {**result_sections(result, "the other sheets"), "Notes": result.notes}
    sections = {
        heading: items for heading, items in sections.items() if heading not in ("Binding", "Capacitors")
    }
    sheets["summary"] = [
        (key, item) for key, items in sections.items() for item in items if isinstance(item, str)
    ]
    book = Workbook()
    book.remove(book.worksheets[0])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for row in rows:
            sheet.append([_plain(value) for value in row])
        for column in sheet.columns:
            sheet.column_dimensions[column[0].column_letter].width = max(12, len(str(column[0].value)) + 2)
            for cell in column:
                if isinstance(cell.value, str):
                    cell.data_type = "s"  # or a name that starts with = would be a formula
    with atomic(path) as scratch:
        content = io.BytesIO()
        book.save(content)
        scratch.write_bytes(content.getvalue())


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not isfinite(value):
        return None if isnan(value) else str(value)
    return terminal(value) if isinstance(value, str) else value
