"""Derivatives by finite differences, for problems that come without their own."""

from collections.abc import Callable

import numpy as np

from orpf.arrays import Floats

_EPSILON = float(np.finfo(float).eps)
STEP = _EPSILON ** (1 / 3)  # balances rounding against truncation in a central difference
NESTED_STEP = _EPSILON ** (1 / 4)  # the same, for differences of differences


def differentiate(function: Callable[[Floats], Floats], x: Floats, step: float = STEP) -> Floats:
    """The Jacobian of a vector function, to second order. At the edge of its domain, from one side."""
    columns = []
    for move, length in zip(np.eye(len(x)), _lengths(x, step), strict=True):
        ahead, behind = function(x + length * move), function(x - length * move)
        if np.isfinite(ahead).all() == np.isfinite(behind).all():
            columns.append((ahead - behind) / (2 * length))
            continue
        near, signed = (ahead, length) if np.isfinite(ahead).all() else (behind, -length)
        columns.append((4 * near - function(x + 2 * signed * move) - 3 * function(x)) / (2 * signed))
    return np.column_stack(columns)


def uncertainty(function: Callable[[Floats], Floats], x: Floats) -> Floats:
    """An estimate of the error in each entry of `differentiate`: truncation plus rounding."""
    truncation = np.abs(differentiate(function, x, 2 * STEP) - differentiate(function, x)) / 3
    return truncation + _EPSILON / 2 * np.outer(np.abs(function(x)), 1 / _lengths(x, STEP))


def _lengths(x: Floats, step: float) -> Floats:
    return step * np.maximum(np.abs(x), 1.0)
