"""A problem whose objective has a penalty on every discrete control that is between two steps."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from orpf.arrays import Floats
from orpf.search.steps import Trials
from orpf.solvers.problem import Evaluation, Problem


class Sinusoidal(Problem):
    """The problem of `trials`, with weight·Σ sin²(π·setting) added to its objective."""

    is_scaled = True
    weight = 0.0

    def __init__(self, trials: Trials) -> None:
        inner, pattern = trials.problem, trials.problem.structure
        self._trials, self.geometric, self.corners = trials, inner.geometric, inner.corners
        self.start, self.lower, self.upper = inner.start, inner.lower, inner.upper
        self.structure = replace(
            pattern,
            hessian_rows=np.concatenate([pattern.hessian_rows, trials.entries]),
            hessian_columns=np.concatenate([pattern.hessian_columns, trials.entries]),
        )

    def with_weight(self, weight: float) -> Self:
        changed = copy(self)
        changed.weight = weight
        return changed

    def evaluate(self, x: Floats) -> Evaluation:
        f, c, gradient, jacobian = self._trials.problem.evaluate(x)
        angles, slopes = self._angles(x)
        gradient[self._trials.entries] += self.weight * slopes * np.sin(2 * angles)
        return Evaluation(f + self.weight * float(np.sum(np.sin(angles) ** 2)), c, gradient, jacobian)

    def hessian(self, x: Floats, multipliers: Floats, objective_weight: float = 1.0) -> Floats:
        angles, slopes = self._angles(x)
        own = 2 * objective_weight * self.weight * slopes**2 * np.cos(2 * angles)
        return np.concatenate([self._trials.problem.hessian(x, multipliers, objective_weight), own])

    def _angles(self, x: Floats) -> tuple[Floats, Floats]:
        """Return π·setting for each control, and its slope, which changes at each of uneven steps."""
        trials, values = self._trials, x[self._trials.entries]
        below = np.clip(np.floor(trials.steps.counts(values)), trials.lowest, trials.highest - 1)
        low, high = trials.steps.values(below), trials.steps.values(below + 1)
        slopes = np.pi / np.where(trials.lowest < trials.highest, high - low, np.inf)
        return slopes * (values - low), slopes
