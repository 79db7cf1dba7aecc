"""The range of reactive power that a grid can draw from its slacks."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from orpf.reports.sections import Section
from orpf.studies.results.result import Result

_NEGLIGIBLE = 10  # a change in the losses of fewer tolerances than this is noise


class End(NamedTuple):
    """One end of the range, which is a verified operating point."""

    q_mvar: float  # drawn from the slacks
    losses_mw: float
    cost_mw: float  # those losses, less the answer's


class QRange(NamedTuple):
    """`--q-range` adds two keys.

    Keys:
        q_range_mvar: The least and the most Q that the grid can draw from its slacks.
        q_range: Its `least` and `most` each have `q_mvar`, `losses_mw`, and `cost_mw` over the answer's
            losses. An end that is not found is `null`.
    """

    least: End | None  # None if it was not found
    most: End | None

    @property
    def mvar(self) -> tuple[float | None, float | None]:
        return self.least.q_mvar if self.least else None, self.most.q_mvar if self.most else None

    def json_keys(self) -> dict[str, Any]:
        return {"q_range_mvar": self.mvar, "q_range": self}

    def columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for side, end in zip(("min", "max"), self, strict=True):
            if end:
                columns |= {f"slack_q_{side}_mvar": end.q_mvar, f"q_{side}_losses_mw": end.losses_mw}
        return columns

    def sections(self, result: Result) -> Iterator[Section]:
        yield Section("Q range", self._sentences(result), title="Reactive range at the boundary")

    def _sentences(self, result: Result) -> Iterator[str]:
        before = "" if result.base_slack_q_mvar is None else f", and {result.base_slack_q_mvar:.6g} before"
        yield f"the grid draws {result.slack_q_mvar:.6g} Mvar from its slacks after{before}"
        for name, end in zip(("least", "most"), self, strict=True):
            if end is None:
                yield f"the {name} that it can draw was not found"
            elif abs(end.cost_mw) < _NEGLIGIBLE * result.tol * result.base_mva:
                yield f"the {name} that it can draw is {end.q_mvar:.6g} Mvar, with the same losses"
            else:
                change = f"{abs(end.cost_mw):.4g} MW {'more' if end.cost_mw > 0 else 'less'}"
                yield f"the {name} that it can draw is {end.q_mvar:.6g} Mvar, with {change} losses"
