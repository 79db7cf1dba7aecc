"""What the search over steps found: its work, and what the steps cost."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from orpf.reports.sections import Section
from orpf.studies.results.phrases import digits, in_units, megawatts
from orpf.studies.results.result import Result

_ENDINGS = {None: "", True: ", which finished", False: ", which did not finish"}


class Steps(NamedTuple):
    """`discrete` describes the search over steps. It is empty if nothing moves in steps, or the continuous
    solve fails.

    Keys:
        continuous_objective_value, continuous_losses_mw: The optimum over the same ranges without steps, and
            its losses.
        cost, cost_mw: What the steps add to each, or `null` if no setting was found.
        solves: The number of solves. The result's `iterations`, `factorizations`, `seconds` and log cover
            them all.
        stopped: `time_limit`, `max_iterations`, `interrupted`, or `null` if the search ran its course.
        way: The way that chose the positions, as `--discrete` names it.
        finished: Whether `branch-and-bound` ruled out every other setting. It is `null` for the other ways.
    """

    solves: int
    stopped: str | None
    continuous_losses_mw: float
    cost_mw: float | None
    continuous_objective_value: float
    cost: float | None
    way: str
    finished: bool | None

    def json_keys(self) -> dict[str, Any]:
        return {"discrete": self._asdict()}

    def columns(self) -> dict[str, Any]:
        return {}

    def sections(self, result: Result) -> Iterator[Section]:
        if self.cost is None or not result.is_solved:
            return
        least = self.continuous_objective_value
        cost = "nothing"
        if least > 0 and self.cost > result.tol * least:
            cost = f"{in_units(result, float(digits(self.cost)))} ({digits(100 * self.cost / least)}%)"
        optimum = megawatts(least) if result.minimizes_losses else in_units(result, least)
        said = f"cost {cost} over the continuous optimum of {optimum}"
        if self.cost < -result.tol * abs(least):
            why = "which is a local one" + ", or breaks the outages' limits less" * bool(result.setup.secure)
            said = f"the answer lies below the continuous optimum of {optimum}, {why}"
        found = f"found by {self.way}{_ENDINGS[self.finished]}"
        yield Section("Steps", [said, found], "facts")
        losses = f"{megawatts(self.continuous_losses_mw)} if the controls had no steps"
        yield Section("Losses", [losses], "facts", is_detail=True)
