"""Primal-dual integrated rescaling, predictor-corrector (doi:10.5540/03.2017.005.01.0478)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError, unknown
from orpf.solvers.driver import Method, Run
from orpf.solvers.psi import PSI
from orpf.solvers.standard_form import Iterate


class State(NamedTuple):
    iterate: Iterate
    z: Floats
    mu: float


def longest(rates):
    return 0.995 / max(0.995, float(rates.max(initial=0.0)))


@dataclass(frozen=True)
class IntegratedRescaling(Method):
    """Primal-dual integrated rescaling with a predictor and a corrector."""

    name: ClassVar[str] = "pdir"
    alpha: float = 0.5
    psi: str = "log-quadratic"
    mu: float = 0.01

    def __post_init__(self) -> None:
        if not 0 <= self.alpha <= 1:
            raise InputError(f"--alpha must lie in [0, 1], not {self.alpha}")
        if self.psi not in PSI:
            raise unknown("psi", self.psi, PSI)

    def start(self, run: Run) -> State:
        point = run.evaluate(run.problem.start)
        if run.multipliers is not None:
            y, lam = run.form.split(run.multipliers)
            return State(run.iterate(point, y, np.maximum(lam, 1e-5)), np.maximum(-point.h, 1e-3), 1e-4)
        iterate = run.iterate(point, np.zeros(len(point.g)), np.full(len(point.h), 0.1))
        return State(iterate, np.maximum(-point.h, 0.1), self.mu)

    def step(self, run: Run, state: State) -> State:
        iterate, z, mu = state
        point, lam = iterate.point, iterate.lam
        scale = (self.alpha + (1 - self.alpha) * lam) / mu
        slope, ratio = PSI[self.psi].slopes(-scale * z)
        omega = scale * ratio
        sigma = omega * lam
        run.newton.factorize(iterate, sigma)

        def direction(c):
            pull = lam * (slope - 1) + c
            dx, dy, dh = run.newton.solve(sigma * (point.h + z) + pull, point.g)
            dz = -dh - (point.h + z)
            dlam = pull - sigma * dz
            return dx, dy, dz, dlam, longest(-dz * omega), longest(-dlam / lam)

        dx, dy, dz, dlam, primal, dual = direction(0.0)
        corrected = direction(-primal * dual * omega * dz * dlam)
        if corrected[4] * corrected[5] >= 0.9 * primal * dual:
            dx, dy, dz, dlam, primal, dual = corrected
        iterate = run.iterate(run.evaluate(point.x + primal * dx), iterate.y + dual * dy, lam + dual * dlam)
        run.record(iterate, primal)
        return State(iterate, z + primal * dz, max(1e-9, mu * max(0.1, 1 - min(primal, dual))))
