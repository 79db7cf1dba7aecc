"""Primal-dual integrated rescaling, predictor-corrector (doi:10.5540/03.2017.005.01.0478)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from orpf.arrays import Floats, dot
from orpf.compiled import kernel
from orpf.solvers.driver import Run
from orpf.solvers.parts.checks import check_between, check_psi
from orpf.solvers.parts.own_psi import Psi, function_of
from orpf.solvers.parts.primal_dual import Linearization, State, safeguarded_mu
from orpf.solvers.parts.psi import OWN, PSI, slopes_at
from orpf.solvers.parts.restoration import PrimalDual
from orpf.solvers.parts.rules import Iteration, ended, estimates, positive

_FASTEST_FALL = 0.1  # an iteration multiplies μ by no less than this
_NONE = np.empty(0)


@dataclass(frozen=True)
class IntegratedRescaling(PrimalDual):
    """Primal-dual integrated rescaling with a predictor and a corrector."""

    name: ClassVar[str] = "pdir"
    alpha: float = 0.5
    psi: str | Psi = "log-quadratic"
    mu: float = 0.01
    floor: float = 0.03  # the least δ; at 0, a limit once left behind could not push back in time
    correctors: int = 3  # the most of Gondzio's correctors; 0 also turns the second-order correction off

    def __post_init__(self) -> None:
        check_between(self, "alpha", 0, 1, closed=True)
        check_between(self, "mu", 0)
        check_between(self, "floor correctors", 0, closed=True)
        check_psi(self, self.psi, PSI)

    def advance(self, run: Run, state: State) -> State:
        before, z, mu, alpha = state.iterate, state.z, state.mu, float(self.alpha)
        psi, lam = function_of(self.psi), before.lam
        run.parameter = mu
        last = lam if state.estimates is None else state.estimates
        delta = estimates(self, self.next_estimates(lam, last), lam)
        own = _NONE, _NONE
        if psi.kind == OWN:
            t = -((1 - alpha) / mu * delta + alpha / mu) * z
            own = psi.slopes(t)
        target, omega, sigma = np.empty(len(z)), np.empty(len(z)), np.empty(len(z))
        _linearize(psi.kind, *own, alpha, float(mu), z, lam, delta, target, omega, sigma)

        def rescaled(z: Floats) -> float:
            scale = (1 - alpha) / mu * delta + alpha / mu
            return dot(delta / scale, psi.value(-scale * z))

        system = Linearization(run, state, omega, sigma)
        step = system.correct(system.solve(target), target, self.correctors)
        state = system.take(step, target, rescaled, bend=self.correctors > 0)
        z_lambda_per_mu = self.floor / (alpha + (1 - alpha) * self.floor) if alpha else 1.0
        if psi.kind == OWN:  # its ψ' may fall more slowly than 1/|t|, and μ must then fall further
            z_lambda_per_mu *= float(np.max(-t * own[0], initial=1.0))
        wanted = positive(self, "next_mu", self.next_mu(mu, ended(run, before, state.iterate, state.primal)))
        return state._replace(mu=safeguarded_mu(run, state, wanted, z_lambda_per_mu), estimates=delta)

    def next_estimates(self, lam: Floats, last: Floats) -> Floats:
        """Return δ for the next step, from the multipliers and the last δ."""
        return np.maximum(lam, self.floor)

    def next_mu(self, mu: float, done: Iteration) -> float:
        """Return μ for the next step. The safeguards may keep it higher."""
        return mu * max(_FASTEST_FALL, 1 - done.step_length)


@kernel
def _linearize(
    psi: int,
    own_slopes: Floats,
    own_ratios: Floats,
    alpha: float,
    mu: float,
    z: Floats,
    lam: Floats,
    delta: Floats,
    target: Floats,
    omega: Floats,
    sigma: Floats,
) -> None:
    """Write each limit's target, ω and σ into the arrays of those names. A user's ψ brings its slopes along.

    Newton's method on λ/ψ' = δ has σ = ωλ. It overshoots where ψ' falls faster than 1/z, and where a broken
    limit's λ lags behind its target, so σ takes the curvature that it lacks there.
    """
    for i in range(len(z)):
        scale = (1 - alpha) / mu * delta[i] + alpha / mu  # κ/μ
        slope, ratio = (own_slopes[i], own_ratios[i]) if psi == OWN else slopes_at(psi, -scale * z[i])
        target[i], steepness = delta[i] * slope, scale * ratio
        omega[i] = 1 / z[i] if steepness * z[i] > 1 else steepness
        lagging = z[i] < 0 and lam[i] < target[i]
        sigma[i] = omega[i] * (target[i] if lagging else lam[i]) + (steepness - omega[i]) * target[i]
