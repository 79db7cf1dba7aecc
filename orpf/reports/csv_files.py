"""A result's tables as CSV files."""

from pathlib import Path

from orpf.files import write_text
from orpf.reports.tables import Column, Table, render
from orpf.studies.results.solve import Result, records

TABLE_FILES = ("buses.csv", "generators.csv", "branches.csv", "taps.csv", "shunts.csv")


def write_tables(result: Result, folder: Path) -> None:
    for name in TABLE_FILES:
        columns = result.columns[Path(name).stem]
        write_text(
            folder / name, render(Table("", [Column(key, key) for key in columns], records(columns)), "csv")
        )
