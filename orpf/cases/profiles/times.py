"""From a profile's time columns to a label and a length for each step."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.profiles.dates import NO_DATE, ORDERS, moment
from orpf.cases.profiles.sheet import Sheet

_NUMBER = re.compile(r"[+-]?\d+([.,]\d+)?")
_EPOCHS = (  # the range of numbers, the day they count from, and their unit in seconds
    (2e4, 8e4, datetime(1899, 12, 30), 86400),  # a spreadsheet's dates, with their format lost
    (3e8, 5e9, datetime(1970, 1, 1), 1),
    (3e11, 5e12, datetime(1970, 1, 1), 1e-3),
)
_CURE = "or give every row's length with --step-hours"


@dataclass(frozen=True, eq=False)
class Times:
    sheet: Sheet
    lines: Sequence[int]
    cells: Sequence[Sequence[Any]]  # for each row: one cell, or a date and then a time or an hour
    in_hours: bool  # the header says that plain numbers are hours
    step_hours: float | None
    notes: list[str]

    def read(self) -> tuple[list[str], Floats]:
        """Each row lasts until the next one, and the last as long as the one before it."""
        written = [" ".join(map(str, row)) for row in self.cells]
        labels, starts = self._starts(written)
        if self.step_hours is not None:
            return labels, np.full(len(labels), self.step_hours)
        if len(labels) == 1:
            return labels, np.ones(1)
        steps = np.diff(starts).round(9)
        for row in np.flatnonzero(steps <= 0)[:1] + 1:
            cause = f"{written[row]!r} does not come after {written[row - 1]!r}; sort the rows, {_CURE}"
            raise self.sheet.error(self.lines[row], cause)
        if steps.max() > 1.2 * steps.min():  # months differ by less
            self.notes.append(
                f"{self.sheet.name}: the steps last from {steps.min():g} to {steps.max():g} h, as each row "
                "counts until the next; --step-hours gives them all one length"
            )
        return labels, np.append(steps, steps[-1])

    def _starts(self, written: list[str]) -> tuple[list[str], Floats]:
        """The labels, and the hours from some origin."""
        if not all(_NUMBER.fullmatch(text) and not (len(text) == 8 and text.isdigit()) for text in written):
            return self._dated(written)
        numbers = np.array([float(text.replace(",", ".")) for text in written])
        for low, high, origin, unit in () if self.in_hours else _EPOCHS:
            if low < numbers.min() and numbers.max() < high:
                minutes = (numbers * unit / 60).round().tolist()
                return self._calendar([origin + timedelta(minutes=minute) for minute in minutes])
        if not self.in_hours and self.step_hours is None:
            if (np.diff(numbers) != 1).any():
                cause = f"the times are numbers of no stated unit; name the column 'hour', {_CURE}"
                raise self.sheet.error(self.lines[0], cause)
            self.notes.append(f"{self.sheet.name}: the times are taken as hours (see --step-hours)")
        return [f"{number:.10g}" for number in numbers], _unwrapped(numbers)

    def _dated(self, written: list[str]) -> tuple[list[str], Floats]:
        attempts = [self._moments(order) for order in ORDERS]
        readings = [list(each) for each in {tuple(each): 0 for each in attempts if len(each) == len(written)}]
        if not readings:
            row = max(map(len, attempts))
            if row == 0 and self.step_hours is not None:  # words such as "winter peak" only name the steps
                return written, np.zeros(0)
            cause = f"{written[row][:40]!r} is not a time like the others; write it as 2025-01-31 13:00"
            raise self.sheet.error(self.lines[row], cause if row else f"{cause}, {_CURE}")
        if len({when.tzinfo is None for when in readings[0]}) > 1:
            raise self.sheet.error(self.lines[0], "some times have a time zone and others have none")
        steps = [np.diff(_hours(reading)) for reading in readings]
        # Rows that run on past midnight do so in one reading, and leap a month in the others.
        unbroken = [each for each, step in zip(readings, steps, strict=True) if (np.abs(step) < 24).all()]
        if len(readings) == 1 or len(unbroken) == 1:
            return self._calendar((unbroken or readings)[0])
        row = next(row for row, whens in enumerate(zip(*readings, strict=True)) if len(set(whens)) > 1)
        cause = f"{written[row]!r} is ambiguous: the day or the month could come first"
        if self.step_hours is None and not all(np.array_equal(step, steps[0]) for step in steps):
            raise self.sheet.error(self.lines[row], f"{cause}; write dates as 2025-01-31, {_CURE}")
        self.notes.append(f"{self.sheet.name}: {cause}; no figure depends on it, so dates stay as written")
        return written, self._calendar(readings[0])[1]

    def _moments(self, order: str) -> list[datetime]:
        """As many rows as can be read in this order."""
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
                    self.notes.append(
                        f"{self.sheet.name}: the jump at {labels[row]} is taken as a clock change"
                    )
        return labels, hours


def _hours(moments: Sequence[datetime]) -> Floats:
    return np.array([(when - moments[0]).total_seconds() / 3600 for when in moments])


def _unwrapped(hours: Floats) -> Floats:
    """Times of day start again after midnight."""
    if hours.max() > 24:
        return hours
    return hours + 24 * np.cumsum(np.diff(hours, prepend=hours[0]) < -12)
