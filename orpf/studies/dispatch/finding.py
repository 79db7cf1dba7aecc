"""What the stage that sets the active powers found."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from orpf.reports.sections import Section
from orpf.solvers.solution import Status
from orpf.studies.results.phrases import count
from orpf.studies.results.result import Result


class Dispatch(NamedTuple):
    """`dispatch` describes the stage that set the active powers. The result's own counts and times are those
    of the reactive study alone.

    Keys:
        mode, status, message: `shared` or `cost`, and how the stage's last solve ended.
        cost: The cost per hour, in the source's money. It is `null` without costs or without an answer.
        losses_mw, moved_mw: The losses where the stage ended, and the sum of all generators' changes, up or
            down.
        iterations, factorizations, seconds: Its work. Both stages draw on one budget.
    """

    mode: str
    status: Status
    message: str
    cost: float | None
    losses_mw: float | None
    moved_mw: float
    iterations: int
    factorizations: int
    seconds: float

    def json_keys(self) -> dict[str, Any]:
        return {"dispatch": self}

    def columns(self) -> dict[str, Any]:
        return {"dispatch_cost": self.cost}

    def sections(self, result: Result) -> Iterator[Section]:
        moved = f"generators move by {self.moved_mw:.1f} MW in all"
        if self.mode == "shared":
            cost = "" if self.cost is None else f", at a cost of {self.cost:,.2f} per hour"
            yield Section("Dispatch", [f"the imbalance is shared: the {moved}{cost}"], "lead")
        elif self.cost is not None:
            work = f"{count(self.iterations, 'iteration')} in {self.seconds:.3f} s"
            check = "verified" if self.status == "optimal" else "with limits that cannot be met"
            found = f"the least cost is {self.cost:,.2f} per hour, {check}, after {work}"
            yield Section("Dispatch", [f'{found}. The {moved}, and "before" is that optimum'], "lead")
