"""Several methods on several grids."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from orpf.studies.results.solve import Result, Setup


class Attempt(NamedTuple):
    case: str
    method: str  # a preset's name, or else the method's
    parameters: dict[str, Any]
    result: Result | None  # None if the method raised an exception
    message: str

    @property
    def status(self) -> str:
        return self.result.status if self.result else "error"


@dataclass(frozen=True, eq=False)
class Comparison:
    attempts: tuple[Attempt, ...]  # by case, then by method
    setup: Setup  # as asked for; each result has its own, with the source's choices filled in
    tol: float
    repeats: int
    interrupted: bool

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(attempt.case for attempt in self.attempts))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(attempt.method for attempt in self.attempts))
