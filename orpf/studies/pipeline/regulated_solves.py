"""Solving a problem whose plants give up their voltage at a Q limit, and keeping account of many solves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from orpf.arrays import Floats
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.terms.regulation import Regulation
from orpf.solvers.driver import optimize
from orpf.solvers.solution import Solution
from orpf.studies.discrete.trials import Halt
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.run import Account

AnyProblem = TypeVar("AnyProblem", bound=GridProblem)

ROUGH_TOL = 1e-4  # of a solve that only leads to the next
_ITERATIONS = 150


class Runner:
    """Runs the user's method, within the user's limits over all runs."""

    def __init__(self, options: Options, account: Account) -> None:
        self.options, self.account = options, account

    @property
    def limited(self) -> Options:
        """With what is left of the limits."""
        return replace(self.options, stopping=self.account.stopping)

    def check(self) -> None:
        seconds, iterations = self.account.left
        if seconds <= 0 or iterations <= 0:
            raise Halt("time_limit" if seconds <= 0 else "max_iterations")

    def solve(
        self, problem: GridProblem, multipliers: Floats | None = None, tol: float | None = None
    ) -> Solution:
        self.check()
        stopping = self.account.stopping
        limit = min(_ITERATIONS, self.account.left[1])
        stopping = replace(
            stopping, max_iterations=int(limit), tol=tol or stopping.tol, close_gap=tol is None
        )
        solution = optimize(
            problem, self.options.method, stopping, multipliers=multipliers, observer=self.account.observer
        )
        self.account.count(solution)
        if solution.interrupted:
            raise Halt("interrupted")
        if solution.status != "optimal":
            self.check()
        return solution

    def tighten(
        self, problem: AnyProblem, regulation: Regulation, near: Solution, path: Sequence[float]
    ) -> tuple[AnyProblem, Solution]:
        """Follow a solved relaxation along this path of ε, as far as the method gets."""
        for epsilon in path:
            tighter = relaxed(problem, regulation, epsilon, near)
            if (
                found := self.solve(tighter, near.multipliers, min(ROUGH_TOL, 0.1 * epsilon))
            ).status != "optimal":
                break
            problem, near = tighter, found
        return problem, near


def relaxed(
    problem: AnyProblem, regulation: Regulation, epsilon: float, near: Solution | None = None
) -> AnyProblem:
    upper = problem.upper.copy()
    regulation.relax(upper, problem.structure.variables, epsilon)
    return problem.with_changes(start=near.x if near else None, upper=upper)
