"""Correcting the inertia block by block, against dense eigenvalues."""

import numpy as np
import pytest
from kkt_matrices import dense, grid_matrix

from orpf.solvers.kkt import BlockLDL


@pytest.mark.parametrize("seed", range(3))
def test_only_the_bus_with_wrong_curvature_is_shifted(seed):
    structure, hessian, jacobian, diagonal = grid_matrix(seed, 12, 1e4)
    factors, n = BlockLDL(structure), structure.variables
    assert not factors.convexify(hessian, jacobian, diagonal).any()

    diagonal[7] = -1e9  # the magnitude of bus 3
    assert factors.factorize(hessian, jacobian, diagonal).negative > structure.constraints
    shifts = factors.convexify(hessian, jacobian, diagonal)
    assert np.flatnonzero(shifts).tolist() == [6, 7]
    diagonal[:n] += shifts
    matrix = dense(structure, hessian, jacobian, diagonal)
    assert (np.linalg.eigvalsh(matrix) > 0).sum() == n
    solution = factors.solve(np.ones(len(matrix)))
    solution += factors.solve(1.0 - matrix @ solution)  # a fixed order relies on refinement
    np.testing.assert_allclose(matrix @ solution, 1.0, atol=1e-6)
