"""Making a solve accurate when its factors are not: the generalised conjugate residual method.

Plain iterative refinement is its first round, taken at full length. That diverges when fixed pivots have
ruined a few directions, and this does not.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, dot, norm
from orpf.compiled import kernel

_ACCURATE = 1e-7  # refining ends at this residual, relative to the right side


class Refined(NamedTuple):
    solution: Floats
    product: Floats  # the solution times the matrix less its diagonal
    error: float  # the residual, relative to the right side


def refined(
    multiply: Callable[[Floats], Floats],
    diagonal: Floats,
    solve: Callable[[Floats], Floats],
    right_side: Floats,
    solution: Floats,
    rounds: int,
) -> Refined:
    """Improve `solution` for up to `rounds`. `multiply` omits the `diagonal`; `solve` uses the factors."""
    residual, product = np.empty(len(right_side)), multiply(solution)
    best = Refined(solution, product, _fill_residual(right_side, product, diagonal, solution, residual))
    if not (rounds and _ACCURATE < best.error < np.inf):
        return best
    weights = 1 / np.maximum(-diagonal, 1.0)
    tried: list[Floats] = []
    for _ in range(rounds):
        change = solve(residual)
        made = multiply(change)
        direction = np.array([change, made, weights * (made + diagonal * change)])
        for earlier in tried:
            direction -= dot(direction[2], earlier[2]) * earlier
        direction /= norm(direction[2])
        tried.append(direction)
        length = dot(weights * residual, direction[2])
        solution, product = solution + length * direction[0], product + length * direction[1]
        error = _fill_residual(right_side, product, diagonal, solution, residual)
        if error < best.error:
            best = Refined(solution, product, error)
        if not _ACCURATE < error < np.inf:
            break
    return best


@kernel
def _fill_residual(
    right_side: Floats, product: Floats, diagonal: Floats, solution: Floats, residual: Floats
) -> float:
    """Write the residual, and return its size relative to the right side, with slack rows scaled down."""
    error, size = 0.0, 1e-300
    for i in range(len(residual)):
        residual[i] = right_side[i] - product[i] - diagonal[i] * solution[i]
        if not abs(residual[i]) < np.inf:
            return np.inf
        weight = -1 / diagonal[i] if diagonal[i] < -1.0 else 1.0
        if weight * abs(residual[i]) > error:
            error = weight * abs(residual[i])
        if weight * abs(right_side[i]) > size:
            size = weight * abs(right_side[i])
    return error / size
