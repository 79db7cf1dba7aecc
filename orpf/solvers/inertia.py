"""Shifting the Newton matrix until it has a minimum's inertia: one negative eigenvalue per constraint.

The primal-dual methods first shift only the blocks whose pivots show the fault. A shift of the whole Hessian
is the fallback. It is also used once the steps have stalled at a feasible point.
"""

from collections.abc import Callable
from typing import TypeVar

from orpf.arrays import Floats
from orpf.compiled import clock
from orpf.solvers.kkt import BlockLDL, Factorization, Structure
from orpf.solvers.solution import Effort, Stop

_FIRST_SHIFT, _SMALLEST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-12, 1e20
_RANK_SOFTNESS = 1e-9  # lets dependent equalities be factorised
_LEAST_CURVATURE = 1e-7  # fixed pivots cannot resolve less
_LOCAL_TRIES = 6  # after a local shift, this many factorisations try one first

Found = TypeVar("Found")


class Shifter:
    """Finds the shift that a Newton matrix needs, starting from what the last matrices needed."""

    def __init__(self, structure: Structure, effort: Effort, deadline: float) -> None:
        self._n, self._effort, self._deadline = structure.variables, effort, deadline
        self._wanted = structure.variables, structure.constraints, 0
        self._last, self._local_tries, self.may_be_local = 0.0, 0, True
        self.least = 0.0 if structure.blocks is None else _LEAST_CURVATURE

    def factorize(
        self,
        factors: Factorization,
        values: tuple[Floats, Floats],
        given: Floats,
        shift: float,
        softened: bool,
        local: bool,
    ) -> tuple[Floats, float]:
        """Factorise with growing shifts until the inertia is right. Return the diagonal used, and the shift.

        `values` are the Hessian's and the Jacobian's. With `local`, single blocks are shifted first.
        """
        blocks = factors if local and self.may_be_local and isinstance(factors, BlockLDL) else None
        while shift <= _LARGEST_SHIFT:
            diagonal = given.copy()
            diagonal[: self._n] += shift
            if softened:
                diagonal[self._n :] -= _RANK_SOFTNESS
            if blocks and self._local_tries:
                self._local_tries -= 1
                if self._convexify(blocks, values, diagonal):
                    return diagonal, shift
                blocks = None
            inertia = self._counted(factors.factorize, values, diagonal)
            if inertia == self._wanted:
                self._last = shift if shift > self.least else self._last
                return diagonal, shift
            if clock() >= self._deadline:  # a large matrix may take many more tries
                raise Stop("stopped at the time limit", by_request=True)
            if blocks and inertia.negative > self._wanted[1]:
                self._local_tries = _LOCAL_TRIES
                if self._convexify(blocks, values, diagonal):
                    return diagonal, shift
                blocks = None
            if (inertia.zero or inertia.negative < self._wanted[1]) and not softened:
                softened = True
            elif shift <= self.least:
                shift = max(_SMALLEST_SHIFT, 2 * shift, self._last / 4) if self._last else _FIRST_SHIFT
            else:
                shift *= 8 if self._last else 100
        raise Stop("the Newton matrix could not be factorised")

    def _convexify(self, blocks: BlockLDL, values: tuple[Floats, Floats], diagonal: Floats) -> bool:
        shifts = self._counted(blocks.convexify, values, diagonal)
        if shifts is None or not shifts.any():
            self._local_tries = 0
        if shifts is not None:
            diagonal[: self._n] += shifts
        return shifts is not None

    def _counted(
        self, factorize: Callable[..., Found], values: tuple[Floats, Floats], diagonal: Floats
    ) -> Found:
        self._effort.factorizations += 1
        began, found = clock(), factorize(*values, diagonal)
        self._effort.spent("factorization", began)
        return found
