"""`--shared`: some kinds of control have one setting for all the rows of a profile, as for a season.

Each row is first solved alone. All then become one problem, with a copy of the network for each. The shared
controls are eliminated last, so the work of an iteration grows in proportion to the rows. Discrete controls
that are not shared count as continuous there, and each row puts them on their steps afterwards.

A shared plant holds its voltage until a Q limit, but a slack always holds its own. That rule is first
relaxed, and then each plant in each row is put exactly on its set-point or on a limit. Plants that regulate
one bus split its Q by their shares, and hold its voltage to within `TEAM_DROOP`.

Each row is verified on its own, and a further check confirms that the rows have one setting.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.errors import InputError
from orpf.formulation.links.held import HeldSettings
from orpf.formulation.links.shared import HeldSetPoints, SetPoints, Shared, SharedSetPoints
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import Link
from orpf.formulation.terms.soft import ControlRows
from orpf.inputs.profiles.time_steps import Profile
from orpf.search import q_limits
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.joint import least_violation, weighted_states
from orpf.search.verdict import verified
from orpf.solvers.solution import Solution
from orpf.studies.discrete.finding import Steps
from orpf.studies.discrete.stage import on_steps
from orpf.studies.scenarios.planning import Plan, planned
from orpf.studies.scenarios.solver import Outcome, Solver
from orpf.studies.shared.sizing import Sizing, firm
from orpf.studies.shared.verify import unshared

_SAMPLE = 12  # the most rows in a relaxation of shared plants
_PLANS = 16  # with outages; more than a day has, as a row may have nothing of its own to mend them with
_LEAST_WEIGHT = 1e-6  # of the mean; a row with none would lack its objective's variables
_UNMET = 1e-3  # per unit; an outage's row that is broken by less may only be out of date


def _sample(free: list[Answer], weights: Floats) -> tuple[Ints, Floats]:
    """Pick rows from the lightest load to the heaviest, each with the weight of those nearest to it."""
    order = np.argsort([each.problem.grid.loads.p_pu.sum() for each in free], kind="stable")
    places = np.linspace(0, len(free) - 1, _SAMPLE).round().astype(int)
    nearest = np.abs(np.arange(len(free))[:, None] - places).argmin(axis=1)
    return order[places], np.bincount(nearest, weights[order]).astype(float)


class Season:
    def __init__(self, solver: Solver, profile: Profile, kinds: Sequence[str]) -> None:
        self._solver, self._profile, self._kinds = solver, profile, tuple(kinds)
        self._sizing = Sizing(solver, kinds) if "sizes" in kinds else None
        kinds = [kind for kind in kinds if kind != "sizes"]
        self.parts = [slice(0, len(profile))]
        controls, grid = solver.problem.controls, solver.problem.grid
        units, free = grid.generators, controls.free.copy()
        # A source beside a plant has no Q of its own, and one with a curve may have a range in other rows.
        is_source = (free[controls.generators] | units.has_capability) & ~units.held
        free[controls.generators] = np.where(
            units.holds_voltage, free[controls.generators], is_source & ~grid.regulated[units.bus]
        )
        self._is_shared = np.zeros(len(controls), bool)
        for kind in kinds:
            self._is_shared[controls.rows[kind]] = free[controls.rows[kind]]
        idle = [kind for kind in kinds if not free[controls.rows[kind]].any()]
        self.notes = [f"--shared names the {kind}, but none of them is free" for kind in idle]
        self.notes += self._sizing.notes if self._sizing else []
        if len(idle) == len(kinds) and not self._sizing:
            by_flag = f"give --{idle[0]} continuous or discrete"
            remedy = "free them by a study's rule" if "generators" in idle else by_flag
            raise InputError(f"{self.notes[0]}: {remedy}")
        self._generators = np.flatnonzero(self._is_shared[controls.generators])
        self._devices = controls.devices.start + np.flatnonzero(self._is_shared[controls.devices])
        self._is_own = free & ~self._is_shared  # what each row sets for itself

    def describe(self) -> dict[str, Any]:
        controls, columns = self._solver.problem.controls, []
        for row in np.flatnonzero(self._is_shared).tolist():
            columns.append(f"{controls.name(row)} {controls.quantity(row)}")
            if controls.discrete[row]:
                columns.append(f"{controls.name(row)} {controls.find(row)[0].position}")
        known = set(self._solver.setpoints.columns)
        return {
            "shared_columns": [column for column in columns if column in known],
            "in_steps": bool(controls.discrete.any()),
        } | (self._sizing.describe() if self._sizing else {})

    def solve(self) -> Iterator[Outcome]:
        profile = self._profile
        weights = profile.hours if profile.probabilities is None else profile.probabilities
        weights = np.maximum(weights, _LEAST_WEIGHT * weights.mean())
        rule = f"--shared {','.join(self._kinds)}"
        outcomes = planned(self._solver, profile, weights, self._plan, rule, _PLANS)
        yield from self._sizing.charged([*outcomes]) if self._sizing else outcomes

    def _plan(self, free: list[Answer], weights: Floats, run: RunControl) -> Plan:
        whole = self._solve_together(free, weights, run)
        run.pass_on_interrupt()
        if not whole.is_optimal:
            return self._failed(free, whole, run)
        rows, sizing = [], self._sizing
        installed = sizing.of_plan(whole) if sizing else np.zeros(0)
        split = self._split_into_rows(free, whole.problem, whole.solution)
        for row, share in zip(split, weights / weights.sum(), strict=True):
            rows.append(self._finished(*(sizing.within(*row, installed, share) if sizing else row), run))
            installed = sizing.needed([rows[-1][0]], installed) if sizing else installed
        answers, held = zip(*rows, strict=True)
        solved = [each.solved_grid() for each in answers if each.is_optimal]
        if fault := unshared(solved, self._is_shared, run.tol, whole.problem.base_mva):
            return Plan(failure=f"the independent verification did not pass: {fault}")
        limits = (term for term in whole.problem.terms if isinstance(term, ControlRows))
        unmet = max((term.unmet(whole.solution.x) for term in limits), default=0.0)
        plan = Plan(answers, held, is_last=unmet > _UNMET)
        return plan._replace(is_outgrown=partial(sizing.is_outgrown, installed)) if sizing else plan

    def _joined(self, free: list[Answer], weights: Floats) -> GridProblem:
        links: list[Link] = [Shared(tuple(kind for kind in self._kinds if kind in ("taps", "shunts")))]
        if len(self._generators):
            links.append(SharedSetPoints(self._generators, [each.solved_grid() for each in free]))
        states = weighted_states(free, weights)
        if self._sizing:
            states, links = [firm(each) for each in states], [*links, self._sizing.link]
        problem = free[0].problem.with_states(states, links)
        # The steps of the other devices are left to each row.
        problem.controls = copy(problem.controls)
        problem.controls.discrete = problem.controls.discrete & self._is_shared
        return problem

    def _solve_together(self, free: list[Answer], weights: Floats, run: RunControl) -> Answer:
        """Solve all the rows as one problem. With shared plants, a relaxation finds which end at a Q limit.

        Its iterations grow with the rows, so of many rows it takes only a sample, if that leads to an answer.
        The power flows of all rows at the sample's setting then say which plants begin at a limit.
        """
        problem, has_plants = self._joined(free, weights), len(self._generators) > 0
        is_smooth = not (problem.has_steps or problem.grid.taps.correction.any())
        if has_plants and len(free) > _SAMPLE and is_smooth:
            rows, shares = _sample(free, weights)
            few = self._solve_together([free[k] for k in rows], shares, run)
            whole = q_limits.from_sample(problem, few, self._devices, run) if few.is_optimal else few
            if whole.is_optimal:
                return whole
        whole = q_limits.solve_relaxed(problem, run) if has_plants else Answer(problem, run.solve(problem))
        if "taps" in self._kinds or problem.has_steps:
            whole = on_steps(whole, run)
        if has_plants and whole.is_optimal:
            return q_limits.solve_with_q_limits_fixed(whole, run)
        return whole

    def _split_into_rows(
        self, free: list[Answer], whole: GridProblem, solution: Solution
    ) -> Iterator[tuple[Answer, HeldSettings]]:
        """Yield each row's own problem with the shared controls held, at its part of this solution."""
        x, term = solution.x, whole.term(SetPoints) if len(self._generators) else None
        c, values = whole.evaluate(x).constraints, x[whole.scenario.variables[self._devices]]
        sides = np.split(term.sides(x), len(free)) if term else []
        x = q_limits.within_reach(whole, x) if term else x
        for k, alone in enumerate(free):
            held = HeldSettings(self._devices, values)
            if term:
                flow = whole.scenarios[k].solved_grid(x, c)
                flow = q_limits.with_set_points(flow, alone.problem.grid, term, x)
                held = HeldSetPoints(
                    held.devices, values, self._generators, flow, x[term.variables], sides[k]
                )
            state = replace(alone.problem.states[0], start=x[whole.places[k]])
            problem = alone.problem.with_states([state], [held])
            objective, prices = problem.evaluate(problem.start).objective, np.zeros(problem.structure.size)
            own = replace(solution, x=problem.start, objective=objective, multipliers=prices, log=())
            yield replace(alone, problem=problem, solution=own), held

    def _finished(self, answer: Answer, held: HeldSettings, run: RunControl) -> tuple[Answer, HeldSettings]:
        """Optimise a row's own controls anew, as a light row counts for little in the joint solve."""
        if not self._is_own.any():
            return answer, held
        problem = answer.problem
        with run.searching("again"):
            again = run.trial(problem)
            if again.status == "optimal" and again.objective < answer.solution.objective:
                answer = replace(answer, solution=again)
        if len(stepped := np.flatnonzero(problem.controls.end_held & self._is_own)):
            answer = on_steps(answer, run)
            devices = np.concatenate([held.devices, stepped])
            values = answer.solution.x[problem.scenario.variables[devices]]
            held = replace(held, devices=devices, values=values)
        run.pass_on_interrupt()
        return answer, held

    def _failed(self, free: list[Answer], whole: Answer, run: RunControl) -> Plan:
        """Return the plan after a failed joint solve: the least-violation setting, or why there is none."""
        solution, problem = whole.solution, whole.problem
        if not (solution.stopped_by_request or Steps in whole.findings):
            nearest = run.solve(least_violation(problem))
            run.pass_on_interrupt()
            if nearest.status == "optimal":
                message = "no one setting was found that keeps the limits in every row"
                x = nearest.x[: problem.structure.variables]
                # It is marked as stopped, so that no row is diagnosed again on its own.
                point = replace(nearest, x=x, status="infeasible", message=message, stopped_by_request=True)
                answers = [answer for answer, _ in self._split_into_rows(free, problem, point)]
                if any(verified(each, run.tol).check.violations for each in answers):
                    return Plan(answers)
        return Plan(failure=f"no shared setting was found: {solution.message}")
