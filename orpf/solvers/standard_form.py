"""A problem as the methods are written: minimise f(x) subject to g(x) = 0 and h(x) ≤ 0."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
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
        self._g_targets = lower[self.g_entries]
        self._h_bounds = np.concatenate([lower[below], upper[above]])

    def evaluate(self, x: Floats) -> Point:
        x = x.copy()
        x[self.fixed] = self.problem.lower[self.fixed]
        f, c, gradient, jacobian = self.problem.evaluate(x)
        entries = np.concatenate([x, c])
        g = entries[self.g_entries] - self._g_targets
        h = self.h_signs * (entries[self.h_entries] - self._h_bounds)
        return Point(x, f, g, h, gradient, jacobian)

    def sum_by_entry(self, values: Floats) -> Floats:
        """Add up one value per inequality into one per entry."""
        return np.bincount(self.h_entries, values, self.structure.size).astype(float, copy=False)

    def join(self, y: Floats, lam: Floats) -> Floats:
        """The multipliers of g and h as one signed multiplier per entry."""
        multipliers = self.sum_by_entry(self.h_signs * lam)
        multipliers[self.g_entries] = y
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
        g, h = self.point.g, self.point.h
        # A negative λ is no multiplier at all, so it counts in full.
        wrong_sign = -float(self.lam.min(initial=0.0))
        slackness = float((np.minimum(self.lam, 1.0) * np.minimum(np.abs(h), 1.0)).max(initial=0.0))
        return Residuals(
            max_norm(self.lagrangian_gradient),
            float(h.max(initial=max_norm(g))),
            max(slackness, wrong_sign),
        )

    @property
    def lagrangian(self) -> float:
        return float(self.point.f + self.y @ self.point.g + self.lam @ self.point.h)

    @property
    def gap(self) -> float:
        """A first-order estimate of how far f is from its optimal value."""
        return float(abs(self.y @ self.point.g) + self.lam @ np.abs(self.point.h))
