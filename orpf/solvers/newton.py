"""The Newton system that every method solves, with inertia correction and iterative refinement.

A method linearises its own rule for λ as dλ = σ·dh + offset, with dh = ∇h dx, and then

    ∇²L dx + ∇gᵀdy + ∇hᵀdλ = −∇L
    ∇g dx − softness·dy    = −g

Bounds on variables add σ to the Hessian's diagonal. A bounded constraint stays a row of the matrix,
with −1/Σσ on its diagonal, so the pattern never changes and nothing is squared into the Hessian.
"""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.solvers.kkt import DROPPED, BlockLDL, Factorization, Pivoted
from orpf.solvers.solution import Effort, Stop
from orpf.solvers.standard_form import Iterate, StandardForm, max_norm

_FIRST_SHIFT, _SMALLEST_SHIFT, _LARGEST_SHIFT = 1e-4, 1e-12, 1e20
_RANK_SOFTNESS = 1e-9  # lets dependent equalities be factorised
_ACCURATE, _USABLE = 1e-9, 1e-4  # residuals of a solve, relative to its right side
_REFINEMENTS = 5


class Direction(NamedTuple):
    dx: Floats
    dy: Floats
    dh: Floats


class NewtonSystem:
    def __init__(self, form: StandardForm, effort: Effort) -> None:
        self._form, self._effort = form, effort
        with effort.timing("ordering"):
            self._general = Pivoted(form.structure)
            self._usual: Factorization = (
                self._general if form.structure.blocks is None else BlockLDL(form.structure)
            )
        self._factors = self._usual
        self._last_shift = 0.0
        self.shift = 0.0  # the multiple of I that the last factorisation added to the Hessian

    def factorize(
        self,
        iterate: Iterate,
        sigma: Floats,
        *,
        softness: float | Floats = 0.0,
        least_shift: float = 0.0,
        objective_weight: float = 1.0,
        curvature: float | Floats = 0.0,
    ) -> None:
        """Factorise at `iterate`, whose multipliers weigh the Hessian, shifted until it is convex enough."""
        form, n = self._form, self._form.structure.variables
        with self._effort.timing("derivatives"):
            self._hessian = form.problem.hessian(iterate.point.x, iterate.multipliers[n:], objective_weight)
        self._iterate = iterate
        diagonal = form.sum_by_entry(sigma)
        diagonal[n:] = -1 / np.maximum(diagonal[n:], 1 / DROPPED)
        diagonal[:n] += curvature
        diagonal[form.g_entries] = -softness
        diagonal[form.fixed] = DROPPED
        self._unshifted = diagonal
        self._factors = self._usual
        self._correct_inertia(least_shift)

    def _correct_inertia(self, shift: float, softened: bool = False) -> None:
        n, m = self._form.structure.variables, self._form.structure.constraints
        while shift <= _LARGEST_SHIFT:
            self._diagonal = self._unshifted.copy()
            self._diagonal[:n] += shift
            if softened:
                self._diagonal[n:] -= _RANK_SOFTNESS
            self._effort.factorizations += 1
            with self._effort.timing("factorization"):
                inertia = self._factors.factorize(self._hessian, self._iterate.point.jacobian, self._diagonal)
            if inertia == (n, m, 0):
                self.shift = shift
                self._last_shift = shift or self._last_shift
                return
            if (inertia.zero or inertia.negative < m) and not softened:
                softened = True
            elif shift == 0.0:
                shift = max(_SMALLEST_SHIFT, self._last_shift / 4) if self._last_shift else _FIRST_SHIFT
            else:
                shift *= 8 if self._last_shift else 100
        raise Stop("the Newton matrix could not be factorised")

    def solve(
        self,
        offset: float | Floats,
        g: float | Floats,
        *,
        gradient: Floats | None = None,
        refine: bool = True,
    ) -> Direction:
        """The step for this offset and residual of g. `gradient` stands in for the iterate's ∇L."""
        form, n = self._form, self._form.structure.variables
        pull = form.sum_by_entry(form.h_signs * offset)
        right_side = -pull
        right_side[:n] -= self._iterate.lagrangian_gradient if gradient is None else gradient
        right_side[n:] *= -self._unshifted[n:]
        right_side[form.g_entries] = -g
        right_side[form.fixed] = 0.0

        with self._effort.timing("solves"):
            solution, product, error = self._refined(right_side, _REFINEMENTS if refine else 0)
        if refine and not error <= _USABLE:
            solution, product = self._rescue(right_side)

        # For a binding row, J·dx is all rounding; its multiplier's step tells the same change exactly.
        change = np.where(self._unshifted > -1.0, (pull - solution) * self._unshifted, product)
        change[:n] = solution[:n]
        change[form.fixed] = 0.0
        return Direction(change[:n], solution[form.g_entries], form.h_signs * change[form.h_entries])

    def _refined(self, right_side: Floats, rounds: int) -> tuple[Floats, Floats, float]:
        """The solution, its product with the matrix less the diagonal, and its relative residual."""
        structure, jacobian = self._form.structure, self._iterate.point.jacobian
        weights = 1 / np.maximum(1.0, -self._diagonal)
        size = max_norm(weights * right_side) + 1e-300
        solution = self._factors.solve(right_side)
        best = None
        for round_ in range(rounds + 1):
            product = structure.multiply(self._hessian, jacobian, solution)
            residual = right_side - product - self._diagonal * solution
            error = max_norm(weights * residual) / size
            if best is not None and not error < 0.5 * best[2]:
                break
            best = solution, product, error
            if error <= _ACCURATE or round_ == rounds:
                break
            solution = solution + self._factors.solve(residual)
        assert best is not None
        return best

    def _rescue(self, right_side: Floats) -> tuple[Floats, Floats]:
        """The matrix is nearly singular or its fixed pivots were poor: regularise, then pivot freely."""
        for factors in (self._usual, self._general):
            self._factors = factors
            self._correct_inertia(max(10 * self.shift, 1e-8), softened=True)
            with self._effort.timing("solves"):
                solution, product, error = self._refined(right_side, _REFINEMENTS)
            if error <= _USABLE:
                break
        if not np.isfinite(error):
            raise Stop("the Newton step is not finite")
        return solution, product
