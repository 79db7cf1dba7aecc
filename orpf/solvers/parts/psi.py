"""The rescaling functions ψ: convex and increasing, with ψ(0) = 0 and ψ'(0) = 1."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.compiled import kernel

_JOINT = 0.5  # past this the functions continue as quadratics, so that any t is allowed


class Psi(NamedTuple):
    value: Callable[[Floats], Floats]
    slopes: Callable[[Floats], tuple[Floats, Floats]]  # ψ' and ψ''/ψ'; the ratio survives where ψ' underflows


def _log_quadratic_slopes(t: Floats) -> tuple[Floats, Floats]:
    slope, ratio = np.empty(len(t)), np.empty(len(t))
    _fill_log_quadratic(t, slope, ratio)
    return slope, ratio


@kernel
def _fill_log_quadratic(t: Floats, slope: Floats, ratio: Floats) -> None:
    for i in range(len(t)):
        root = math.sqrt(t[i] * t[i] + 4)
        large = (root + abs(t[i])) / 2  # ψ'(−t) = 1/ψ'(t), which avoids cancellation
        slope[i], ratio[i] = 1 / large if t[i] < 0 else large, 1 / root


def _continued(function: Callable[[Floats], tuple[Floats, Floats, Floats]]) -> Psi:
    """From a function that gives ψ, ψ' and ψ''/ψ' up to the joint."""

    def value(t: Floats) -> Floats:
        psi, slope, ratio = function(np.minimum(t, _JOINT))
        past = np.maximum(t - _JOINT, 0.0)
        return psi + slope * past * (1 + ratio * past / 2)

    def slopes(t: Floats) -> tuple[Floats, Floats]:
        _, slope, ratio = function(np.minimum(t, _JOINT))
        growth = 1 + ratio * np.maximum(t - _JOINT, 0.0)
        return slope * growth, ratio / growth

    return Psi(value, slopes)


PSI = {
    "log-quadratic": Psi(
        lambda t: np.arcsinh(t / 2) + t * _log_quadratic_slopes(t)[0] / 2, _log_quadratic_slopes
    ),
    "log": _continued(lambda t: (-np.log1p(-t), 1 / (1 - t), 1 / (1 - t))),
    "inverse": _continued(lambda t: (t / (1 - t), 1 / (1 - t) ** 2, 2 / (1 - t))),
    "exponential": _continued(lambda t: (np.expm1(t), np.exp(t), np.ones_like(t))),
}
