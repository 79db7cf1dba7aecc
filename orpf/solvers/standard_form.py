"""A problem as the methods are written: minimise f(x) subject to g(x) = 0 and h(x) ≤ 0."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Indices, Ints, dot
from orpf.compiled import inner_kernel, kernel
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
        a, b, c = self
        return max(a, b, c) if a + b + c < inf else inf  # a NaN must never pass for small


class GradientNorms(NamedTuple):
    """The size of ∇L, for a Lagrangian that has slacks z among its unknowns."""

    gradient_norm: float
    gradient_norm_without_z: float


class StandardForm:
    """A view of a `Problem` as g = 0 and h ≤ 0, with the lower bounds first in h. Fixed variables stay."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.structure = problem, problem.structure
        lower, upper, n = problem.lower, problem.upper, problem.structure.variables
        equal = lower == upper
        unequal = ~equal
        self.fixed = equal[:n].nonzero()[0]
        self.g_entries = n + equal[n:].nonzero()[0]
        below, above = (unequal & (lower > -inf)).nonzero()[0], (unequal & (upper < inf)).nonzero()[0]
        equalities, entries = len(self.g_entries), np.concatenate([self.g_entries, below, above])
        signs, bounds = np.ones(len(entries)), upper[entries]
        signs[equalities : equalities + len(below)] = -1.0
        bounds[equalities : equalities + len(below)] = lower[below]
        self.h_entries, self.h_signs = entries[equalities:], signs[equalities:]
        self._fixed_values = lower[self.fixed]

        # The same again, in the order in which kernels take them.
        unsigned = entries.astype(np.uint32)
        self._distances = unsigned, signs, bounds
        self.places = unsigned[:equalities], unsigned[equalities:], self.h_signs, self.fixed
        self.pattern = *self.places, *self.structure.jacobian_coordinates

    def evaluate(self, x: Floats) -> Point:
        x = x.copy()
        x[self.fixed] = self._fixed_values
        f, c, gradient, jacobian = self.problem.evaluate(x)
        g, h = np.empty(len(self.g_entries)), np.empty(len(self.h_entries))
        _fill_distances(*self._distances, x, c, g, h)
        return Point(x, f, g, h, gradient, jacobian)

    def split(self, multipliers: Floats) -> tuple[Floats, Floats]:
        return multipliers[self.g_entries], np.maximum(self.h_signs * multipliers[self.h_entries], 0.0)


@dataclass(eq=False, slots=True)
class Iterate:
    """A point with multipliers y for g and λ for h: all that the stopping test needs."""

    form: StandardForm
    point: Point
    y: Floats
    lam: Floats
    multipliers: Floats = field(init=False)  # y and λ as one signed multiplier per entry
    lagrangian_gradient: Floats = field(init=False)  # ∇f + ∇gᵀy + ∇hᵀλ, with 0 for fixed variables
    residuals: Residuals = field(init=False)

    def __post_init__(self) -> None:
        form, (x, _, g, h, gradient, jacobian) = self.form, self.point
        if len(self.y) != len(g) or len(self.lam) != len(h):
            raise ValueError("there must be one y for each equality and one λ for each inequality")
        self.multipliers = multipliers = np.zeros(form.structure.size)
        self.lagrangian_gradient = total = np.empty(len(x))
        self.residuals = Residuals._make(
            _residuals(*form.pattern, g, h, gradient, jacobian, self.y, self.lam, multipliers, total)
        )

    @property
    def lagrangian(self) -> float:
        return float(self.point.f) + dot(self.y, self.point.g) + dot(self.lam, self.point.h)

    @property
    def whole_multipliers(self) -> Floats:
        """The multipliers by entry, with those of the fixed variables filled in."""
        point, fixed, multipliers = self.point, self.form.fixed, self.multipliers.copy()
        rows, columns = self.form.structure.jacobian_coordinates
        pulls = np.bincount(columns, point.jacobian * multipliers.take(rows), len(point.x))
        multipliers[fixed] = -(point.gradient[fixed] + pulls[fixed])
        return multipliers

    @property
    def gradient_norms(self) -> GradientNorms | None:
        """The sizes of ∇L if the method defines a Lagrangian of its own, and otherwise None."""
        return None

    @property
    def gap(self) -> float:
        """A first-order estimate of how far f is from its optimal value."""
        return abs(dot(self.y, self.point.g)) + dot(self.lam, np.abs(self.point.h))


@kernel
def _fill_distances(
    entries: Indices, signs: Floats, bounds: Floats, x: Floats, c: Floats, g: Floats, h: Floats
) -> None:
    for k in range(len(g)):
        g[k] = c[entries[k] - len(x)] - bounds[k]
    for k in range(len(h)):
        i = entries[len(g) + k]
        h[k] = signs[len(g) + k] * ((x[i] if i < len(x) else c[i - len(x)]) - bounds[len(g) + k])


@kernel
def _residuals(
    g_entries: Indices,
    h_entries: Indices,
    h_signs: Floats,
    fixed: Ints,
    rows: Indices,
    columns: Indices,
    g: Floats,
    h: Floats,
    gradient: Floats,
    jacobian: Floats,
    y: Floats,
    lam: Floats,
    multipliers: Floats,
    total: Floats,
) -> tuple[float, float, float]:
    """Return the three residuals. Write the multipliers by entry into `multipliers`, and ∇L into `total`."""
    for k in range(len(y)):
        multipliers[g_entries[k]] = y[k]
    for k in range(len(lam)):
        multipliers[h_entries[k]] += h_signs[k] * lam[k]
    for i in range(len(total)):
        total[i] = gradient[i] + multipliers[i]
    for k in range(len(jacobian)):
        total[columns[k]] += jacobian[k] * multipliers[rows[k]]
    for k in range(len(fixed)):
        total[fixed[k]] = 0.0
    stationarity = feasibility = complementarity = 0.0
    for i in range(len(total)):
        stationarity = _larger(stationarity, abs(total[i]))
    for i in range(len(g)):
        feasibility = _larger(feasibility, abs(g[i]))
    for i in range(len(h)):
        feasibility = _larger(feasibility, h[i])
        # A negative λ is no multiplier at all, so it counts in full.
        price, room = 1.0 if lam[i] > 1.0 else lam[i], 1.0 if abs(h[i]) > 1.0 else abs(h[i])
        slackness = price * room if lam[i] >= 0 else -lam[i]
        complementarity = _larger(complementarity, slackness)
    return stationarity, feasibility, complementarity


@inner_kernel
def _larger(a: float, b: float) -> float:
    """Return the larger number, or NaN if either is, which `max` would not."""
    return b if b > a or b != b else a
