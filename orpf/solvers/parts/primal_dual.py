"""One step of a primal-dual method with slacks z, where h + z = 0.

A method says how it linearises complementarity, with weights ω and σ and a target for each multiplier:

    dz = −∇h dx − (h + z) + ε·dλ
    dλ = −σ·dz + target − λ

1/ω is the distance that z may fall in one step. Correctors only move the target, so they all reuse one
factorisation. The softness ε is 0 but for a few stiff rows; see `NewtonSystem.softness`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Indices, Ints, dot
from orpf.compiled import kernel
from orpf.solvers.driver import Run
from orpf.solvers.newton import Estimate
from orpf.solvers.parts.line_search import backtrack
from orpf.solvers.standard_form import Iterate, Point, max_norm

_NONE = np.empty(0)


@dataclass(frozen=True)
class Tuning:
    """The constants that the primal-dual methods share. The thresholds of a jam are in `restoration.py`.

    They are not parameters of a method. To try another value, add a variant such as
    `Variant("Half steps", change=tuned(to_boundary=0.5))` to `benchmarks/ablation.py`.
    """

    # A cold start
    cold_slack: float = 0.1  # the least z
    cold_lambda: tuple[float, float] = (0.03, 0.1)  # λ is the mean slope of f, kept within this range
    cold_spread: float = 3.0  # no product zλ is more than this many times the least
    cold_price_share: float = 0.5  # the least λ of a priced excess, as a share of its price
    # A warm start
    warm_mu_per_residual: float = 1e-3  # μ follows the worst residual, so a near start is drawn back less
    warm_mu: tuple[float, float] = (1e-8, 1e-6)  # the range of μ; a nearly solved start takes the least
    warm_slack: float = 0.01  # no z is raised above this
    # Predicting and centring
    to_boundary: float = 0.995  # the share of the way to a boundary that a step may go
    short_step: float = 0.7  # a shorter primal step is centred harder, and has its leaps damped
    centring: float = 0.25  # a corrector lifts each product to this share of its target
    short_step_centring: float = 0.5  # that share after a short step
    resize_below: float = 0.4  # a shorter primal step tries a second size of its corrector
    shrink_factor: float = 0.3  # that size, if the corrector did not help
    grow_factor: float = 2.0  # that size, if it helped
    # The line search
    search_memory: int = 4  # the violation must fall below its worst of this many iterations
    least_length: float = 1e-8  # the search gives up at this share of the longest step
    violation_price: float = 2.0  # its weight in a cautious search, in multiples of the largest multiplier
    # Lowering μ
    hold_mu_below: float = 0.25  # μ does not fall after a shorter primal step
    mu_per_residual: float = 1e-4  # μ does not fall below this share of the worst residual
    gap_share: float = 0.1  # μ stops falling when Σzλ, relative to f, is this share of the tolerance
    # Safeguards
    delicate_mu: float = 1e-5  # below this μ every solve is checked, and not only that of a failed step
    soft_share: float = 0.003  # a capped limit is hardened if it yields more than this share of the violation
    leap_slack: float = 1e-3  # a step past a bound is a leap if it began further away than this
    leap_damping: float = 5.0  # a leap adds this many times σ·overshoot to the Hessian's diagonal
    damping_decay: float = 0.25  # the share of that damping which is left after each iteration
    bend_above: float = 0.7  # a longer primal step may get a second-order correction
    bend_keeps: float = 0.85  # the corrected step must keep this share of the length


TUNING = Tuning()


class State(NamedTuple):
    iterate: Iterate
    z: Floats
    mu: float
    damping: float = 0.0  # this times √μ is added to the Hessian's diagonal
    violations: tuple[float, ...] = ()  # at the last few states
    primal: float = 1.0  # the lengths of the step that led here
    dual: float = 1.0
    is_cautious: bool = False  # the line search then takes only steps that lower one merit function
    estimates: Floats | None = None  # the δ of the step that led here, in a method that has one


def cold_state(run: Run, point: Point, mu: float) -> State:
    """Return the state at a first guess, with y = 0.

    The mean slope of f sets the scale of the prices, so each λ starts near it. A limit that is far away gets
    less. A *priced excess*, such as the amount by which a softened limit is broken, may get more.
    """
    z = np.maximum(np.abs(point.h), TUNING.cold_slack)
    slope = float(np.abs(point.gradient).sum()) / max(int(np.count_nonzero(point.gradient)), 1)
    largest = min(max(TUNING.cold_lambda[0], slope), TUNING.cold_lambda[1])
    lam = largest * np.minimum(1.0, TUNING.cold_spread * z.min(initial=np.inf) / z)
    problem, n = run.problem, len(point.x)
    # A priced excess, e ≥ 0, has only its bound to hold it. With less than its price, it would jam the steps.
    excess = (problem.lower[:n] == 0) & (problem.upper[:n] == np.inf) & (point.gradient > 0)
    if np.count_nonzero(excess):
        prices = np.append(excess * point.gradient, 0.0)
        lam = np.maximum(lam, TUNING.cold_price_share * prices[np.minimum(run.form.h_entries, n)])
    return State(run.iterate(point, np.zeros(len(point.g)), lam), z, mu)


def warm_state(run: Run, point: Point, multipliers: Floats) -> State:
    """Return a neighbouring solution, drawn back from its limits until zλ ≥ μ so that they can change."""
    y, lam = run.form.split(multipliers)
    residuals = run.iterate(point, y, lam).residuals
    least, most = TUNING.warm_mu
    most = max(most, TUNING.warm_mu_per_residual * run.tol)  # a rough solve need not lower μ as far
    mu = min(max(TUNING.warm_mu_per_residual * residuals.worst, least), most)
    if residuals.feasibility <= run.tol and residuals.worst < 1e-3:
        mu = least
    z = np.maximum(-point.h, mu / np.maximum(lam, mu / TUNING.warm_slack))
    return State(run.iterate(point, y, np.maximum(lam, mu / z)), z, mu)


def safeguarded_mu(run: Run, state: State, wanted: float, z_lambda_per_mu: float = 1.0) -> float:
    """Return the next μ: `wanted`, but no lower than the last step, the residuals and `tol` warrant.

    `z_lambda_per_mu` is the ratio of zλ to μ at a limit that does not bind.

    A tiny μ makes the matrix hard to solve accurately, which is why it is held up.
    """
    iterate = state.iterate
    enough = TUNING.gap_share * min(1.0, max(abs(iterate.point.f), 0.01) / (len(state.z) or 1))
    least = min(run.tol, 1e-6) * enough / max(z_lambda_per_mu, enough)
    if state.primal < TUNING.hold_mu_below:
        return max(wanted, least, state.mu)
    return max(wanted, least, min(state.mu, TUNING.mu_per_residual * iterate.residuals.worst))


class Step(NamedTuple):
    target: Floats
    offset: Floats  # dλ = σ·dh + offset
    estimate: Estimate
    dz: Floats
    dlam: Floats
    primal: float  # the longest step that keeps ω·dz ≥ −0.995
    dual: float  # the longest that keeps dλ ≥ −0.995λ, or the primal one if that is longer
    reach: float  # primal · dual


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
        """Aim at `target`, allowing for the term dz·dλ that Newton's method left out of the predictor.

        Up to `centrality` further correctors then aim that a longer step leaves each product
        (1 + ω·dz)(λ + dλ) at a share of its target. A short step aims higher, which helps where hundreds of
        generators with linear costs would each stop a step in turn.
        """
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
            is_short = is_straight and step.primal < TUNING.short_step
            share = TUNING.short_step_centring if is_short else TUNING.centring
            raised = step.target.copy()
            primal, dual = min(1.0, 1.5 * step.primal + 0.2), min(1.0, 1.5 * step.dual + 0.2)
            _raise_targets(raised, share, target, self._lam, self._omega, step.dz, step.dlam, primal, dual)
            centred = self.solve(raised)
            if step.primal < TUNING.resize_below:
                centred = self._resized(step, centred)
            if centred.reach < 1.02 * step.reach:
                break
            step = centred
        return step

    def _resized(self, step: Step, centred: Step) -> Step:
        """Shrink or grow the correction from `step` to `centred`, if that allows a longer step length."""
        weight = TUNING.shrink_factor if centred.reach < 1.02 * step.reach else TUNING.grow_factor
        target, offset, *parts = (
            _along(before, after, weight)
            for before, after in zip(
                (step.target, step.offset, *step.estimate),
                (centred.target, centred.offset, *centred.estimate),
                strict=True,
            )
        )
        resized = self._step(target, offset, Estimate(*parts), self._mismatch)
        return resized if resized.reach > centred.reach else centred

    def take(self, step: Step, plain: Floats, term: Callable[[Floats], float], bend: bool) -> State:
        """Return the state after a line search; its step lengths are 0 if that fails.

        `term(z)` is the method's own part of its Lagrangian. Only the step to the `plain` target is sure
        to descend, so that one is tried if the corrected step fails. `bend` allows a second-order correction.
        """
        delicate = self._state.mu < TUNING.delicate_mu
        step = self._checked(step, delicate or self._softness is not None)
        found = self._search(step, term, TUNING.least_length)
        if found is None:
            step = self._checked(self.solve(plain), True)
            found = self._search(step, term, TUNING.least_length)
        if found is None:
            return self._state._replace(primal=0.0, dual=0.0)
        may_bend = bend and delicate and found.primal > TUNING.bend_above
        return self._bent(step, found, term) if may_bend else found

    def _checked(self, step: Step, check: bool) -> Step:
        """Return the step, refined if `check`, and adapt the next matrix's softness and damping to it."""
        run = self._run
        if check and (estimate := run.newton.refine(step.estimate)) is not step.estimate:
            step = self._step(step.target, step.offset, estimate, self._mismatch)
        if self._softness is not None and step.primal > 0.5:
            violation = max(self._state.iterate.residuals.feasibility, 0.1 * run.tol)
            run.newton.refit(np.abs(self._softness * step.dlam) / (TUNING.soft_share * violation))
        self._damp_leaps(step)
        return step

    def _bent(self, step: Step, found: State, term: Callable[[Floats], float]) -> State:
        """Return `found`, or its second-order correction for the constraints' curvature if that is better.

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
        if bent.primal < TUNING.bend_keeps * length:
            return found
        again = self._search(bent._replace(primal=min(bent.primal, length)), term, shortest=1.0)
        return again if again and again.iterate.residuals.worst < new.residuals.worst else found

    def _search(self, step: Step, term: Callable[[Floats], float], shortest: float) -> State | None:
        """Halve the step until the violation, the residuals or the Lagrangian fall. None if they do not.

        Steps that leap to and fro across a sharp valley can show each kind of progress in turn. So a cautious
        search accepts only one: a fall in f, with the method's `term` and a price on the violation added.
        """
        run, state, old = self._run, self._state, self._state.iterate
        solution, equalities = step.estimate.solution, run.form.places[0]
        direction = equalities, solution, step.dz, step.dlam
        recent = state.violations or (_violation(old.point.g, old.point.h, state.z),)
        worst = max(recent)

        def lagrangian(point: Point, z: Floats) -> float:
            y, lam = old.y + solution[equalities], old.lam + step.dlam
            return point.f + dot(y, point.g) + dot(lam, point.h + z) + term(z)

        def merit(point: Point, z: Floats) -> float:
            largest = max(max_norm(old.y + solution[equalities]), max_norm(old.lam + step.dlam))
            return point.f + TUNING.violation_price * largest * _violation(point.g, point.h, z) + term(z)

        def attempt(length: float) -> State | None:
            primal, dual = length * step.primal, step.dual
            x, y, z, lam = old.point.x.copy(), old.y.copy(), state.z.copy(), old.lam.copy()
            _move(run.problem.geometric, *direction, primal, dual, TUNING.to_boundary, x, y, z, lam)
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
            violations = (*recent[1 - TUNING.search_memory :], violation)
            return State(new, z, state.mu, state.damping, violations, primal, dual, state.is_cautious)

        found = backtrack(attempt, 1.0, shortest)
        return found[1] if found else None

    def _damp_leaps(self, step: Step) -> None:
        """Damp, in the next few steps, each variable that cut this one short by leaping at a distant bound.

        It lies in a flat or concave valley. Undamped, hundreds of such would each block a step in turn.
        """
        damping = self._run.newton.damping
        damping *= TUNING.damping_decay
        if step.primal < TUNING.short_step:
            limits = self._run.form.places[1], self._state.z, self._omega, self._sigma, step.dz
            _raise_damping(*limits, TUNING.leap_slack, TUNING.leap_damping, damping)

    def _step(self, target: Floats, offset: Floats, estimate: Estimate, mismatch: Floats) -> Step:
        dz, dlam = np.empty(len(target)), np.empty(len(target))
        softness = _NONE if self._softness is None else self._softness
        weights = self._lam, self._omega, self._sigma, softness
        primal, dual = _complete(estimate.dh, mismatch, offset, *weights, TUNING.to_boundary, dz, dlam)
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
    to_boundary: float,
    x: Floats,
    y: Floats,
    z: Floats,
    lam: Floats,
) -> None:
    """Step x, y, z and λ in place. `solution` holds dx and dy. `geometric` variables step in logarithms."""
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
        stepped, least = lam[i] + dual * dlam[i], (1 - to_boundary) * lam[i]
        z[i] += primal * dz[i]
        lam[i] = stepped if stepped > least else least


@kernel
def _violation(g: Floats, h: Floats, z: Floats) -> float:
    """Return ‖g‖₁ + ‖h + z‖₁."""
    total = 0.0
    for i in range(len(g)):
        total += abs(g[i])
    for i in range(len(h)):
        total += abs(h[i] + z[i])
    return total


@kernel
def _raise_damping(
    entries: Indices,
    z: Floats,
    omega: Floats,
    sigma: Floats,
    dz: Floats,
    far: float,
    factor: float,
    damping: Floats,
) -> None:
    for k in range(len(z)):
        i, overshoot = entries[k], -omega[k] * dz[k]
        if overshoot > 1 and z[k] > far and i < len(damping):
            wanted = factor * sigma[k] * overshoot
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
    to_boundary: float,
    dz: Floats,
    dlam: Floats,
) -> tuple[float, float]:
    """Fill dz and dλ, and return the primal and dual step lengths."""
    for i in range(len(dh)):
        dlam[i] = sigma[i] * dh[i] + offset[i]
        dz[i] = -dh[i] - mismatch[i]
    for i in range(len(softness)):
        dz[i] += softness[i] * dlam[i]
    primal = dual = to_boundary
    for i in range(len(dh)):
        fall, share = -omega[i] * dz[i], -dlam[i] / lam[i]
        primal = fall if fall > primal else primal
        dual = share if share > dual else dual
    return to_boundary / primal, to_boundary / (dual if dual < primal else primal)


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
    """Add to `raised` each complementarity product's shortfall from its target at these step lengths."""
    kept = 0.05 * (1 - primal)
    for i in range(len(lam)):
        room, multiplier = 1 + primal * omega[i] * dz[i], lam[i] + dual * dlam[i]
        product = room * multiplier if room > 0 or multiplier > 0 else -room * multiplier
        wanted = share * target[i]
        lack = (wanted if wanted > kept * lam[i] else kept * lam[i]) - product
        raised[i] += lack if lack > 0 else 0.0
