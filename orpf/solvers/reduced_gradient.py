"""Wolfe's reduced gradient method, and Abadie and Carpentier's generalisation to nonlinear constraints."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.solvers.basis import Basis, first_basis
from orpf.solvers.checks import check_choice
from orpf.solvers.divergence import stop_if_unbounded
from orpf.solvers.driver import Method, Run
from orpf.solvers.feasible_path import Goal, Position, accuracy, balance, goal_at, restore
from orpf.solvers.line_search import backtrack, within_reach
from orpf.solvers.solution import Stop
from orpf.solvers.standard_form import Iterate, max_norm
from orpf.solvers.subproblem import first_iterate

_ARMIJO, _ROUNDING = 1e-4, 1e-13
_RELEASE = 2.0
_POOR_BASIS = 10.0  # a pivot this large is worth a swap in itself


class State(NamedTuple):
    iterate: Iterate
    position: Position | None = None  # none until g = 0
    basis: Basis | None = None


@dataclass(frozen=True)
class ReducedGradient(Method):
    """Generalised reduced gradient: descends in the free variables, and the constraints set the rest."""

    name: ClassVar[str] = "reduced-gradient"
    default_max_iterations: ClassVar[int] = 5000
    direction: str = "bfgs"

    def __post_init__(self) -> None:
        check_choice(self, "direction", ("bfgs", "steepest"))

    def start(self, run: Run) -> State:
        return State(first_iterate(run, 0.0))

    def step(self, run: Run, state: State) -> State:
        stop_if_unbounded(run, state.iterate)
        iterate, position, basis = state
        if position is None or basis is None:
            position = balance(run, iterate)
            basis = first_basis(run, position.point)
            return State(_iterate(run, basis, position), position, basis)
        goal = goal_at(run, position.v)
        reduced = basis.reduce(goal.gradient(position))
        dv = basis.complete(self._direction(run, basis, goal, position.v, reduced[basis.nonbasic]))
        if goal.phase and max_norm(reduced * (dv != 0)) <= run.tol:
            raise Stop("found no point inside the limits to start from")

        length, (moved, basis) = _line_search(run, basis, goal, position, reduced, dv)
        old_r, basis = basis.reduce(goal.gradient(position)), basis.at(moved.point)
        if goal.phase and not goal_at(run, moved.v).phase:
            basis.forget()
        elif self.direction == "bfgs":
            basis.learn(moved.v - position.v, basis.reduce(goal.gradient(moved)) - old_r)
        basis = _improved(basis, goal, moved.v, dv)
        iterate = _iterate(run, basis, moved)
        run.record(iterate, length, goal.phase)
        return State(iterate, moved, basis)

    def _direction(self, run: Run, basis: Basis, goal: Goal, v: Floats, r: Floats) -> Floats:
        """dv_N = −r, or −H⁻¹r, but 0 for a variable that would leave its bounds."""
        low, high = ((room <= accuracy(run))[basis.nonbasic] for room in (v - goal.lower, goal.upper - v))
        free = ~((low & (r >= 0)) | (high & (r <= 0)))
        if self.direction == "steepest":
            return -r * free
        # Leaving a bound at every chance zigzags: wait until that promises more than the others do.
        promise = np.abs(r) / np.sqrt(basis.hessian.diagonal())
        free &= ~(low | high) | (promise >= _RELEASE * max_norm(promise[~(low | high)]))
        while True:
            step = np.zeros(len(r))
            step[free] = -np.linalg.solve(basis.hessian[np.ix_(free, free)], r[free])
            if not (blocked := (low & (step < 0)) | (high & (step > 0))).any():
                return step
            free &= ~blocked


def _line_search(
    run: Run, basis: Basis, goal: Goal, position: Position, reduced: Floats, dv: Floats
) -> tuple[float, tuple[Position, Basis]]:
    """From the minimum of the quadratic model or the first bound, whichever is nearer, by backtracking."""
    point, v, n = position.point, position.v, len(position.point.x)
    y, slope = (goal.gradient(position) - reduced)[n:], float(reduced @ dv)
    hessian = run.problem.hessian(point.x, y, 0.0 if goal.phase else 1.0)
    along = np.pad(dv[:n], (0, len(y)))
    curvature = float(along @ run.problem.structure.multiply(hessian, point.jacobian, along))
    bounds = np.where(dv > 0, goal.upper, goal.lower)
    moving = np.abs(dv / basis.scales) > 1e-11 * max_norm(dv[:n])
    reach = np.where(moving, np.maximum((bounds - v) / dv, 0.0), np.inf)
    first = int(reach.argmin())
    longest = within_reach(
        point.x, dv[:n], min(reach[first], -slope / curvature if curvature > 0 else np.inf)
    )

    def merit(at: Position) -> float:
        return goal.value(at) + float(y @ at.residual)  # what the value would be with no residual at all

    def attempt(length: float) -> tuple[Position, Basis] | None:
        trial, swapped = v + length * dv, basis
        if length == reach[first]:
            trial[first] = bounds[first]
            if first in basis.basic:
                swapped = basis.swap(first, dv[basis.nonbasic] != 0) or basis
        found = restore(run, swapped, goal, trial)
        enough = merit(position) + _ARMIJO * length * slope + _ROUNDING * (1 + abs(merit(position)))
        return found if found and merit(found[0]) <= enough else None

    if dv.any() and (found := attempt(longest)):
        return longest, found
    if dv.any() and (shorter := backtrack(attempt, longest / 2, max(1e-10 * longest, 1e-300))):
        return shorter
    raise Stop("no step along the reduced gradient lowers the objective")


def _improved(basis: Basis, goal: Goal, v: Floats, dv: Floats) -> Basis:
    """A basic variable that far outruns the others shows B to be nearly singular: swap it."""
    speed = np.abs(dv) / basis.scales
    fastest = int(speed.argmax())
    if speed[fastest] <= _POOR_BASIS * max_norm(speed[basis.nonbasic]):
        return basis
    return basis.swap(fastest, ((goal.lower < v) & (v < goal.upper))[basis.nonbasic], _POOR_BASIS) or basis


def _iterate(run: Run, basis: Basis, position: Position) -> Iterate:
    """The multipliers are −r, where a variable is at the bound that r presses it against."""
    gradient = np.pad(position.point.gradient, (0, len(position.residual)))
    if not np.isfinite(reduced := basis.reduce(gradient)).all():
        raise Stop("the basis is singular, or the derivatives are not finite")
    y, lam = run.form.split(-reduced)
    return run.iterate(position.point, y, lam * (position.point.h >= -run.tol))
