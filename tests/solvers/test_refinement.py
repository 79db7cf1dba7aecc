"""Solves with poor factors."""

import numpy as np
import pytest

from orpf.solvers.kkt.refinement import refined


def test_refinement_recovers_from_factors_that_are_far_off_in_a_few_directions():
    rng = np.random.default_rng(0)
    off = rng.normal(size=(30, 30))
    off, diagonal, wanted = off + off.T, np.full(30, 20.0), rng.normal(size=30)
    poor = off + np.diag(np.r_[0.5, 3.0, diagonal[2:]])
    solve, right_side = lambda vector: np.linalg.solve(poor, vector), off @ wanted + diagonal * wanted
    assert refined(off.dot, diagonal, solve, right_side, solve(right_side), 5).solution == pytest.approx(
        wanted
    )
