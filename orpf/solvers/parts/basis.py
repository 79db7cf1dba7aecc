"""The split of the reduced gradient method into basic and non-basic variables.

Each constraint gets a slack, so the variables v = [x; s] are the problem's entries, with its bounds, and
the constraints are c(x) − s = 0. Their Jacobian is A = [∇c  −I] = [B N].
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.compiled import clock
from orpf.solvers.driver import Run
from orpf.solvers.standard_form import Point, max_norm

#: The equalities up to which `reduced-gradient` picks its first basis by QR. Past it a matching picks it,
#: which is quicker but may be worse conditioned.
_DENSE_BASIS_UP_TO = 400
_RANK_TOLERANCE, _LEAST_PIVOT, _LEAST_MOVE = 1e-10, 1e-9, 1e-9
_UNBOUNDED_PREFERENCE = 1e3  # a variable with no bounds never has to leave the basis


@dataclass(eq=False)
class Basis:
    run: Run
    matrix: Any  # A, by sparse columns
    basic: Ints
    nonbasic: Ints  # without the fixed variables and the slacks of equalities
    hessian: Floats  # an estimate of the reduced Hessian, over `nonbasic`

    @cached_property
    def scales(self) -> Floats:
        """How far each variable can move when x moves by 1."""
        n = self.run.problem.structure.variables
        return np.concatenate([np.ones(n), np.maximum(abs(self.matrix[:, :n]).sum(axis=1), 1e-8)])

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        self.run.effort.factorizations += 1
        began = clock()
        try:
            return splu(self.matrix[:, self.basic]) if len(self.basic) else None
        except RuntimeError:
            return None
        finally:
            self.run.effort.spent("factorization", began)

    def solve(self, right_side: Floats, transposed: bool = False) -> Floats:
        """Return B⁻¹ or B⁻ᵀ times a vector; NaN if B is singular."""
        if self._factors is None:
            return np.full(len(self.basic), np.nan)
        began = clock()
        found = self._factors.solve(right_side, "T" if transposed else "N")
        self.run.effort.spent("solves", began)
        return found

    def reduce(self, gradient: Floats) -> Floats:
        """Return ∇ − AᵀB⁻ᵀ∇_B: r on the non-basic variables, and 0 on the basic ones."""
        return gradient - self.matrix.T @ self.solve(gradient[self.basic], transposed=True)

    def complete(self, nonbasic_step: Floats) -> Floats:
        """Return the whole step, with dv_B = −B⁻¹N dv_N."""
        step = np.zeros(self.matrix.shape[1])
        step[self.nonbasic] = nonbasic_step
        step[self.basic] = -self.solve(self.matrix @ step)
        return step

    def solve_hessian(self, r: Floats, free: Bools) -> Floats:
        """Return H⁻¹r over the `free` non-basic variables."""
        from scipy.linalg import cho_solve

        try:
            factor = np.linalg.cholesky(self.hessian[np.ix_(free, free)])
        except np.linalg.LinAlgError:  # rounding has cost H its definiteness
            self.reset_hessian()
            return (r / self.hessian.diagonal())[free]
        return cho_solve((factor, True), r[free], check_finite=False) if free.any() else r[free]

    def update_hessian(self, move: Floats, change: Floats) -> None:
        """Update H from a step and its change in r, by Powell's damped BFGS, which keeps H definite."""
        s, y = move[self.nonbasic], change[self.nonbasic]
        if max_norm(s) < _LEAST_MOVE:
            return
        expected = self.hessian @ s
        if s @ y < 0.2 * (s @ expected):
            y = expected + 0.8 * (s @ expected) / (s @ expected - s @ y) * (y - expected)
        self.hessian = self.hessian + np.outer(y, y / (s @ y)) - np.outer(expected, expected / (s @ expected))

    def reset_hessian(self) -> None:
        self.hessian = np.diag(self.scales[self.nonbasic] ** -2.0)

    def at(self, point: Point) -> "Basis":
        return Basis(self.run, _constraint_matrix(self.run, point), self.basic, self.nonbasic, self.hessian)

    def swap(self, leaving: int, allowed: Bools, least_pivot: float = _LEAST_PIVOT) -> "Basis | None":
        """Exchange a basic variable for the `allowed` non-basic one that moves it most, if any does."""
        row = self.reduce(1.0 * (np.arange(len(self.scales)) == leaving))[self.nonbasic]
        pivots = np.abs(row) * allowed * self.scales[self.nonbasic] / self.scales[leaving]
        if not pivots.max(initial=0.0) > least_pivot:
            return None
        j = int(pivots.argmax())
        basic, nonbasic = np.where(self.basic == leaving, self.nonbasic[j], self.basic), self.nonbasic.copy()
        nonbasic[j] = leaving
        # The old non-basic variables are (I + e_j·changeᵀ) times the new ones.
        change = -row / row[j]
        change[j] += 1 / row[j]
        half = np.outer(self.hessian[j] + self.hessian[j, j] / 2 * change, change)
        return Basis(self.run, self.matrix, basic, nonbasic, self.hessian + half + half.T)


def first_basis(run: Run, point: Point) -> Basis:
    """Return a basis of the inequalities' slacks, and of a variable of x for each independent equality."""
    from scipy import sparse

    problem, matrix = run.problem, _constraint_matrix(run, point)
    n, movable = problem.structure.variables, problem.lower < problem.upper
    rows, columns = run.form.g_entries - n, np.flatnonzero(movable[:n])
    unbounded = np.isinf(problem.lower[columns]) & np.isinf(problem.upper[columns])
    weighted = matrix[:, columns][rows] @ sparse.diags_array(np.where(unbounded, _UNBOUNDED_PREFERENCE, 1.0))
    solved, chosen = _pivots(weighted.toarray()) if len(rows) <= _DENSE_BASIS_UP_TO else _matching(weighted)
    basic = n + np.arange(problem.structure.constraints)
    basic[rows[solved]] = columns[chosen]
    nonbasic = np.setdiff1d(columns, basic)
    return Basis(run, matrix, basic, nonbasic, np.eye(len(nonbasic)))


def _constraint_matrix(run: Run, point: Point) -> Any:
    from scipy import sparse

    structure = run.problem.structure
    slacks = np.arange(structure.constraints)
    rows = np.concatenate([structure.jacobian_rows, slacks])
    columns = np.concatenate([structure.jacobian_columns, structure.variables + slacks])
    values = np.concatenate([point.jacobian, np.full(len(slacks), -1.0)])
    return sparse.csc_array((values, (rows, columns)), shape=(len(slacks), structure.size))


def _pivots(matrix: Floats) -> tuple[Ints, Ints]:
    """Return the rows and columns of a largest non-singular part, by QR with pivoting."""
    from scipy.linalg import qr

    if not matrix.any():
        return np.zeros(0, int), np.zeros(0, int)
    triangle, columns = qr(matrix, mode="r", pivoting=True)
    diagonal = np.abs(np.diagonal(triangle))
    columns = columns[: (diagonal > _RANK_TOLERANCE * diagonal[0]).sum()]
    return qr(matrix[:, columns].T, mode="r", pivoting=True)[1][: len(columns)], columns


def _matching(matrix: Any) -> tuple[Ints, Ints]:
    """Match rows to columns for the largest product of entries, in a matrix that is too large for QR."""
    from scipy import sparse
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    costs = sparse.csr_array(abs(matrix))
    costs.eliminate_zeros()
    # Whole numbers, on which the matching cannot crawl; a dear spare column lets a row go unmatched.
    costs.data = np.rint(10 * (1 + np.log(costs.data.max(initial=1.0) / costs.data)))
    spare = 1e6 * sparse.eye_array(matrix.shape[0])
    rows, columns = min_weight_full_bipartite_matching(sparse.hstack([costs, spare], format="csr"))
    return rows[columns < matrix.shape[1]], columns[columns < matrix.shape[1]]
