"""The primal-dual logarithmic barrier method, with Mehrotra's predictor and corrector."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from orpf.arrays import dot
from orpf.solvers.driver import Run
from orpf.solvers.parts.checks import check_between
from orpf.solvers.parts.primal_dual import Linearization, State, safeguarded_mu
from orpf.solvers.parts.restoration import PrimalDual
from orpf.solvers.parts.rules import positive


@dataclass(frozen=True)
class InteriorPoint(PrimalDual):
    """Primal-dual logarithmic barrier with a predictor and a corrector: the usual baseline."""

    name: ClassVar[str] = "interior-point"
    power: float = 3.0  # μ = mean(zλ)·(the share of it that the predictor leaves)^power
    correctors: int = 3  # the most of Gondzio's correctors in one iteration

    def __post_init__(self) -> None:
        check_between(self, "power", 0)
        check_between(self, "correctors", 0, closed=True)

    def advance(self, run: Run, state: State) -> State:
        lam, z = state.iterate.lam, state.z
        system = Linearization(run, state, 1 / z, lam / z)
        predictor = system.solve(np.zeros(len(z)))
        mu = 0.0
        if len(z):
            ahead = np.maximum(lam + predictor.dual * predictor.dlam, 0.0)
            left = np.divide(dot(z + predictor.primal * predictor.dz, ahead), dot(z, lam))
            mu = positive(self, "next_mu", self.next_mu(dot(z, lam) / len(z), float(left)), or_zero=True)
        mu = run.parameter = safeguarded_mu(run, state, mu)
        target = mu / z
        step = system.correct(predictor, target, self.correctors)
        state = system.take(step, target, lambda z: -mu * float(np.log(z).sum()), bend=self.correctors > 0)
        return state._replace(mu=mu)

    def next_mu(self, mean: float, left: float) -> float:
        """Return the corrector's μ, from the mean of zλ and the share of it that the predictor leaves."""
        return mean * min(left, 1.0) ** self.power
