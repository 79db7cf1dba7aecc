"""The margin to voltage collapse as a limit: a stressed state keeps it, and a continuation confirms it."""

from collections.abc import Callable

from orpf.formulation.problem.model import GridProblem
from orpf.formulation.terms.stressed import Stressed
from orpf.grid.elements import replace
from orpf.grid.grid import Stress
from orpf.power_flow.continuation import ACCURACY, Growing
from orpf.search.answer import Answer
from orpf.search.budget import RunControl

_CORRECTIONS = 6
_CLOSE = 5.0  # tolerances; a margin this near to the one that is asked needs no correction
_UNCONFIRMED = "the continuation confirmed no setting with that margin, though one may exist"
_BINDS = 1e-4  # the least multiplier of a limit that binds


def confirmed(posed: Answer, optimise: Callable[[Answer], Answer], run: RunControl) -> Answer:
    """Optimise, and again with another stress while the true margin differs from the stressed state's."""
    problem, wanted = posed.problem, posed.problem.setup.min_margin
    found, stress = optimise(posed), problem.grid.stress
    ample = None  # the last answer that has more margin than is wanted
    for _ in range(_CORRECTIONS):
        if not found.is_optimal or run.limit_reached():
            break
        corrected = _corrected(found, wanted, run.tol)
        if corrected is None:
            return found
        if stress and corrected.growth < stress.growth:
            ample = found
        stress = corrected
        other = GridProblem(
            replace(problem.grid, stress=stress), problem.setup, problem.base_mva, problem.goal
        )
        found = optimise(replace(posed, problem=other))
    if found.is_optimal and _margin(found) >= wanted - _CLOSE * run.tol - ACCURACY:
        return found
    if ample:
        return ample
    if found.is_optimal or found.solution.stopped_by_request or stress == problem.grid.stress:
        return found
    # A corrected stress may ask for more than the margin does, so its failure proves nothing.
    solution = replace(found.solution, status="not_converged", message=_UNCONFIRMED)
    return replace(found, solution=solution, is_explained=True)


def _margin(answer: Answer) -> float:
    return Growing(answer.solved_grid(), answer.problem.mesh).curve().margin


def _corrected(found: Answer, wanted: float, tol: float) -> Stress | None:
    """Return the stress that should give the margin that is wanted, or None if this answer will do."""
    problem, solution, term = found.problem, found.solution, found.problem.term(Stressed)
    stress, lacking = problem.grid.stress, wanted - _margin(found)
    assert stress is not None
    binds = -solution.multipliers[problem.entries(term.row)[0]] > _BINDS
    has_given_way = solution.x[term.growth[0]] < stress.growth - _CLOSE * tol
    if (
        has_given_way
        or abs(lacking) <= _CLOSE * tol + ACCURACY
        or not (lacking > 0 or (binds and lacking > -1))
    ):
        return None
    units = problem.grid.generators
    left = set(units.bus[units.remote != found.solved_grid().generators.remote].tolist())
    if lacking > 0 and not left.issubset(stress.own_buses):  # the stressed state counted on their help
        return stress._replace(own_buses=tuple(sorted(left.union(stress.own_buses))))
    return stress._replace(growth=stress.growth + lacking)
