"""The classical methods on small problems whose answers, and sometimes whose iterates, are known."""

from dataclasses import fields
from itertools import product
from math import inf, nan

import numpy as np
import pytest

from orpf.errors import InputError
from orpf.solvers.driver import Run, Stopping, optimize
from orpf.solvers.methods.augmented_lagrangian import AugmentedLagrangian
from orpf.solvers.methods.barrier import Barrier
from orpf.solvers.methods.exact_penalty import ExactPenalty
from orpf.solvers.methods.lagrange import Lagrange
from orpf.solvers.methods.modified_barrier import ModifiedBarrier
from orpf.solvers.methods.penalty import Penalty
from orpf.solvers.methods.reduced_gradient import ReducedGradient
from orpf.solvers.methods.rescaling import Rescaling
from orpf.solvers.problems.callables import CallableProblem, Constraint
from orpf.solvers.problems.textbook import STARTS, TEXTBOOK

PENALTIES = [AugmentedLagrangian(), Penalty(), ExactPenalty()]
METHODS = [*PENALTIES, ModifiedBarrier(), Rescaling(), Barrier(), Lagrange(), ReducedGradient()]
VARIANTS = [
    AugmentedLagrangian(rule="growing"),
    AugmentedLagrangian(rule="fixed"),
    ModifiedBarrier(psi="inverse"),
    Barrier(kind="inverse"),
    Rescaling(alpha=0),
    Rescaling(alpha=1, psi="exponential"),
]
REGULAR = [name for name, problem in TEXTBOOK.items() if problem.multipliers is not None]
each_method = pytest.mark.parametrize("method", METHODS, ids=lambda method: method.name)


def squares(start, *constraints, bounds=None):
    """Minimise ‖x‖²."""
    return CallableProblem(
        lambda x: x @ x, start, lambda x: 2 * x, lambda x: 2 * np.eye(len(x)), bounds, constraints
    )


def first_coordinate(start, *constraints, bounds=None, weight=1.0):
    """Minimise x₁."""
    gradient = weight * np.eye(len(start))[0]
    flat = np.zeros((len(start), len(start)))
    return CallableProblem(
        lambda x: gradient @ x, start, lambda x: gradient, lambda x: flat, bounds, constraints
    )


def plane(normal, lower, upper=inf):
    return Constraint(lambda x: x @ normal, lower, upper, lambda x: normal, lambda x, v: np.zeros((2, 2)))


def circle(lower, upper):
    return Constraint(lambda x: x @ x, lower, upper, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2))


def states(problem, method, count):
    """The method's state after each of its first outer iterations."""
    run = Run(problem, Stopping(1e-12), None, None)
    found = [method.start(run)]
    with np.errstate(all="ignore"):
        for _ in range(count):
            run.effort.iterations += 1
            found.append(method.step(run, found[-1]))
    return found[1:]


def path(problem, method, count):
    return np.array([state.iterate.point.x for state in states(problem, method, count)])


@pytest.mark.parametrize("name", REGULAR)
@pytest.mark.parametrize("method", METHODS + VARIANTS, ids=repr)
def test_textbook_problems(method, name):
    known = TEXTBOOK[name]
    for start in STARTS:
        solution = optimize(known.problem(start), method)
        assert solution.status == "optimal", solution.message
        # p2 and p5 are flat at the answer, so a tolerance of 1e-6 pins x only to its square root.
        error = 3e-3 if name in ("p2", "p5") else 1e-5
        assert solution.x == pytest.approx(known.solution, abs=error)
        assert known.multiplier_error(solution.multipliers) < 2 * error


@pytest.mark.parametrize(
    "method",
    [
        AugmentedLagrangian(rule="growing", rho=1e-3, beta=3),
        AugmentedLagrangian(rule="fixed", rho=1),
        ModifiedBarrier(rule="growing", c=1e-3, beta=3),
        ModifiedBarrier(rule="fixed", c=1),
    ],
    ids=repr,
)
def test_classic_comparison_converges(method):
    for name, start in product(["p1", "p2", "p3", "p4", "p5"], STARTS):
        solution = optimize(TEXTBOOK[name].problem(start), method, Stopping(1e-4))
        assert solution.status == "optimal", (name, start)
        assert solution.x == pytest.approx(TEXTBOOK[name].solution, abs=1e-2 if name == "p5" else 1e-3)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(("name", "distance"), [("cusp", 2e-2), ("point", 1e-3)])
def test_al_ends_at_an_akkt_point_where_no_multipliers_exist(name, distance, start):
    problem = TEXTBOOK[name].problem(start)
    solution = optimize(problem, AugmentedLagrangian())
    assert solution.status == "optimal"
    assert np.abs(solution.x).max() < distance
    _, c, gradient, jacobian = problem.evaluate(solution.x)
    lam = -solution.multipliers[len(solution.x) :]
    assert gradient == pytest.approx(lam @ jacobian.reshape(len(c), -1), abs=1e-6)
    assert c.min() >= -1e-6
    assert lam.min() > 100


def test_penalty_follows_its_closed_form():
    rho = 2.0 * 3.0 ** np.arange(5)
    found = path(TEXTBOOK["line"].problem(), Penalty(rho=2, beta=3), 5)
    assert found == pytest.approx(np.outer(rho / (2 * rho + 2), [1, 1]), abs=1e-12)


@pytest.mark.parametrize("start", [[2, 1], [-3, 0]])
def test_log_barrier_follows_its_closed_form(start):
    mu = 4.0 ** -np.arange(5)
    found = path(squares(start, plane([1, 1], 1)), Barrier(mu=1, beta=4, inner_tol=1e-10), 5)
    assert found == pytest.approx(np.outer((1 + np.sqrt(1 + 4 * mu)) / 4, [1, 1]), abs=1e-8)


@pytest.mark.parametrize("start", [7, 0])
def test_inverse_barrier_follows_its_closed_form(start):
    method = Barrier(kind="inverse", mu=1, beta=4, inner_tol=1e-10)
    found = path(first_coordinate([start], bounds=[(3, None)]), method, 5)
    assert found[:, 0] == pytest.approx(3 + 2.0 ** -np.arange(5), abs=1e-8)


def test_augmented_lagrangian_follows_its_closed_form():
    found = path(first_coordinate([-2], bounds=[(0, None)]), AugmentedLagrangian(rho=1, rule="fixed"), 2)
    assert found[:, 0] == pytest.approx([-1, 0], abs=1e-12)


@pytest.mark.parametrize(("psi", "expected"), [("log", 1.5), ("inverse", 0.5)])
def test_modified_barrier_first_minimiser(psi, expected):
    """x/4 + ψ(−2x)/2 is least where 1/(1 + 2x), or its square, is 1/4."""
    problem = first_coordinate([1], bounds=[(0, None)], weight=0.25)
    (state,) = states(problem, ModifiedBarrier(psi=psi, c=2, inner_tol=1e-10), 1)
    assert state.iterate.point.x == pytest.approx([expected])
    assert state.iterate.lam == pytest.approx([0.25])


def test_rescaling_at_alpha_one_is_the_modified_barrier():
    problem = TEXTBOOK["p1"].problem()
    barrier = path(problem, ModifiedBarrier(c=2, inner_tol=1e-10), 3)
    same, other = (path(problem, Rescaling(alpha, "log", mu=0.5, inner_tol=1e-10), 3) for alpha in (1, 0))
    assert same == pytest.approx(barrier, abs=1e-8)
    assert other != pytest.approx(barrier, abs=1e-4)


@pytest.mark.parametrize(
    ("rule", "expected"), [("fixed", [1, 1, 1, 1]), ("growing", [3, 9, 27, 81]), ("adaptive", [1, 5, 5, 5])]
)
def test_penalty_rules(rule, expected):
    """On `line` each iteration divides g by 1 + ρ, which meets τ = 1/4 once ρ ≥ 3."""
    method = AugmentedLagrangian(rho=1, rule=rule, beta=3, gamma=5, tau=0.25)
    assert [state.rho for state in states(TEXTBOOK["line"].problem(), method, 4)] == expected


@pytest.mark.parametrize(("lower", "upper"), [(1, 1), (1, inf)])
def test_safeguards_cap_the_estimates(lower, upper):
    method = AugmentedLagrangian(rho=1, rule="fixed", y_max=0.25, lambda_max=0.25, inner_tol=1e-10)
    # 2x = 0.25 + (1 − 2x)
    assert path(squares([0, 0], plane([1, 1], lower, upper)), method, 4)[-1] == pytest.approx([0.3125] * 2)


def test_exact_penalty_is_exact_once_the_price_exceeds_the_multiplier():
    problem = TEXTBOOK["polytope"].problem()  # its multiplier is 15
    assert optimize(problem, ExactPenalty(rho=16)).effort.iterations == 1
    too_cheap = optimize(problem, ExactPenalty(rho=14), Stopping(max_iterations=1))
    assert too_cheap.residuals.feasibility > 0.1


def test_steepest_reduced_gradient_takes_the_path_worked_by_hand():
    """From (2.5, 0), −r = (5, 25) meets x₁ = 3, then x₁ + x₂ = 6; the minimum lies along that edge."""
    found = path(TEXTBOOK["polytope"].problem(), ReducedGradient("steepest"), 4)
    assert found == pytest.approx(np.array([[2.5, 0], [3, 2.5], [3, 3], [1.75, 4.25]]))


@pytest.mark.parametrize("method", [Barrier(), Barrier(kind="inverse"), ReducedGradient()], ids=repr)
def test_feasible_methods_stay_feasible_after_their_start(method):
    log = optimize(TEXTBOOK["p1"].problem("infeasible"), method).log
    assert log[1].phase == "start"
    assert max(entry.feasibility for entry in log[1:] if not entry.phase) <= 1e-9


@each_method
@pytest.mark.parametrize(
    ("problem", "answer"),
    [
        pytest.param(squares([3, 2]), [0, 0], id="no constraints"),
        pytest.param(squares([3, 2], bounds=[(1, 1), (-1, 4)]), [1, 0], id="fixed variable"),
        pytest.param(squares([3, 2], plane([1, 1], 1, 1), plane([2, 2], 2, 2)), [0.5, 0.5], id="dependent"),
        pytest.param(first_coordinate([0.1, 1], circle(1, 1)), [-1, 0], id="round a circle"),
        pytest.param(squares([0, 0], plane([1e-2, 0], 1)), [100, 0], id="far and flat"),
        pytest.param(first_coordinate([2], bounds=[(1, None)], weight=1e4), [1], id="steep"),
    ],
)
def test_awkward_problems(method, problem, answer):
    solution = optimize(problem, method)
    assert solution.status == "optimal", solution.message
    assert solution.x == pytest.approx(answer, rel=1e-5, abs=1e-4)


@each_method
def test_hock_schittkowski_71(method):
    constraints = [Constraint(np.prod, 25), Constraint(lambda x: x @ x, 40, 40)]
    problem = CallableProblem(
        lambda x: x[0] * x[3] * x[:3].sum() + x[2], [1, 5, 5, 1], bounds=[(1, 5)] * 4, constraints=constraints
    )
    solution = optimize(problem, method)
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(17.0140173, abs=1e-5)


DISJOINT = squares([3, 2], circle(-inf, 1), plane([1, 0], 2))


@each_method
def test_no_method_solves_an_infeasible_problem(method):
    for problem in DISJOINT, squares([3, 2], plane([1, 1], 1, 1), plane([1, 1], 2, 2)):
        solution = optimize(problem, method)
        assert solution.status == ("infeasible" if method in PENALTIES else "not_converged"), solution.message


@pytest.mark.parametrize("method", PENALTIES[:2], ids=repr)
def test_infeasible_means_a_stationary_point_of_the_violation(method):
    # The derivative of (x² − 1)² + (2 − x)² is 4x³ − 2x − 4.
    assert optimize(DISJOINT, method).x == pytest.approx([np.roots([4, 0, -2, -4]).real.max(), 0], abs=1e-4)


@pytest.mark.parametrize("method", PENALTIES, ids=repr)
def test_a_maximum_of_the_violation_is_not_called_infeasible(method):
    assert optimize(squares([0, 0], circle(1, 1)), method).status != "infeasible"


@each_method
def test_an_unbounded_problem_ends(method):
    solution = optimize(first_coordinate([3], bounds=[(None, 5)]), method)
    assert solution.status == "not_converged"
    assert "unbounded" in solution.message


@pytest.mark.parametrize("kind", [AugmentedLagrangian, ModifiedBarrier])
def test_too_weak_a_penalty_grows_or_says_so(kind):
    """On `polyak` the subproblem has no minimum while the parameter is small."""
    problem, weak = TEXTBOOK["polyak"].problem(), {"rho" if kind is AugmentedLagrangian else "c": 0.1}
    assert optimize(problem, kind(rule="growing", **weak)).x == pytest.approx([0, 2], abs=1e-5)
    assert "no minimum" in optimize(problem, kind(rule="fixed", **weak)).message


def test_barrier_needs_an_interior():
    assert "no point inside" in optimize(TEXTBOOK["point"].problem(), Barrier()).message


@each_method
def test_the_time_limit_holds_inside_an_iteration(method, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("orpf.solvers.driver.clock", lambda: clock[0])

    def tick(entry, iterate):
        clock[0] = entry.newton_step

    solution = optimize(TEXTBOOK["p4"].problem(), method, Stopping(time_limit=3), observer=tick)
    assert solution.stopped_by_request
    assert solution.effort.newton_steps == 3


@pytest.mark.parametrize("method", [method for method in METHODS if fields(method)], ids=repr)
@pytest.mark.parametrize("value", [-1.0, nan, inf, "many", None, True, []], ids=repr)
def test_bad_parameters_are_named(method, value):
    for field in fields(method):
        with pytest.raises(InputError, match=f"{field.name} of {method.name}"):
            type(method)(**{field.name: value})
