"""Reading a CSV file, a workbook or a DataFrame as a header and rows of cells.

UTF-16 needs its byte-order mark if the file's first character is not in Latin-1. A DataFrame has no comments.
"""

import csv
import io
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from orpf.cases.sources import blaming
from orpf.errors import InputError
from orpf.grid.sizes import PROFILE, PROFILE_WORKBOOK, SETTINGS, SETTINGS_WORKBOOK, Size
from orpf.grid.tables import listing
from orpf.silence import silenced
from orpf.text import decode

Row = tuple[int, Sequence[Any]]  # a line number and its cells
Rows = Iterator[Row]
Recognises = Callable[[str], bool]
Printed = Callable[[str, str], list[tuple[int, list[Any]]] | None]  # reads a named text's rows, or gives None

FIRST_UNIX_TIME = 3e8  # anything higher is a time in seconds, as no row has such a number
PERCENT_SIGNS = ("%", "％", "﹪", "٪")

_ZIP = b"PK\x03\x04"
_DELIMITERS = (";", "\t", ",", "|")  # the first wins for a single column, so decimal commas stay whole
_TITLE_ROWS = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_LITERAL = re.compile(r'"[^"]*"|\\.')  # text in a cell's format
_PADDING = re.compile("_.")  # in a format, a space as wide as that character
REMARK_TITLE = re.compile(r"(note|comment|remark|description)s?")
_SPREADSHEET_ERROR = re.compile(r"#(N/?A|[A-Z/0]+[!?]|#+)")


class Percent(float):
    """A number that a workbook shows in per cent. It is stored as a fraction, whatever its header says."""


class _Uncalculated(str):
    """A formula that has no stored result. Its text is = and the cell's address."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table's header and rows. Reading `rows` fills `titles`, `comments` and `merged`."""

    name: str  # for messages
    header: Sequence[str]  # empty if no row looks like one
    rows: Rows  # can be read once; a cell is stripped text ("" if empty), a number, a date or a time
    delimiter: str = ""  # "" unless it is a text file
    titles: list[Row] = field(default_factory=list)  # the rows above the header
    comments: list[Row] = field(default_factory=list)  # the other rows that begin with #
    merged: list[str] = field(default_factory=list)  # the addresses of cells that hold for rows below
    other_sheets: Sequence[str] = ()  # the workbook's sheets that hold something and are not read

    def place(self, line: int) -> str:
        return f"{self.name}: {'line' if self.delimiter else 'row'} {line}"

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.place(line)}: {cause}")

    def note_unread(self, is_row: Callable[[Sequence[Any]], bool], note: Callable[[str, str], None]) -> None:
        """Note all that `rows` left out, and refuse a comment that `is_row` takes for a row of data."""
        for line, cells in self.comments:
            if is_row(self.padded(cells)):
                raise self.error(
                    line,
                    f"{_first(cells)[:40]!r} could be a name or begin a comment; write the name with no # "
                    "in front, or delete the row",
                )
        titles = [row for row in self.titles if not _first(row[1]).startswith("sep=")]
        found = {
            "rows above the header": list(map(self._shown, titles)),
            "comments": list(map(self._shown, self.comments)),
            "sheets": list(map(repr, self.other_sheets)),
        }
        for what, items in found.items():
            for item in items:
                note(f"these {what} are not read", item)
        for address in self.merged:
            note("these merged cells hold for each of their rows", address)

    def padded(self, cells: Sequence[Any]) -> list[Any]:
        return [*cells, *[""] * (len(self.header) - len(cells))]

    def _shown(self, row: Row) -> str:
        return f"{'line' if self.delimiter else 'row'} {row[0]} ({_first(row[1])[:30]!r})"


class Notes:
    """Notes on what a reader assumed or passed over. All the items with the same text make one note."""

    def __init__(self) -> None:
        self._items: dict[str, dict[str, None]] = {}

    def add(self, text: str, item: str) -> None:
        self._items.setdefault(text, {})[item] = None

    def discard(self, text: str, item: str) -> None:
        self._items.get(text, {}).pop(item, None)

    def __iter__(self) -> Iterator[str]:
        return (f"{text}: {listing(items)}" for text, items in self._items.items() if items)


def words(text: object) -> str:
    """Return a text without its case and punctuation: "Load_3.P [MW]" gives "load 3 p mw"."""
    return " ".join(re.findall(r"[^\W_]+", str(text).casefold()))


def has_percent(text: str) -> bool:
    return any(sign in text for sign in PERCENT_SIGNS)


def read_sheet(source: Any, recognises: Recognises) -> Sheet:
    """Read one table. Its header is the row, near the top, with most cells whose `words` are recognised."""
    if hasattr(source, "itertuples"):
        return _frame(source)
    name, data = _read(source, PROFILE, PROFILE_WORKBOOK)
    if data.startswith(_ZIP):
        return _workbook(name, data, recognises)
    lines = _text(name, data, PROFILE).split("\n")
    found = {mark: _header(_text_rows(name, lines, mark), recognises) for mark in _DELIMITERS}
    delimiter = max(found, key=lambda mark: (found[mark][0], len(found[mark][2])))
    _, line, header = found[delimiter]
    if not header:
        plain = [text for text in lines if not text.lstrip().startswith("#")]
        delimiter = next((mark for mark in _DELIMITERS if any(mark in text for text in plain)), ";")
    return _below(Sheet(name, header, _closed_rows(name, lines, delimiter, line), delimiter), line)


def read_whole(source: Any, recognises: Recognises, printed: Printed | None = None) -> list[Sheet]:
    """Read every visible sheet, with no header taken off.

    The delimiter is that which gives most recognised cells. `printed` gets the first look at a text.
    """
    if hasattr(source, "itertuples"):
        frame = _frame(source)
        return [Sheet(frame.name, [], chain([(0, frame.header)], frame.rows))]
    name, data = _read(source, SETTINGS, SETTINGS_WORKBOOK)
    if data.startswith(_ZIP):
        visible, hidden = _sheets(name, data)
        return [
            _below(
                Sheet(
                    f"{name}: sheet {sheet.title!r}",
                    [],
                    _cells(name, sheet, SETTINGS_WORKBOOK),
                    other_sheets=hidden if sheet is visible[0] else (),
                )
            )
            for sheet in visible
        ]
    text = _text(name, data, SETTINGS)
    if printed and (cells := printed(name, text)) is not None:
        return [_below(Sheet(name, [], ((line, _clean(row)) for line, row in cells), "|"))]
    lines = text.split("\n")

    def score(mark: str) -> int:
        rows = islice(_below(Sheet(name, [], _text_rows(name, lines, mark))).rows, 10 * _TITLE_ROWS)
        return sum(recognises(cell) for _, cells in rows if len(cells) > 1 for cell in cells)

    delimiter = max(_DELIMITERS, key=score)
    return [_below(Sheet(name, [], _closed_rows(name, lines, delimiter, 0), delimiter))]


def _read(source: Any, limit: Size, unpacked: Size) -> tuple[str, bytes]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a file's path or a DataFrame, not {type(source).__name__}")
    name = str(source)
    try:
        with blaming(name):
            data = limit.read(Path(source))
            if data.startswith(_ZIP):
                with suppress(zipfile.BadZipFile, NotImplementedError, UnicodeError):  # openpyxl will say so
                    unpacked.check_archive(data)
    except OSError as error:
        raise InputError(f"{name}: cannot read: {error.strerror or error}") from None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: this is an old (.xls) or encrypted workbook; save it as .xlsx or CSV")
    return name, data


def _text(name: str, data: bytes, limit: Size) -> str:
    text = decode(data, name)
    with blaming(name):
        limit.check_text(text)
    return text


def _frame(frame: Any) -> Sheet:
    from pandas import isna

    indexed = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    indexed = indexed or (len(frame) > 0 and bool(frame.index.min() > FIRST_UNIX_TIME))
    header = [str(frame.index.name or "")] * indexed + [str(column) for column in frame.columns]
    rows = (["" if isna(cell) else cell for cell in row] for row in frame.itertuples(indexed, None))
    return Sheet("the DataFrame", header, ((line, _clean(row)) for line, row in enumerate(rows, 1)))


def _text_rows(name: str, lines: Iterable[str], delimiter: str) -> Rows:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, _clean(cells)
    except csv.Error as error:
        raise InputError(f"{name}: line {reader.line_num}: {error}; is a quote left open?") from None


def _closed_rows(name: str, lines: Sequence[str], delimiter: str, header_line: int) -> Rows:
    """Refuse a quote that is never closed, or whose cell runs on over what could be further rows."""
    last, has_columns = 0, False
    padded = [*lines, ""]  # only an open quote takes in that last line
    for line, cells in _text_rows(name, padded, delimiter):
        if line > last + 1:
            holds_rows = any(cell.count(delimiter) >= max(len(cells) - 1, has_columns) for cell in cells)
            if line > len(lines) or (holds_rows and line != header_line):
                raise InputError(
                    f"{name}: line {last + 1}: a quote opens here and takes in the lines below; close it on "
                    "this line, or delete it"
                )
        last, has_columns = line, has_columns or len(cells) > 1
        yield line, cells


def _cells(
    name: str,
    sheet: Any,
    limit: Size,
    marked: bool = True,
    header_line: int = 0,
    merged: list[str] | None = None,
) -> Rows:
    """Yield the rows of a worksheet that hold anything.

    With `merged`, which gets their addresses, merged cells below `header_line` hold for all their rows.
    Without `marked`, a formula that was never calculated is not told from a value, which is quicker.
    """
    from openpyxl.utils import get_column_letter

    from orpf.inputs.sheets.stored_cells import Marks, marks_of

    try:
        marks = marks_of(sheet) if marked else Marks({}, {})
        above: dict[int, tuple[int, Any]] = {}  # by column, the last row and the value of a merged cell
        sheet.reset_dimensions()  # some programs state the size wrongly
        for line, row in enumerate(sheet.iter_rows(), 1):
            if line in marks.uncalculated or any(cell.value is not None for cell in row):
                limit.check_lines(line)
                cells = _clean(map(_value, row))
                for column in marks.uncalculated.get(line, ()):
                    cells[column - 1] = _Uncalculated(f"={get_column_letter(column)}{line}")
                for column, cell in enumerate(cells, 1) if marks.merged and line > header_line else ():
                    if merged is not None and marks.merged.get((line, column), line) > line:
                        merged.append(f"{get_column_letter(column)}{line}")
                        above[column] = marks.merged[line, column], cell
                for column, (last, cell) in above.items():
                    if line <= last:
                        cells += [""] * (column - len(cells))
                        cells[column - 1] = cell
                yield line, cells
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"{name}: the workbook is damaged ({error})") from None


def _value(cell: Any) -> Any:
    """Return a workbook cell's value: a `Percent` if its format scales it, or "5%" if it only appends a %."""
    if type(cell.value) in (int, float) and has_percent(shown := _PADDING.sub("", cell.number_format or "")):
        return Percent(cell.value) if "%" in _LITERAL.sub("", shown) else f"{cell.value}%"
    return cell.value


def _sheets(name: str, data: bytes) -> tuple[list[Any], list[str]]:
    """Return the visible sheets, and the titles of the others."""
    from openpyxl import load_workbook

    try:
        with silenced():  # openpyxl warns of styles and extensions, which do not matter
            sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:
        raise InputError(f"{name}: this is not a readable Excel workbook; save it as .xlsx or CSV") from None
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    return visible, [sheet.title for sheet in sheets if sheet not in visible]


def _workbook(name: str, data: bytes, recognises: Recognises) -> Sheet:
    visible, hidden = _sheets(name, data)
    values = partial(_cells, name, limit=PROFILE_WORKBOOK, marked=False)
    filled = [
        sheet for sheet in visible if next(values(sheet), None) or next(values(sheet, marked=True), None)
    ]
    tables = [(sheet, *_header(values(sheet), recognises)[1:]) for sheet in filled or visible[:1]]
    headed = [table for table in tables if table[2]]
    if len(headed) > 1:
        titles = " and ".join(repr(sheet.title) for sheet, *_ in headed)
        raise InputError(f"{name}: the sheets {titles} each hold such a table; hide or remove all but one")
    sheet, line, header = (headed or tables)[0]
    others = [*(each.title for each in filled if each is not sheet), *hidden]
    merged: list[str] = []
    rows = values(sheet, marked=True, header_line=line, merged=merged)
    return _below(Sheet(name, header, rows, merged=merged, other_sheets=others), line)


def _clean(cells: Iterable[Any]) -> list[Any]:
    return [_strip(cell) if isinstance(cell, str) else "" if cell is None else cell for cell in cells]


def _strip(text: str) -> str:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def _first(cells: Sequence[Any]) -> str:
    return str(next((cell for cell in cells if cell != ""), ""))


def _header(rows: Rows, recognises: Recognises) -> tuple[int, int, list[str]]:
    """Return the best header's number of recognised cells, its line and its cells."""
    best: tuple[int, int, list[str]] = 0, 0, []
    for line, cells in islice(((line, cells) for line, cells in rows if any(cells)), _TITLE_ROWS):
        score = sum(isinstance(cell, str) and recognises(words(cell)) for cell in cells)
        if score > best[0]:
            best = score, line, [str(cell) for cell in cells]
    return best


def _check_calculated(sheet: Sheet, line: int, cells: Sequence[Any]) -> None:
    for place, cell in enumerate(cells):
        if isinstance(cell, _Uncalculated) and not REMARK_TITLE.fullmatch(
            words(sheet.header[place : place + 1])
        ):
            cause = f"cell {cell[1:]} is a formula that was never calculated"
            raise sheet.error(line, f"{cause}; open and save it in Excel, or write its value")


def _below(sheet: Sheet, header_line: int = 0) -> Sheet:
    """Keep the rows below the header, and set titles and comments aside. Joined files repeat the header."""

    def body() -> Rows:
        for line, cells in sheet.rows:
            if line >= header_line:
                _check_calculated(sheet, line, cells)
            if not (first := _first(cells)) or cells == sheet.header or line == header_line:
                continue
            if line < header_line:
                sheet.titles.append((line, cells))
            elif first.startswith("#") and not _SPREADSHEET_ERROR.match(first):
                sheet.comments.append((line, cells))
            else:
                yield line, sheet.padded(cells)

    return replace(sheet, rows=body())
