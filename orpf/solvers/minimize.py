"""`orpf.minimize`: every method, on a user's own smooth problem."""

import warnings
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from orpf.arrays import Floats
from orpf.errors import InputError, shown
from orpf.solvers.catalogue.parameters import changed_parameters, idle_notes, parameters_of
from orpf.solvers.catalogue.registry import MethodLike, find_method
from orpf.solvers.driver import Method, Stopping, optimize
from orpf.solvers.problem import Problem
from orpf.solvers.problems.callables import CallableProblem, Function, differentiate, uncertainty
from orpf.solvers.solution import Solution

# A given derivative counts as wrong when it is this far from finite differences: a multiple of their own
# error, plus a share of its size.
_ERROR_MULTIPLE, _SHARE = 100.0, 1e-4
_SCALE_DEPENDENT = ("mu", "floor", "y_max", "lambda_max", "inner_tol")  # parameters, beside rho


def minimize(
    fun: Function | Problem,
    x0: ArrayLike | None = None,
    *,
    jac: Function | None = None,
    hess: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    method: MethodLike = "pdir",
    parameters: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    scale: bool = True,
    warm: Solution | tuple[ArrayLike, ArrayLike] | None = None,
) -> Solution:
    """Find a local minimum of `fun` from `x0`, within `bounds` and `constraints`.

    Central differences stand in for any derivative that is left out. At an optimum the derivatives are
    checked, unless they are those of an `orpf.Problem`. The status becomes `not_converged` if a `jac`
    disagrees with finite differences, or if estimated derivatives are too coarse for `tol`.

    `pdir`, `interior-point` and `al` scale the problem at its start. Each variable larger than 10, and each
    function whose slope is above 10, is divided by a power of 2 that brings it to about 1. A scaled run
    starts within the variables' bounds. If it gives up at a point where the sizes are very different, it is
    scaled afresh there, at most twice. The tolerance and the results stay in your units. Parameters such as
    `rho` act on the scaled problem, and a warning says so.

    Args:
        fun: The objective. For a large sparse problem, give an `orpf.Problem` in the place of this and the
            next five arguments.
        x0: The start.
        jac: The objective's gradient.
        hess: The objective's Hessian.
        bounds: One `(lower, upper)` pair per variable, with `None` for no limit, or SciPy's `Bounds`.
        constraints: A list of `orpf.Constraint`. SciPy's `NonlinearConstraint`, `LinearConstraint` and
            dictionaries work too.
        method: Anything that names a method, or an `orpf.Method`.
        parameters: The method's parameters, as in `{"rho": 100}`.
        tol: The bound on the three residuals.
        max_iterations: The most outer iterations. By default the method decides.
        time_limit: The most seconds.
        scale: False turns the scaling off. So does `is_scaled = True` on an `orpf.Problem`.
        warm: The solution of a similar problem, or its `(x, multipliers)`, in the place of `x0`. A warning
            says if the method uses only the x.
    """
    chosen, stopping = find_method(method, parameters), Stopping(tol, max_iterations, time_limit)
    if warm is not None and x0 is not None:
        raise InputError("a warm start has its own x, so give x0 or warm, not both")
    start, multipliers = (x0, None) if warm is None else _read_warm(warm)
    if isinstance(fun, Problem):
        if any(part is not None for part in (x0, jac, hess, bounds)) or constraints:
            raise InputError("a Problem has its own start, derivatives, bounds and constraints")
        _check_sizes(fun)
        problem = fun if scale else copy(fun)
    elif start is None:
        raise InputError("minimize needs a start point, x0")
    else:
        problem = CallableProblem(fun, start, jac, hess, bounds, constraints)
    if multipliers is not None:
        start = cast(Floats, start)
        sizes = len(start), len(multipliers)
        if sizes != (wanted := (problem.structure.variables, problem.structure.size)):
            raise InputError(f"the x and the multipliers of warm must have the lengths {wanted}, not {sizes}")
        problem = problem.with_changes(start=start) if isinstance(fun, Problem) else problem
        if not chosen.starts_warm:
            warnings.warn(f"{chosen.name} takes the x of a warm start, but not its multipliers", stacklevel=2)
    if not scale:
        problem.is_scaled = True
    solution = optimize(problem, chosen, stopping, multipliers=multipliers)
    for note in (*idle_notes(chosen), *_rescaling_notes(chosen, solution)):
        warnings.warn(note, stacklevel=2)
    if isinstance(fun, Problem) or solution.status != "optimal":
        return solution
    if fault := _derivative_fault(cast(CallableProblem, problem), solution, tol):
        return replace(solution, status="not_converged", message=f"the stopping test passed, but {fault}")
    return solution


def _read_warm(warm: Any) -> tuple[Floats, Floats]:
    parts = (warm.x, warm.multipliers) if isinstance(warm, Solution) else warm
    try:
        x, multipliers = (np.array(part, float).ravel() for part in parts)
    except (TypeError, ValueError):
        raise InputError(f"warm must be an orpf.Solution or (x, multipliers), not {shown(warm)}") from None
    if not (np.isfinite(x).all() and np.isfinite(multipliers).all()):
        raise InputError("warm has values that are not finite")
    return x, multipliers


def _rescaling_notes(method: Method, solution: Solution) -> list[str]:
    """Return a note if rho, or a parameter that the user chose, acted on a rescaled problem."""
    changed = changed_parameters(method)
    names = [
        name
        for name in parameters_of(method)
        if name == "rho" or (name in changed and name in _SCALE_DEPENDENT)
    ]
    if not (solution.is_rescaled and names):
        return []
    return [
        f"minimize rescaled the problem, so {method.name} applied {' and '.join(names)} to the rescaled "
        "functions and not to yours; give scale=False to keep your units"
    ]


def _check_sizes(problem: Problem) -> None:
    """Refuse a problem with a wrong index or length, since the compiled kernels trust them all."""
    pattern = problem.structure
    n, m = pattern.variables, pattern.constraints
    sizes = len(problem.start), len(problem.lower), len(problem.upper)
    if sizes != (wanted := (n, n + m, n + m)):
        raise InputError(f"start, lower and upper must have the lengths {wanted}, not {sizes}")
    for name, count in (
        ("jacobian_rows", m),
        ("jacobian_columns", n),
        ("hessian_rows", n),
        ("hessian_columns", n),
    ):
        indices = np.asarray(getattr(pattern, name))
        if ((indices < 0) | (indices >= count)).any():
            raise InputError(f"the structure's {name} must lie in 0..{count - 1}")
    if pattern.blocks is not None and (len(pattern.blocks) != n + m or np.min(pattern.blocks) < 0):
        raise InputError(f"the structure's blocks must be {n + m} numbers from 0")
    _, c, gradient, jacobian = problem.evaluate(problem.start)
    for name, values, count in (
        ("constraints", c, m),
        ("gradient", gradient, n),
        ("jacobian", jacobian, len(pattern.jacobian_rows)),
        ("hessian", problem.hessian(problem.start, np.zeros(m)), len(pattern.hessian_rows)),
        ("jacobian_columns", pattern.jacobian_columns, len(pattern.jacobian_rows)),
        ("hessian_columns", pattern.hessian_columns, len(pattern.hessian_rows)),
    ):
        if not isinstance(values, np.ndarray) or values.shape != (count,):
            raise InputError(f"the problem's {name} must be a NumPy array of {count} values")


def _derivative_fault(problem: CallableProblem, solution: Solution, tol: float) -> str | None:
    """Return why the derivatives at the answer, and so the stopping test, cannot be trusted; or None."""
    x, free = solution.x, (problem.lower < problem.upper)[: len(solution.x)]
    weights = problem.by_term(np.abs(np.concatenate([[1.0], solution.multipliers[len(x) :]])))
    for term, weight in zip(problem.terms, weights, strict=True):
        with np.errstate(all="ignore"):
            error = uncertainty(term.values, x)[:, free]
            if not term.exact_jacobian:
                if (weight @ error > tol).any():
                    return f"finite differences are too coarse for it: give {term.prefix}jac or a larger tol"
                continue
            given, estimated = term.jacobian(x)[:, free], differentiate(term.values, x)[:, free]
            excess = np.abs(given - estimated) - _ERROR_MULTIPLE * error - _SHARE * (1 + np.abs(given))
        if (weight @ np.maximum(excess, 0.0) > tol).any():
            return f"{term.prefix}jac does not match finite differences of {term.prefix}fun"
    return None
