"""The warm-started solves of a search, with one account of their effort and one clock."""

from dataclasses import dataclass, replace
from math import inf
from typing import Literal

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.compiled import clock
from orpf.solvers.driver import Observer, optimize
from orpf.solvers.solution import LogEntry, Solution
from orpf.solvers.standard_form import Iterate
from orpf.studies.discrete.lattice import Lattice
from orpf.studies.options import Options

Reason = Literal["time_limit", "max_iterations", "interrupted"]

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
        self.controls, self._options, self._observer = controls, options, observer
        self._effort, self._log = (
            replace(relaxed.effort, seconds=dict(relaxed.effort.seconds)),
            [*relaxed.log],
        )
        self._iterations = max(_LEAST_ITERATIONS, _PATIENCE * relaxed.effort.iterations)
        self._deadline = began + (inf if options.stopping.time_limit is None else options.stopping.time_limit)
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
            observer=self._observe if self._observer else None,
        )
        self._count(solution)
        if solution.interrupted:
            raise Halt("interrupted")
        if solution.status != "optimal":
            self._left()
        return Node(low, high, np.clip(self.controls.settings(solution.x), low, high), solution)

    def with_totals(self, solution: Solution) -> Solution:
        """The solution with the effort and the log of all solves. The log ends on this solution."""
        counts = self._effort.iterations, self._effort.newton_steps
        chosen = LogEntry(*counts, solution.objective, *solution.residuals, 0.0, "chosen")
        return replace(solution, effort=self._effort, log=(*self._log, chosen))

    def _left(self) -> tuple[float, float]:
        limit = self._options.stopping.max_iterations
        seconds = self._deadline - clock()
        iterations = inf if limit is None else limit - self._effort.iterations
        if seconds <= 0 or iterations <= 0:
            raise Halt("time_limit" if seconds <= 0 else "max_iterations")
        return seconds, iterations

    def _count(self, solution: Solution) -> None:
        total = self._effort
        self._log += [self._renumbered(entry) for entry in solution.log if entry.newton_step]
        self.solves += 1
        total.iterations += solution.effort.iterations
        total.newton_steps += solution.effort.newton_steps
        total.factorizations += solution.effort.factorizations
        for part, seconds in solution.effort.seconds.items():
            total.seconds[part] = total.seconds.get(part, 0.0) + seconds

    def _observe(self, entry: LogEntry, iterate: Iterate) -> None:
        if self._observer and entry.newton_step:
            self._observer(self._renumbered(entry), iterate)

    def _renumbered(self, entry: LogEntry) -> LogEntry:
        return entry._replace(
            iteration=self._effort.iterations + entry.iteration,
            newton_step=self._effort.newton_steps + entry.newton_step,
            phase=f"discrete {entry.phase}".rstrip(),
        )
