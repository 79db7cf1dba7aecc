"""Terms with constant derivatives."""

from typing import Any

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.assembly import Pattern, Term


class Linear(Term):
    """Adds coefficient·variable to a row, for each triple. The three arrays broadcast together."""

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


class Squares(Term):
    """Adds Σ weight·(variable − centre)² to the objective."""

    def __init__(self, variables: Ints, centres: Floats, weights: Floats) -> None:
        self._variables, self._centres, self._weights = variables, centres, weights

    def pattern(self) -> Pattern:
        return Pattern(hessian_rows=self._variables, hessian_columns=self._variables)

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        offsets = x[self._variables] - self._centres
        np.add.at(gradient, self._variables, 2 * self._weights * offsets)
        return float(self._weights @ offsets**2)

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        hessian += 2 * weight * self._weights
