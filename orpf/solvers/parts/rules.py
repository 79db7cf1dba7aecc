"""What an update rule is told, and checks of what it returns, since a user may have written it."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError, shown
from orpf.solvers.driver import Method, Run
from orpf.solvers.standard_form import Iterate


class Iteration(NamedTuple):
    """An outer iteration that has just ended. Read its fields by name, as more may be added."""

    number: int
    """Which one it was, from 1."""
    before: Iterate
    """The iterate at which it began."""
    after: Iterate
    """The iterate at which it ended. This is `before` itself if its subproblem had no minimum."""
    violation: float
    """The largest of |g| and h₊ at its end, or V in the augmented Lagrangian."""
    last_violation: float
    """The same for the iteration before. In the augmented Lagrangian, the first one is infinite."""
    step_length: float
    """The primal step length of a primal-dual method, and 1 in a sequential one."""


def ended(run: Run, before: Iterate, after: Iterate, step_length: float = 1.0) -> Iteration:
    violations = after.residuals.feasibility, before.residuals.feasibility
    return Iteration(run.effort.iterations, before, after, *violations, step_length)


def positive(method: Method, rule: str, value: Any, *, or_zero: bool = False) -> float:
    """Return what the `rule` gave, if that is a positive number."""
    if type(value) is float and value > 0:  # the usual case, without the slow test for a Real
        return value
    if isinstance(value, Real) and (not float(value) < 0 if or_zero else float(value) > 0):
        return float(value)
    raise InputError(f"{rule} of {method.name} must return a positive number, not {shown(value)}")


def estimates(method: Method, values: Any, multipliers: Floats) -> Floats:
    """Return what `next_estimates` gave as the kernels take it, which trust its length."""
    if not (isinstance(values, np.ndarray) and values.shape == multipliers.shape):
        raise InputError(
            f"next_estimates of {method.name} must return an array with one estimate for each multiplier, "
            f"not {shown(values)}"
        )
    return np.ascontiguousarray(values, float)


def pair(method: Method, rule: str, values: Any) -> tuple[Any, Any]:
    if not (isinstance(values, tuple | list) and len(values) == 2):
        raise InputError(f"{rule} of {method.name} must return a pair, not {shown(values)}")
    return values[0], values[1]
