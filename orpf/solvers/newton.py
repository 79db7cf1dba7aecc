"""The Newton system that every method solves, with inertia correction and iterative refinement.

A method linearises its own rule for λ as dλ = σ·dh + offset, with dh = ∇h dx, and then

    ∇²L dx + ∇gᵀdy + ∇hᵀdλ = −∇L
    ∇g dx − softness·dy    = −g

Bounds on variables add σ to the Hessian's diagonal. A bounded constraint stays a row of the matrix,
with −1/Σσ on its diagonal, so the pattern never changes and nothing is squared into the Hessian.

A row that does not apply gets a huge diagonal instead of leaving.

Fixed pivots can be poor, so a primal-dual step's residual is checked once μ is small, if ratings bind, or if
the step fails. The step is then refined. If the residual stays above 1% of the right side, the matrix is
regularised, and then handed to `Pivoted`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Indices, Ints, has_any
from orpf.compiled import clock, kernel
from orpf.solvers.inertia import Shifter
from orpf.solvers.kkt import DROPPED, BlockLDL, Factorization, Pivoted
from orpf.solvers.kkt.refinement import Refined, refined
from orpf.solvers.solution import Effort, Stop
from orpf.solvers.standard_form import Iterate, StandardForm

_USABLE = 0.01  # the largest residual of a usable solve, relative to its right side
_REFINEMENTS = 10
_FIRMEST = 1e9  # the first cap on σ‖∇h‖², for a row that fixed pivots square into the Hessian
_HARDENING = 16.0  # the factor by which a limit's cap rises or falls
_STIFF = 1e3  # the ‖∇h‖² that is assumed for every other limit
_NONE, _NO_ENTRIES = np.empty(0), np.empty(0, np.int64)


class Direction(NamedTuple):
    dx: Floats
    dy: Floats
    dh: Floats


class Estimate(NamedTuple):
    """A solution of the whole system, with what is needed to refine it."""

    right_side: Floats
    solution: Floats
    dh: Floats


class NewtonSystem:
    def __init__(self, form: StandardForm, effort: Effort, deadline: float = np.inf) -> None:
        self._form, self._effort = form, effort
        began = clock()
        self._general = Pivoted(form.structure)
        self._usual: Factorization = (
            self._general if form.structure.blocks is None else BlockLDL(form.structure)
        )
        effort.spent("ordering", began)
        self._factors: Factorization = self._usual
        self.shifter = Shifter(form.structure, effort, deadline)
        self._firmest = np.full(len(form.h_entries), _FIRMEST)
        self.damping = np.zeros(form.structure.variables)  # added to the Hessian's diagonal
        self._squared = np.zeros(0, np.int64)  # the inequalities on rows that are eliminated first
        if form.structure.blocks is not None:
            layout = form.structure.layout
            if has_any(layout.variables == 0):
                self._squared = np.flatnonzero(layout.variables[layout.slots[form.h_entries] // 4] == 0)
        self.shift = 0.0  # the multiple of I that the last factorisation added to the Hessian

    def softness(self, jacobian: Floats, sigma: Floats) -> Floats | None:
        """Return what to add to each 1/σ so that no stiff row swamps later pivots; None if none binds.

        A binding rating on a branch of tiny impedance gets a σ that dwarfs the rest of the matrix. So does
        any limit with a high price, once μ is small. So where ratings bind, every limit's σ is capped.
        """
        if not len(self._squared) or sigma[self._squared].max() < 1.0:
            return None
        structure, sizes = self._form.structure, np.full(len(sigma), _STIFF)
        of_rows = np.bincount(structure.jacobian_rows, jacobian**2, structure.constraints)
        sizes[self._squared] = of_rows[self._form.h_entries[self._squared] - structure.variables]
        return sizes / self._firmest

    def refit(self, yielded: Floats) -> None:
        """Lower the `softness` of each limit whose `yielded` is above 1, and undo that once it is small.

        Firm limits are kept few. Their rounding looks like negative curvature, and the shifts against it
        stall the last steps.
        """
        self._firmest[yielded > 1] *= _HARDENING
        self._firmest[(yielded < 0.1 / _HARDENING) & (self._firmest > _FIRMEST)] /= _HARDENING

    def factorize(
        self,
        iterate: Iterate,
        sigma: Floats,
        *,
        softness: float | Floats = 0.0,
        least_shift: float = 0.0,
        objective_weight: float = 1.0,
        local: bool = False,
    ) -> None:
        """Factorise at `iterate`, whose multipliers weigh the Hessian, shifted until it is convex enough.

        `local` is for the primal-dual methods. They shift only the blocks that need it if they can, damp
        single variables, and step in the logarithms of the problem's `geometric` ones.
        """
        form, n = self._form, self._form.structure.variables
        began = clock()
        self._hessian = form.problem.hessian(iterate.point.x, iterate.multipliers[n:], objective_weight)
        self._effort.spent("derivatives", began)
        self._iterate = iterate
        diagonal = np.zeros(form.structure.size)
        damping, ratios = (self.damping, form.problem.geometric) if local else (_NONE, _NO_ENTRIES)
        slopes, x = iterate.lagrangian_gradient, iterate.point.x
        _fill_diagonal(*form.places, sigma, damping, ratios, slopes, x, diagonal)
        if isinstance(softness, np.ndarray) or softness:
            diagonal[form.g_entries] = -softness
        self._unshifted = diagonal
        self._factors = self._usual
        self._correct_inertia(least_shift, False, local)

    def _correct_inertia(self, shift: float, softened: bool = False, local: bool = False) -> None:
        values = self._hessian, self._iterate.point.jacobian
        self._diagonal, self.shift = self.shifter.factorize(
            self._factors, values, self._unshifted, shift, softened, local
        )

    def solve(
        self,
        offset: float | Floats,
        g: float | Floats,
        *,
        gradient: Floats | None = None,
        refine: bool = True,
    ) -> Direction:
        """Return the step for this offset and residual of g. `gradient` stands in for the iterate's ∇L."""
        form = self._form
        rough = self.estimate(np.full(len(form.h_entries), offset), np.full(len(form.g_entries), g), gradient)
        solution, product = self._improve(rough, _REFINEMENTS if refine else 0)
        dx = solution[: form.structure.variables].copy()
        dx[form.fixed] = 0.0
        return Direction(dx, solution[form.g_entries], self._changes(rough.right_side, solution, product))

    def estimate(self, offset: Floats, g: Floats, gradient: Floats | None = None) -> Estimate:
        """Solve by one unchecked pass through the factors. The estimate's dh holds only where σ > 0."""
        began, form, diagonal = clock(), self._form, self._unshifted
        gradient = self._iterate.lagrangian_gradient if gradient is None else gradient
        right_side = np.empty(len(diagonal))
        _fill_right_side(*form.places, offset, g, gradient, diagonal, right_side)
        solution = self._factors.solve(right_side)
        dh = self._changes(right_side, solution, _NONE)
        self._effort.spent("solves", began)
        return Estimate(right_side, solution, dh)

    def refine(self, estimate: Estimate) -> Estimate:
        """Return the same estimate if it is accurate, or else a better one."""
        solution, product = self._improve(estimate, _REFINEMENTS)
        if solution is estimate.solution:
            return estimate
        return Estimate(estimate.right_side, solution, self._changes(estimate.right_side, solution, product))

    def _changes(self, right_side: Floats, solution: Floats, product: Floats) -> Floats:
        (_, entries, signs, _), n = self._form.places, len(self.damping)
        dh = np.empty(len(entries))
        _fill_changes(entries, signs, n, self._unshifted, right_side, solution, product, dh)
        return dh

    def _improve(self, estimate: Estimate, rounds: int) -> tuple[Floats, Floats]:
        right_side = estimate.right_side
        solution, product, error = self._refined(right_side, estimate.solution, rounds)
        if rounds == 0 or error <= _USABLE:
            return solution, product
        # The matrix is nearly singular or its fixed pivots were poor: regularise, then pivot freely.
        self._firmest = np.maximum(self._firmest, _FIRMEST) / _HARDENING
        for factors in (self._usual, self._general):
            self._factors = factors
            self._correct_inertia(max(10 * self.shift, 1e-8), softened=True)
            solution, product, error = self._refined(right_side, factors.solve(right_side), rounds)
            if error <= _USABLE:
                break
        if not np.isfinite(error):
            raise Stop("the Newton step is not finite")
        return solution, product

    def _refined(self, right_side: Floats, solution: Floats, rounds: int) -> Refined:
        multiply = partial(self._form.structure.multiply, self._hessian, self._iterate.point.jacobian)
        began = clock()
        found = refined(multiply, self._diagonal, self._factors.solve, right_side, solution, rounds)
        self._effort.spent("solves", began)
        return found


@kernel
def _fill_diagonal(
    g_entries: Indices,
    h_entries: Indices,
    h_signs: Floats,
    fixed: Ints,
    sigma: Floats,
    damping: Floats,
    ratios: Ints,
    slopes: Floats,
    x: Floats,
    diagonal: Floats,
) -> None:
    for k in range(len(sigma)):
        diagonal[h_entries[k]] += sigma[k]
    for i in range(len(damping)):
        diagonal[i] += damping[i]
    for k in range(len(ratios)):  # the curvature that a step in the logarithm adds
        diagonal[ratios[k]] += slopes[ratios[k]] / x[ratios[k]]
    rows = diagonal[len(x) :]
    for i in range(len(rows)):
        rows[i] = -DROPPED if rows[i] < 1 / DROPPED else -1 / rows[i]
    for k in range(len(g_entries)):
        diagonal[g_entries[k]] = 0.0
    for k in range(len(fixed)):
        diagonal[fixed[k]] = DROPPED


@kernel
def _fill_right_side(
    g_entries: Indices,
    h_entries: Indices,
    h_signs: Floats,
    fixed: Ints,
    offset: Floats,
    g: Floats,
    gradient: Floats,
    diagonal: Floats,
    right_side: Floats,
) -> None:
    for i in range(len(right_side)):
        right_side[i] = 0.0
    for i in range(len(gradient)):
        right_side[i] = -gradient[i]
    for k in range(len(offset)):
        i = h_entries[k]
        right_side[i] += h_signs[k] * offset[k] * (-1.0 if i < len(gradient) else diagonal[i])
    for k in range(len(g)):
        right_side[g_entries[k]] = -g[k]
    for k in range(len(fixed)):
        right_side[fixed[k]] = 0.0


@kernel
def _fill_changes(
    h_entries: Indices,
    h_signs: Floats,
    n: int,
    diagonal: Floats,
    right_side: Floats,
    solution: Floats,
    product: Floats,
    dh: Floats,
) -> None:
    """Write the linearised change of each h into `dh`. A row's is J·dx, from `product` if that is not empty.

    For a binding row J·dx is all rounding, and the step in its multiplier tells the same change exactly.
    """
    for k in range(len(dh)):
        i = h_entries[k]
        if i < n:
            change = solution[i]
        elif len(product) and diagonal[i] <= -1.0:
            change = product[i]
        else:
            change = right_side[i] - solution[i] * diagonal[i]
        dh[k] = h_signs[k] * change
