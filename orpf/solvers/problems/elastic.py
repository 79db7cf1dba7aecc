"""A problem whose limits may be broken, at a price per unit."""

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.solvers.kkt import Structure
from orpf.solvers.problem import Evaluation, Problem


class Elastic(Problem):
    """Minimise objective_weight·f(x) + Σ prices_i·(distance of entry i from its bounds), made smooth.

    `prices` has one value per entry of `inner`; an infinite price keeps that entry's bounds hard. Each
    soft bound gets a variable e ≥ 0: lower ≤ entry + e_lower − e_upper ≤ upper. A soft variable becomes
    free, and a new constraint carries its bounds. So the entries here are

        [ x, elastic variables ; inner constraints, soft variables' constraints ]
    """

    def __init__(self, inner: Problem, prices: Floats, objective_weight: float = 1.0) -> None:
        self.inner, self.objective_weight = inner, objective_weight
        self.geometric, self.is_scaled, self.corners = inner.geometric, inner.is_scaled, inner.corners
        old = inner.structure
        n, m = old.variables, old.constraints
        soft = np.isfinite(prices)
        soft[:n] &= inner.lower[:n] < inner.upper[:n]
        below = np.flatnonzero(soft & (inner.lower > -np.inf))
        above = np.flatnonzero(soft & (inner.upper < np.inf))
        self._softened = np.concatenate([below, above])
        self._signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self._prices = prices[self._softened]
        self._carried = np.unique(self._softened[self._softened < n])
        # These cost half their squares, and must not become cheaper with the rest of the objective.
        self._stiff = inner.corners.give if inner.corners else np.zeros(0, np.int64)
        extra, carried = len(self._softened), len(self._carried)

        # The entry that holds the bounds of each of the inner problem's entries.
        self.entries = np.concatenate([np.arange(n), n + extra + np.arange(m)])
        self.entries[self._carried] = n + extra + m + np.arange(carried)
        self._rows = self.entries[self._softened] - n - extra
        self.structure = Structure(
            n + extra,
            m + carried,
            np.concatenate([old.jacobian_rows, m + np.arange(carried), self._rows]),
            np.concatenate([old.jacobian_columns, self._carried, n + np.arange(extra)]),
            np.concatenate([old.hessian_rows, self._stiff]),
            np.concatenate([old.hessian_columns, self._stiff]),
            None if old.blocks is None else self._blocks(old.blocks, n),
            old.border,
        )
        self.lower, self.upper = np.full(self.structure.size, -np.inf), np.full(self.structure.size, np.inf)
        self.lower[self.entries], self.upper[self.entries] = inner.lower, inner.upper
        self.lower[n : n + extra] = 0.0
        self.start = self.extend(inner.start)

    def _blocks(self, blocks: Ints, n: int) -> Ints:
        """Return the factorisation's block labels, with new blocks for the elastic variables and rows."""
        order = np.argsort(blocks[n:], kind="stable")
        rank = np.empty(len(order), np.int64)
        rank[order] = np.arange(len(order)) - np.searchsorted(blocks[n:][order], blocks[n:][order])
        group = np.concatenate([np.arange(n), n + 2 * blocks[n:] + rank // 2])
        additions = np.concatenate([self._softened, self._carried])
        labels = blocks.max() + 1 + np.unique(group[additions], return_inverse=True)[1]
        extra = len(self._softened)
        return np.concatenate([blocks[:n], labels[:extra], blocks[n:], labels[extra:]])

    def extend(self, x: Floats) -> Floats:
        """Return x with the smallest elastic variables that satisfy the soft bounds."""
        values = np.concatenate([x, self.inner.evaluate(x).constraints])[self._softened]
        bounds = np.where(self._signs > 0, self.inner.lower[self._softened], self.inner.upper[self._softened])
        return np.concatenate([x, np.maximum(self._signs * (bounds - values), 0.0)])

    def largest_breach(self, x: Floats) -> float:
        return float(x[self.inner.structure.variables :].max(initial=0.0))

    def evaluate(self, x: Floats) -> Evaluation:
        n = self.inner.structure.variables
        f, c, gradient, jacobian = self.inner.evaluate(x[:n])
        rows = np.concatenate([c, x[self._carried]])
        gradient, rest = self.objective_weight * gradient, (1 - self.objective_weight) * x[self._stiff]
        gradient[self._stiff] += rest
        return Evaluation(
            self.objective_weight * f + float(self._prices @ x[n:] + rest @ x[self._stiff] / 2),
            rows + np.bincount(self._rows, self._signs * x[n:], len(rows)),
            np.concatenate([gradient, self._prices]),
            np.concatenate([jacobian, np.ones(len(self._carried)), self._signs]),
        )

    def hessian(self, x: Floats, multipliers: Floats, objective_weight: float = 1.0) -> Floats:
        old = self.inner.structure
        weight = objective_weight * self.objective_weight
        values = self.inner.hessian(x[: old.variables], multipliers[: old.constraints], weight)
        return np.concatenate([values, np.full(len(self._stiff), objective_weight - weight)])
