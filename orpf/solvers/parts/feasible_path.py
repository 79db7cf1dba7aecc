"""The moves of the reduced gradient method, along its constraints (see `basis.py` for the variables v)."""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, dot
from orpf.solvers.driver import Run
from orpf.solvers.parts.basis import Basis
from orpf.solvers.parts.line_search import backtrack, within_reach
from orpf.solvers.solution import Stop
from orpf.solvers.standard_form import Iterate, Point, max_norm

_ARMIJO, _ROUNDING = 1e-4, 1e-13
_STILL = 1e-11  # a rate of change that is only rounding, relative to that of x
_BALANCING_STEPS, _RESTORING_STEPS = 100, 30
_NARROWEST_RANGE, _NEARLY_BALANCED = 1e-3, 1e-2


class Position(NamedTuple):
    point: Point
    v: Floats
    residual: Floats  # c(x) − s


class Goal(NamedTuple):
    """What one step minimises, and within which bounds: f, or while limits are broken, their excess."""

    lower: Floats
    upper: Floats
    excess: Floats  # 1 where v is above its bounds, −1 where below, else 0

    @property
    def phase(self) -> str:
        return "start" if self.excess.any() else ""

    def value(self, position: Position) -> float:
        return dot(self.excess, position.v) if self.phase else position.point.f

    def gradient(self, position: Position) -> Floats:
        return self.excess if self.phase else np.pad(position.point.gradient, (0, len(position.residual)))


def accuracy(run: Run) -> float:
    """Return the accuracy to which the constraints and bounds are held."""
    return min(1e-9, 0.1 * run.tol)


def goal_at(run: Run, v: Floats) -> Goal:
    """Return the goal of a step from v. A variable outside its bounds may come as far as the nearer one."""
    lower, upper = run.problem.lower, run.problem.upper
    above, below = v > upper + accuracy(run), v < lower - accuracy(run)
    return Goal(
        np.select([above, below], [upper, -np.inf], lower),
        np.select([above, below], [np.inf, lower], upper),
        1.0 * above - below,
    )


def _position_at(run: Run, v: Floats) -> Position:
    n = run.problem.structure.variables
    point = run.evaluate(v[:n])
    return Position(point, v, _entries(run, point, v)[n:] - v[n:])


def balance(run: Run, iterate: Iterate) -> Position:
    """Find a first point with g = 0, by Newton steps that move each bounded entry little within its range."""
    ranges = (run.problem.upper - run.problem.lower)[run.form.h_entries]
    weights = 1 / np.clip(ranges, _NARROWEST_RANGE, 1.0) ** 2
    for _ in range(_BALANCING_STEPS):
        point = iterate.point
        if max_norm(point.g) <= accuracy(run):
            v = _entries(run, point, np.pad(point.x, (0, run.problem.structure.constraints)))
            v[run.form.g_entries] = run.problem.lower[run.form.g_entries]
            return _position_at(run, v)
        run.newton.factorize(iterate, weights, objective_weight=0.0, least_shift=1.0)
        inward = weights * np.maximum(point.h, 0.0) * (max_norm(point.g) > _NEARLY_BALANCED)
        dx = run.newton.solve(inward, point.g, gradient=np.zeros(len(point.x))).dx

        def attempt(length: float, point: Point = point, dx: Floats = dx) -> Point | None:
            trial = run.evaluate(point.x + length * dx)
            return trial if dot(trial.g, trial.g) < (1 - 1e-4 * length) * dot(point.g, point.g) else None

        if not (found := backtrack(attempt, within_reach(point.x, dx))):
            break
        iterate = run.iterate(found[1], iterate.y, iterate.lam)
        run.record(iterate, found[0], "start")
    raise Stop("found no point that satisfies the equalities to start from")


def search(
    run: Run, basis: Basis, goal: Goal, position: Position, reduced: Floats, dv: Floats
) -> tuple[float, tuple[Position, Basis]]:
    """Backtrack along dv, from the quadratic model's minimum or the first bound, whichever is nearer."""
    point, v, n = position.point, position.v, len(position.point.x)
    y, slope = (goal.gradient(position) - reduced)[n:], dot(reduced, dv)
    hessian = run.problem.hessian(point.x, y, 0.0 if goal.phase else 1.0)
    along = np.pad(dv[:n], (0, len(y)))
    curvature = dot(along, run.problem.structure.multiply(hessian, point.jacobian, along))
    bounds = np.where(dv > 0, goal.upper, goal.lower)
    moving = np.abs(dv / basis.scales) > _STILL * max_norm(dv[:n])
    reach = np.where(moving, np.maximum((bounds - v) / dv, 0.0), np.inf)
    first = int(reach.argmin())
    longest = within_reach(
        point.x, dv[:n], min(reach[first], -slope / curvature if curvature > 0 else np.inf)
    )

    def merit(at: Position) -> float:
        return goal.value(at) + dot(y, at.residual)  # what the value would be with no residual at all

    def attempt(length: float) -> tuple[Position, Basis] | None:
        trial, swapped = v + length * dv, basis
        if length == reach[first]:
            trial[first] = bounds[first]
            if first in basis.basic:
                swapped = basis.swap(first, dv[basis.nonbasic] != 0) or basis
        found = _restore(run, swapped, goal, trial)
        enough = merit(position) + _ARMIJO * length * slope + _ROUNDING * (1 + abs(merit(position)))
        return found if found and merit(found[0]) <= enough else None

    if dv.any() and (found := attempt(longest)):
        return longest, found
    if dv.any() and (shorter := backtrack(attempt, longest / 2, max(1e-10 * longest, 1e-300))):
        return shorter
    raise Stop("no step along the reduced gradient lowers the objective")


def _restore(run: Run, basis: Basis, goal: Goal, v: Floats) -> tuple[Position, Basis] | None:
    """Restore c(x) = s by Newton's method on the basic variables, swapping out any that passes a bound."""
    factors, last_error = basis, np.inf
    for _ in range(_RESTORING_STEPS):
        position = _position_at(run, v)
        error, v = max_norm(position.residual), v.copy()
        if not error < last_error:
            return None
        if error > accuracy(run):
            if error > 0.1 * last_error:
                factors = basis.at(position.point)
            v[basis.basic] -= factors.solve(position.residual)
            last_error = error
            continue
        past = np.maximum(v - goal.upper, goal.lower - v) - accuracy(run)
        if past.max() <= 0:
            return position, basis
        leaving = int((past / basis.scales).argmax())
        superbasic = ((goal.lower < v) & (v < goal.upper))[basis.nonbasic]
        if leaving not in basis.basic or not (swapped := basis.swap(leaving, superbasic)):
            return None
        v[leaving] = np.clip(v[leaving], goal.lower[leaving], goal.upper[leaving])
        factors, basis, last_error = swapped, swapped, np.inf
    return None


def _entries(run: Run, point: Point, v: Floats) -> Floats:
    """Return [x; c(x)], read back from g and h. A constraint with no bounds keeps its value in `v`."""
    form, lower, upper = run.form, run.problem.lower, run.problem.upper
    entries = v.copy()
    bounds = np.where(form.h_signs > 0, upper[form.h_entries], lower[form.h_entries])
    entries[form.h_entries] = bounds + form.h_signs * point.h
    entries[form.g_entries] = lower[form.g_entries] + point.g
    entries[: len(point.x)] = point.x
    return entries
