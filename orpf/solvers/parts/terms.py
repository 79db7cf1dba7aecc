"""What the sequential methods add to f in place of h ≤ 0: a convex P(h), summed over the inequalities."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from orpf.arrays import Floats, dot
from orpf.solvers.parts.own_psi import Psi
from orpf.solvers.parts.psi import BuiltIn

ROUNDING = 1e-10  # what a constraint's value may be off by
_GAIN_SHARE = 3e-4  # of the expected gain; reaching a limit costs this much, by the curvature lent to it
_LEAST_WEIGHT = 1e-3  # the least λ in a barrier's curvature, as a share of P'(h)


class Term(Protocol):
    def value(self, h: Floats) -> float:
        """Return Σ P(h), which is infinite outside its domain."""

    def slopes(self, h: Floats, lam: Floats, gain: float | Floats = 0.0) -> tuple[Floats, Floats]:
        """Return P'(h), and the curvature σ for Newton's matrix.

        σ is P''(h) once λ = P'(h) and `gain`, the decrease still to be expected, has fallen to 0.
        """


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The quadratic penalty, P = (ρ/2)(h + λ̄/ρ)₊²."""

    rho: float
    estimates: float | Floats = 0.0

    def value(self, h: Floats) -> float:
        pull = np.maximum(self.estimates + self.rho * h, 0.0)
        return dot(pull, pull) / (2 * self.rho)

    def slopes(self, h: Floats, lam: Floats, gain: float | Floats = 0.0) -> tuple[Floats, Floats]:
        room = -(h + self.estimates / self.rho)
        # P'' is 0 right up to a limit, so Newton's steps would find the limits one by one. Lend each a
        # curvature at which reaching it costs a share of the gain.
        lent = np.minimum(self.rho, _GAIN_SHARE * gain / np.maximum(room**2, 1e-300))
        binding = room < np.where(lam > 0, ROUNDING, 0.0)  # λ/ρ may be too small to show in h
        return np.where(binding, -self.rho * room, 0.0), np.where(binding, self.rho, lent)


@dataclass(frozen=True, eq=False)
class Rescaled:
    """The rescaled limit, P = (λ̄/scale)·ψ(scale·h)."""

    psi: BuiltIn | Psi
    scale: float | Floats
    estimates: float | Floats

    def value(self, h: Floats) -> float:
        return float(np.sum(self.estimates / self.scale * self.psi.value(self.scale * h)))

    def slopes(self, h: Floats, lam: Floats, gain: float | Floats = 0.0) -> tuple[Floats, Floats]:
        slope, ratio = self.psi.slopes(self.scale * h)
        pull = self.estimates * slope
        return pull, self.scale * ratio * np.maximum(lam, pull)


@dataclass(frozen=True)
class LogBarrier:
    """The logarithmic barrier, P = −μ ln(−h)."""

    mu: float

    def value(self, h: Floats) -> float:
        return -self.mu * float(np.log(-h).sum()) if (h < 0).all() else np.inf

    def slopes(self, h: Floats, lam: Floats, gain: float | Floats = 0.0) -> tuple[Floats, Floats]:
        pull = -self.mu / h
        return pull, np.maximum(lam, _LEAST_WEIGHT * pull) / -h


@dataclass(frozen=True)
class InverseBarrier:
    """The inverse barrier, P = −μ/h."""

    mu: float

    def value(self, h: Floats) -> float:
        return -self.mu * float((1 / h).sum()) if (h < 0).all() else np.inf

    def slopes(self, h: Floats, lam: Floats, gain: float | Floats = 0.0) -> tuple[Floats, Floats]:
        pull = self.mu / h**2
        return pull, 2 * np.maximum(lam, _LEAST_WEIGHT * pull) / -h
