import math

import numpy as np
import pytest
from scipy import optimize

import orpf

# Problem 71 of Hock and Schittkowski's 1981 collection, with their solution.
HS71 = [1.0, 4.7429994, 3.8211503, 1.3794082]


def hs71(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def bowl(x):
    return (x[0] - 2) ** 2 + (x[1] - 1) ** 2


@pytest.mark.parametrize("method", ["pdir", "al", "mbf", "ipopt"])
def test_without_any_derivative(method):
    constraints = [orpf.Constraint(np.prod, lower=25), orpf.Constraint(lambda x: x @ x, 40, 40)]
    solution = orpf.minimize(hs71, [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints=constraints, method=method)
    assert solution.status == "optimal"
    assert solution.x == pytest.approx(HS71, abs=1e-4)
    assert solution.objective == pytest.approx(17.0140173, abs=1e-4)


def test_unconstrained_with_exact_derivatives():
    solution = orpf.minimize(optimize.rosen, [-1.2, 1, 0.5], jac=optimize.rosen_der, hess=optimize.rosen_hess)
    assert solution.status == "optimal"
    assert solution.x == pytest.approx([1, 1, 1], abs=1e-5)


@pytest.mark.parametrize(
    ("constraints", "multiplier"),
    [
        (orpf.Constraint(lambda x: x.sum(), upper=1), 2),
        ({"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (1,)}, -2),
        ([{"type": "eq", "fun": lambda x: x.sum() - 1, "jac": lambda x: [1, 1]}], 2),
        (optimize.LinearConstraint([[1, 1]], ub=1), 2),
        ([optimize.NonlinearConstraint(lambda x: x.sum(), -np.inf, 1)], 2),
    ],
)
def test_every_form_of_constraint_and_the_multipliers_sign(constraints, multiplier):
    solution = orpf.minimize(bowl, [0, 0], bounds=optimize.Bounds(-5, 5), constraints=constraints)
    assert solution.x == pytest.approx([1, 0], abs=1e-5)
    assert solution.multipliers == pytest.approx([0, 0, multiplier], abs=1e-4)


def test_a_trial_point_outside_the_domain_is_survived():
    solution = orpf.minimize(lambda x: x[0] - math.log(x[0]), [10.0], method="al")
    assert (solution.status, solution.x[0]) == ("optimal", pytest.approx(1, abs=1e-5))


def test_a_wrong_gradient_never_earns_optimal():
    solution = orpf.minimize(bowl, [0, 0], jac=lambda x: 2 * x)
    assert solution.status == "not_converged" and "jac does not match" in solution.message


def test_differences_that_rounding_swamps_never_earn_optimal():
    solution = orpf.minimize(lambda x: 1e15 + bowl(x), [0, 0])
    assert solution.status == "not_converged" and "too coarse" in solution.message


def test_contradictory_constraints_never_earn_optimal():
    ring = orpf.Constraint(lambda x: x @ x, upper=1)
    solution = orpf.minimize(bowl, [0, 0], bounds=[(2, 3), (2, 3)], constraints=[ring], method="al")
    assert solution.status == "infeasible"


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"x0": None}, "needs a start"),
        ({"x0": [0, np.nan]}, "finite numbers"),
        ({"fun": 3}, "must be a function"),
        ({"fun": lambda x: x}, "one number"),
        ({"fun": lambda x: np.inf}, "not finite at x0"),
        ({"jac": lambda x: [1, 2, 3]}, r"shape \(2,\)"),
        ({"bounds": [(0, 1)]}, "1 pairs for 2"),
        ({"bounds": [(1, 0), (0, 1)]}, "no value lies between"),
        ({"constraints": [bowl]}, "must be an orpf.Constraint"),
        ({"constraints": [orpf.Constraint(bowl)]}, "constrains nothing"),
        ({"constraints": {"type": "less", "fun": bowl}}, "'eq' or 'ineq'"),
        ({"method": "newton"}, "Valid: pdir"),
        ({"tol": 0}, "positive"),
    ],
)
def test_bad_input(keywords, words):
    with pytest.raises(orpf.InputError, match=words):
        orpf.minimize(**{"fun": bowl, "x0": [0, 0]} | keywords)


@pytest.mark.parametrize(
    ("column", "values", "words"), [(5, 1, "jacobian_columns must lie in 0..1"), (0, 3, "jacobian must be")]
)
def test_a_problem_that_does_not_fit_its_structure_is_refused(column, values, words):
    class Slip(orpf.Problem):
        structure = orpf.Structure(2, 1, np.array([0]), np.array([column]), np.arange(2), np.arange(2))
        start, lower, upper = np.zeros(2), np.zeros(3), np.ones(3)

        def evaluate(self, x):
            return orpf.Evaluation(x @ x, x[:1], 2 * x, np.ones(values))

        def hessian(self, x, multipliers, objective_weight=1.0):
            return np.full(2, 2 * objective_weight)

    with pytest.raises(orpf.InputError, match=words):
        orpf.minimize(Slip())
