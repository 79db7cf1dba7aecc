"""The warm-started solves of a search, with one account of their effort and one clock."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.solvers.driver import Observer, optimize
from orpf.solvers.solution import Solution
from orpf.studies.discrete.lattice import Lattice
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.run import Account

Reason = Literal["time_limit", "max_iterations", "interrupted"]
STOPPED = {
    "time_limit": "stopped at the time limit",
    "max_iterations": "stopped at the limit of iterations",
    "interrupted": "interrupted",
}

_LEAST_ITERATIONS, _PATIENCE = 40, 3  # a trial gets this many, or this many times the continuous solve's


class OutOfSolves(Exception):
    """A stage of the search has used up its allowance."""


class Halt(Exception):
    """The user's limit on time or iterations, or Ctrl-C."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


@dataclass(frozen=True, eq=False)
class Node:
    """A range of settings for each control, and the solve within them."""

    low: Floats
    high: Floats
    settings: Floats
    solution: Solution

    @property
    def cost(self) -> float:
        return self.solution.objective if self.solution.status == "optimal" else inf

    @property
    def distances(self) -> Floats:
        """From the nearest step."""
        return np.abs(self.settings - self.settings.round())

    @property
    def held(self) -> Bools:
        return self.low == self.high


class Trials:
    def __init__(
        self, controls: Lattice, options: Options, relaxed: Solution, began: float, observer: Observer | None
    ) -> None:
        self.controls, self._options = controls, options
        self.account = Account(relaxed, options.stopping, began, observer, "discrete")
        self._iterations = max(_LEAST_ITERATIONS, _PATIENCE * relaxed.effort.iterations)
        self.solves, self.allowed = 1, inf

    def solve(self, near: Node, low: Floats, high: Floats, tol: float | None = None) -> Node:
        """Solve within these ranges, starting from `near`."""
        if self.solves >= self.allowed:
            raise OutOfSolves
        seconds, iterations = self._left()
        stopping = replace(
            self._options.stopping,
            tol=tol or self._options.stopping.tol,
            time_limit=seconds,
            max_iterations=int(min(iterations, self._iterations)),
        )
        solution = optimize(
            self.controls.restrict(low, high, near.solution.x),
            self._options.method,
            stopping,
            multipliers=near.solution.multipliers,
            observer=self.account.observer,
        )
        self.account.count(solution)
        self.solves += 1
        if solution.interrupted:
            raise Halt("interrupted")
        if solution.status != "optimal":
            self._left()
        return Node(low, high, np.clip(self.controls.settings(solution.x), low, high), solution)

    def _left(self) -> tuple[float, float]:
        seconds, iterations = self.account.left
        if seconds <= 0 or iterations <= 0:
            raise Halt("time_limit" if seconds <= 0 else "max_iterations")
        return seconds, iterations
