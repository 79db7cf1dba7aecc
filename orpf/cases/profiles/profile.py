"""A load profile: for each time step, a scale for the whole grid and values for single elements."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.capability import Capability
from orpf.cases.elements import replace
from orpf.cases.generators import Generators
from orpf.cases.grid import Grid
from orpf.cases.profiles.elements import Directory
from orpf.cases.profiles.numbers import Numbers
from orpf.cases.profiles.sheet import Sheet, read_sheet, words
from orpf.cases.profiles.times import Times
from orpf.errors import InputError

_LOAD_SCALE = re.compile(r"load ?scale( pu| p u)?")
_PER_ELEMENT = re.compile(r"(.+) (p mw|q mvar|scale|qmin mvar|qmax mvar|vm pu)")
_TIME = re.compile(r"(date|day|time|date ?time|time ?stamp|snapshot|hours?)( utc| local| h)?")
_LABEL = re.compile(r"scenario|name|label|step|time ?step|period")
_PROBABILITY = re.compile(r"probabilit(y|ies)")
_REMARK = re.compile(r"(note|comment|remark)s?")
_VALID = (
    "a profile has load_scale, columns such as 'load 3 p_mw' (or q_mvar, scale, qmin_mvar, qmax_mvar "
    "or vm_pu), and a time column or a probability"
)
_ROUNDED_SUM = 0.02  # of probabilities that were each rounded


class Target(NamedTuple):
    """The columns that set one quantity of one table, and the rows that they set."""

    columns: Ints
    rows: Ints


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    labels: Sequence[str]  # all different
    hours: Floats
    values: Floats  # a row per step
    targets: dict[str, Target]  # by "load_scale", or as in "load p mw" and "generator scale"
    notes: tuple[str, ...]
    probabilities: Floats | None = None  # they add up to 1

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, steps: slice) -> "Profile":
        probabilities = None if self.probabilities is None else self.probabilities[steps]
        return replace(
            self,
            labels=self.labels[steps],
            hours=self.hours[steps],
            values=self.values[steps],
            probabilities=probabilities,
        )

    def columns(self, key: str) -> dict[int, Floats]:
        """The values at every step, for each row that this target sets."""
        pairs = zip(*self.targets[key], strict=True) if key in self.targets else ()
        return {int(row): self.values[:, column] for column, row in pairs}

    def apply(self, grid: Grid, step: int) -> Grid:
        """The grid at this step. An element's own column takes the place of `load_scale`."""
        values, loads, generators = self.values[step], grid.loads, grid.generators
        overall = values[self.targets["load_scale"].columns[0]] if "load_scale" in self.targets else 1.0

        def changed(given: Floats, key: str, unit: float) -> Floats:
            if key not in self.targets:
                return given
            columns, rows = self.targets[key]
            given = given.copy()
            given[rows] = values[columns] / unit
            return given

        mva = grid.base_mva
        loads = loads.scaled(changed(np.full(len(loads), overall), "load scale", 1.0))
        generator_scale = changed(np.full(len(generators), overall), "generator scale", 1.0)
        if "generator q mvar" in self.targets:
            fixed_q = (generators.qmin_pu == generators.qmax_pu) & ~generators.has_capability
            qmin, qmax = (
                np.where(fixed_q, changed(limit, "generator q mvar", mva), limit)
                for limit in (generators.qmin_pu, generators.qmax_pu)
            )
            q = changed(generators.q_pu, "generator q mvar", mva)
            generators = replace(generators, q_pu=q, qmin_pu=qmin, qmax_pu=qmax)
        if self.targets.keys() & {"generator qmin mvar", "generator qmax mvar"}:
            none = np.full(len(generators), np.nan)
            low, high = changed(none, "generator qmin mvar", mva), changed(none, "generator qmax mvar", mva)
            generators = _with_q_limits(generators, low, high)
        grid = replace(
            grid,
            loads=loads.with_powers(
                p_pu=changed(loads.p_pu, "load p mw", mva),
                q_pu=changed(loads.q_pu, "load q mvar", mva),
            ),
            generators=generators.with_powers(
                changed(generator_scale * generators.p_pu, "generator p mw", mva)
            ),
        )
        if voltages := self.targets.get("generator vm pu"):
            return with_set_points(grid, voltages.rows, values[voltages.columns])
        return grid


def _with_q_limits(units: Generators, low: Floats, high: Floats) -> Generators:
    """Each that is not NaN takes the place of a plain limit, and holds beside a capability."""
    areas, has_low, has_high = units.capability.copy(), ~np.isnan(low), ~np.isnan(high)
    for row in np.flatnonzero(units.has_capability & (has_low | has_high)):
        areas[row] &= Capability.between(float(low[row]), float(high[row]))
    low, high = np.where(has_low, low, units.qmin_pu), np.where(has_high, high, units.qmax_pu)
    pinned = (low == high) & (has_low | has_high) & ~units.has_capability & ~units.holds_voltage
    # With no range and no capability, it would pass for a unit that has no set-point.
    for row in np.flatnonzero(pinned):
        areas[row] = Capability.between(float(low[row]), float(high[row]))
    return replace(units, qmin_pu=low, qmax_pu=high, capability=areas)


def with_set_points(grid: Grid, rows: Ints, vm_pu: Floats) -> Grid:
    """A bus has one set-point, and its band gives way to one that is held."""
    units, buses = grid.generators, grid.buses
    wanted = np.full(len(buses), np.nan)
    wanted[units.target[rows]] = vm_pu
    reached = units.holds_voltage & ~np.isnan(wanted[units.target])
    held = units.target[reached & units.held]
    low, high = np.minimum(buses.vmin_pu[held], wanted[held]), np.maximum(buses.vmax_pu[held], wanted[held])
    return replace(
        grid,
        buses=buses.with_values(held, vmin_pu=low, vmax_pu=high),
        generators=units.with_values(reached, vm_pu=wanted[units.target[reached]]),
    )


def check_step_hours(step_hours: float | None) -> None:
    if step_hours is not None and not 0 < step_hours < inf:
        raise InputError(f"--step-hours must be a positive number, not {step_hours}")


def untimed(name: str, steps: int, step_hours: float | None, notes: list[str]) -> Floats:
    """The lengths of steps that have no times."""
    if step_hours is None:
        notes.append(f"{name}: with no time column, each row counts as an hour (see --step-hours)")
    return np.full(steps, step_hours or 1.0)


def read_profile(source: Any, grid: Grid, step_hours: float | None = None) -> Profile:
    """From a CSV file, an Excel workbook or a DataFrame."""
    check_step_hours(step_hours)
    patterns = _LOAD_SCALE, _PER_ELEMENT, _TIME, _LABEL, _PROBABILITY
    sheet = read_sheet(source, lambda key: any(pattern.fullmatch(key) for pattern in patterns))
    keys = [words(cell) for cell in sheet.header]
    timed, named, remarks, chances = (
        [place for place, key in enumerate(keys) if pattern.fullmatch(key)]
        for pattern in (_TIME, _LABEL, _REMARK, _PROBABILITY)
    )
    if keys and not keys[0]:  # pandas writes its index without a header
        (remarks if timed or named else timed).append(0)
    timed.sort(key=lambda place: not keys[place].startswith(("date", "day")))
    if len(timed) > 2 or len(named) > 1:
        clash = ", ".join(repr(sheet.header[place]) for place in (timed if len(timed) > 2 else named))
        raise InputError(f"{sheet.name}: the columns {clash} all name the step; keep one")
    if len(chances) > 1:
        raise InputError(f"{sheet.name}: it has {len(chances)} columns of probabilities; keep one")
    places = [
        place for place, key in enumerate(keys) if key and place not in timed + named + remarks + chances
    ]
    targets = _targets(sheet, places, grid)
    scales = {column for key, target in targets.items() if key.endswith("scale") for column in target.columns}
    columns = [(place, sheet.header[place], column in scales) for column, place in enumerate(places)]
    columns += [(place, sheet.header[place], True) for place in chances]

    numbers, lines, times, names = Numbers(sheet), [], [], []
    headed = {*places, *timed, *named, *remarks, *chances}
    for line, cells in sheet.rows:
        for place, cell in enumerate(cells):
            if cell != "" and place not in headed:
                hint = "; decimal commas need semicolons between columns" * (sheet.delimiter == ",")
                raise sheet.error(line, f"{str(cell)[:40]!r} stands in a column with no header{hint}")
        for place, column, is_scale in columns:
            numbers.add(cells[place], line, column, is_scale=is_scale)
        lines.append(line)
        times.append(tuple(cells[place] for place in timed))
        names += [str(cells[place]) for place in named]
    if not lines:
        raise InputError(f"{sheet.name}: there are no rows below the header")

    notes: list[str] = []
    values = numbers.finish(notes).reshape(len(lines), -1)
    probabilities = _probabilities(sheet, values[:, -1], notes) if chances else None
    if any(cell != "" for row in times for cell in row):
        in_hours = not {"hour", "hours", "h"}.isdisjoint(keys[timed[0]].split())
        labels, hours = Times(sheet, lines, times, in_hours, step_hours, notes).read()
    else:
        labels = [str(step + 1) for step in range(len(lines))]
        hours = untimed(sheet.name, len(lines), step_hours, [] if chances else notes)
    return Profile(sheet.name, distinct(names or labels), hours, values, targets, tuple(notes), probabilities)


def _probabilities(sheet: Sheet, given: Floats, notes: list[str]) -> Floats:
    """From fractions or percentages, which may be rounded."""
    total = float(given.sum())
    if min(abs(total - 1), abs(total / 100 - 1)) > _ROUNDED_SUM:
        raise InputError(
            f"{sheet.name}: the probabilities add up to {total:.6g}, and must add up to 1 or 100"
        )
    if abs(total - 1) > 1e-6:
        notes.append(f"{sheet.name}: the probabilities add up to {total:.6g}, so each is divided by that")
    return given / total


def _targets(sheet: Sheet, places: Sequence[int], grid: Grid) -> dict[str, Target]:
    if not places:
        raise InputError(f"{sheet.name}: no header names a column of values; {_VALID}")
    directory = Directory({"load": grid.loads, "generator": grid.generators})
    found: dict[str, dict[int, int]] = {}
    for column, place in enumerate(places):
        try:
            key, row = _target(words(sheet.header[place]), directory, grid)
            if (first := found.setdefault(key, {}).setdefault(row, column)) != column:
                raise InputError(f"it repeats {sheet.header[places[first]]!r}")
        except InputError as error:
            raise InputError(f"{sheet.name}: column {sheet.header[place][:60]!r}: {error}") from None
    return {key: Target(np.array([*rows.values()]), np.array([*rows])) for key, rows in found.items()}


def _target(key: str, directory: Directory, grid: Grid) -> tuple[str, int]:
    if _LOAD_SCALE.fullmatch(key):
        return "load_scale", 0
    if not (match := _PER_ELEMENT.fullmatch(key)):
        raise InputError(f"unknown; {_VALID}")
    (kind, row), quantity = directory.find(match[1]), match[2]
    check_settable(grid, kind, quantity, row)
    return f"{kind} {quantity}", row


def check_settable(grid: Grid, kind: str, quantity: str, row: int) -> None:
    units, is_limit = grid.generators, quantity in ("qmin mvar", "qmax mvar")
    if kind == "load":
        if is_limit or quantity == "vm pu":
            raise InputError("a load or a storage has only p_mw, q_mvar and scale")
        return
    if quantity in ("p mw", "scale") and units.is_slack[row]:
        raise InputError("this is the slack, whose active power follows from the others")
    if quantity == "q mvar" and units.regulates[row]:
        raise InputError("this generator holds a voltage, so its reactive power is a result")
    if quantity == "vm pu" and not units.holds_voltage[row]:
        raise InputError("this generator holds no voltage")
    if is_limit and units.held[row] and not units.holds_voltage[row]:
        raise InputError("a rule holds this generator's reactive power, so it has no limits to change")
    if is_limit and units.is_slack[row] and units.has_capability[row]:
        raise InputError("this slack's Q limits follow its P, so a profile cannot give them too")


def distinct(labels: Iterable[str]) -> list[str]:
    """One line each, numbered where they repeat, and with no first character that starts a formula."""
    seen: Counter[str] = Counter()
    result = []
    for text in labels:
        text = " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())
        stem = text = text if text[:1].isalnum() else f"step {text}".rstrip()
        while seen[text]:
            seen[stem] += 1
            text = f"{stem} ({seen[stem]})"
        seen[text] = 1
        result.append(text)
    return result
