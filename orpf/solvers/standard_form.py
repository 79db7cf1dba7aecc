"""A problem as the methods are written: minimise f(x) subject to g(x) = 0 and h(x) ≤ 0."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.compiled import kernel
from orpf.solvers.problem import Problem


def max_norm(vector: Floats) -> float:
    return float(np.abs(vector).max()) if len(vector) else 0.0


class Point(NamedTuple):
    """The functions and their first derivatives at x."""

    x: Floats
    f: float
    g: Floats
    h: Floats
    gradient: Floats
    jacobian: Floats


class Residuals(NamedTuple):
    """The approximate KKT conditions, in the max norm and unscaled."""

    stationarity: float
    feasibility: float
    complementarity: float

    @property
    def worst(self) -> float:
        return max(self) if sum(self) < np.inf else np.inf  # a NaN must never pass for small


class StandardForm:
    """g holds the equalities; h the lower bounds, then the upper ones. Fixed variables never move."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.structure = problem, problem.structure
        lower, upper, n = problem.lower, problem.upper, problem.structure.variables
        equal = lower == upper
        self.fixed = np.flatnonzero(equal[:n])
        self.g_entries = n + np.flatnonzero(equal[n:])
        below, above = np.flatnonzero(~equal & (lower > -np.inf)), np.flatnonzero(~equal & (upper < np.inf))
        self.h_entries = np.concatenate([below, above])
        self.h_signs = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._fixed_values, self._g_signs = lower[self.fixed], np.ones(len(self.g_entries))
        self._g_targets = lower[self.g_entries]
        self._h_bounds = np.concatenate([lower[below], upper[above]])

    def evaluate(self, x: Floats) -> Point:
        x = x.copy()
        x[self.fixed] = self._fixed_values
        f, c, gradient, jacobian = self.problem.evaluate(x)
        g, h = np.empty(len(self.g_entries)), np.empty(len(self.h_entries))
        _fill_distances(x, c, self.g_entries, self._g_signs, self._g_targets, g)
        _fill_distances(x, c, self.h_entries, self.h_signs, self._h_bounds, h)
        return Point(x, f, g, h, gradient, jacobian)

    def sum_by_entry(self, values: Floats) -> Floats:
        """Add up one value per inequality into one per entry."""
        return np.bincount(self.h_entries, values, self.structure.size).astype(float, copy=False)

    def join(self, y: Floats, lam: Floats) -> Floats:
        """The multipliers of g and h as one signed multiplier per entry."""
        if (len(y), len(lam)) != (len(self.g_entries), len(self.h_entries)):
            raise ValueError("there must be one y for each equality and one λ for each inequality")
        multipliers = np.zeros(self.structure.size)
        _add_signed(self.g_entries, self._g_signs, y, multipliers)
        _add_signed(self.h_entries, self.h_signs, lam, multipliers)
        return multipliers

    def split(self, multipliers: Floats) -> tuple[Floats, Floats]:
        return multipliers[self.g_entries], np.maximum(self.h_signs * multipliers[self.h_entries], 0.0)


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with multipliers y for g and λ for h: all that the stopping test needs."""

    form: StandardForm
    point: Point
    y: Floats
    lam: Floats

    @cached_property
    def multipliers(self) -> Floats:
        return self.form.join(self.y, self.lam)

    @cached_property
    def lagrangian_gradient(self) -> Floats:
        """∇f + ∇gᵀy + ∇hᵀλ, with 0 for fixed variables."""
        gradient = self.form.structure.add_transposed(self.point.jacobian, self.multipliers)
        gradient += self.point.gradient
        gradient[self.form.fixed] = 0.0
        return gradient

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(*_residuals(self.lagrangian_gradient, self.point.g, self.point.h, self.lam))

    @property
    def lagrangian(self) -> float:
        return float(self.point.f + self.y @ self.point.g + self.lam @ self.point.h)

    @property
    def gap(self) -> float:
        """A first-order estimate of how far f is from its optimal value."""
        return float(abs(self.y @ self.point.g) + self.lam @ np.abs(self.point.h))


@kernel
def _fill_distances(
    x: Floats, c: Floats, entries: Ints, signs: Floats, bounds: Floats, distances: Floats
) -> None:
    for k in range(len(entries)):
        i = entries[k]
        distances[k] = signs[k] * ((x[i] if i < len(x) else c[i - len(x)]) - bounds[k])


@kernel
def _add_signed(entries: Ints, signs: Floats, values: Floats, total: Floats) -> None:
    for k in range(len(entries)):
        total[entries[k]] += signs[k] * values[k]


@kernel
def _residuals(gradient: Floats, g: Floats, h: Floats, lam: Floats) -> tuple[float, float, float]:
    stationarity = feasibility = complementarity = 0.0
    for i in range(len(gradient)):
        stationarity = _larger(stationarity, abs(gradient[i]))
    for i in range(len(g)):
        feasibility = _larger(feasibility, abs(g[i]))
    for i in range(len(h)):
        feasibility = _larger(feasibility, h[i])
        # A negative λ is no multiplier at all, so it counts in full.
        slackness = min(lam[i], 1.0) * min(abs(h[i]), 1.0) if lam[i] >= 0 else -lam[i]
        complementarity = _larger(complementarity, slackness)
    return stationarity, feasibility, complementarity


@kernel
def _larger(a: float, b: float) -> float:
    """Unlike `max`, it keeps a NaN."""
    return b if b > a or b != b else a
