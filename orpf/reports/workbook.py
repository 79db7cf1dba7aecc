"""Sections as one Excel workbook: a summary, and then their sheets."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from math import ceil, isfinite, isnan
from pathlib import Path
from typing import Any

from orpf.files import atomic
from orpf.reports.sections import Item, Listing, Section, Sheet, by_heading, sheets_of
from orpf.reports.tables.table import Column
from orpf.reports.text.escape import terminal
from orpf.wording import plain

_CREATOR = "orpf"
_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_383  # Excel's, but for the headings and the first column
_NARROWEST, _NUMBER, _WIDEST = 9, 11, 80  # characters; a longer text is wrapped
_MEASURED = 2000  # rows that decide a column's width
_PRINTED = 240  # characters; a sheet up to this wide is shrunk to print on the width of one page
_LINE = 15  # the height of a line of text, in points


def write_workbook(sections: Iterable[Section], path: Path) -> None:
    sections = [each._replace(items=list(each.items)) for each in sections if not each.is_repeat]
    gathered = by_heading(sorted(sections, key=lambda each: each.place in ("prices", "footer")))
    rows = [
        [topic, *cells] for topic, items in gathered.items() for item in items for cells in _summary(item)
    ]
    width = max(map(len, rows))
    columns = [Column("", title) for title in ("Topic", "Summary", *[""] * (width - 2))]
    summary = Sheet("summary", columns, [row + [None] * (width - len(row)) for row in rows])
    write_sheets([summary, *sheets_of(sections)], path)


def _summary(item: Item) -> Iterator[list[Any]]:
    """Yield the rows that an item has in the sheet "summary". Nothing is cut short there."""
    if isinstance(item, str) and plain(item):
        yield [plain(item)]
    elif isinstance(item, Sheet) and item.remark:
        yield [f"the sheet {item.name} {item.remark}"]
    elif isinstance(item, Listing) and not item.has_sheet and item.lines is not None:
        yield from ([plain(line)] for line in item.lines)
    elif isinstance(item, Listing) and not item.has_sheet and item.rows:
        first, *others = columns = item.filled_columns
        yield from ([text] for text in (item.title, item.remark) if text)
        yield [column.title for column in columns]
        yield from (
            [str(row.get(first.key, "")), *(row.get(each.key) for each in others)] for row in item.rows
        )


def write_sheets(sheets: Iterable[Sheet], path: Path) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    book.properties.creator = _CREATOR
    for sheet in sheets:
        for number, part in enumerate(_parts(sheet), 1):
            _fill(book.create_sheet(sheet.name if number == 1 else f"{sheet.name} {number}"), part)
    content = io.BytesIO()
    book.save(content)
    with atomic(path) as scratch:
        scratch.write_bytes(content.getvalue())


def is_foreign(path: Path) -> bool:
    """Whether a workbook is there that was not begun by `write_sheets`."""
    if not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive, archive.open("docProps/core.xml") as file:
            return f">{_CREATOR}</dc:creator>".encode() not in file.read(10_000)
    except (OSError, KeyError, RuntimeError, zipfile.BadZipFile):
        return True


def _parts(sheet: Sheet) -> Iterator[Sheet]:
    """Split a table that outgrows a sheet into several, each with the first column."""
    for top in range(0, max(len(sheet.rows), 1), _MOST_ROWS):
        for left in range(1, max(len(sheet.columns), 2), _MOST_COLUMNS):
            columns, *rows = (
                [*line[:1], *line[left : left + _MOST_COLUMNS]]
                for line in (sheet.columns, *sheet.rows[top : top + _MOST_ROWS])
            )
            yield Sheet(sheet.name, columns, rows)


def _fill(target: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.properties import PageSetupProperties

    headings = [terminal(column.title) for column in sheet.columns]
    rows = [[_cell_value(value) for value in row] for row in sheet.rows]
    formats = [_number_format(column.spec) for column in sheet.columns]
    widths = [_width(heading, (row[k] for row in rows[:_MEASURED])) for k, heading in enumerate(headings)]
    for k, width in enumerate(widths, 1):
        target.column_dimensions[get_column_letter(k)].width = width + 2
    target.freeze_panes = "B2" if len(headings) > 2 else "A2"
    target.print_title_rows = "1:1"
    target.page_setup.orientation = "landscape"
    if sum(widths) <= _PRINTED:
        target.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        target.page_setup.fitToHeight = 0
    wrapped = Alignment(wrap_text=True, vertical="top")
    wraps = _WIDEST in widths

    def cell_of(value: Any, number_format: str | None) -> Any:
        if not (isinstance(value, str) or number_format or wraps):
            return value
        cell = WriteOnlyCell(target, value)
        if isinstance(value, str):
            cell.data_type = "s"  # or a name that starts with = would be a formula
        elif number_format:
            cell.number_format = number_format
        if wraps:
            cell.alignment = wrapped
        return cell

    header = [cell_of(heading, None) for heading in headings]
    for k, cell in enumerate(header):
        has_numbers = any(type(row[k]) in (int, float) for row in rows[:_MEASURED])
        cell.alignment = Alignment(horizontal="right" if has_numbers else "left")
        cell.font = Font(name="Calibri", size=11, bold=True)
        cell.fill = PatternFill("solid", fgColor="E4EBF2")
    target.append(header)
    for number, row in enumerate(rows, 2):
        longest = max((len(value) for value in row if isinstance(value, str)), default=0)
        if longest > _WIDEST:  # not every viewer fits a row to its wrapped text
            target.row_dimensions[number].height = min(_LINE * ceil(longest / _WIDEST), 400)
        target.append([cell_of(*pair) for pair in zip(row, formats, strict=True)])


def _width(heading: str, values: Iterable[Any]) -> int:
    width = max(_NARROWEST, len(heading) + 1)
    for value in values:
        if isinstance(value, str):
            width = max(width, len(value) + sum(map(str.isupper, value)) // 3)
        elif isinstance(value, float):
            width = max(width, _NUMBER)
    return min(width, _WIDEST)


def _number_format(spec: str) -> str | None:
    if match := re.search(r"\.([1-9])f$", spec):
        return "0." + "0" * int(match[1])
    return None


def _cell_value(value: Any) -> Any:
    if isinstance(value, float) and not isfinite(value):
        return None if isnan(value) else str(value)
    if isinstance(value, str):
        return terminal(plain(value)) or None
    return value
