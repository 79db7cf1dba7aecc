"""One step of a primal-dual method with slacks z, where h + z = 0.

A method says how it linearises complementarity, with weights ω and σ and a target for each multiplier:

    dz = −∇h dx − (h + z) + ε·dλ
    dλ = −σ·dz + target − λ

1/ω is the distance that z may fall in one step. Correctors only move the target, so they all reuse one
factorisation. The softness ε is 0 but for a few stiff rows; see `NewtonSystem.softness`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.compiled import kernel
from orpf.solvers.driver import Run
from orpf.solvers.kkt.interface import Indices
from orpf.solvers.newton import Estimate
from orpf.solvers.parts.line_search import backtrack
from orpf.solvers.standard_form import Iterate, Point, max_norm

_TO_BOUNDARY = 0.995
_MU_PER_RESIDUAL, _WAIT = 1e-4, 0.25
_GAP_SHARE = 0.1  # of the tolerance, for the sum of the products zλ relative to f
_COLD_SLACK = 0.1
_COLD_LAMBDA = (0.03, 0.1)  # within this range it is the mean slope of f, which sets the scale of prices
_COLD_SPREAD = 3.0  # no product zλ starts further above the least
_WARM_MU, _WARM_SLACK = 1e-6, 0.01
_WARM_MU_PER_RESIDUAL = 1e-3  # the nearer a warm start is, the less it is drawn back
_SOLVED_MU = 1e-8  # for a warm start that nearly solves the problem already
_PRICE_SHARE = 0.5
_DELICATE = 1e-5  # above this μ the matrix is mild, and a solve is checked only if its step fails
_MEMORY = 4  # iterations that the line search looks back on
_PRICE = 2.0  # of the violation in a cautious search, in multiples of the largest multiplier
_HELD_BACK = 0.003  # the share of the violation, in a long step, that the softness may account for
_NONE = np.empty(0)
_SHORT, _AWAY, _RESTRAINT, _RELEASE = 0.7, 1e-3, 5.0, 0.25
_LONG, _KEPT = 0.7, 0.85  # a step this long may be bent, if it keeps this share of its length
_CENTRED, _CENTRED_IF_SHORT = 0.25, 0.5  # a corrector lifts each product to this share of its target
_WEIGHED, _LESS, _MORE = 0.4, 0.3, 2.0  # a step this short tries these multiples of a corrector
_SHORTEST = 1e-8  # of the step to the boundary; the line search gives up below it


class State(NamedTuple):
    iterate: Iterate
    z: Floats
    mu: float
    damping: float = 0.0  # times √μ, is added to the Hessian's diagonal
    violations: tuple[float, ...] = ()  # at the last few states
    primal: float = 1.0  # the lengths of the step that led here
    dual: float = 1.0
    is_cautious: bool = False  # the line search then takes only steps that lower one merit function


def cold_state(run: Run, point: Point, mu: float) -> State:
    z = np.maximum(np.abs(point.h), _COLD_SLACK)
    slope = float(np.abs(point.gradient).sum()) / max(int(np.count_nonzero(point.gradient)), 1)
    largest = min(max(_COLD_LAMBDA[0], slope), _COLD_LAMBDA[1])
    lam = largest * np.minimum(1.0, _COLD_SPREAD * z.min(initial=np.inf) / z)
    problem, n = run.problem, len(point.x)
    # A priced excess, e ≥ 0, has only its bound to hold it. With less than its price, it would jam the steps.
    excess = (problem.lower[:n] == 0) & (problem.upper[:n] == np.inf) & (point.gradient > 0)
    if np.count_nonzero(excess):
        prices = np.append(excess * point.gradient, 0.0)
        lam = np.maximum(lam, _PRICE_SHARE * prices[np.minimum(run.form.h_entries, n)])
    return State(run.iterate(point, np.zeros(len(point.g)), lam), z, mu)


def warm_state(run: Run, point: Point, multipliers: Floats) -> State:
    """A neighbouring solution, drawn back from its limits until zλ ≥ μ so that they can change."""
    y, lam = run.form.split(multipliers)
    residuals = run.iterate(point, y, lam).residuals
    mu = min(max(_WARM_MU_PER_RESIDUAL * residuals.worst, _SOLVED_MU), _WARM_MU)
    if residuals.feasibility <= run.tol and residuals.worst < 1e-3:
        mu = _SOLVED_MU
    z = np.maximum(-point.h, mu / np.maximum(lam, mu / _WARM_SLACK))
    return State(run.iterate(point, y, np.maximum(lam, mu / z)), z, mu)


def lowered(run: Run, state: State, mu: float, product: float = 1.0) -> float:
    """`mu`, unless the last step was short, or it is ahead of the residuals or of the tolerance's needs.

    `product` is the ratio of zλ to μ at a limit that does not bind.
    """
    iterate = state.iterate
    enough = _GAP_SHARE * min(1.0, max(abs(iterate.point.f), 0.01) / (len(state.z) or 1))
    least = min(run.tol, 1e-6) * enough / max(product, enough)
    return max(
        mu,
        least,
        state.mu if state.primal < _WAIT else min(state.mu, _MU_PER_RESIDUAL * iterate.residuals.worst),
    )


class Step(NamedTuple):
    target: Floats
    offset: Floats  # dλ = σ·dh + offset
    estimate: Estimate
    dz: Floats
    dlam: Floats
    primal: float  # the longest step that keeps ω·dz ≥ −0.995
    dual: float  # and that keeps dλ ≥ −0.995λ, or the primal one if that is longer
    reach: float  # their product


class Linearization:
    """The factorised Newton system at one state."""

    def __init__(self, run: Run, state: State, omega: Floats, sigma: Floats) -> None:
        self._run, self._state, self._omega, newton = run, state, omega, run.newton
        self._lam, self._point = state.iterate.lam, state.iterate.point
        self._mismatch, self._softness = self._point.h + state.z, newton.softness(self._point.jacobian, sigma)
        self._kept = None if self._softness is None else 1 / (1 + self._softness * sigma)
        self._sigma = sigma if self._kept is None else self._kept * sigma
        self._offset = self._sigma * self._mismatch - (
            self._lam if self._kept is None else self._kept * self._lam
        )
        shift = state.damping * state.mu**0.5 + newton.shifter.least
        newton.factorize(state.iterate, self._sigma, least_shift=shift, local=True)

    def solve(self, target: Floats) -> Step:
        offset = self._offset + (target if self._kept is None else self._kept * target)
        return self._step(target, offset, self._run.newton.estimate(offset, self._point.g), self._mismatch)

    def correct(self, predictor: Step, target: Floats, centrality: int) -> Step:
        """Aim at `target`, allowing for the term dz·dλ that Newton's method left out of the predictor."""
        second = np.empty(len(target))
        _fill_corrected(target, predictor.reach, self._omega, predictor.dz, predictor.dlam, second)
        step = self.solve(second)
        if step.reach < 0.9 * predictor.reach:
            step = predictor if target is predictor.target else self.solve(target)
        # Gondzio's correctors: raise the targets of the few pairs that cut the step short.
        is_straight = not len(self._run.problem.geometric)  # in curved valleys, harder centring does harm
        for _ in range(centrality):
            if step.primal > 0.9:
                break
            share = _CENTRED_IF_SHORT if is_straight and step.primal < _SHORT else _CENTRED
            raised = step.target.copy()
            primal, dual = min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2)
            _raise_targets(raised, share, target, self._lam, self._omega, step.dz, step.dlam, primal, dual)
            centred = self.solve(raised)
            if step.primal < _WEIGHED:
                centred = self._weighed(step, centred)
            if centred.reach < 1.02 * step.reach:
                break
            step = centred
        return step

    def _weighed(self, step: Step, centred: Step) -> Step:
        """Steps are linear in their targets, so less or more of a corrector needs no new solve."""
        weight = _LESS if centred.reach < 1.02 * step.reach else _MORE
        target, offset, *parts = (
            _along(before, after, weight)
            for before, after in zip(
                (step.target, step.offset, *step.estimate),
                (centred.target, centred.offset, *centred.estimate),
                strict=True,
            )
        )
        weighed = self._step(target, offset, Estimate(*parts), self._mismatch)
        return weighed if weighed.reach > centred.reach else centred

    def take(self, step: Step, plain: Floats, term: Callable[[Floats], float], bend: bool) -> State:
        """The state after a line search; its step lengths are 0 if that fails.

        `term(z)` is the method's own part of its Lagrangian. Only the step to the `plain` target is sure
        to descend, so that one is tried if the corrected step fails. `bend` allows a second-order correction.
        """
        delicate = self._state.mu < _DELICATE
        step = self._settled(step, delicate or self._softness is not None)
        found = self._search(step, term)
        if found is None:
            step = self._settled(self.solve(plain), True)
            found = self._search(step, term)
        if found is None:
            return self._state._replace(primal=0.0, dual=0.0)
        return self._bent(step, found, term) if bend and delicate and found.primal > _LONG else found

    def _settled(self, step: Step, check: bool) -> Step:
        """The step to search along, made accurate if `check`. What it shows prepares the next matrix."""
        run = self._run
        if check and (estimate := run.newton.refine(step.estimate)) is not step.estimate:
            step = self._step(step.target, step.offset, estimate, self._mismatch)
        if self._softness is not None and step.primal > 0.5:
            violation = max(self._state.iterate.residuals.feasibility, 0.1 * run.tol)
            run.newton.refit(np.abs(self._softness * step.dlam) / (_HELD_BACK * violation))
        self._restrain(step)
        return step

    def _bent(self, step: Step, found: State, term: Callable[[Floats], float]) -> State:
        """A second-order correction: aim again, allowing for the constraints' curvature as `found` shows it.

        Where the optimum is flat, each fall of μ moves x far. The violation that this leaves would otherwise
        cost an iteration each time.
        """
        old, new, length = self._point, found.iterate, found.primal
        if not new.residuals.feasibility > max(self._run.tol, new.residuals.stationarity):
            return found
        g = old.g + (new.point.g - (1 - length) * old.g) / length
        curved = (new.point.h - old.h) / length - step.estimate.dh
        offset, newton = step.offset + self._sigma * curved, self._run.newton
        bent = self._step(
            step.target, offset, newton.refine(newton.estimate(offset, g)), self._mismatch + curved
        )
        if bent.primal < _KEPT * length:
            return found
        again = self._search(bent._replace(primal=min(bent.primal, length)), term, shortest=1.0)
        return again if again and again.iterate.residuals.worst < new.residuals.worst else found

    def _search(
        self, step: Step, term: Callable[[Floats], float], shortest: float = _SHORTEST
    ) -> State | None:
        """Accept a fall in the violation from its recent worst, in the residuals, or in the Lagrangian."""
        run, state, old = self._run, self._state, self._state.iterate
        solution, equalities = step.estimate.solution, run.form.places[0]
        recent = state.violations or (_violation(old.point.g, old.point.h, state.z),)
        worst = max(recent)

        def lagrangian(point: Point, z: Floats) -> float:
            y, lam = old.y + solution[equalities], old.lam + step.dlam
            return float(point.f + y @ point.g + lam @ (point.h + z)) + term(z)

        def merit(point: Point, z: Floats) -> float:
            price = _PRICE * max(max_norm(old.y + solution[equalities]), max_norm(old.lam + step.dlam))
            return point.f + price * _violation(point.g, point.h, z) + term(z)

        def attempt(length: float) -> State | None:
            primal, dual = length * step.primal, step.dual
            x, y, z, lam = old.point.x.copy(), old.y.copy(), state.z.copy(), old.lam.copy()
            _move(run.problem.geometric, equalities, solution, step.dz, step.dlam, primal, dual, x, y, z, lam)
            point = run.evaluate(x)
            new, violation = Iterate(run.form, point, y, lam), _violation(point.g, point.h, z)
            residual = new.residuals.worst
            if not (violation <= 10 * max(worst, 1.0) and abs(point.f) + residual < np.inf):
                return None
            nearer = worst > 1e-3 * run.tol and violation <= (1 - 1e-4 * primal) * worst
            if state.is_cautious or not (nearer or residual < 0.9 * old.residuals.worst):
                measure = merit if state.is_cautious else lagrangian
                before = measure(old.point, state.z)
                if not measure(point, z) <= before + 1e-12 * abs(before):
                    return None
            violations = (*recent[1 - _MEMORY :], violation)
            return State(new, z, state.mu, state.damping, violations, primal, dual, state.is_cautious)

        found = backtrack(attempt, 1.0, shortest)
        return found[1] if found else None

    def _restrain(self, step: Step) -> None:
        """Damp, in the next few steps, each variable that cut this one short by leaping at a distant bound.

        It lies in a flat or concave valley. Undamped, hundreds of such would each block a step in turn.
        """
        run, weights = self._run, (self._state.z, self._omega, self._sigma)
        _damp_leaps(step.primal < _SHORT, run.form.places[1], *weights, step.dz, run.newton.damping)

    def _step(self, target: Floats, offset: Floats, estimate: Estimate, mismatch: Floats) -> Step:
        dz, dlam = np.empty(len(target)), np.empty(len(target))
        softness = _NONE if self._softness is None else self._softness
        primal, dual = _complete(
            estimate.dh, mismatch, offset, self._lam, self._omega, self._sigma, softness, dz, dlam
        )
        return Step(target, offset, estimate, dz, dlam, primal, dual, primal * dual)


def _along(before: Floats, after: Floats, weight: float) -> Floats:
    found = np.empty(len(before))
    _fill_along(before, after, weight, found)
    return found


@kernel
def _fill_along(before: Floats, after: Floats, weight: float, found: Floats) -> None:
    for i in range(len(found)):
        found[i] = before[i] + weight * (after[i] - before[i])


@kernel
def _fill_corrected(
    target: Floats, reach: float, omega: Floats, dz: Floats, dlam: Floats, new: Floats
) -> None:
    for i in range(len(target)):
        new[i] = target[i] - reach * omega[i] * dz[i] * dlam[i]


@kernel
def _move(
    geometric: Ints,
    equalities: Indices,
    solution: Floats,
    dz: Floats,
    dlam: Floats,
    primal: float,
    dual: float,
    x: Floats,
    y: Floats,
    z: Floats,
    lam: Floats,
) -> None:
    """Step the last four. `solution` holds dx and dy. The `geometric` variables step in logarithms."""
    k = 0
    for i in range(len(x)):
        if k < len(geometric) and geometric[k] == i:
            x[i] *= math.exp(primal * solution[i] / x[i])
            k += 1
        else:
            x[i] += primal * solution[i]
    for i in range(len(y)):
        y[i] += dual * solution[equalities[i]]
    for i in range(len(z)):
        stepped, least = lam[i] + dual * dlam[i], (1 - _TO_BOUNDARY) * lam[i]
        z[i] += primal * dz[i]
        lam[i] = stepped if stepped > least else least


@kernel
def _violation(g: Floats, h: Floats, z: Floats) -> float:
    """‖g‖₁ + ‖h + z‖₁."""
    total = 0.0
    for i in range(len(g)):
        total += abs(g[i])
    for i in range(len(h)):
        total += abs(h[i] + z[i])
    return total


@kernel
def _damp_leaps(
    was_short: bool, entries: Indices, z: Floats, omega: Floats, sigma: Floats, dz: Floats, damping: Floats
) -> None:
    for i in range(len(damping)):
        damping[i] *= _RELEASE
    for k in range(len(z) if was_short else 0):
        i, overshoot = entries[k], -omega[k] * dz[k]
        if overshoot > 1 and z[k] > _AWAY and i < len(damping):
            wanted = _RESTRAINT * sigma[k] * overshoot
            damping[i] = wanted if wanted > damping[i] else damping[i]


@kernel
def _complete(
    dh: Floats,
    mismatch: Floats,
    offset: Floats,
    lam: Floats,
    omega: Floats,
    sigma: Floats,
    softness: Floats,
    dz: Floats,
    dlam: Floats,
) -> tuple[float, float]:
    """Fill dz and dλ, and return the primal and dual step lengths."""
    for i in range(len(dh)):
        dlam[i] = sigma[i] * dh[i] + offset[i]
        dz[i] = -dh[i] - mismatch[i]
    for i in range(len(softness)):
        dz[i] += softness[i] * dlam[i]
    primal = dual = _TO_BOUNDARY
    for i in range(len(dh)):
        fall, share = -omega[i] * dz[i], -dlam[i] / lam[i]
        primal = fall if fall > primal else primal
        dual = share if share > dual else dual
    return _TO_BOUNDARY / primal, _TO_BOUNDARY / (dual if dual < primal else primal)


@kernel
def _raise_targets(
    raised: Floats,
    share: float,
    target: Floats,
    lam: Floats,
    omega: Floats,
    dz: Floats,
    dlam: Floats,
    primal: float,
    dual: float,
) -> None:
    """Add what each product (1 + ω·dz)(λ + dλ) would lack after these longer steps."""
    kept = 0.05 * (1 - primal)
    for i in range(len(lam)):
        room, multiplier = 1 + primal * omega[i] * dz[i], lam[i] + dual * dlam[i]
        product = room * multiplier if room > 0 or multiplier > 0 else -room * multiplier
        wanted = share * target[i]
        lack = (wanted if wanted > kept * lam[i] else kept * lam[i]) - product
        raised[i] += lack if lack > 0 else 0.0
