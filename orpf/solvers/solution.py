"""What every method returns."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from orpf.arrays import Floats
from orpf.compiled import clock
from orpf.solvers.standard_form import GradientNorms, Residuals

Status = Literal["optimal", "best_effort", "infeasible", "not_converged"]  # no method gives the second
SOLVED = ("optimal", "best_effort")  # of verified set-points, which may be applied


class Stop(Exception):
    """Raised by a method that cannot go on; the driver returns the last point with this message."""

    def __init__(self, message: str, status: Status = "not_converged", *, by_request: bool = False) -> None:
        super().__init__(message)
        self.status, self.by_request = status, by_request


class LogEntry(NamedTuple):
    """A line of the log, for the start or for the point after one Newton step."""

    iteration: int
    newton_step: int
    objective: float
    stationarity: float
    feasibility: float
    complementarity: float
    step_length: float
    phase: str  # "" for the method proper


class OuterEntry(NamedTuple):
    """The end of one outer iteration, with the work that this iteration took."""

    iteration: int
    parameter: float | None  # the ρ, μ or c that it used
    objective: float
    residuals: Residuals
    newton_steps: int
    factorizations: int
    solve: int = 1  # which one, in a run of several


@dataclass
class Effort:
    """The work done so far."""

    iterations: int = 0
    newton_steps: int = 0
    factorizations: int = 0
    seconds: dict[str, float] = field(default_factory=dict)  # ordering, derivatives, factorization, solves

    @property
    def counted_factorizations(self) -> int | None:
        """The number of factorisations, or None if the method does not tell it, as with Ipopt."""
        return None if self.newton_steps and not self.factorizations else self.factorizations

    def spent(self, part: str, began: float) -> None:
        """Add the time since the `clock` showed `began` to this part of the work."""
        self.seconds[part] = self.seconds.get(part, 0.0) + clock() - began

    def add(self, other: "Effort") -> None:
        self.iterations += other.iterations
        self.newton_steps += other.newton_steps
        self.factorizations += other.factorizations
        for part, seconds in other.seconds.items():
            self.seconds[part] = self.seconds.get(part, 0.0) + seconds


@dataclass(frozen=True, eq=False)
class Solution:
    """What a method found.

    Attributes:
        status: `optimal`, `infeasible` or `not_converged`.
        message: Why the run ended.
        x: The answer, or else the last point.
        objective: The objective at `x`.
        multipliers: One per variable, then one per constraint. Each is positive at an upper limit, and
            negative at a lower one.
        residuals: The stopping test's `stationarity`, `feasibility` and `complementarity`.
        effort: The counts `iterations`, `newton_steps` and `factorizations`.
        log: The objective and the residuals at the start and after each Newton step.
    """

    status: Status
    message: str
    x: Floats
    objective: float
    multipliers: Floats  # one per variable, then one per constraint; signed as `Problem` says
    lagrangian: float
    residuals: Residuals
    effort: Effort
    log: tuple[LogEntry, ...]
    stopped_by_request: bool = False  # the user's limit on iterations or time, or Ctrl-C
    interrupted: bool = False  # by Ctrl-C; a series of runs must then end too
    gradient_norms: GradientNorms | None = None
    is_rescaled: bool = False  # the method saw the problem in other units, so its parameters were in those
