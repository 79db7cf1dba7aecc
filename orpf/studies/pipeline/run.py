"""Several solves that count as one: one account of their effort, one log and one clock."""

from dataclasses import replace
from math import inf

from orpf.arrays import Floats
from orpf.compiled import clock
from orpf.solvers.driver import Observer, Stopping, optimize
from orpf.solvers.problem import Problem
from orpf.solvers.solution import Effort, LogEntry, Solution
from orpf.solvers.standard_form import Iterate
from orpf.studies.inputs.request import Options


class Account:
    def __init__(
        self, first: Solution, stopping: Stopping, began: float, observer: Observer | None, phase: str
    ) -> None:
        """Later solves' steps are logged under `phase`."""
        self.effort: Effort = replace(first.effort, seconds=dict(first.effort.seconds))
        self.log, self._stopping, self._observer, self._phase = [*first.log], stopping, observer, phase
        self._deadline = began + (inf if stopping.time_limit is None else stopping.time_limit)

    @property
    def observer(self) -> Observer | None:
        return self._observe if self._observer else None

    @property
    def left(self) -> tuple[float, float]:
        """The seconds and the iterations that the user's limits still allow."""
        limit = self._stopping.max_iterations
        return max(0.0, self._deadline - clock()), inf if limit is None else max(
            0, limit - self.effort.iterations
        )

    @property
    def stopping(self) -> Stopping:
        seconds, iterations = self.left
        return replace(
            self._stopping, time_limit=seconds, max_iterations=None if iterations == inf else int(iterations)
        )

    def count(self, solution: Solution) -> None:
        total = self.effort
        self.log += [self._renumbered(entry) for entry in solution.log if entry.newton_step]
        total.iterations += solution.effort.iterations
        total.newton_steps += solution.effort.newton_steps
        total.factorizations += solution.effort.factorizations
        for part, seconds in solution.effort.seconds.items():
            total.seconds[part] = total.seconds.get(part, 0.0) + seconds

    def with_totals(self, solution: Solution) -> Solution:
        """The solution with the effort and the log of all solves. The log ends on this solution."""
        counts = self.effort.iterations, self.effort.newton_steps
        chosen = LogEntry(*counts, solution.objective, *solution.residuals, 0.0, "chosen")
        return replace(solution, effort=self.effort, log=(*self.log, chosen))

    def _observe(self, entry: LogEntry, iterate: Iterate) -> None:
        if self._observer and entry.newton_step:
            self._observer(self._renumbered(entry), iterate)

    def _renumbered(self, entry: LogEntry) -> LogEntry:
        return entry._replace(
            iteration=self.effort.iterations + entry.iteration,
            newton_step=self.effort.newton_steps + entry.newton_step,
            phase=f"{self._phase} {entry.phase}".rstrip(),
        )


def continued(
    first: Solution,
    problem: Problem,
    options: Options,
    began: float,
    multipliers: Floats | None = None,
    observer: Observer | None = None,
) -> Solution:
    """One more solve by the same method, counted with `first`."""
    account = Account(first, options.stopping, began, observer, "again")
    second = optimize(
        problem, options.method, account.stopping, multipliers=multipliers, observer=account.observer
    )
    account.count(second)
    return account.with_totals(second)
