"""Backtracking, for whatever a method counts as progress."""

from collections.abc import Callable
from typing import TypeVar

Trial = TypeVar("Trial")


def backtrack(
    attempt: Callable[[float], Trial | None], longest: float = 1.0, shortest: float = 1e-12
) -> tuple[float, Trial] | None:
    """Halve the step length until `attempt` accepts it by returning something. None if it never does."""
    length = longest
    while length >= shortest:
        if (trial := attempt(length)) is not None:
            return length, trial
        length /= 2
    return None
