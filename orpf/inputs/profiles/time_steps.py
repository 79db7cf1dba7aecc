"""A load profile: for each time step, a scale for the whole grid and values for single elements."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.sources import blaming
from orpf.errors import InputError
from orpf.grid.capability import Capability
from orpf.grid.elements import replace
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid
from orpf.grid.loads import Loads
from orpf.grid.outages import stop_generators
from orpf.wording import see, worded

if TYPE_CHECKING:
    from orpf.inputs.profiles.net_steps import NetSteps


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
    net: "NetSteps | None" = None  # if the steps are read from a net, and `values` only describes them
    stopping: Ints | None = None  # the generators that hold no voltage at a step where their P is 0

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
            net=self.net[steps] if self.net else None,
        )

    def columns(self, key: str) -> dict[int, Floats]:
        """Return the values at every step, for each row that this target sets."""
        pairs = zip(*self.targets[key], strict=True) if key in self.targets else ()
        return {int(row): self.values[:, column] for column, row in pairs}

    def noting(self, *notes: str) -> "Profile":
        return replace(self, notes=(*self.notes, *(worded(f"{self.name}: ", note) for note in notes)))

    def with_columns(self, key: str, given: dict[int, Floats]) -> "Profile":
        """Return the profile with these values for some rows of a target, in the place of any it has."""
        columns, rows = self.targets.get(key, ((), ()))
        places = dict(zip(map(int, rows), map(int, columns), strict=True))
        places |= {row: column for column, row in enumerate(given, self.values.shape[1])}
        targets = self.targets | {key: Target(np.array([*places.values()]), np.array([*places]))}
        return replace(self, values=np.column_stack([self.values, *given.values()]), targets=targets)

    def apply(self, grid: Grid, step: int) -> Grid:
        """Return the grid at this step. An element's own column takes the place of `load_scale`."""
        voltages = self.targets.get("generator vm pu")
        if self.net:
            with blaming(f"{self.name}: at {self.labels[step]!r}"):
                grid = self.net.at(step, grid)
            return with_held_upstream(grid, voltages.rows) if voltages else grid
        grid = replace(grid, loads=self.loads_at(grid, step), generators=self._generators_at(grid, step))
        if self.stopping is not None:
            grid = _with_idle(grid, self.stopping[grid.generators.p_pu[self.stopping] == 0])
        if voltages:
            return with_set_points(grid, voltages.rows, self.values[step, voltages.columns])
        return grid

    def loads_at(self, grid: Grid, step: int) -> Loads:
        loads, mva = grid.loads.scaled(self._scales(step, "load", len(grid.loads))), grid.base_mva
        return loads.with_powers(
            p_pu=self._changed(step, loads.p_pu, "load p mw", mva),
            q_pu=self._changed(step, loads.q_pu, "load q mvar", mva),
        )

    def _scales(self, step: int, kind: str, count: int) -> Floats:
        overall = self.targets.get("load_scale")
        scales = np.full(count, self.values[step, overall.columns[0]] if overall else 1.0)
        return self._changed(step, scales, f"{kind} scale", 1.0)

    def _changed(self, step: int, given: Floats, key: str, unit: float) -> Floats:
        if key not in self.targets:
            return given
        columns, rows = self.targets[key]
        given = given.copy()
        given[rows] = self.values[step, columns] / unit
        return given

    def _generators_at(self, grid: Grid, step: int) -> Generators:
        generators, mva, changed = grid.generators, grid.base_mva, partial(self._changed, step)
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
        generators = replace(
            generators,
            pmin_pu=changed(generators.pmin_pu, "generator pmin mw", mva),
            pmax_pu=changed(generators.pmax_pu, "generator pmax mw", mva),
        )
        scaled = self._scales(step, "generator", len(generators)) * generators.p_pu
        return generators.with_powers(changed(scaled, "generator p mw", mva))


def _with_q_limits(units: Generators, low: Floats, high: Floats) -> Generators:
    """Apply the Q limits that are not NaN. They replace plain limits, and narrow a capability curve."""
    areas, has_low, has_high = units.capability.copy(), ~np.isnan(low), ~np.isnan(high)
    for row in np.flatnonzero(units.has_capability & (has_low | has_high)):
        areas[row] &= Capability.between(float(low[row]), float(high[row]))
    low, high = np.where(has_low, low, units.qmin_pu), np.where(has_high, high, units.qmax_pu)
    pinned = (low == high) & (has_low | has_high) & ~units.has_capability & ~units.holds_voltage
    # With no range and no capability, it would pass for a unit that has no set-point.
    for row in np.flatnonzero(pinned):
        areas[row] = Capability.between(float(low[row]), float(high[row]))
    return replace(units, qmin_pu=low, qmax_pu=high, capability=areas)


def _with_idle(grid: Grid, rows: Ints) -> Grid:
    """Return the grid with these generators not started, but connected and giving their set-point of Q."""
    q = grid.generators.q_pu[rows]
    grid = stop_generators(grid, np.isin(np.arange(len(grid.generators)), rows))
    return replace(grid, generators=grid.generators.with_values(rows, q_pu=q, qmin_pu=q, qmax_pu=q))


def with_set_points(grid: Grid, rows: Ints, vm_pu: Floats) -> Grid:
    """Return the grid with these voltages for all units at those buses. A band widens to a held one."""
    units, buses = grid.generators, grid.buses
    wanted = np.full(len(buses), np.nan)
    wanted[units.target[rows]] = vm_pu
    reached = units.holds_voltage & ~np.isnan(wanted[units.target])
    held = units.target[reached & units.held & ~buses.is_outside[units.target]]
    low, high = np.minimum(buses.vmin_pu[held], wanted[held]), np.maximum(buses.vmax_pu[held], wanted[held])
    return replace(
        grid,
        buses=buses.with_values(held, vmin_pu=low, vmax_pu=high).widened_from(buses.vmin_pu, buses.vmax_pu),
        generators=units.with_values(reached, vm_pu=wanted[units.target[reached]]),
    )


def with_held_upstream(grid: Grid, rows: Ints) -> Grid:
    """Hold the slacks among these generators at their set-points: the voltage upstream is no control."""
    units = grid.generators
    rows = rows[units.is_slack[rows]]
    grid = replace(grid, generators=units.with_values(rows, held=True))
    return with_set_points(grid, rows, units.vm_pu[rows])


def check_step_hours(step_hours: float | None) -> None:
    if step_hours is not None and not 0 < step_hours < inf:
        raise InputError(f"--step-hours must be a positive number, not {step_hours}")


def untimed(name: str, steps: int, step_hours: float | None, notes: list[str]) -> Floats:
    """Return the lengths of steps that have no times."""
    if step_hours is None:
        notes.append(worded(f"{name}: with no time column, each row counts as an hour", see("--step-hours")))
    return np.full(steps, step_hours or 1.0)


def distinct(labels: Iterable[str]) -> list[str]:
    """Return the labels each on one line, numbered where they repeat, and never starting like a formula."""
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
