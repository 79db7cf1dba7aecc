"""The one conversion between values and steps, and the steps that discrete taps are given."""

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from orpf.arrays import Floats, Ints, Objects, has_any
from orpf.errors import InputError
from orpf.grid.grid import Grid
from orpf.grid.tables import listing

_ROUNDING = 1e-7  # of a step, so that rounding does not cost a range its end position
_ANCHOR = 1.000_123_456  # near every range, and never half way between two steps


class Steps(NamedTuple):
    """The steps of some controls. At a count of k, a control's value is origin + k·size.

    Where the steps are uneven, it is the k-th point of the curve, from 0. The last axis of an array of
    values or counts runs over the controls.
    """

    origin: Floats
    size: Floats  # positive; NaN for a control that has no steps
    uneven: Objects  # a `Curve`, or None

    @classmethod
    def even(cls, size: Floats) -> Self:
        """Return steps of these sizes that are counted from a value of 0."""
        return cls(np.zeros(len(size)), size, np.full(len(size), None))

    def take(self, rows: Any) -> "Steps":
        return Steps(self.origin[rows], self.size[rows], self.uneven[rows])

    def counts(self, values: Floats) -> Floats:
        """Return the counts of these values. They are not whole between the steps, or beyond uneven ones."""
        counts = (values - self.origin) / self.size
        for k in np.flatnonzero(self.uneven):
            x = self.uneven[k].x
            padded = [x[0] - 1, *x, x[-1] + 1], [-0.5, *range(len(x)), len(x) - 0.5]
            counts[..., k] = np.interp(values[..., k], *padded)
        return counts

    def values(self, counts: Floats) -> Floats:
        values = self.origin + self.size * counts
        for k in np.flatnonzero(self.uneven):
            values[..., k] = np.interp(counts[..., k], range(len(self.uneven[k].x)), self.uneven[k].x)
        return values

    def within(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Return the least and the greatest whole counts whose values lie in these ranges."""
        return np.ceil(snapped(self.counts(low))), np.floor(snapped(self.counts(high)))

    def choices(self, row: int, low: float, high: float) -> Floats:
        """Return the values of one control's steps within a range."""
        own = self.take([row])
        (lowest,), (highest,) = own.within(np.array([low]), np.array([high]))
        return own.values(np.arange(lowest, highest + 1)[:, None])[:, 0]


class Stepped(NamedTuple):
    """Some variables of a problem that must end on their steps."""

    rows: Ints  # of the controls that they belong to
    entries: Ints
    steps: Steps
    today: Floats  # their values


def with_steps(grid: Grid, default_step: float, independent: bool) -> Grid:
    """Give discrete taps their steps and gangs. With no positions given, 0 is the low end of the range."""
    taps = grid.taps
    if not has_any(taps.discrete):
        return grid
    even = taps.discrete & ~taps.uneven.astype(bool)
    step = np.where(even & (np.isnan(taps.step) | (taps.step == 0)), default_step, taps.step)
    counted = even & (np.isnan(taps.position) | (step != taps.step))
    step = np.where(counted, np.abs(step), step)
    position = np.where(counted, snapped((grid.tap_ratios - taps.min_ratio) / step), taps.position)
    grid = replace(grid, taps=replace(taps, step=step, position=position))
    lowest, highest = tap_steps(grid).within(taps.min_ratio, taps.max_ratio)
    for row in np.flatnonzero(taps.discrete & (lowest > highest))[:1]:
        raise InputError(
            f"{grid.name}: tap {taps.id[row]}: none of its positions gives a ratio within "
            f"{taps.min_ratio[row]:g}..{taps.max_ratio[row]:g}; widen its range"
        )
    return grid if independent else _ganged(grid)


def snapped(positions: Floats) -> Floats:
    """Round the positions that are whole numbers but for rounding errors."""
    nearest = np.round(positions) + 0.0
    return np.where(np.abs(positions - nearest) <= _ROUNDING, nearest, positions)


def tap_steps(grid: Grid) -> Steps:
    taps = grid.taps
    return Steps(grid.tap_ratios - taps.position * taps.step, np.abs(taps.step), taps.uneven)


def _parallel_taps(grid: Grid) -> Ints:
    """Return a label for each tap, which those of parallel transformers share."""
    branches, rows = grid.branches, grid.taps.branch
    node = np.arange(len(grid.buses))
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    stars: dict[frozenset[int], int] = {}  # the star points of parallel three-winding units count as one
    for bus in np.intersect1d(ends[rows], np.flatnonzero(grid.buses.is_internal)).tolist():
        around = frozenset(ends[(ends == bus).any(axis=1)].ravel().tolist()) - {bus}
        node[bus] = stars.setdefault(around, bus) if len(around) > 1 else bus
    return _labels(np.sort(node[ends[rows]], axis=1))


def _ganged(grid: Grid) -> Grid:
    """Gang the parallel discrete taps that sit on one side and have the same steps."""
    taps, branches, parallel = grid.taps, grid.branches, _parallel_taps(grid)
    side = np.where(taps.at_to_end, branches.to_bus[taps.branch], branches.from_bus[taps.branch])
    steps = tap_steps(grid)
    one_step = steps.origin + np.round((_ANCHOR - steps.origin) / steps.size) * steps.size
    side = np.where(grid.buses.is_internal[side], -1, side)
    tables: dict[Any, int] = {}
    table = [tables.setdefault(curve and curve.x, len(tables)) for curve in taps.uneven]
    alone = np.where(taps.discrete, -1, np.arange(len(taps)))
    keys = np.column_stack([parallel, side, steps.size, one_step, table, alone])
    groups = _labels(np.nan_to_num(keys).round(9))
    low, high = common_range(groups, taps.min_ratio, taps.max_ratio)
    lowest, highest = steps.within(low[groups], high[groups])
    for row in np.flatnonzero(taps.discrete & (lowest > highest))[:1]:
        ids = " and ".join(map(str, taps.id[groups == groups[row]]))
        raise InputError(
            f"{grid.name}: taps {ids} are parallel, but their ranges share no position; "
            "give --independent-taps"
        )
    apart = taps.discrete & (np.bincount(parallel, taps.discrete)[parallel] > np.bincount(groups)[groups])
    if apart.any():
        cause = "these parallel taps differ in their steps or sides, so they move independently"
        grid = grid.noting(f"{listing(taps.id[apart])}: {cause}")
    return replace(grid, taps=replace(taps, group=groups))


def common_range(groups: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return the range of each group that all its members allow."""
    count = groups.max(initial=-1) + 1
    lowest, highest = np.full(count, -np.inf), np.full(count, np.inf)
    np.maximum.at(lowest, groups, low)
    np.minimum.at(highest, groups, high)
    return lowest, highest


def _labels(keys: Floats | Ints) -> Ints:
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()
