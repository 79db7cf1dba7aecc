"""The general back end: pivots chosen by value, for problems without blocks and as the fallback."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.solvers.kkt.interface import Inertia, Structure

_SINGULAR = Inertia(0, 0, 1)
#: The unknowns up to which a matrix without blocks is factorised as a dense one. Only the speed changes.
_DENSE_FACTORS_UP_TO = 200
_SOFTNESS = 1e-10  # given to equalities, after scaling, only to count the inertia


class Pivoted:
    """Bunch-Kaufman LDLᵀ for small matrices; SuperLU with partial pivoting for large ones."""

    def __init__(self, structure: Structure) -> None:
        self._structure = structure
        self._solve: Callable[[Floats], Floats]

    def factorize(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> Inertia:
        rows, columns = self._structure.coordinates
        values, size = np.concatenate([hessian, jacobian]), len(diagonal)
        if not (np.isfinite(values).all() and np.isfinite(diagonal).all()):
            return _SINGULAR
        # Bring huge diagonals down to 1, so that they cannot swamp their rows.
        self._scale = scale = 1 / np.sqrt(np.maximum(1.0, np.abs(diagonal)))
        values *= scale[rows] * scale[columns] * np.where(rows == columns, 0.5, 1.0)
        if size <= _DENSE_FACTORS_UP_TO:
            half = np.zeros((size, size))
            np.add.at(half, (rows, columns), values)
            return self._factorize_dense(half + half.T + np.diag(diagonal * scale**2))
        from scipy import sparse

        triangle = sparse.csc_array((values, (rows, columns)), shape=(size, size))
        return self._factorize_sparse(
            (triangle + triangle.T + sparse.diags_array(diagonal * scale**2)).tocsc()
        )

    def solve(self, right_side: Floats) -> Floats:
        return self._scale * self._solve(self._scale * right_side)

    def _factorize_dense(self, matrix: Floats) -> Inertia:
        from scipy.linalg.lapack import dsytrf, dsytrs

        factor, swaps, failed = dsytrf(matrix)
        if failed:
            return _SINGULAR
        self._solve = lambda right_side: dsytrs(factor, swaps, right_side)[0]
        # A 2×2 pivot marks both its rows with a negative swap, and has one eigenvalue of each sign.
        negative = int((np.diagonal(factor)[swaps > 0] < 0).sum() + (swaps < 0).sum() // 2)
        return Inertia(len(matrix) - negative, negative, 0)

    def _factorize_sparse(self, matrix: Any) -> Inertia:
        """Factorise by LU. The inertia is counted on H + JᵀD⁻¹J, which needs no pivoting when it is right."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        n = self._structure.variables
        jacobian = matrix[n:, :n]
        softness = np.maximum(-matrix.diagonal()[n:], _SOFTNESS * jacobian.power(2).sum(axis=1) + 1e-300)
        condensed = matrix[:n, :n] + jacobian.T @ sparse.diags_array(1 / softness) @ jacobian
        try:
            symmetric = splu(
                condensed.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
            )
            self._solve = splu(matrix).solve
        except RuntimeError:
            return _SINGULAR
        negative = self._structure.constraints + int((symmetric.U.diagonal() < 0).sum())
        if (symmetric.perm_r != symmetric.perm_c).any():  # it met a zero pivot, so it is not definite
            negative = max(negative, self._structure.constraints + 1)
        return Inertia(matrix.shape[0] - negative, negative, 0)
