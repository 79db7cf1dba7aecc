"""When no answer is found: which limits block, by how much, and what would help."""

from orpf.formulation.model import GridProblem
from orpf.solvers.driver import Stopping
from orpf.solvers.solution import Solution


def diagnose(problem: GridProblem, failed: Solution, stopping: Stopping) -> tuple[Solution, tuple[str, ...]]:
    """The solution to report in the place of `failed`, and advice."""
    return failed, ()
