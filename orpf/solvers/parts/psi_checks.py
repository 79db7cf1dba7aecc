"""Numerical checks that a user's ψ has the properties of a rescaling function.

They run at about 1,400 points from t = −5e14 to 1e6. ψ, ψ' and ψ'' must be finite, with ψ(0) = 0 and
ψ'(0) = 1. ψ must be increasing and strictly convex. ψ' must fall to 0 as t → −∞, so that a far limit loses
its multiplier. Derivatives that are given must agree with finite differences for |t| ≤ 100.

A formula is trusted down to the last t at which it gives about seven digits of ψ' and ψ''. `Psi` continues it
from there, so a built-in ψ that is typed in from its formula gives the built-in's iterates.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError

Formula = Callable[[Floats], tuple[Floats, Floats, Floats]]  # from t to ψ, ψ' and ψ''

_NEAR, _FAR = np.arange(1, 501) / 100, 5 * 10 ** (np.arange(1, 281) / 20)  # |t| up to 5, and on to 5e14
_POINTS = np.concatenate([-_FAR[::-1], -_NEAR[::-1], [0.0], _NEAR, _FAR[_FAR <= 1e6]])
_AT_ZERO = 1e-9  # how far ψ(0) and ψ'(0) may be off
_VANISHED = 1e-3  # the most that ψ' may be at the first point
_NOISE, _TINY = 1e-7, 1e-100  # a derivative with this share of rounding error, or this small, is spent
_DIFFERENCES_UP_TO, _MISMATCH = 100.0, 1e-4
_JOINT = ". Give a joint below that, past which it continues as a quadratic"


def last_accurate(formula: Formula) -> float:
    """Return the t below which rounding or underflow spoils the derivatives, or −∞ if nothing does."""
    cluster = -_FAR[:, None] * (1 + 1e-5 * np.arange(8))  # so close that fourth differences are all noise
    derivatives = np.reshape(formula(cluster.ravel())[1:], (2, *cluster.shape))
    size, noise = np.abs(derivatives).max(axis=2), np.abs(np.diff(derivatives, 4)).max(axis=2)
    is_spent = ((noise > _NOISE * size) | ((size > 0) & (size < _TINY))).any(axis=0)
    return -float(_FAR[max(int(is_spent.argmax()) - 1, 0)]) if is_spent.any() else -inf


def check_properties(what: str, formula: Formula, least: float) -> None:
    """Raise at the first property that fails from t = `least` on, and name the failure nearest to 0."""
    t = _POINTS[least <= _POINTS]
    value, slope, curvature = formula(t)
    if (k := _nearest(t, ~np.isfinite(value + slope + curvature))) is not None:
        fault = f"{what} must be finite for every t, with two derivatives, but is not at t = {t[k]:g}"
        raise InputError(fault + (_JOINT if t[k] > 0 else ""))
    zero = int(np.searchsorted(t, 0.0))
    for name, found, wanted in ("ψ(0)", value[zero], 0), ("ψ'(0)", slope[zero], 1):
        if abs(found - wanted) > _AT_ZERO:
            raise InputError(f"{what} must have {name} = {wanted}, but has {name} = {found:.10g}")
    for quality, name, values in ("increasing", "ψ'", slope), ("strictly convex", "ψ''", curvature):
        if (k := _nearest(t, values <= 0)) is not None:
            fault = f"{what} must be {quality}, but has {name}({t[k]:g}) = {values[k]:.3g}"
            raise InputError(fault + (_JOINT if t[k] > 0 else ""))
    # A pole or a jump between two points shows as a fall, though the derivatives at both are positive.
    for quality, name, values in ("increasing", "ψ", value), ("strictly convex", "ψ'", slope):
        if (k := _nearest(t[1:], np.diff(values) < -_NOISE * np.abs(values[1:]))) is not None:
            raise InputError(f"{what} must be {quality}, but {name} falls from t = {t[k]:g} to {t[k + 1]:g}")


def check_far_slope(what: str, slopes: Callable[[Floats], tuple[Floats, Floats]]) -> None:
    """Raise unless ψ' falls to 0, without which a far limit would keep its multiplier in `pdir`."""
    if (slope := slopes(_POINTS[:1])[0][0]) > _VANISHED:
        raise InputError(f"{what} must have ψ' → 0 as t → −∞, but has ψ'({_POINTS[0]:g}) = {slope:.3g}")


def check_slopes(what: str, formula: Formula, least: float) -> None:
    """Raise if the derivatives that the user gave disagree with central differences."""
    t = _POINTS[(least <= _POINTS) & (np.abs(_POINTS) <= _DIFFERENCES_UP_TO)]
    h = 1e-6 * np.maximum(np.abs(t), 1.0)
    at, above, below = formula(t), formula(t + h), formula(t - h)
    for order, (name, symbol) in enumerate([("slope", "ψ'"), ("curvature", "ψ''")]):
        given, estimated = at[order + 1], (above[order] - below[order]) / (2 * h)
        rounding = 1e-14 * (1 + np.abs(at[order]) + t * t) / h
        if (k := _nearest(t, np.abs(given - estimated) > _MISMATCH * given + rounding)) is not None:
            raise InputError(
                f"{what}: its {name} gives {symbol}({t[k]:g}) = {given[k]:.6g}, but finite differences "
                f"give {estimated[k]:.6g}"
            )


def _nearest(t: Floats, fails: np.ndarray) -> int | None:
    """Return the index of the failure that is nearest to t = 0, if there is any."""
    return int(np.where(fails, np.abs(t), inf).argmin()) if fails.any() else None
