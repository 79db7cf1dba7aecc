"""A proved lower bound on the losses, to set beside a local optimum."""

from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from math import inf
from typing import Any

from orpf.compiled import clock
from orpf.errors import InputError, install_advice
from orpf.formulation.model import GridProblem
from orpf.formulation.quadratic import QuadraticModel
from orpf.formulation.setup import with_limits
from orpf.solvers.driver import optimize
from orpf.solvers.semidefinite import relax
from orpf.solvers.solution import Solution
from orpf.studies.options import Options, read_options
from orpf.studies.posing import pose
from orpf.studies.results.certify import CLOSED_GAP_PERCENT, Certificate, Relaxation
from orpf.studies.solve import solve_grid

# An error in the multipliers enters the bound once for every bus, so they are worth a few more steps.
_POLISHED_TOL, _POLISHING_ITERATIONS = 1e-9, 30


def certify(case: Any = None, **keywords: Any) -> Certificate:
    return certify_case(case, read_options(**keywords))


def certify_case(case: Any, options: Options, announce: Callable[[str], None] | None = None) -> Certificate:
    grid, options = pose(case, options)
    began = clock()
    problem = GridProblem(with_limits(grid, options.setup), options.setup)
    _refuse_free_controls(problem)
    model = QuadraticModel(problem)
    result = solve_grid(grid, options)
    solved = clock()
    if result.solution.interrupted:
        raise KeyboardInterrupt
    deadline = began + (inf if options.stopping.time_limit is None else options.stopping.time_limit)
    certificate = Certificate(result, None, False, None, None, result.notes, {})
    if result.status == "optimal":
        bound = _bound_at(model, result.solution)
        certificate = _raised(certificate, bound, "multipliers")
        if certificate.verdict != "global_optimum":
            bound = _bound_at(model, _polish(problem, result.solution, options, deadline))
            certificate = _raised(certificate, bound, "multipliers")
    if certificate.verdict != "global_optimum":
        certificate = _relax(certificate, model, deadline, announce)
    return replace(certificate, seconds={"solve": solved - began, "bound": clock() - solved})


def _refuse_free_controls(problem: GridProblem) -> None:
    if problem.setup.objective != {"losses": 1.0}:
        raise InputError(f"{problem.grid.name}: certify bounds the losses alone; give --objective losses")
    for name in ("taps", "shunts"):
        if getattr(problem.grid, name).free.any():
            raise InputError(
                f"{problem.grid.name}: certify needs --{name} fixed: with free {name} the equations are not "
                "quadratic in the voltages, and the bound would not hold"
            )


def _bound_at(model: QuadraticModel, solution: Solution) -> float:
    multipliers = model.multipliers(solution.x, solution.multipliers)
    return model.problem.base_mva * model.program.bound(multipliers).value


def _polish(problem: GridProblem, solution: Solution, options: Options, deadline: float) -> Solution:
    stopping = replace(
        options.stopping,
        tol=min(_POLISHED_TOL, options.stopping.tol),
        max_iterations=_POLISHING_ITERATIONS,
        time_limit=max(0.0, deadline - clock()),
    )
    nearby = problem.with_changes(start=solution.x)
    polished = optimize(nearby, options.method, stopping, multipliers=solution.multipliers)
    if polished.interrupted:
        raise KeyboardInterrupt
    return polished


def _raised(certificate: Certificate, bound_mw: float, proof: Any) -> Certificate:
    """The certificate with this bound, if it is the better."""
    if not bound_mw > (-inf if certificate.lower_bound_mw is None else certificate.lower_bound_mw):
        return certificate
    # The answer is feasible only to the tolerance, so its losses may lie a hair below the bound.
    losses = inf if certificate.losses_mw is None else certificate.losses_mw
    return replace(certificate, lower_bound_mw=min(bound_mw, losses), proof=proof)


def _relax(
    certificate: Certificate, model: QuadraticModel, deadline: float, announce: Callable[[str], None] | None
) -> Certificate:
    result, program = certificate.result, model.program
    if clock() >= deadline:
        return replace(certificate, notes=(*certificate.notes, "no time was left for the relaxation"))
    if find_spec("clarabel") is None:
        cause = f"the answer's multipliers leave a gap above {CLOSED_GAP_PERCENT}%"
        raise InputError(
            f"{result.case}: {cause if result.status == 'optimal' else 'no answer was found'}, and the "
            f"semidefinite relaxation needs Clarabel; {install_advice('clarabel>=0.11', 'certify')}"
        )
    if announce:
        announce(f"solving the semidefinite relaxation of {len(program.largest)} buses")
    relaxed = relax(program, max(0.0, deadline - clock()))
    certificate = replace(certificate, relaxation=Relaxation(*relaxed[1:]))
    if relaxed.status == "MaxTime":
        note = "the time limit stopped the relaxation: the bound holds, but may be weak"
        certificate = replace(certificate, notes=(*certificate.notes, note))
    bound = program.bound(relaxed.multipliers).value
    if relaxed.multipliers[0]:
        return _raised(certificate, model.problem.base_mva * bound, "semidefinite")
    if bound > 0 and result.status != "optimal":  # 0·losses ≥ bound > 0 at every feasible point
        return replace(certificate, proved_infeasible=True, proof="semidefinite")
    return certificate
