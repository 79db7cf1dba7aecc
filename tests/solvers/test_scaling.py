"""Problems in awkward units, and the poles that a penalty method can fall into."""

import numpy as np
import pytest

import orpf


@pytest.mark.parametrize("method", ["pdir", "interior-point", "al"])
@pytest.mark.parametrize(("size", "cost", "row"), [(1e4, 1.0, 1.0), (1.0, 1e5, 1.0), (1e3, 1e4, 1e5)])
def test_the_units_change_neither_the_answer_nor_its_multiplier(method, size, cost, row):
    """Least x + 4y with xy ≥ 1 is at (2, 1/2), with a multiplier of 2."""
    product = orpf.Constraint(
        lambda x: row * x[0] * x[1] / size**2,
        lower=row,
        jac=lambda x: row * x[::-1] / size**2,
        hess=lambda x, v: v[0] * row * np.eye(2)[::-1] / size**2,
    )
    slope = cost * np.array([1.0, 4.0]) / size
    solution = orpf.minimize(
        lambda x: slope @ x,
        size * np.array([5.0, 3.0]),
        jac=lambda x: slope,
        hess=lambda x: np.zeros((2, 2)),
        bounds=[(0.01 * size, None)] * 2,
        constraints=[product],
        method=method,
    )
    assert solution.status == "optimal" and solution.residuals.worst <= 1e-6
    assert solution.x / size == pytest.approx([2, 0.5], rel=0.02)
    assert solution.multipliers[2] == pytest.approx(-2 * cost / row, rel=0.02)
    assert solution.log[-1].objective == solution.objective == pytest.approx(4 * cost, rel=1e-4)


@pytest.mark.parametrize(
    ("fun", "start", "bounds", "answer"),
    [(lambda x: 50 * x[0] ** 3, 1.0, (-1, 2), -1.0), (lambda x: -1 / x[0], 1.0, (0.05, 2), 0.05)],
)
def test_al_comes_back_from_a_subproblem_with_no_minimum(fun, start, bounds, answer):
    solution = orpf.minimize(lambda x: fun(x) + 5 * x[0], [start], bounds=[bounds], method="al", tol=1e-4)
    assert (solution.status, solution.x[0]) == ("optimal", pytest.approx(answer, abs=1e-3))
