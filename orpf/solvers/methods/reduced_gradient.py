"""Wolfe's reduced gradient method, and Abadie and Carpentier's generalisation to nonlinear constraints.

A start phase solves g = 0 by Newton steps of least length. It then minimises the total excess over the
limits, by the method's own steps. The line search starts at the minimum of the quadratic model or at the
first bound, whichever is nearer.

A non-basic variable that is off its bounds is *superbasic*. A basic one swaps with such a one when it reaches
a bound, or when B becomes nearly singular. The estimate H of the reduced Hessian is carried across swaps.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.solvers.driver import Method, Run
from orpf.solvers.parts.basis import Basis, first_basis
from orpf.solvers.parts.checks import check_choice
from orpf.solvers.parts.divergence import stop_if_unbounded
from orpf.solvers.parts.feasible_path import Goal, Position, accuracy, balance, goal_at, search
from orpf.solvers.parts.subproblem import first_iterate
from orpf.solvers.solution import Stop
from orpf.solvers.standard_form import Iterate, max_norm

_RELEASE = 2.0  # a variable leaves its bound if it promises this many times what any other does
_POOR_BASIS = 10.0  # a pivot this large is worth a swap in itself


class State(NamedTuple):
    iterate: Iterate
    position: Position | None = None  # None until a point with g = 0 is found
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

        length, (moved, basis) = search(run, basis, goal, position, reduced, dv)
        old_r, basis = basis.reduce(goal.gradient(position)), basis.at(moved.point)
        if goal.phase and not goal_at(run, moved.v).phase:
            basis.reset_hessian()
        elif self.direction == "bfgs":
            basis.update_hessian(moved.v - position.v, basis.reduce(goal.gradient(moved)) - old_r)
        basis = _better_conditioned(basis, goal, moved.v, dv)
        iterate = _iterate(run, basis, moved)
        run.record(iterate, length, goal.phase)
        return State(iterate, moved, basis)

    def _direction(self, run: Run, basis: Basis, goal: Goal, v: Floats, r: Floats) -> Floats:
        """Return dv_N = −r, or −H⁻¹r, but 0 for a variable that would leave its bounds."""
        low, high = ((room <= accuracy(run))[basis.nonbasic] for room in (v - goal.lower, goal.upper - v))
        free = ~((low & (r >= 0)) | (high & (r <= 0)))
        if self.direction == "steepest":
            return -r * free
        # Leaving a bound at every chance zigzags: wait until that promises more than the others do.
        promise = np.abs(r) / np.sqrt(basis.hessian.diagonal())
        free &= ~(low | high) | (promise >= _RELEASE * max_norm(promise[~(low | high)]))
        while True:
            step = np.zeros(len(r))
            step[free] = -basis.solve_hessian(r, free)
            if not (blocked := (low & (step < 0)) | (high & (step > 0))).any():
                return step
            free &= ~blocked


def _better_conditioned(basis: Basis, goal: Goal, v: Floats, dv: Floats) -> Basis:
    """Swap out a basic variable that far outruns the others, since it shows B to be nearly singular."""
    speed = np.abs(dv) / basis.scales
    fastest = int(speed.argmax())
    if speed[fastest] <= _POOR_BASIS * max_norm(speed[basis.nonbasic]):
        return basis
    return basis.swap(fastest, ((goal.lower < v) & (v < goal.upper))[basis.nonbasic], _POOR_BASIS) or basis


def _iterate(run: Run, basis: Basis, position: Position) -> Iterate:
    """Return the position as an `Iterate`, whose multipliers are minus the reduced gradient."""
    gradient = np.pad(position.point.gradient, (0, len(position.residual)))
    if not np.isfinite(reduced := basis.reduce(gradient)).all():
        raise Stop("the basis is singular, or the derivatives are not finite")
    y, lam = run.form.split(-reduced)
    return run.iterate(position.point, y, lam * (position.point.h >= -run.tol))
