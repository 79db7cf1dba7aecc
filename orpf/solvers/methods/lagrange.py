"""Newton's method on the Lagrange conditions, with an active set for the inequalities.

Before each step, the active set is settled on the linearised equations. A limit whose λ would turn negative
is released. When none is left, the limits that the step would break most are added.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.solvers.driver import Method, Run
from orpf.solvers.parts.divergence import stop_if_diverging, stop_if_unbounded
from orpf.solvers.parts.line_search import within_reach
from orpf.solvers.parts.subproblem import first_iterate
from orpf.solvers.solution import Stop
from orpf.solvers.standard_form import Iterate

# An active limit reads h + ∇h dx = dλ/stiffness, which can be solved for dependent limits too.
_STIFFNESS = 1e10
_MOST_CHANGES = 5000  # of the active set, in one step


class State(NamedTuple):
    iterate: Iterate  # a limit is active where λ > 0


@dataclass(frozen=True)
class Lagrange(Method):
    """Newton's method on the Lagrange conditions, with an active set: few steps, but no line search."""

    name: ClassVar[str] = "lagrange"
    default_max_iterations: ClassVar[int] = 100

    def start(self, run: Run) -> State:
        return State(first_iterate(run, 0.0))

    def step(self, run: Run, state: State) -> State:
        iterate = state.iterate
        stop_if_diverging(iterate)
        stop_if_unbounded(run, iterate)
        dx, dy, lam = _newton_step(run, iterate)
        length = within_reach(iterate.point.x, dx)
        iterate = run.iterate(run.evaluate(iterate.point.x + length * dx), iterate.y + length * dy, lam)
        run.record(iterate, length)
        return State(iterate)


def _newton_step(run: Run, iterate: Iterate) -> tuple[Floats, Floats, Floats]:
    """Return dx, dy and the new λ, for an active set with no negative λ and no broken linearised limit."""
    h, lam = iterate.point.h, iterate.lam
    active, shift = lam > 0, run.newton.shifter.least
    tried = set()
    for _ in range(_MOST_CHANGES):
        run.check_time()
        run.newton.factorize(iterate, np.where(active, _STIFFNESS, 0.0), least_shift=shift)
        dx, dy, dh = run.newton.solve(np.where(active, _STIFFNESS * h, -iterate.lam), iterate.point.g)
        target, shift = np.where(active, iterate.lam + _STIFFNESS * (h + dh), 0.0), run.newton.shift
        if (target < 0).any():
            # Release the limit whose λ reaches 0 first on the way to the target.
            share = np.where(target < 0, lam / (lam - target), np.inf)
            active &= share > share.min()
            lam = np.where(active, np.maximum(lam + share.min() * (target - lam), 0.0), 0.0)
            continue
        lam, excess = target, np.where(active, 0.0, h + dh)
        if excess.max(initial=0.0) <= 0.01 * run.tol:
            return dx, dy, lam
        if (key := hash((active.tobytes(), shift))) in tried:
            return dx, dy, lam  # a cycle, through rounding or negative curvature: move on and look again
        tried.add(key)
        active |= excess >= excess.max() / 2
    raise Stop("the active set did not settle")
