"""pdir and the interior-point method on small problems that plain Newton steps get wrong."""

import numpy as np
import pytest

import orpf
from orpf.solvers.driver import optimize
from orpf.solvers.methods.interior_point import InteriorPoint
from orpf.solvers.methods.pdir import IntegratedRescaling
from orpf.solvers.parts.psi import PSI
from orpf.solvers.problems.textbook import STARTS, TEXTBOOK

METHODS = [InteriorPoint(), *(IntegratedRescaling(alpha, psi) for alpha in (0, 0.5, 1) for psi in PSI)]
both = pytest.mark.parametrize("method", ["pdir", "interior-point"])


@pytest.mark.parametrize("name", [name for name, known in TEXTBOOK.items() if known.multipliers is not None])
@pytest.mark.parametrize("method", METHODS, ids=repr)
def test_textbook_problems(method, name):
    known = TEXTBOOK[name]
    for start in STARTS:
        solution = optimize(known.problem(start), method)
        assert solution.status == "optimal", (start, solution.message)
        assert solution.x == pytest.approx(known.solution, abs=2e-3)


@pytest.mark.parametrize("name", ["cusp", "point"])
@pytest.mark.parametrize("method", METHODS[:2], ids=repr)
def test_a_feasible_problem_without_multipliers_is_not_called_infeasible(method, name):
    solution = optimize(TEXTBOOK[name].problem(), method)
    assert solution.status != "infeasible"
    assert min(abs(entry.objective) for entry in solution.log if entry.feasibility < 1e-6) < 1e-2


@both
def test_the_line_search_holds_a_diverging_newton_step(method):
    solution = orpf.minimize(lambda x: np.sqrt(1 + x[0] ** 2), [3.0], method=method)  # Newton maps x to −x³
    assert solution.status == "optimal" and abs(solution.x[0]) < 1e-5
    assert solution.log[1].step_length < 1


@both
def test_a_maximum_is_not_taken_for_a_minimum(method):
    circle = orpf.Constraint(lambda x: x @ x, 2, 2)
    solution = orpf.minimize(np.sum, [1.1, 0.9], constraints=[circle], method=method)
    assert solution.x == pytest.approx([-1, -1], abs=1e-5)


@both
def test_the_counterexample_of_waechter_and_biegler(method):
    """Steps that stay inside the bounds and follow the linearised constraints never become feasible."""
    equations = orpf.Constraint(lambda x: np.array([x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]), 0, 0)
    bounds = [(None, None), (0, None), (0, None)]
    solution = orpf.minimize(
        lambda x: x[0], [-2.0, 3, 1], bounds=bounds, constraints=[equations], method=method
    )
    # The violation has a local minimum at x₁ = −1, so that verdict is true as well; a silent jam is not.
    expected = {"optimal": 1.0, "infeasible": -1.0}[solution.status]
    assert solution.x[0] == pytest.approx(expected, abs=1e-3)


@both
def test_an_unbounded_problem_is_not_converged(method):
    assert orpf.minimize(lambda x: x[0], [0.0], bounds=[(None, 1)], method=method).status == "not_converged"


@pytest.mark.parametrize("name", PSI)
def test_rescaling_functions_against_differences(name):
    psi, t, h = PSI[name], np.array([-30, -3, -0.4, 0, 0.3, 0.8, 5, 40.0]), 1e-5
    slope, ratio = psi.slopes(t)
    assert (psi.value(t)[3], slope[3]) == (0, 1)
    assert slope == pytest.approx((psi.value(t + h) - psi.value(t - h)) / (2 * h), rel=1e-6, abs=1e-9)
    assert ratio * slope == pytest.approx((psi.slopes(t + h)[0] - psi.slopes(t - h)[0]) / (2 * h), rel=1e-6)
    assert (slope > 0).all() and (ratio > 0).all()
