"""Solving a grid's scenarios one by one, sharing one sparse ordering and warm starts.

An outage starts from the intact grid's solution. A step starts from its `Neighbours` among the unscaled grid
and the earlier steps of its chunk, and one iteration is then often enough.
"""

from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.problem.model import GridProblem
from orpf.grid.grid import Grid
from orpf.grid.outages import Outages
from orpf.inputs.profiles.time_steps import Profile
from orpf.inputs.request import Options
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.solvers.catalogue.plugins import describe_exception
from orpf.solvers.solution import Solution
from orpf.studies.pipeline import run_stages
from orpf.studies.scenarios.findings import Record, record_of
from orpf.studies.scenarios.neighbours import Neighbours, Start
from orpf.studies.scenarios.result import Row
from orpf.studies.scenarios.rows import after_outage, row_of
from orpf.studies.scenarios.setpoints import Setpoints
from orpf.studies.solve.conclude import conclude, explained, studied

Scenarios = Profile | Outages


class Outcome(NamedTuple):
    row: Row
    setpoints: Floats | None = None  # None unless the row has a solution
    solution: Solution | None = None  # from which other scenarios can start, if any
    findings: Record | None = None  # what was found that fits no column of the row


class Solver:
    """Solves the scenarios of one grid, whose limits are filled in.

    It keeps nothing from one call of `solve` to the next, so a row does not depend on who solved it.
    """

    def __init__(self, grid: Grid, options: Options, *, cold: bool, hold: bool = False) -> None:
        setup = options.setup
        self.problem, self.options, self._hold = GridProblem(grid, setup), options, hold
        self.setpoints, self.base_mva = Setpoints(grid, setup.dispatch != "source"), self.problem.base_mva
        # The later stages are searches, whose answers should not depend on where they start.
        self.is_plain = not setup.secure and setup.max_actions is None and setup.dispatch == "source"
        # These pose each row's problem anew, from its own power flow.
        self.is_plain &= not (setup.area or grid.generators.as_today.any()) and setup.min_margin is None
        self._is_warm = self.is_plain and not cold
        self._outages = None
        if setup.secure:
            from orpf.studies.security.stage import outage_list

            self._outages = outage_list(self.problem, options.stopping.tol)
        with np.errstate(all="ignore"):  # an error here would be in every row, so it is raised
            intact = [("", self.problem.grid)]
            self.unchanged = next(self._held(intact, True)) if hold else self._outcome("", grid, None)

    def solve(self, scenarios: Scenarios) -> Iterator[Outcome]:
        if not isinstance(scenarios, Profile):
            return self._after_outages(scenarios)
        grids = ((name, scenarios.apply(self.problem.grid, k)) for k, name in enumerate(scenarios.labels))
        outcomes = self._held(grids, False) if self._hold else self._steps(grids, len(scenarios))
        return weighted(outcomes, scenarios)

    def posed(self, grid: Grid, neighbour: Start | Solution | None = None) -> Answer:
        """Return a scenario's unsolved answer, which starts from its `neighbour` if the study allows that."""
        if not self.is_plain:  # those stages count from the scenario's own controls
            return Answer(GridProblem(grid, self.problem.setup, self.base_mva))
        if neighbour is None:
            return Answer(self.problem.with_grid(grid))
        return Answer(self.problem.with_grid(grid, start=neighbour.x), warm=neighbour.multipliers)

    def screened(self, row: Row, grid: Grid, setpoints: Floats, tol: float) -> Row:
        """Return the row with the verdict of today's outages on these set-points."""
        from orpf.search.outages.guard import Guard
        from orpf.studies.security.verdicts import verdicts

        assert self._outages
        with np.errstate(all="ignore"):
            solved = self.setpoints.applied(grid, setpoints)
            return row._replace(**verdicts(Guard(self._outages.at(grid)), solved, tol).columns())

    def begin_scenario(self) -> RunControl:
        """Return a new `RunControl` for one scenario, with the user's whole budget of time and iterations."""
        return RunControl(self.options.method, self.options.stopping)

    def concluded(self, name: str, answer: Answer, run: RunControl) -> Outcome:
        """Diagnose, verify and study a scenario's answer, and return what the batch keeps of it."""
        run.pass_on_interrupt()
        verdict = studied(conclude(explained(answer, run), run.tol), run, is_row=True)
        run.pass_on_interrupt()
        row, findings = row_of(name, verdict, run), record_of(verdict, self.options)
        if not verdict.answer.is_solved:
            return Outcome(row, findings=findings)
        # Soft limits add variables, so no other scenario can start from such a solution.
        start = None if answer.problem.grid.soft_limits else answer.relaxed
        return Outcome(row, self.setpoints.values(verdict.solved), start, findings)

    def _steps(self, grids: Iterable[tuple[str, Grid]], count: int) -> Iterator[Outcome]:
        neighbours = Neighbours(self.problem.grid, count + 1)
        if self.unchanged.solution:
            neighbours.add(self.problem.grid, self.unchanged.solution)
        for name, grid in grids:
            outcome = self._attempt(name, grid, neighbours.start(grid))
            if outcome.solution and self._is_warm:
                neighbours.add(grid, outcome.solution)
            yield outcome

    def _after_outages(self, outages: Outages) -> Iterator[Outcome]:
        given = self.problem.grid
        splits = [outage.split(given) for outage in outages.items]
        grids = [
            (outage.label, outage.apply(given, split)[0])
            for outage, split in zip(outages.items, splits, strict=True)
            if not split.blackout
        ]
        if self._hold:
            outcomes = self._held(grids, True)
        else:
            outcomes = (self._attempt(*each, self.unchanged.solution) for each in grids)
        for outage, split in zip(outages.items, splits, strict=True):
            outcome = Outcome(Row(outage.label, "infeasible")) if split.blackout else next(outcomes)
            yield outcome._replace(row=after_outage(outcome.row, outage, given, split), solution=None)

    def _held(self, grids: Iterable[tuple[str, Grid]], after_outages: bool) -> Iterator[Outcome]:
        from orpf.studies.scenarios.holding import replay

        return starmap(
            Outcome,
            replay(self.problem, grids, after_outages, self._outages, self.setpoints, self.begin_scenario),
        )

    def _attempt(self, name: str, grid: Grid, neighbour: Start | Solution | None) -> Outcome:
        try:
            with np.errstate(all="ignore"):  # a failed run may end anywhere
                return self._outcome(name, grid, neighbour if self._is_warm else None)
        except MemoryError:
            raise
        except Exception as error:  # a method may be the user's own, and one row must not end a year's run
            return Outcome(Row(name, "not_converged", message=f"failed with {describe_exception(error)}"))

    def _outcome(self, name: str, grid: Grid, neighbour: Start | Solution | None) -> Outcome:
        run = self.begin_scenario()
        return self.concluded(name, run_stages(self.posed(grid, neighbour), run), run)


def weighted(outcomes: Iterable[Outcome], profile: Profile) -> Iterator[Outcome]:
    """Yield each step's outcome with its hours and its probability."""
    for k, (row, setpoints, _, findings) in enumerate(outcomes):
        probability = None if profile.probabilities is None else float(profile.probabilities[k])
        row = row._replace(hours=float(profile.hours[k]), probability=probability)
        yield Outcome(row, setpoints, findings=findings)
