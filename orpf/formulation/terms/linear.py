"""Linear and quadratic terms, from which most objectives and limits are made."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from orpf.arrays import Floats, Ints, dot
from orpf.formulation.assembly import Assembly, Bounds, Pattern, Term

_PRICE = 1.0  # as a voltage's, in the search for the least violation


class Linear(Term):
    """A term that adds coefficient·variable to a row, for each triple. The arrays broadcast together."""

    def __init__(self, rows: Ints, variables: Ints, coefficients: Any) -> None:
        self._rows, self._variables, self._coefficients = (
            part.ravel() for part in np.broadcast_arrays(rows, variables, np.asarray(coefficients, float))
        )

    def pattern(self) -> Pattern:
        return Pattern(self._rows, self._variables)

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        jacobian[:] = self._coefficients
        np.add.at(c, self._rows, self._coefficients * x[self._variables])
        return 0.0


class LinearLimit(Linear):
    """Σ coefficients·variables ≤ at, as a limit that a user knows. Each element has a row of variables."""

    def __init__(
        self,
        model: Assembly,
        element: str,
        ids: Any,
        limit: str,
        variables: Ints,
        coefficients: Any,
        at: Floats,
        unit: str = "pu",
        per_unit: float = 1.0,  # what 1 pu is in the unit of `at`
    ) -> None:
        rows = model.rows(-np.inf, at / per_unit, model.blocks(len(ids)), _PRICE)
        self._bounds = Bounds(element, ids, limit, 1, rows, True, at, unit, 1 / per_unit)
        super().__init__(rows[:, None], variables, coefficients)

    def bounds(self, x: Floats) -> Iterable[Bounds]:
        return [self._bounds]


class Quadratic(Term):
    """A term that adds Σ slope·d + weight·d² to the objective, where d = variable − centre.

    A `constant` counts in what is reported, but is kept from the solver, whose tests are relative.
    """

    def __init__(
        self, variables: Ints, centres: Any, weights: Floats, slopes: Any = 0.0, constant: float = 0.0
    ) -> None:
        self._variables, self._centres, self.constant = variables, centres, constant
        self._weights, self._slopes = weights, slopes

    def pattern(self) -> Pattern:
        return Pattern(hessian_rows=self._variables, hessian_columns=self._variables)

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        offsets = x[self._variables] - self._centres
        np.add.at(gradient, self._variables, self._slopes + 2 * self._weights * offsets)
        return dot(self._slopes + self._weights * offsets, offsets)

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        hessian += 2 * weight * self._weights

    def slack(self, x: Floats) -> float:
        return -self.constant


class Distance(Linear):
    """Σ weight·|variable − target|, made smooth: variable − target = above − below, with both at least 0."""

    def __init__(self, model: Assembly, variables: Ints, targets: Floats, weights: Floats) -> None:
        self._measured, self._targets, self._weights = variables, targets, weights
        blocks = model.blocks(len(variables))
        offsets = model.start[variables] - targets
        self._above = model.variables(np.maximum(offsets, 0.0), 0.0, blocks=blocks)
        self._below = model.variables(np.maximum(-offsets, 0.0), 0.0, blocks=blocks)
        rows = model.rows(targets, targets, blocks)
        super().__init__(rows, np.array([variables, self._above, self._below]), [[1], [-1], [1]])

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        super().evaluate(x, c, gradient, jacobian)
        gradient[self._above] += self._weights
        gradient[self._below] += self._weights
        return dot(self._weights, x[self._above] + x[self._below])

    def slack(self, x: Floats) -> float:
        return dot(self._weights, x[self._above] + x[self._below] - np.abs(x[self._measured] - self._targets))
