"""The textbook problems, and methods' runs on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from orpf.arrays import Floats
from orpf.solvers.driver import Stopping
from orpf.solvers.solution import OuterEntry, Solution
from orpf.studies.experiments.runs import MethodRecord


class Statement(NamedTuple):
    """A textbook problem as `--list` prints it, with its known answer and its starts."""

    problem: str
    minimize: str
    subject_to: str
    solution: tuple[float, ...]
    multipliers: tuple[float, ...] | None  # None where there are none
    feasible_start: tuple[float, ...]
    infeasible_start: tuple[float, ...]


class OuterPoint(NamedTuple):
    """The end of an outer iteration, with its point and its multipliers."""

    entry: OuterEntry
    x: tuple[float, ...]
    multipliers: tuple[float, ...]  # in the order of `Statement.subject_to`


class TextbookRun(NamedTuple):
    """A row of `orpf textbook` is one method's run on one problem from one start.

    Keys:
        problem, method, status: Which run this is, and how it ended.
        start: `feasible`, `infeasible`, or `given` for a point of your own.
        x, multipliers: The answer. The multipliers follow the order in `--list`, and are positive for
            inequalities.
        iterations, newton_steps: The outer and the inner iterations.
        primal_error, dual_error: The distances from the known answer, in the max norm. On `p2` any
            multipliers that sum to 1 are right. `cusp` and `point` have none: there the estimates grow as the
            tolerance falls.
        changed_parameters: The parameters that differ from the method's defaults.
        objective, factorizations, stationarity, feasibility, complementarity: These are in JSON, or given by
            `--columns`.
        start_point, parameters, message: These are in JSON only.
    """

    problem: str
    method: str
    family: str  # the method that a preset configures
    record: MethodRecord
    start: str
    start_point: tuple[float, ...]
    solution: Solution | None  # None if the method raised an exception
    message: str
    multipliers: tuple[float, ...] | None = None
    primal_error: float | None = None
    dual_error: float | None = None
    path: Floats | None = None  # the start and the point after each Newton step, one to a row
    outer: tuple[int, ...] = ()  # the rows of `path` that end an outer iteration
    iterations: tuple[OuterPoint, ...] = ()

    @property
    def parameters(self) -> dict[str, Any]:
        return self.record.parameters


@dataclass(frozen=True, eq=False)
class TextbookStudy:
    runs: tuple[TextbookRun, ...]
    statements: tuple[Statement, ...]
    stopping: Stopping
    classic: bool
    table: str = "methods"  # the name of the table that it shows
    columns: tuple[str, ...] = ()  # the keys of the table's columns; empty for its usual ones

    @property
    def tol(self) -> float:
        return self.stopping.tol
