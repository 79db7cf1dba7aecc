"""What a distribution grid can offer at its boundary, and what it must curtail."""

from typing import NamedTuple


class End(NamedTuple):
    """One end of the range, which is a verified operating point."""

    q_mvar: float  # drawn from the slacks
    losses_mw: float
    cost_mw: float  # those losses, less the answer's


class QRange(NamedTuple):
    least: End | None  # None if it was not found
    most: End | None

    @property
    def mvar(self) -> tuple[float | None, float | None]:
        return self.least.q_mvar if self.least else None, self.most.q_mvar if self.most else None


class Cut(NamedTuple):
    element: str  # "generator" or "load"
    id: int | str
    bus: int | str
    mw: float  # by which it produces or consumes less


class Curtailment(NamedTuple):
    """The least active power that must give way for every limit to hold."""

    mw: float
    overloaded: tuple[int | str, ...]  # the branches, the worst first
    cuts: tuple[Cut, ...]  # the largest first
