"""One object controls a run: its budget of time and iterations, its counts, its progress, and Ctrl-C."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any, Literal, TypeVar

from orpf.arrays import Floats
from orpf.compiled import clock
from orpf.search.corners import ROUGH, across_corners
from orpf.solvers.driver import Method, Observer, Stopping, optimize, stopped_after
from orpf.solvers.problem import Problem
from orpf.solvers.solution import Effort, LogEntry, OuterEntry, Solution
from orpf.solvers.standard_form import Iterate

Item = TypeVar("Item")
Reason = Literal["time_limit", "max_iterations", "interrupted"]
STOPPED = {
    "time_limit": "stopped at the time limit",
    "max_iterations": "stopped at the limit of iterations",
    "interrupted": "interrupted",
}
_GRACE_SECONDS = 0.5  # past the time limit, to verify the answer in hand; that is enough for a small grid


@dataclass(frozen=True)
class Watcher:
    """The callbacks through which a caller follows a run."""

    step: Observer | None = None  # is called after each Newton step
    keep: Callable[[OuterEntry, Iterate], Any] | None = None  # turns an iteration into an entry of `outer`
    row: Callable[[Any], None] | None = None  # is called with each finished row of a batch
    progress: Callable[[int, int], None] = lambda done, total: None
    note: Callable[[str], None] = lambda text: None


class Halt(Exception):
    """The user's limit on time or iterations, or Ctrl-C, ends a search."""


@dataclass
class Budget:
    """What is left of the user's limits. A run and its side problems all draw on one of these."""

    deadline: float  # on the `clock`
    iterations: float
    limit: float  # the user's number of iterations, for messages
    stopped: Reason | None = None

    @classmethod
    def of(cls, seconds: float | None, iterations: float | None) -> "Budget":
        """Return a budget whose time starts now. None stands for no limit."""
        most = inf if iterations is None else iterations
        return cls(inf if seconds is None else clock() + seconds, most, most)


class RunControl:
    """Every solve of a run goes through this, so the user's limits cover them all and their work adds up."""

    def __init__(
        self, method: Method, stopping: Stopping, watcher: Watcher = Watcher(), budget: Budget | None = None
    ) -> None:
        self.method, self.stopping, self.tol, self._watcher = method, stopping, stopping.tol, watcher
        self.budget = budget or Budget.of(stopping.time_limit, stopping.max_iterations)
        self.count_afresh()

    def count_afresh(self) -> None:
        """Restart the counts and the log, for a stage that is reported apart. The budget runs on."""
        self.began, self.effort, self.solves = clock(), Effort(), 0
        self.phase = "again"  # of later solves, in the log
        self._log: list[LogEntry] = []
        self.outer: list[Any] = []

    def aside(self, method: Method | None = None, stopping: Stopping | None = None) -> "RunControl":
        """Return a control for side problems, which draws on this budget but has its own counts and log."""
        return RunControl(method or self.method, stopping or self.stopping, budget=self.budget)

    @property
    def stopped(self) -> Reason | None:
        return self.budget.stopped

    @property
    def cause(self) -> str:
        """Why the run ended early, as in "stopped at the limit of 12 iterations"; "" if it did not."""
        if self.stopped == "max_iterations":
            return stopped_after(self.budget.limit)
        return STOPPED[self.stopped] if self.stopped else ""

    @property
    def seconds(self) -> float:
        return clock() - self.began

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.budget.deadline - clock())

    def solve(
        self, problem: Problem, multipliers: Floats | None = None, most: float = inf, tol: float | None = None
    ) -> Solution:
        """Solve within the budget, and in no more than `most` iterations.

        A `tol` wider than the user's is for a solve that only leads to another.
        """
        if problem.corners:
            exactly = partial(self._solve, tol=tol, most=most)
            roughly = partial(self._solve, tol=max(tol or self.tol, ROUGH), most=most)
            return across_corners(problem, roughly, exactly, multipliers, tol or self.tol)
        return self._solve(problem, multipliers, tol, most)

    def _solve(
        self, problem: Problem, multipliers: Floats | None, tol: float | None, most: float
    ) -> Solution:
        left = self.budget.iterations
        if most == inf and left < inf and self.stopping.max_iterations is None:
            most = self.method.default_max_iterations  # the user's limit is not meant to lengthen this one
        stopping = Stopping(
            tol=tol or self.tol,
            max_iterations=None if min(most, left) == inf else int(min(most, left)),
            time_limit=self.seconds_left,
            close_gap=self.stopping.close_gap and (tol is None or tol < self.tol),
            at_first=self.stopping.at_first,
        )
        solution = optimize(
            problem,
            self.method,
            stopping,
            multipliers=multipliers,
            observer=self._observe if self._watcher.step else None,
            outer_observer=self._keep if self._watcher.keep else None,
        )
        self._count(solution)
        if solution.interrupted:
            self._interrupt()
        elif solution.stopped_by_request and most < left and self.seconds_left:
            return replace(solution, stopped_by_request=False)  # the limit was our own
        elif solution.stopped_by_request and self.limit_reached():
            return replace(solution, message=self.cause)  # the driver would name only what was left
        return solution

    def trial(
        self, problem: Problem, multipliers: Floats | None = None, most: float = inf, tol: float | None = None
    ) -> Solution:
        """Solve inside a `searching` block, and end that block if the budget runs out first."""
        self.check()
        solution = self.solve(problem, multipliers, most, tol)
        if solution.status != "optimal":
            self.check()
        return solution

    def limit_reached(self) -> Reason | None:
        """Return the first limit that has been reached, if any, and record it in `stopped`."""
        if not self.stopped and self.seconds_left <= 0:
            self.budget.stopped = "time_limit"
        if not self.stopped and self.budget.iterations <= 0:
            self.budget.stopped = "max_iterations"
        return self.stopped

    def check(self) -> None:
        """End the enclosing `searching` block if the budget has run out or the user has interrupted."""
        if self.limit_reached():
            raise Halt

    def is_overdue(self) -> bool:
        """Whether the time limit and its grace have passed, so that even the final checks must end."""
        return clock() > self.budget.deadline + _GRACE_SECONDS and bool(self.limit_reached())

    def until_overdue(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield these lazily made items, but ask for no more once the run is overdue."""
        for item in () if self.is_overdue() else items:
            yield item
            if self.is_overdue():
                return

    @contextmanager
    def searching(self, phase: str) -> Iterator[None]:
        """Run a block that may be ended at any point, so it must keep its best so far. `stopped` says why."""
        outer, self.phase = self.phase, phase
        try:
            with suppress(Halt):
                yield
        except KeyboardInterrupt:
            self._interrupt()
        finally:
            self.phase = outer

    def pass_on_interrupt(self) -> None:
        """Raise a Ctrl-C that was caught earlier, for a job that has no use for a half-finished answer."""
        if self.stopped == "interrupted":
            raise KeyboardInterrupt

    def report(self, text: str, done: int = 0, total: int = 0) -> None:
        logging.getLogger("orpf").info(text)
        if total:
            self._watcher.progress(done, total)

    def with_totals(self, solution: Solution) -> Solution:
        """Return the solution with the effort and the log of all solves. The log ends on this solution."""
        if self.stopped == "interrupted":
            message = (
                solution.message
                if solution.status != "not_converged" or solution.interrupted
                else "interrupted"
            )
            solution = replace(solution, message=message, interrupted=True)
        if self.solves <= 1:
            return solution
        counts = self.effort.iterations, self.effort.newton_steps
        chosen = LogEntry(*counts, solution.objective, *solution.residuals, 0.0, "chosen")
        return replace(solution, effort=self.effort, log=(*self._log, chosen))

    def _interrupt(self) -> None:
        self.budget.stopped, self.budget.deadline = "interrupted", min(self.budget.deadline, clock())

    def _count(self, solution: Solution) -> None:
        self._log += [self._in_turn(entry) for entry in solution.log if entry.newton_step or not self.solves]
        self.solves += 1
        self.effort.add(solution.effort)
        self.budget.iterations -= solution.effort.iterations

    def _observe(self, entry: LogEntry, iterate: Iterate) -> None:
        if self._watcher.step and (entry.newton_step or not self.solves):
            self._watcher.step(self._in_turn(entry), iterate)

    def _keep(self, entry: OuterEntry, iterate: Iterate) -> None:
        if keep := self._watcher.keep:
            entry = entry._replace(iteration=self.effort.iterations + entry.iteration, solve=self.solves + 1)
            self.outer.append(keep(entry, iterate))

    def _in_turn(self, entry: LogEntry) -> LogEntry:
        """Return the entry with its counts numbered on from the earlier solves."""
        if not self.solves:
            return entry
        return entry._replace(
            iteration=self.effort.iterations + entry.iteration,
            newton_step=self.effort.newton_steps + entry.newton_step,
            phase=f"{self.phase} {entry.phase}".rstrip(),
        )
