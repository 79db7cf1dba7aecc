"""The inner loop of the sequential methods: damped Newton steps on a `Merit` function.

A subproblem may have no minimum. That is assumed if the violation or ∇f runs away, and the function has also
shown that it is not convex, or x itself has run off. The outer iteration is then discarded.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from orpf.arrays import Floats
from orpf.solvers.driver import Run
from orpf.solvers.parts.divergence import has_run_off, stop_if_unbounded
from orpf.solvers.parts.merit import Merit
from orpf.solvers.solution import Stop
from orpf.solvers.standard_form import Iterate, max_norm

_MOST_STEPS, _MOST_IDLE_STEPS, _MOST_STEPS_IN_ALL = 150, 8, 2000
_SHORT_STEP, _FULL_STEP = 0.2, 0.9
_LEAST_DAMPING, _FIRST_DAMPING, _MOST_DAMPING = 1e-8, 1e-4, 1e14
_UNBALANCED, _FAR_FROM_BALANCE = 1e-4, 1.0  # thresholds of ‖g‖
_APPROACH_RHO = 10.0
_RUNAWAY = 1e2  # a violation this many times 1 + its value at the start has run away
_POLE = 1e5  # a ∇f this many times 1 + its size at the start shows a pole of f


@dataclass(frozen=True, eq=False)
class Subproblem(Merit):
    phase: str = ""
    shown: Callable[[Iterate], Iterate] = lambda iterate: iterate  # converts to the user's problem

    def minimize(
        self, start: Iterate, tolerance: float, until: Callable[[Iterate], bool] | None = None
    ) -> Iterate:
        """Take at least one Newton step, and go on until the tolerance, `until` or rounding is reached.

        Too weak a penalty may leave F with no minimum. Then `start` comes back, for a stronger one to try.
        A convex F may well have its minimum far off, so it is followed until x itself has run off.
        """
        iterate, damping, idle_steps, least_error = self._approach(start), 0.0, 0, np.inf
        gain: float | Floats = 0.0
        may_be_convex = True
        runaway = _RUNAWAY * (1 + self.shown(start).residuals.feasibility)
        steep = _POLE * (1 + max_norm(self.shown(start).point.gradient))
        for _ in range(_MOST_STEPS):
            iterate, length, gain, idle, is_concave = self.advance(iterate, damping, gain)
            may_be_convex &= not is_concave
            shown = self.shown(iterate)
            self.run.record(shown, length, self.phase)
            error = self.error(iterate)
            idle_steps, least_error = idle_steps + (idle and error > least_error / 2), min(error, least_error)
            broken = shown.residuals.feasibility
            if broken > runaway and may_be_convex:
                # From so far off the multipliers must be exact: their error moves the next minimum by 1/ρ.
                tolerance = min(tolerance, self.run.tol * min(self.rho, 1.0) / 2)
            if error <= tolerance or (until and until(iterate)):
                return iterate
            if idle_steps >= _MOST_IDLE_STEPS:
                if not length and self.rho == np.inf and max_norm(iterate.point.g) > _UNBALANCED:
                    raise Stop("no step comes closer to the equalities, so the problem may be infeasible")
                return iterate
            at_a_pole = broken > _UNBALANCED and max_norm(shown.point.gradient) > steep
            if (broken > runaway or at_a_pole) and (not may_be_convex or has_run_off(self.run, shown)):
                return start
            stop_if_unbounded(self.run, shown)
            # A short step shows that the model is trusted too far, as in Levenberg and Marquardt's method.
            if length < _SHORT_STEP:
                damping = max(4 * self.run.newton.shift, _FIRST_DAMPING) * (1 if length else 100)
                damping = min(damping, _MOST_DAMPING)
            elif length >= _FULL_STEP:
                damping = damping / 10 if damping > _LEAST_DAMPING else 0.0
        if self.run.effort.newton_steps >= _MOST_STEPS_IN_ALL:
            raise Stop(f"the subproblems are still unsolved after {_MOST_STEPS_IN_ALL} Newton steps")
        return iterate

    def _approach(self, start: Iterate) -> Iterate:
        """Bring a far start nearer to g = 0 under a penalty, since steps that insist on g = 0 go astray."""
        if self.rho < np.inf or self.run.effort.newton_steps or max_norm(start.point.g) <= _FAR_FROM_BALANCE:
            return start
        relaxed = replace(self, rho=_APPROACH_RHO, phase="start")
        return relaxed.minimize(
            start, 1.0, lambda iterate: max_norm(iterate.point.g) <= _FAR_FROM_BALANCE / 10
        )


def inner_tolerance(run: Run, iterate: Iterate, loosest: float) -> float:
    """Return a subproblem's tolerance. It falls with the outer residual, to just under the run's own."""
    return min(loosest, max(0.1 * iterate.residuals.worst, 0.5 * run.tol))


def first_iterate(run: Run, lam: float, starts_warm: bool = False) -> Iterate:
    """Return the start with y = 0 and this λ, or with a warm start's multipliers if those are wanted."""
    if starts_warm and (warm := run.warm_start()):
        return warm
    point = run.evaluate(run.problem.start)
    return run.iterate(point, np.zeros(len(point.g)), np.full(len(point.h), lam))
