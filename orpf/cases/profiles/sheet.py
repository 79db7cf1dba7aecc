"""A CSV file, a workbook or a DataFrame as a header and rows of cells."""

import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from orpf.cases.sizes import PROFILE, PROFILE_WORKBOOK, SETTINGS, SETTINGS_WORKBOOK, Size
from orpf.cases.sources import blaming
from orpf.errors import InputError
from orpf.text import decode

Rows = Iterator[tuple[int, Sequence[Any]]]  # each with its line number
Recognises = Callable[[str], bool]
Printed = Callable[[str, str], list[tuple[int, list[Any]]] | None]  # from a name and a text, if it knows it

_ZIP = b"PK\x03\x04"
_DELIMITERS = (";", "\t", ",", "|")  # the first wins for a single column, so decimal commas stay whole
_TITLE_ROWS = 50
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_SPREADSHEET_ERROR = re.compile(r"#(N/?A|[A-Z/0]+[!?]|#+)")


@dataclass(frozen=True, eq=False)
class Sheet:
    name: str  # for messages
    header: Sequence[str]  # empty if no row looks like one
    rows: Rows  # can be read once; a cell is stripped text ("" if empty), a number, a date or a time
    delimiter: str = ""  # of a text file

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.name}: {'line' if self.delimiter else 'row'} {line}: {cause}")


def words(text: object) -> str:
    """A header or a name without its case and punctuation: "Load_3.P [MW]" gives "load 3 p mw"."""
    return " ".join(re.findall(r"[^\W_]+", str(text).casefold()))


def read_sheet(source: Any, recognises: Recognises) -> Sheet:
    """The header is the row, near the top, with most cells whose `words` are recognised."""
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
        delimiter = next((mark for mark in _DELIMITERS if any(mark in line for line in lines)), ";")
    return Sheet(name, header, _body(_text_rows(name, lines, delimiter), line, header), delimiter)


def read_whole(source: Any, recognises: Recognises, printed: Printed | None = None) -> list[Sheet]:
    """Every visible sheet with no header taken off.

    The delimiter is that which gives most recognised cells. `printed` gets the first look at a text.
    """
    if hasattr(source, "itertuples"):
        frame = _frame(source)
        return [Sheet(frame.name, [], chain([(0, frame.header)], frame.rows))]
    name, data = _read(source, SETTINGS, SETTINGS_WORKBOOK)
    if data.startswith(_ZIP):
        return [
            Sheet(f"{name}: sheet {sheet.title!r}", [], _filled(_cells(name, sheet, SETTINGS_WORKBOOK)))
            for sheet in _visible(name, data)
        ]
    text = _text(name, data, SETTINGS)
    if printed and (cells := printed(name, text)) is not None:
        return [Sheet(name, [], ((line, _clean(row)) for line, row in cells), "|")]
    lines = text.split("\n")

    def score(mark: str) -> int:
        rows = islice(_filled(_text_rows(name, lines, mark)), 10 * _TITLE_ROWS)
        return sum(recognises(cell) for _, cells in rows if len(cells) > 1 for cell in cells)

    delimiter = max(_DELIMITERS, key=score)
    return [Sheet(name, [], _filled(_text_rows(name, lines, delimiter)), delimiter)]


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


def _cells(name: str, sheet: Any, limit: Size) -> Rows:
    try:
        sheet.reset_dimensions()  # some programs state the size wrongly
        for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
            if cells.count(None) < len(cells):
                limit.check_lines(line)
                yield line, _clean(cells)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except Exception as error:  # zipfile, the XML parser and openpyxl each have their own
        raise InputError(f"{name}: the workbook is damaged ({error})") from None


def _visible(name: str, data: bytes) -> list[Any]:
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter
            sheets = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    except Exception:
        raise InputError(f"{name}: this is not a readable Excel workbook; save it as .xlsx or CSV") from None
    return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets


def _workbook(name: str, data: bytes, recognises: Recognises) -> Sheet:
    tables = [
        (sheet, *_header(_cells(name, sheet, PROFILE_WORKBOOK), recognises)[1:])
        for sheet in _visible(name, data)
    ]
    headed = [table for table in tables if table[2]]
    if len(headed) > 1:
        titles = " and ".join(repr(sheet.title) for sheet, *_ in headed)
        raise InputError(f"{name}: the sheets {titles} each hold such a table; hide or remove all but one")
    sheet, line, header = (headed or tables)[0]
    return Sheet(name, header, _body(_cells(name, sheet, PROFILE_WORKBOOK), line, header))


def _clean(cells: Iterable[Any]) -> list[Any]:
    return [_strip(cell) if isinstance(cell, str) else "" if cell is None else cell for cell in cells]


def _strip(text: str) -> str:
    return (text if text.isascii() else text.translate(_INVISIBLE)).strip()


def _filled(rows: Rows) -> Rows:
    """Without empty rows and comments."""
    for line, cells in rows:
        first = str(next((cell for cell in cells if cell != ""), "#"))
        if not first.startswith("#") or _SPREADSHEET_ERROR.match(first):
            yield line, cells


def _header(rows: Rows, recognises: Recognises) -> tuple[int, int, list[str]]:
    """The number of recognised cells, the line and the cells."""
    best: tuple[int, int, list[str]] = 0, 0, []
    for line, cells in islice(((line, cells) for line, cells in rows if any(cells)), _TITLE_ROWS):
        score = sum(isinstance(cell, str) and recognises(words(cell)) for cell in cells)
        if score > best[0]:
            best = score, line, [str(cell) for cell in cells]
    return best


def _body(rows: Rows, header_line: int, header: Sequence[str]) -> Rows:
    """Files that were joined end to end repeat the header."""
    for line, cells in _filled(rows):
        if line > header_line and cells != header:
            yield line, [*cells, *[""] * (len(header) - len(cells))]
