"""The margin to voltage collapse as a limit: a stressed state keeps it, and a continuation confirms it."""

from collections.abc import Callable

from orpf.formulation.problem.model import GridProblem
from orpf.formulation.terms.stressed import Stressed
from orpf.grid.elements import replace
from orpf.power_flow.continuation import ACCURACY, Growing
from orpf.search.answer import Answer
from orpf.search.budget import RunControl

_CORRECTIONS = 6
_CLOSE = 5.0  # tolerances; a margin this near to the one that is asked needs no correction
_BINDS = 1e-4  # the least multiplier of a limit that binds


def confirmed(posed: Answer, optimise: Callable[[Answer], Answer], run: RunControl) -> Answer:
    """Optimise, and again with another stress while the true margin differs from the stressed state's."""
    wanted, found = posed.problem.setup.min_margin, optimise(posed)
    kept = None  # the last answer that has the margin
    for _ in range(_CORRECTIONS):
        if not found.is_optimal or run.limit_reached():
            break
        problem, solution, term = found.problem, found.solution, found.problem.term(Stressed)
        stress, lacking = (
            problem.grid.stress,
            wanted - Growing(found.solved_grid(), problem.mesh).curve().margin,
        )
        assert stress is not None
        binds = -solution.multipliers[problem.entries(term.row)[0]] > _BINDS
        has_given_way = solution.x[term.growth[0]] < stress - _CLOSE * run.tol
        near = _CLOSE * run.tol + ACCURACY
        if has_given_way or abs(lacking) <= near or not (lacking > 0 or (binds and lacking > -1)):
            return found
        kept = found if lacking < 0 else kept
        grid = replace(posed.problem.grid, stress=stress + lacking)
        other = GridProblem(grid, problem.setup, problem.base_mva, problem.goal)
        found = optimise(replace(posed, problem=other))
    return kept or found
