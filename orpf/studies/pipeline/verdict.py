"""A solution that passed the stopping test stays "optimal" only if its verification passes too."""

from dataclasses import replace

from orpf.solvers.solution import Solution


def with_verdict(solution: Solution, verified: bool) -> Solution:
    if verified:
        return replace(solution, message="the stopping test and the independent verification passed")
    message = "the stopping test passed, but the independent verification did not"
    return replace(solution, status="not_converged", message=message)
