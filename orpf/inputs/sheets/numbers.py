"""Numbers as spreadsheets spell them.

"1,234" and "1.234" can each mean two things, so such cells wait until the rest of the file has shown
which mark is its decimal mark.

If nothing shows it, a point is decimal between commas, and a comma between semicolons. Any other such cell is
refused. In a scale the mark is always decimal.
"""

import re
from array import array
from collections.abc import Sequence
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.inputs.sheets.sheet import PERCENT_SIGNS, Percent, Sheet

_OTHER_MARK = {".": ",", ",": "."}
_USUAL_DECIMAL_MARK = {",": ".", ";": ","}  # by delimiter
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*([.,]?)\d*(?:[eE][+-]?\d+)?")
_WHOLE = re.compile(r"[+\-−]?\d+")
_AFTER_COMMA = re.compile(r"\d+(\.\d+)?([eE][+-]?\d+)? ?%?")
_LARGEST_BARE = 2  # among percentages, a larger scale with no sign could be one of them
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


class Column(NamedTuple):
    place: int
    title: str
    is_scale: bool = False  # it may be a percentage, is never negative, and is never in the thousands
    in_percent: bool = False  # its header says so


def is_two_ways(text: str) -> bool:
    """Say whether the mark in this number could be that of decimals or of thousands."""
    return bool(_TWO_WAYS.fullmatch(text))


def check_unsplit(sheet: Sheet, line: int, cells: Sequence[Any], values: Sequence[int]) -> None:
    """Refuse a CSV row in which a decimal comma may have split one number into two cells.

    `values` are the places of the numbers, in order.
    """
    after = values[-1] + 1
    if sheet.delimiter != "," or after >= len(cells) or not _AFTER_COMMA.fullmatch(cells[after]):
        return
    for place in reversed(values):
        whole, rest = cells[place : place + 2]
        if _WHOLE.fullmatch(whole) and _AFTER_COMMA.fullmatch(rest):
            raise sheet.error(
                line,
                f"{whole},{rest} could be one number or two cells; write one number with no comma, and a "
                f"decimal point if it has decimals, or else write {whole}.0,{rest}",
            )


class Numbers:
    """A collector of one sheet's numbers, which keeps eight bytes for each."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._values = sheet, array("d")
        self._decimal_marks: set[str] = set()
        self._undecided = {mark: array("q") for mark in _OTHER_MARK}
        self._first_undecided: dict[str, tuple[int, str, str]] = {}
        self._with_percent: set[Column] = set()
        self._first_large: dict[Column, tuple[int, Any]] = {}

    def add(self, cell: Any, line: int, of: Column) -> None:
        column, is_scale = of.title, of.is_scale
        if isinstance(cell, str):
            value = self._parse(cell, line, column, is_scale)
        else:
            value = float(cell) if isinstance(cell, Real) and not isinstance(cell, bool) else np.nan
        if cell == "":
            raise self._sheet.error(line, f"{column} is empty")
        if not isfinite(value):
            raise self._sheet.error(line, f"{column} is {str(cell)[:40]!r}, which is not a number")
        if is_scale and value < 0:
            raise self._sheet.error(line, f"{column} is {cell}, and a scale cannot be negative")
        if is_scale and (isinstance(cell, Percent) or str(cell).endswith(PERCENT_SIGNS)):
            self._with_percent.add(of)
        elif of.in_percent:
            value /= 100
        elif is_scale and value > _LARGEST_BARE:
            self._first_large.setdefault(of, (line, cell))
        self._values.append(value)

    def finish(self, notes: list[str]) -> Floats:
        values = np.frombuffer(self._values)
        for of, (line, cell) in self._first_large.items():
            if of in self._with_percent:
                cause = f"{of.title} is {cell}, and other rows are in per cent"
                raise self._sheet.error(line, f"{cause}; write {cell}%, or give every row as a plain factor")
        delimiter = self._sheet.delimiter if len(self._sheet.header) > 1 else ""  # one column shows none
        marks = self._decimal_marks or set(_USUAL_DECIMAL_MARK.get(delimiter, ""))
        for mark, (line, column, text) in self._first_undecided.items():
            whole = text.replace(mark, "")
            if marks == {mark}:
                if not self._decimal_marks and mark == ",":
                    notes.append(
                        f"{self._sheet.name}: between semicolons, the comma in {text} marks decimals"
                    )
                continue
            if self._decimal_marks != {_OTHER_MARK[mark]}:
                cause = f"{column} is {text!r}, where {mark!r} could mark decimals or thousands"
                raise self._sheet.error(line, f"{cause}; write {text}0 or {whole}")
            places = np.frombuffer(self._undecided[mark], np.int64)
            values[places] = np.round(1000 * values[places])
            notes.append(
                f"{self._sheet.name}: its decimal mark is {_OTHER_MARK[mark]!r}, so {text} is read as {whole}"
            )
        return values

    def _parse(self, text: str, line: int, column: str, is_scale: bool) -> float:
        percent = is_scale and text.endswith(PERCENT_SIGNS)
        text = _SPACED.sub("", (text[:-1] if percent else text).rstrip().replace("−", "-"))
        if not is_scale and (match := _TWO_WAYS.fullmatch(text)):
            self._undecided[match[1]].append(len(self._values))
            self._first_undecided.setdefault(match[1], (line, column, text))
        elif match := _PLAIN.fullmatch(text):
            self._decimal_marks.update(match[1])
        elif match := _GROUPED.fullmatch(text):
            self._decimal_marks.add(_OTHER_MARK[match[1]])
            text = text.replace(match[1], "")
        else:
            return np.nan
        return float(text.replace(",", ".")) / (100 if percent else 1)
