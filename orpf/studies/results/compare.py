"""Several methods on several grids."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from orpf.studies.results.solve import Result, Setup


class SearchRun(NamedTuple):
    """One seed of a search. The figures are None unless it found a point that passed the verification."""

    seed: int
    objective_value: float | None
    losses_mw: float | None
    voltage_deviation_pu: float | None
    evaluations: int
    seconds: float
    history: tuple[tuple[int, float], ...]  # each new best feasible objective, after so many evaluations
    settings: tuple[float, ...] | None


class Attempt(NamedTuple):
    case: str
    method: str  # a preset's name, or else the method's
    parameters: dict[str, Any]
    result: Result | None  # None for a search, or if the method raised an exception
    message: str
    runs: tuple[SearchRun, ...] = ()  # of a search

    @property
    def status(self) -> str:
        if self.runs:
            return "feasible" if any(run.settings is not None for run in self.runs) else "not_converged"
        return self.result.status if self.result else "error"


@dataclass(frozen=True, eq=False)
class Comparison:
    attempts: tuple[Attempt, ...]  # by case, then by method
    setup: Setup  # as asked for; each result has its own, with the source's choices filled in
    tol: float
    repeats: int
    interrupted: bool

    @property
    def has_searches(self) -> bool:
        return any(attempt.runs for attempt in self.attempts)

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(attempt.case for attempt in self.attempts))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(attempt.method for attempt in self.attempts))
