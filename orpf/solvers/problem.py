"""What a method is given to solve."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.solvers.kkt import Structure


class Evaluation(NamedTuple):
    """The values and the first derivatives of a problem at one point, in this order.

    Attributes:
        objective: f(x).
        constraints: c(x).
        gradient: The gradient of f.
        jacobian: One value for each entry of the structure's Jacobian pattern.
    """

    objective: float
    constraints: Floats
    gradient: Floats
    jacobian: Floats


class Problem(ABC):
    """Minimise f(x) subject to lower ≤ [x; c(x)] ≤ upper.

    The n variables and m constraints are together the n + m *entries*. An entry with equal bounds is
    a fixed variable or an equality; an infinite bound is none. A multiplier per entry u is signed so
    that ∇f + u[:n] + ∇cᵀu[n:] = 0: positive at an upper bound, negative at a lower one.
    """

    structure: Structure
    start: Floats
    lower: Floats
    upper: Floats
    # In ascending order, the positive variables that are better stepped in their logarithms.
    geometric: Ints = np.zeros(0, np.int64)
    is_scaled = False  # its values are near 1 already, so no method should scale it again
    corners: Any = None  # pairs of variables of which one must be at a bound; a method's caller picks which

    @abstractmethod
    def evaluate(self, x: Floats) -> Evaluation:
        """Return f, c and their first derivatives, in new arrays."""

    @abstractmethod
    def hessian(self, x: Floats, multipliers: Floats, objective_weight: float = 1.0) -> Floats:
        """Return objective_weight·∇²f + Σ multipliers_i·∇²c_i, on the structure's Hessian pattern."""

    def with_changes(
        self, *, start: Floats | None = None, lower: Floats | None = None, upper: Floats | None = None
    ) -> Self:
        """Return a copy with another start or other bounds. It shares the functions and the ordering."""
        changed = copy(self)
        changed.start = self.start if start is None else start
        changed.lower = self.lower if lower is None else lower
        changed.upper = self.upper if upper is None else upper
        return changed
