"""Solving the scenarios of one grid, on one ordering and from each other's solutions."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import Outage, Outages
from orpf.cases.profiles.profile import Profile
from orpf.cases.tables import label, listing
from orpf.formulation.problem.model import GridProblem
from orpf.power_flow import power_flow
from orpf.solvers.catalogue.plugins import describe_exception
from orpf.solvers.solution import Solution
from orpf.studies.batch.setpoints import Setpoints
from orpf.studies.conclusion.verify import Verification, count_broken_limits, verify
from orpf.studies.diagnosis.diagnose import diagnose
from orpf.studies.discrete import Answer, optimize_grid
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.solve import verify_solution
from orpf.studies.results.batch import Row
from orpf.studies.security.screening import in_emergency

Scenarios = Profile | Outages

_WARM_ITERATIONS = 30  # by then a cold start is the better bet


class Outcome(NamedTuple):
    row: Row
    setpoints: Floats | None = None  # if optimal
    solution: Solution | None = None  # if others can start from it


class Solver:
    """It keeps nothing from one call of `solve` to the next, so a row does not depend on who solved it."""

    def __init__(self, grid: Grid, options: Options, *, cold: bool, hold: bool = False) -> None:
        """`grid` has its limits filled in."""
        self.problem, self.options = GridProblem(grid, options.setup), options
        self.setpoints, self._cold, self._hold = Setpoints(grid), cold, hold
        self.base_mva = self.problem.base_mva
        with np.errstate(all="ignore"):  # an error here would be in every row, so it is raised
            self.unchanged = self._outcome("", grid, None)

    def solve(self, scenarios: Scenarios) -> Iterator[Outcome]:
        return self._steps(scenarios) if isinstance(scenarios, Profile) else self._outages(scenarios)

    def _steps(self, profile: Profile) -> Iterator[Outcome]:
        """Each starts from the solved step with the nearest injections, often on another day."""
        given, solved = self.problem.grid, []
        injections = np.empty((len(profile) + 1, len(_injections(given))), np.float32)
        if self.unchanged.solution:
            injections[0] = _injections(given)
            solved.append(self.unchanged.solution)
        for step, name in enumerate(profile.labels):
            grid, count = profile.apply(given, step), len(solved)
            injections[count] = _injections(grid)
            distances = np.abs(injections[:count] - injections[count]).sum(axis=1)
            row, setpoints, solution = self._attempt(
                name, grid, solved[distances.argmin()] if count else None
            )
            if solution:
                solved.append(solution)
            yield Outcome(row._replace(hours=float(profile.hours[step])), setpoints)

    def _outages(self, outages: Outages) -> Iterator[Outcome]:
        given = self.problem.grid
        for outage in outages.items:
            grid, dead = outage.apply(given)
            if dead.any():
                row, setpoints = _islanded(outage, given, dead), None
            else:
                row, setpoints, _ = self._attempt(outage.label, grid, self.unchanged.solution)
            yield Outcome(row._replace(location=outage.describe(given)), setpoints)

    def _attempt(self, name: str, grid: Grid, neighbour: Solution | None) -> Outcome:
        try:
            with np.errstate(all="ignore"):  # a failed run may end anywhere
                return self._outcome(name, grid, None if self._cold else neighbour)
        except MemoryError:
            raise
        except Exception as error:  # a method may be the user's own, and one row must not end a year's run
            return Outcome(Row(name, "not_converged", message=f"failed with {describe_exception(error)}"))

    def _outcome(self, name: str, grid: Grid, neighbour: Solution | None) -> Outcome:
        if self._hold:
            return self._replay(name, grid)
        stopping, spent = self.options.stopping, 0
        for start in (neighbour, None) if neighbour else (None,):
            problem = self.problem.with_grid(grid, start=start.x if start else None)
            answer = self._optimize(problem, start)
            solved, check, solution = verify_solution(answer.problem, answer.solution, stopping.tol)
            spent += solution.effort.iterations
            if solution.status == "optimal" or answer.discrete:  # a cold start would repeat the same search
                break
        outcome = self.conclude(name, answer.problem, answer.solution, (solved, check, solution))
        row = outcome.row._replace(iterations=spent, start="warm" if start else "cold")
        relaxed = answer.relaxed if answer.discrete else solution
        return Outcome(row, outcome.setpoints, relaxed if solution.status == "optimal" else None)

    def conclude(
        self,
        name: str,
        problem: GridProblem,
        found: Solution,
        checked: tuple[Grid, Verification, Solution] | None = None,
    ) -> Outcome:
        """Verify a solution unless it is `checked` already, and diagnose a failure."""
        stopping = self.options.stopping
        solved, check, solution = checked or verify_solution(problem, found, stopping.tol)
        if found.status != "optimal" and not solution.stopped_by_request:
            solved, check, solution = verify_solution(
                problem, diagnose(problem, solution, stopping)[0], stopping.tol
            )
        row = Row(name, solution.status, iterations=found.effort.iterations, start="cold")
        row = self._with_base(self._with_point(row, solved, check), problem, solved)
        if solution.status != "optimal":
            return Outcome(row._replace(message=solution.message))
        return Outcome(_with_figures(row, check, problem), self.setpoints.values(solved))

    def _replay(self, name: str, grid: Grid) -> Outcome:
        """Nothing is optimised. After an outage, nothing limits a slack's Q."""
        setup, units = self.problem.setup, grid.generators
        units = replace(
            units.with_values(units.is_slack, qmin_pu=-np.inf, qmax_pu=np.inf), held=units.held & False
        )
        grid = in_emergency(replace(grid, generators=units), setup, widening=0.0)
        if not (flow := power_flow(grid, self.problem.mesh, q_limits=True)).converged:
            return Outcome(
                Row(name, "not_converged", message="no power flow was found within the generators' Q limits")
            )
        solved = flow.grid
        check = verify(solved, setup, self.options.stopping.tol, self.base_mva, grid, on_steps=False)
        row = self._with_point(Row(name, "infeasible" if check.violations else "feasible"), solved, check)
        message = "the held set-points break a limit" * bool(check.violations)
        held = replace(solved, generators=replace(solved.generators, vm_pu=units.vm_pu))
        return Outcome(
            _with_figures(row, check, self.problem)._replace(message=message), self.setpoints.values(held)
        )

    def _optimize(self, problem: GridProblem, start: Solution | None) -> Answer:
        options = self.options
        if start is None:
            return optimize_grid(problem, options)
        # With discrete controls the limit would also cut the search short.
        if options.stopping.max_iterations is None and not problem.controls.discrete.any():
            options = replace(options, stopping=replace(options.stopping, max_iterations=_WARM_ITERATIONS))
        return optimize_grid(problem, options, multipliers=start.multipliers)

    def _with_point(self, row: Row, solved: Grid, check: Verification) -> Row:
        vm, loading = solved.buses.vm_pu[~solved.buses.is_internal], check.loading_percent
        row = row._replace(
            worst_violation=0.0,
            violations=len(check.violations),
            min_vm_pu=float(vm.min()),
            max_vm_pu=float(vm.max()),
            max_loading_percent=float(np.fmax.reduce(loading, initial=np.nan)),
            load_mw=float(solved.load_mw),
        )
        if not check.violations:
            return row
        element, id_, limit, amount, unit = max(
            check.violations, key=lambda each: each.amount / (1.0 if each.unit == "pu" else self.base_mva)
        )
        if element == "generator":
            bus = solved.generators.bus[solved.generators.id == id_][0]
            row = row._replace(worst_location=f"at bus {solved.buses.id[bus]}")
        return row._replace(
            worst_violation=amount, worst_unit=unit, worst_element=label(element, id_), worst_limit=limit
        )

    def _with_base(self, row: Row, problem: GridProblem, solved: Grid) -> Row:
        """The plain power flow of the same scenario. The optimum is a good start for it."""
        grid, near = problem.grid, solved if row.status == "optimal" else None
        for state, q_limits in (("base", False), ("today", True))[: 1 + grid.enforces_q_limits]:
            if (flow := power_flow(grid, problem.mesh, q_limits=q_limits, near=near)).converged:
                broken = count_broken_limits(
                    flow.grid, problem.setup, self.options.stopping.tol, self.base_mva, grid
                )
                figures: dict[str, Any] = {
                    f"{state}_losses_mw": flow.losses_mw,
                    f"{state}_violations": broken,
                }
                row = row._replace(**figures)
        return row


def _with_figures(row: Row, check: Verification, problem: GridProblem) -> Row:
    return row._replace(
        losses_mw=check.losses_mw,
        objective_value=check.objective_value(problem.setup),
        voltage_deviation_pu=check.measure("voltage_deviation"),
    )


def _injections(grid: Grid) -> Floats:
    return np.concatenate([grid.loads.p_pu, grid.loads.q_pu, grid.generators.p_pu, grid.generators.q_pu])


def _islanded(outage: Outage, grid: Grid, dead: Bools) -> Row:
    name, loads, aliases, mva = outage.label, grid.loads, grid.aliases, grid.base_mva
    load, generation = outage.lost(grid, dead)
    buses = listing([*grid.buses.id[dead], *aliases.id[dead[aliases.bus]]])
    buses = "the whole grid" if dead.all() else f"bus {buses}"
    cause = (
        "it is the only slack for"
        if not (outage.branches or outage.buses)
        else "no path to a slack is left for"
    )
    message = f"{cause} {buses}, with {load:.6g} MW of load and {generation:.6g} MW of generation"
    return Row(
        name, "islanded", load_mw=float(mva * loads.p_pu.sum()), lost_load_mw=float(load), message=message
    )
