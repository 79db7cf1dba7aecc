"""One contract, run on every back end, against dense linear algebra."""

import numpy as np
import pytest
from kkt_matrices import dense, grid_matrix

from orpf.solvers.kkt import DROPPED, BlockLDL, Pivoted, Structure

pytestmark = pytest.mark.parametrize("back_end", [BlockLDL, Pivoted])
SIZES = [4, 12, 70]  # the last takes the pivoted back end's sparse route


@pytest.mark.parametrize("shift", [0.0, 1e4])
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("seed", range(3))
def test_solution_and_inertia(back_end, seed, size, shift):
    structure, *values = grid_matrix(seed, size, shift)
    matrix, factors = dense(structure, *values), back_end(structure)
    factors.factorize(*(2 * part for part in values))  # an earlier matrix must leave no trace
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert factors.factorize(*values) == ((eigenvalues > 0).sum(), (eigenvalues < 0).sum(), 0)
    right_side = np.random.default_rng(seed).normal(size=len(matrix))
    solution = factors.solve(right_side)
    solution += factors.solve(right_side - matrix @ solution)  # a fixed order relies on refinement
    np.testing.assert_allclose(matrix @ solution, right_side, rtol=0, atol=1e-9)


@pytest.mark.parametrize("size", SIZES)
def test_dropped_unknowns_leave_the_system(back_end, size):
    structure, hessian, jacobian, diagonal = grid_matrix(0, size, 1e4)
    dropped = [0, structure.variables, structure.variables + 3]
    kept = np.setdiff1d(np.arange(structure.size), dropped)
    reduced = dense(structure, hessian, jacobian, diagonal)[np.ix_(kept, kept)]
    diagonal[dropped] = DROPPED, -DROPPED, -DROPPED
    factors = back_end(structure)
    assert factors.factorize(hessian, jacobian, diagonal) == (structure.variables, structure.constraints, 0)
    solution = factors.solve(np.ones(structure.size))
    np.testing.assert_allclose(reduced @ solution[kept], 1.0, atol=1e-7)
    np.testing.assert_allclose(solution[dropped], 0.0, atol=1e-20)


def one_block():
    rows, columns = np.divmod(np.arange(4), 2)
    return Structure(2, 2, rows, columns, np.array([0]), np.array([1]), blocks=np.zeros(4, np.int64))


@pytest.mark.parametrize("jacobian", [[1.0, 0, 0, 1], [0, 1.0, -1, 0]], ids=["reactive", "resistive"])
def test_pivots_inside_a_block(back_end, jacobian):
    values = np.zeros(1), np.array(jacobian), np.zeros(4)
    factors = back_end(one_block())
    assert factors.factorize(*values) == (2, 2, 0)
    np.testing.assert_allclose(dense(one_block(), *values) @ factors.solve(np.arange(4.0)), np.arange(4.0))


@pytest.mark.parametrize("jacobian", [[1.0, 2, 0, 0], [1.0, np.nan, 0, 1]])
def test_a_singular_matrix_is_reported(back_end, jacobian):
    assert back_end(one_block()).factorize(np.zeros(1), np.array(jacobian), np.array([1.0, 1, 0, 0])).zero
