"""Reading a label and a length for each step from a profile's time columns.

A spelling is refused if two readings would give the steps different lengths. In a date such as 01/02/2025, a
day past the 12th decides, or else rows that run past midnight. Whole numbers in a first column with no header
are row numbers, even with gaps, unless they are large enough to be Unix times.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import pairwise
from math import inf
from typing import Any, NoReturn

import numpy as np

from orpf.arrays import Floats
from orpf.inputs.sheets.dates import NO_DATE, ORDERS, moment
from orpf.inputs.sheets.sheet import FIRST_UNIX_TIME, Sheet
from orpf.wording import Worded, see, worded

_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
_EPOCHS = (  # the range of numbers, the day they count from, and their unit in seconds
    (2e4, 8e4, datetime(1899, 12, 30), 86400),  # a spreadsheet's dates, with their format lost
    (FIRST_UNIX_TIME, 5e9, datetime(1970, 1, 1), 1),
    (3e11, 5e12, datetime(1970, 1, 1), 1e-3),
)
_MONTH_AND_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_STAMP = re.compile(rf"(19|20)\d\d{_MONTH_AND_DAY}([01]\d|2[0-4])([0-5]\d){{0,2}}")  # as 2025013113
_SHORT_DATE = re.compile(rf"\d\d{_MONTH_AND_DAY}")
_LENGTHS_HINT = "or give the rows' lengths in a column duration_h or with --step-hours"
_SEE = see("--step-hours")
_ROW_NUMBERS_NOTE = worded("its first column is taken as row numbers, so each row counts as an hour", _SEE)
_IN_HOURS = {"hour", "hours", "h"}
_SECONDS_PER_DAY = 86400
_UNEVEN_RATIO = 1.05  # even steps differ by less than this factor when their times are rounded


@dataclass(frozen=True, eq=False)
class Times:
    sheet: Sheet
    lines: Sequence[int]
    cells: Sequence[Sequence[Any]]  # for each row: one cell, or a date and then a time or an hour
    key: str  # the words of the header over a row's last cell, which say what a plain number counts
    step_hours: float | None
    notes: list[str]

    def read(self) -> tuple[list[str], Floats]:
        """Return the labels and hours. A row lasts until the next, and the last as long as the one before."""
        written = [" ".join(map(str, row)) for row in self.cells]
        labels, starts = self._starts(written)
        if self.step_hours is not None:
            return labels, np.full(len(labels), self.step_hours)
        if len(labels) == 1:
            self._note(worded("its one row counts as an hour", _SEE))
            return labels, np.ones(1)
        steps = np.diff(starts).round(9)
        for row in np.flatnonzero(steps <= 0)[:1] + 1:
            cause = (
                f"{written[row]!r} does not come after {written[row - 1]!r}; sort the rows, {_LENGTHS_HINT}"
            )
            raise self.sheet.error(self.lines[row], cause)
        are_months = steps.min() >= 28 * 24 and steps.max() <= 31 * 24 + 1
        if steps.max() > _UNEVEN_RATIO * steps.min() and not are_months:
            span = f"the steps last from {steps.min():g} to {steps.max():g} h"
            remedy = Worded("; --step-hours gives them all one length")
            self._note(worded(f"{span}, as each row counts until the next", remedy))
        return labels, np.append(steps, steps[-1])

    def _starts(self, written: list[str]) -> tuple[list[str], Floats]:
        """Return the rows' labels, and their starts in hours from some origin."""
        if not all(_NUMBER.fullmatch(text) and not (len(text) == 8 and text.isdigit()) for text in written):
            return self._dated(written)
        numbers = _numbers(written)
        if all(map((_SHORT_DATE if self.key == "day" else _STAMP).fullmatch, written)):
            if self.step_hours is not None:
                return written, numbers
            self._refuse(f"{written[0]!r} could be a count or a date; write a time as 2025-01-31 13:00")
        if self.key and _IN_HOURS.isdisjoint(self.key.split()) and (moments := self._counted(numbers)):
            return self._calendar(moments)
        if not self.key and numbers.min() > FIRST_UNIX_TIME and (moments := self._counted(numbers)):
            self._note("its first column has no header, and is taken as Unix times")
            return self._calendar(moments)
        labels = [f"{number:.10g}" for number in numbers]
        if self.step_hours is not None:
            return labels, numbers
        if not self.key and all(map(str.isdecimal, written)):
            self._note(_ROW_NUMBERS_NOTE)
            return labels, np.arange(len(labels), dtype=float)
        if self.key.startswith("day"):
            self._note("the times are taken as days")
            return labels, 24 * numbers
        self._check_hours(written)
        return labels, _unwrapped(numbers)

    def _counted(self, numbers: Floats) -> list[datetime]:
        """Convert numbers to dates, if they look like a spreadsheet's serial days or like Unix time."""
        for low, high, origin, unit in _EPOCHS:
            if not (low < numbers.min() and numbers.max() < high):
                continue
            if unit != _SECONDS_PER_DAY:
                return [origin + timedelta(seconds=each) for each in (numbers * unit).round().tolist()]
            if (numbers % 1).any() or self.key.startswith(("date", "day")):
                # Such a number has few digits, so it is rounded to the minute.
                return [origin + timedelta(minutes=each) for each in (numbers * 1440).round().tolist()]
            if self.step_hours is None:
                cause = f"{numbers[0]:.0f} could count steps or be a spreadsheet's date"
                self._refuse(f"{cause}; name the column 'hour' or 'date'")
        return []

    def _check_hours(self, written: list[str], period: float = inf) -> None:
        """Refuse plain numbers unless they can only be the hours at which the steps start."""
        numbers = _numbers(written)
        steps = np.diff(numbers) % period if period < inf else np.diff(numbers)
        counts = bool((steps == 1).all())
        if not self.key:
            if not counts:
                self._refuse("the first column has no header, and numbers of no stated unit; name it 'hour'")
            self._note(_ROW_NUMBERS_NOTE)
        elif _IN_HOURS.isdisjoint(self.key.split()):
            if not counts or self.key.split()[0] == "date":
                self._refuse("the times are numbers of no stated unit; name the column 'hour'")
            self._note(worded("the times are taken as hours", _SEE))
        elif _could_be_lengths(self.key, numbers, steps):
            cause = f"the column {self.key!r} could hold the steps' lengths or their starts"
            raise self.sheet.error(self.lines[0], f"{cause}; name it 'duration_h' or 'hour'")
        if _could_be_clock_times(written, numbers):
            self._refuse(f"{written[1]!r} could count hours or be a time of day; write such a time as 01:30")

    def _dated(self, written: list[str]) -> tuple[list[str], Floats]:
        attempts = [self._moments(order) for order in ORDERS]
        readings = [list(each) for each in {tuple(each): 0 for each in attempts if len(each) == len(written)}]
        if not readings:
            row = max(map(len, attempts))
            if row == 0 and self.step_hours is not None:  # words such as "winter peak" only name the steps
                return written, np.zeros(0)
            cause = f"{written[row][:40]!r} is not a time like the others; write it as 2025-01-31 13:00"
            raise self.sheet.error(self.lines[row], cause if row else f"{cause}, {_LENGTHS_HINT}")
        if len({when.tzinfo is None for when in readings[0]}) > 1:
            raise self.sheet.error(self.lines[0], "some times have a time zone and others have none")
        if self.step_hours is None:
            self._check_dated(written, readings)
        steps = [np.diff(_hours(reading)) for reading in readings]
        # Rows that run on past midnight do so in one reading, and leap a month in the others.
        unbroken = [each for each, step in zip(readings, steps, strict=True) if (np.abs(step) < 24).all()]
        if len(readings) == 1 or len(unbroken) == 1:
            return self._calendar((unbroken or readings)[0])
        row = next(row for row, whens in enumerate(zip(*readings, strict=True)) if len(set(whens)) > 1)
        cause = f"{written[row]!r} is ambiguous: the day or the month could come first"
        if self.step_hours is None and not all(np.array_equal(step, steps[0]) for step in steps):
            raise self.sheet.error(self.lines[row], f"{cause}; write dates as 2025-01-31, {_LENGTHS_HINT}")
        self._note(f"{cause}; no figure depends on it, so dates stay as written")
        return written, self._calendar(readings[0])[1]

    def _check_dated(self, written: list[str], readings: list[list[datetime]]) -> None:
        """Refuse dates and times whose spelling could give the steps other lengths."""
        moments, first = readings[0], written[0][:40]
        dateless = [when.year == NO_DATE.year for when in moments]
        if any(dateless) and not all(dateless):
            raise self.sheet.error(self.lines[dateless.index(True)], "it has no date, though other rows do")
        if _are_spans(moments):
            self._refuse(f"{first!r} could be a span or have a time zone; give only the start of each step")
        # A day that is taken for the year makes a step past midnight last nearly a year.
        is_yearly = all((np.diff(_hours(each)) >= 364 * 24).any() for each in readings)
        if is_yearly and not re.search(r"\d{4}", first):
            self._refuse(f"in {first!r} the year could come first or last; write dates as 2025-01-31")
        if len(self.cells[0]) == 2 and all(_NUMBER.fullmatch(str(row[1])) for row in self.cells):
            days = (moment(row[:1], order) for row in self.cells for order in ORDERS)
            if any(day and day.time() != time() for day in days):
                cause = f"{first!r} gives the time of day twice; keep one of the two columns"
                raise self.sheet.error(self.lines[0], f"{cause}, or head lengths duration_h")
            self._check_hours([str(row[1]) for row in self.cells], period=24)

    def _note(self, text: str) -> None:
        self.notes.append(worded(f"{self.sheet.name}: ", text))

    def _refuse(self, cause: str) -> NoReturn:
        raise self.sheet.error(self.lines[0], f"{cause}, {_LENGTHS_HINT}")

    def _moments(self, order: str) -> list[datetime]:
        """Return the rows' times with dates read in this order, up to the first row that cannot be."""
        found = []
        for row in self.cells:
            counted = len(row) == 2 and _NUMBER.fullmatch(str(row[1]))
            hours = float(str(row[1]).replace(",", ".")) if counted else 0
            when = moment(row[:1] if counted else row, order)
            if when is None or not 0 <= hours <= 25:
                break
            found.append(when + timedelta(hours=hours))
        return found

    def _calendar(self, moments: list[datetime]) -> tuple[list[str], Floats]:
        exact = "seconds" if any(when.second for when in moments) else "minutes"
        labels, hours = [when.isoformat(" ", exact) for when in moments], _hours(moments)
        if all(when.year == NO_DATE.year for when in moments):
            return [label.partition(" ")[2] for label in labels], _unwrapped(hours)
        if len(hours) > 2 and moments[0].tzinfo is None:
            # Local clocks skip an hour on a Sunday night in spring, and repeat one in autumn.
            jumps = (np.diff(hours) - np.median(np.diff(hours))).round(6)
            for row in np.flatnonzero(np.abs(jumps) == 1) + 1:
                when = moments[row]
                if when.weekday() == 6 and when.hour <= 4 and when.month in (3, 4, 9, 10, 11):
                    hours[row:] -= jumps[row - 1]
                    self._note(f"the jump at {labels[row]} is taken as a clock change")
        return labels, hours


def _numbers(written: Sequence[str]) -> Floats:
    return np.array([float(text.replace(",", ".")) for text in written])


def _is_even(steps: Floats) -> bool:
    return len(steps) > 0 and bool(np.ptp(steps) < 1e-6)


def _could_be_lengths(key: str, numbers: Floats, steps: Floats) -> bool:
    """Say whether a column such as "hours" or "time [h]" could hold lengths. One headed "hour" cannot."""
    is_even = _is_even(steps + 24 * (steps < 0))  # times of day start again after midnight
    if "hours" in key.split():
        return not (is_even and (0 in numbers or steps[0] == 1))
    return key == "time h" and 0 not in numbers and not is_even


def _could_be_clock_times(written: Sequence[str], numbers: Floats) -> bool:
    """Say whether these could spell 01:30 as 0130 or 013000, as 1.30, or as a fraction of the day."""
    steps = np.diff(numbers)
    if not len(steps):
        return False
    if not (numbers % 1).any():
        if any(len(text) == 6 for text in written) and not (numbers % 100).any():
            numbers = numbers // 100  # without the seconds
        is_long = numbers.max() >= 100 or any(len(text) in (4, 6) for text in written)
        return bool(is_long and numbers.max() <= 2400 and (numbers % 100 < 60).all() and steps.max() >= 5)
    if numbers.max() <= 1 and not _are_whole(60 * numbers) and _are_whole(288 * numbers):  # five minutes
        return True
    minutes = 100 * (numbers % 1)
    clock = _unwrapped(numbers // 1 + minutes / 60)
    lengths = np.diff(_unwrapped(numbers))
    if minutes.max() > 59.5 or not _are_whole(minutes) or np.allclose(np.diff(clock), lengths):
        return False
    # People write decimal hours for quarters and other multiples of five minutes, such as 0.25 and 0.33.
    are_usual = np.abs(12 * numbers - (12 * numbers).round()).max() < 0.061
    return bool(
        (numbers.max() <= 24 and not are_usual) or (_is_even(np.diff(clock)) and not _is_even(lengths))
    )


def _are_whole(values: Floats) -> bool:
    return bool(np.abs(values - values.round()).max() < 0.02)


def _are_spans(moments: Sequence[datetime]) -> bool:
    """Say whether what was read as a time zone, as in 10:00-11:00, is where the next row starts."""
    ends = [-(when.utcoffset() or timedelta()) for when in moments]
    starts = [timedelta(hours=when.hour, minutes=when.minute) for when in moments]
    follow = all(end == start for (end, _), (_, start) in pairwise(zip(ends, starts, strict=True)))
    return len(set(ends)) > 2 or (len(set(ends)) == 2 and follow)


def _hours(moments: Sequence[datetime]) -> Floats:
    return np.array([(when - moments[0]).total_seconds() / 3600 for when in moments])


def _unwrapped(hours: Floats) -> Floats:
    """Return times of day with 24 added after each midnight. Hours past 24 are left as they are."""
    if hours.max() > 24:
        return hours
    return hours + 24 * np.cumsum(np.diff(hours, prepend=hours[0]) < -12)
