"""The textbook problems, and methods' runs on them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from orpf.arrays import Floats
from orpf.solvers.solution import Solution


class Statement(NamedTuple):
    problem: str
    minimize: str
    subject_to: str
    solution: tuple[float, ...]
    multipliers: tuple[float, ...] | None  # None where there are none
    feasible_start: tuple[float, ...]
    infeasible_start: tuple[float, ...]


class TextbookRun(NamedTuple):
    problem: str
    method: str
    family: str  # the method that a preset configures
    parameters: dict[str, Any]
    start: str  # "feasible" or "infeasible"
    solution: Solution | None  # None if the method raised an exception
    message: str
    multipliers: tuple[float, ...] | None = None  # in the order of `Statement.subject_to`
    primal_error: float | None = None
    dual_error: float | None = None
    path: Floats | None = None  # the start and the point after each Newton step, one to a row
    outer: tuple[int, ...] = ()  # the rows of `path` that end an outer iteration


class Landscape(NamedTuple):
    """A problem in two variables, sampled on a grid around its starts and its answer."""

    x1: Floats
    x2: Floats
    objective: Floats  # indexed [x2, x1]
    inequalities: Floats  # one such array for each; feasible where ≤ 0
    equalities: Floats
    solution: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class TextbookStudy:
    runs: tuple[TextbookRun, ...]
    statements: tuple[Statement, ...]
    tol: float
    classic: bool
