"""The function that a sequential method minimises, and one Newton step on it with Armijo backtracking:

    F(x) = f + Σ P(h) + ȳᵀg + (ρ/2)‖g‖²,    or, with ρ = ∞, f + Σ P(h) subject to g = 0.

At a minimiser ∇L = 0 with λ = P'(h) and y = ȳ + ρg. Those formulas magnify every error in x by ρ, so
the multipliers are carried as unknowns of Newton's method and meet the formulas only as it converges.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, dot, norm
from orpf.solvers.driver import Run
from orpf.solvers.parts.line_search import backtrack, within_reach
from orpf.solvers.parts.terms import ROUNDING, Term
from orpf.solvers.standard_form import Iterate, Point, max_norm

_CORRECTIONS = 4  # second-order corrections to one trial point
_TO_BOUNDARY, _LEAST_OVERSHOOT, _TINY_STEP = 0.995, 0.1, 1e-5
_LEAVING = 0.01  # the share of a step's gain that is credited to a limit which it leaves
_MERIT_ROUNDING, _EPSILON = 1e-12, 1e-15


class _Step(NamedTuple):
    """A Newton step, with the linearised changes in g and h."""

    dx: Floats
    dy: Floats
    dlam: Floats
    dg: Floats
    dh: Floats


class Advance(NamedTuple):
    iterate: Iterate
    length: float  # 0 if no step helped
    gain: float | Floats  # the decrease in F that the step promised; far less for a limit that it was leaving
    idle: bool  # the step was tiny, or gained nothing beyond rounding
    is_concave: bool  # F fell below its tangent, which a convex function never does


@dataclass(frozen=True, eq=False)
class Merit:
    run: Run
    term: Term
    rho: float = np.inf
    y_estimates: float | Floats = 0.0
    armijo: float = 1e-4

    def error(self, iterate: Iterate) -> float:
        """Return how far ∇L is from 0, or the multipliers from their formulas, beyond rounding."""
        pull, sigma = self.term.slopes(iterate.point.h, iterate.lam)
        lam_error = np.abs(iterate.lam - pull) - ROUNDING * sigma
        g_error = max_norm(self._g_residual(iterate))
        if self.rho < np.inf:
            g_error = self.rho * (g_error - ROUNDING)
        return max(iterate.residuals.stationarity, g_error, float(lam_error.max(initial=0.0)))

    def _g_residual(self, iterate: Iterate) -> Floats:
        return iterate.point.g - (iterate.y - self.y_estimates) / self.rho

    def _merit(self, point: Point, price: float) -> float:
        g, value = point.g, point.f + self.term.value(point.h)
        if self.rho < np.inf:
            return value + dot(self.y_estimates + self.rho / 2 * g, g)
        return value + price * norm(g)

    def _slope(self, iterate: Iterate, pull: Floats, step: _Step) -> tuple[float, float]:
        """Return the merit function's slope along the step, and a price of ‖g‖ at which that is downhill."""
        point = iterate.point
        slope = dot(point.gradient, step.dx) + dot(pull, step.dh)
        if self.rho < np.inf:
            return slope + dot(self.y_estimates + self.rho * point.g, step.dg), 0.0
        violation, price = norm(point.g), 2 * norm(iterate.y + step.dy)
        if violation > ROUNDING:
            price = max(price, 4 * slope / violation) + 1e-6
        return slope - price * violation, price

    def advance(self, iterate: Iterate, damping: float, last_gain: float | Floats) -> Advance:
        """Take one Newton step, with at least `damping` added to the Hessian.

        A rejected point gets second-order corrections, which aim again to allow for the constraints'
        curvature. Where g = 0 is a constraint, the line search adds a multiple of ‖g‖ to F.
        """
        point = iterate.point
        pull, sigma = self.term.slopes(point.h, iterate.lam, last_gain)
        self.run.newton.factorize(iterate, sigma, softness=1 / self.rho, least_shift=damping)
        step = self._solve(sigma, pull - iterate.lam, self._g_residual(iterate))
        slope, price = self._slope(iterate, pull, step)
        gain, merit, term_value = max(-slope, 0.0), self._merit(point, price), self.term.value(point.h)
        g_rounding = _EPSILON * norm(point.jacobian) * (1 + max_norm(point.x))
        rounding = _MERIT_ROUNDING * abs(merit) + max(price, max_norm(iterate.multipliers)) * g_rounding

        def attempt(length: float) -> tuple[Iterate, bool] | None:
            # A step that the linearised limits already rule out is not worth an evaluation.
            ahead = length * step.dh / _TO_BOUNDARY
            if (
                not self.term.value(point.h + ahead) - term_value - dot(pull, ahead)
                <= length * gain + rounding
            ):
                return None
            move = straight = _Step(*(length * part for part in step))
            best = max_norm(straight.dx)
            for _ in range(_CORRECTIONS + 1):
                trial = self.run.evaluate(point.x + move.dx)
                reached = self._merit(trial, price)
                if reached <= merit - self.armijo * length * gain + rounding:
                    tangent = merit + self._slope(iterate, pull, move)[0]
                    is_concave = reached < tangent - rounding - _MERIT_ROUNDING * abs(reached)
                    return self._with_multipliers(trial, iterate, move), is_concave
                # The constraints curve away from the step: aim again, allowing for what they did.
                g_bend, h_bend = trial.g - point.g - move.dg, trial.h - point.h - move.dh
                correction = self._solve(sigma, sigma * h_bend, g_bend, np.zeros_like(point.x))
                change = max_norm(straight.dx + correction.dx - move.dx)
                if not 0 < change < 0.7 * best:
                    break
                best, move = change, _Step(*map(np.add, straight, correction))
            return None

        longest = within_reach(point.x, step.dx, self._length_near_bounds(point, step))
        length, (found, is_concave) = backtrack(attempt, longest, 1e-8 * longest) or (0.0, (iterate, False))
        promised = max(gain - rounding, 0.0) * np.where(step.dh > 0, 1.0, _LEAVING)
        idle = length * gain <= rounding or length < _TINY_STEP * longest
        return Advance(found, length, promised, idle, is_concave)

    def _length_near_bounds(self, point: Point, step: _Step) -> float:
        """Return a length at which no variable overshoots a bound by more than its range.

        Far outside, a model may have spurious minima of the violation: for a grid, at negative voltages.
        """
        entries, problem = self.run.form.h_entries, self.run.problem
        overshoot = np.maximum((problem.upper - problem.lower)[entries], _LEAST_OVERSHOOT)
        # A bound that keeps a variable from 0 often guards a root or a division.
        signs = self.run.form.h_signs
        guard = -signs * np.where(signs < 0, problem.lower[entries], problem.upper[entries])
        overshoot = np.where(guard > 0, np.minimum(overshoot, guard / 2), overshoot)
        allowed = np.maximum(overshoot - np.minimum(point.h, 0.0), point.h)  # far outside, h may double
        allowed = np.where(
            (guard > point.h) & (guard > 0), np.minimum(allowed, 0.9 * (guard - point.h)), allowed
        )
        rates = (step.dh / allowed)[entries < len(point.x)]
        return 1 / float(rates.max(initial=1.0))

    def _solve(self, sigma: Floats, offset: Floats, g: Floats, gradient: Floats | None = None) -> _Step:
        dx, dy, dh = self.run.newton.solve(offset, g, gradient=gradient, refine=gradient is None)
        return _Step(dx, dy, sigma * dh + offset, dy / self.rho - g, dh)

    def _with_multipliers(self, trial: Point, old: Iterate, move: _Step) -> Iterate:
        """Return the iterate at `trial`. Its λ is Newton's prediction where P is steep, and else P'(h)."""
        pull, sigma = self.term.slopes(trial.h, old.lam)
        pull = np.maximum(pull, 0.0)
        predicted = np.maximum(old.lam + move.dlam, 0.01 * np.minimum(old.lam, pull))
        return self.run.iterate(trial, old.y + move.dy, np.where(sigma > 1, predicted, pull))
