"""Numbers as spreadsheets spell them.

"1,234" and "1.234" can each mean two things, so such cells wait until the rest of the file has shown
which mark is its decimal mark.
"""

import re
from array import array
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.profiles.sheet import Sheet

_OTHER = {".": ",", ",": "."}
_USUAL_DECIMAL_MARK = {",": ".", ";": ","}  # by delimiter
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?=[.,]?\d)\d*([.,]?)\d*(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


class Numbers:
    """Collects the cells of one sheet, at eight bytes each."""

    def __init__(self, sheet: Sheet) -> None:
        self._sheet, self._values = sheet, array("d")
        self._decimal_marks: set[str] = set()
        self._undecided = {mark: array("q") for mark in _OTHER}
        self._first_undecided: dict[str, tuple[int, str, str]] = {}

    def add(self, cell: Any, line: int, column: str, *, is_scale: bool) -> None:
        """A scale may be a percentage, is never negative, and is never in the thousands."""
        if isinstance(cell, str):
            value = self._parse(cell, line, column, is_scale)
        else:
            value = float(cell) if isinstance(cell, Real) and not isinstance(cell, bool) else np.nan
        if cell == "":
            raise self._sheet.error(
                line,
                f"{column} is empty"
                + ", or is a formula that was never calculated" * (not self._sheet.delimiter),
            )
        if not isfinite(value):
            raise self._sheet.error(line, f"{column} is {str(cell)[:40]!r}, which is not a number")
        if is_scale and value < 0:
            raise self._sheet.error(line, f"{column} is {cell}, and a scale cannot be negative")
        self._values.append(value)

    def finish(self, notes: list[str]) -> Floats:
        values = np.frombuffer(self._values)
        marks = self._decimal_marks or set(_USUAL_DECIMAL_MARK.get(self._sheet.delimiter, ""))
        for mark, (line, column, text) in self._first_undecided.items():
            whole = text.replace(mark, "")
            if marks == {mark}:
                continue
            if self._decimal_marks != {_OTHER[mark]}:
                cause = f"{column} is {text!r}, where {mark!r} could mark decimals or thousands"
                raise self._sheet.error(line, f"{cause}; write {text}0 or {whole}")
            places = np.frombuffer(self._undecided[mark], np.int64)
            values[places] = np.round(1000 * values[places])
            notes.append(
                f"{self._sheet.name}: its decimal mark is {_OTHER[mark]!r}, so {text} is read as {whole}"
            )
        return values

    def _parse(self, text: str, line: int, column: str, is_scale: bool) -> float:
        percent = is_scale and text.endswith("%")
        text = _SPACED.sub("", text.removesuffix("%" * percent).rstrip().replace("−", "-"))
        if not is_scale and (match := _TWO_WAYS.fullmatch(text)):
            self._undecided[match[1]].append(len(self._values))
            self._first_undecided.setdefault(match[1], (line, column, text))
        elif match := _PLAIN.fullmatch(text):
            self._decimal_marks.update(match[1])
        elif match := _GROUPED.fullmatch(text):
            self._decimal_marks.add(_OTHER[match[1]])
            text = text.replace(match[1], "")
        else:
            return np.nan
        return float(text.replace(",", ".")) / (100 if percent else 1)
