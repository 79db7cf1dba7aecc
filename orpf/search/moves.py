"""The settings of the taps and shunts through one day, under a limit on their moves.

All the hours form one problem, in which each device's total movement is limited. Discrete devices are then
put on whole positions, one after another. Each in turn then takes its best nearby path through the day, found
by dynamic programming. If all devices are discrete and have few settings together, every setting is solved in
every hour instead, and the schedule is the best there is.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, inf, prod

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.controls.kinds import KINDS, TAPS
from orpf.formulation.controls.table import ControlVector
from orpf.formulation.links.move_budget import Budgets, MoveBudget
from orpf.formulation.problem.model import GridProblem
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.joint import least_violation, weighted_states
from orpf.solvers.problem import Problem
from orpf.solvers.solution import Solution

#: The settings of taps and shunts up to which `--max-moves` solves each in every hour. Past it the schedule
#: is rounded and improved, and may not be the best.
_MOST_ENUMERATED_SETTINGS = 300
#: The same limit on those settings × the ways to have spent the moves. Each hour keeps such a table.
_MOST_ENUMERATED_STATES = 400_000
#: The rounds in which a day's devices are put on steps. With more devices, several are fixed in one round.
_PATH_FIXING_ROUNDS = 24
_SWEEPS = 3
#: Buses × solves in improving a day's schedule. Past it, later devices keep their rounded schedules.
_SCHEDULE_IMPROVING_WORK = 400_000
_TRIAL_ITERATIONS = 40
_PER_MOVE = 1e-9  # so that a move must gain something
_INFEASIBLE = 1e4  # the cost of an hour with no answer

Schedule = tuple[Floats, list[Solution | None]]  # each hour's settings, and its solution if it has one


class Devices(ControlVector):
    """The devices of a problem that can move, with the size of a move for each."""

    def __init__(self, problem: GridProblem) -> None:
        every = ControlVector(problem.controls)
        super().__init__(problem.controls, every.by_row(every.is_device & (every.low < every.high)))
        self.variables = problem.scenario.variables[self.rows]
        steps = problem.controls.steps.take(self.rows)
        self.sizes = steps.size.copy()
        for k in np.flatnonzero(steps.uneven):
            self.sizes[k] = np.ptp(steps.uneven[k].x) / max(len(steps.uneven[k].x) - 1, 1)
        self.sizes[(self.kind == KINDS.index(TAPS)) & ~self.discrete] = problem.setup.tap_step
        self._steps = steps.take(self.discrete)
        self._ends = self._steps.within(self.low[self.discrete], self.high[self.discrete])

    def positions(self, values: Floats) -> Floats:
        """Return how many moves each value lies above its lowest. The last axis runs over the devices."""
        positions, counts = (values - self.low) / self.sizes, self._steps.counts(values[..., self.discrete])
        positions[..., self.discrete] = np.clip(counts, *self._ends) - self._ends[0]
        return positions

    def held(self, problem: GridProblem, values: Floats, start: Floats) -> GridProblem:
        lower, upper, start = problem.lower.copy(), problem.upper.copy(), start.copy()
        held = self.variables[: len(values)]  # any others stay free
        lower[held] = upper[held] = start[held] = values
        problem = problem.with_changes(start=start, lower=lower, upper=upper)
        return problem.settled(start) or problem


class Day:
    """Plans one day from `free`, the hours' own optima with continuous controls and no limit on moves."""

    def __init__(
        self,
        devices: Devices,
        free: Sequence[Answer],
        lengths: Floats,
        moves: int,
        previous: Floats | None,
        run: RunControl,
    ) -> None:
        self._devices, self._lengths, self._moves, self._run = devices, lengths, moves, run
        self._hours = [each.problem.with_changes(start=each.solution.x) for each in free]
        self._latest = [each.solution for each in free]
        self._in_hand: Schedule | None = None  # the best so far, in case the budget runs out
        self._patience = max(_TRIAL_ITERATIONS, 3 * max(each.effort.iterations for each in self._latest))
        self._tried: dict[tuple[int, bytes], Solution | None] = {}
        self._previous = None if previous is None else devices.positions(previous).round().astype(np.int64)
        budget = MoveBudget(devices.rows, devices.sizes, moves, previous)
        self._problem = free[0].problem.with_states(weighted_states(free, lengths), [budget])
        self._settings = np.array([each.variables[devices.rows] for each in self._problem.scenarios])

    def answer(self, free: Answer, values: Floats, solution: Solution | None) -> Answer:
        """Return the answer for one hour of the plan."""
        held = self._devices.held(free.problem, values, (solution or free.solution).x)
        if solution and len(solution.multipliers) != held.structure.size:  # they are the whole day's
            solution = replace(solution, multipliers=np.zeros(held.structure.size))
        return replace(free, problem=held, solution=solution or self._run.solve(held))

    def plan(self) -> Schedule | str:
        """Return the best schedule that is found within the run's budget, or else why there is none."""
        with self._run.searching("schedule"):
            return self._search()
        return self._in_hand or "none was complete yet"

    def _search(self) -> Schedule | str:
        devices = self._devices
        sizes = [len(each) for each in devices.choices.values()]
        budgets = prod(1 + min(self._moves, len(self._hours) * size) for size in sizes)
        if (
            devices.discrete.all()
            and prod(sizes) <= _MOST_ENUMERATED_SETTINGS
            and prod(sizes) * budgets <= _MOST_ENUMERATED_STATES
        ):
            return self._solve_hours(self._by_enumeration(sizes))
        whole = self._solve(self._problem)
        if (x := self._point(self._problem, whole)) is None:
            return whole.message
        if devices.choices:
            x = self._rounded(x, whole)
            values = self._improved(x[self._settings])
            if devices.discrete.all():
                return self._solve_hours(values)
            whole = self._solve(self._holding({k: values[:, k] for k in devices.choices}, x))
        else:
            values = x[self._settings]
        if whole.status != "optimal":
            return self._solve_hours(values)
        if self._hours[0].settled(self._hours[0].start):  # an impedance table needs its tap held
            return self._solve_hours(whole.x[self._settings])
        return self._split(whole)

    def _split(self, whole: Solution) -> Schedule:
        return whole.x[self._settings], [
            replace(whole, x=whole.x[places], objective=hour.evaluate(whole.x[places]).objective)
            for hour, places in zip(self._hours, self._problem.places, strict=True)
        ]

    def _holding(self, paths: dict[int, Floats], start: Floats) -> GridProblem:
        """Return the day's problem with some devices held on paths, whose moves the caller has counted."""
        problem = self._problem
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for device, path in paths.items():
            lower[self._settings[:, device]] = upper[self._settings[:, device]] = path
        for term in problem.terms:
            if isinstance(term, Budgets):  # a budget that is spent to the last step would leave no interior
                budgets = problem.entries(term.rows[list(paths)])
                upper[budgets] = 10 * upper[budgets] + 1
        return problem.with_changes(start=start, lower=lower, upper=upper)

    def _solve(self, problem: Problem, near: Solution | None = None, most: float = inf) -> Solution:
        return self._run.trial(problem, near.multipliers if near else None, most)

    def _point(self, problem: GridProblem, solution: Solution) -> Floats | None:
        """Return the solution's point; or, if it failed, one that breaks voltages and ratings least."""
        if solution.status == "optimal":
            return solution.x
        nearest = self._solve(least_violation(problem))
        return nearest.x[: problem.structure.variables] if nearest.status == "optimal" else None

    def _solve_hour(self, hour: int, values: Floats) -> Solution | None:
        if (key := (hour, values.tobytes())) not in self._tried:
            near = self._latest[hour]
            problem = self._devices.held(self._hours[hour], values, near.x)
            solution = self._solve(problem, near, self._patience)
            self._tried[key] = replace(solution, log=()) if solution.status == "optimal" else None
            self._latest[hour] = self._tried[key] or near
        return self._tried[key]

    def _cost(self, hour: int, values: Floats) -> float:
        solution = self._solve_hour(hour, values)
        return self._lengths[hour] * (solution.objective if solution else _INFEASIBLE)

    def _solve_hours(self, values: Floats) -> Schedule:
        schedule = values.copy(), [self._solve_hour(hour, own) for hour, own in enumerate(values)]
        if all(schedule[1]):
            self._in_hand = schedule
        return schedule

    def _path(self, costs: Floats, devices: Sequence[int]) -> Ints:
        previous = None if self._previous is None else self._previous[list(devices)].tolist()
        return cheapest_path(costs, self._moves, previous)

    def _by_enumeration(self, sizes: list[int]) -> Floats:
        choices = self._devices.choices

        def values(positions: Sequence[int] | Ints) -> Floats:
            return np.array([choices[k][position] for k, position in enumerate(positions)])

        costs = np.full((len(self._hours), *sizes), np.inf)
        with self._run.searching("schedule"):  # if it is cut short, the settings tried so far give the path
            for state in np.ndindex(*sizes):
                if self._previous is not None and np.abs(self._previous - state).max(initial=0) > self._moves:
                    continue
                for hour, length in enumerate(self._lengths):
                    # If the first devices leave no answer with the rest free, there is none on steps.
                    possible = all(
                        self._solve_hour(hour, values(state[:count])) for count in range(1, len(state))
                    )
                    cost = self._cost(hour, values(state)) if possible else length * _INFEASIBLE
                    costs[(hour, *state)] = cost
        return np.array([values(positions) for positions in self._path(costs, list(choices))])

    def _rounded(self, x: Floats, near: Solution) -> Floats:
        """Round each device's schedule to whole steps, a few at a time, re-optimising the rest between."""
        devices = self._devices
        paths: dict[int, Floats] = {}

        def nearest(device: int, bias: float = 0.0) -> tuple[float, Floats]:
            wanted, choices = devices.positions(x[self._settings])[:, device] + bias, devices.choices[device]
            costs = self._lengths[:, None] * (np.arange(len(choices)) - wanted[:, None]) ** 2
            path = self._path(costs, [device])[:, 0]
            return costs[np.arange(len(path)), path].sum(), choices[path]

        while len(paths) < len(devices.choices):
            batch = sorted((k for k in devices.choices if k not in paths), key=lambda k: nearest(k)[0])
            batch = batch[: ceil(len(devices.choices) / _PATH_FIXING_ROUNDS)]
            for bias in (0.0, 0.5, -0.5, 1.0, -1.0, 0.0) if near.status == "optimal" else (0.0,):
                chosen = {k: nearest(k, bias)[1] for k in batch}
                held = self._holding(paths | chosen, x)
                found = self._solve(held, near if near.status == "optimal" else None, 3 * self._patience)
                if found.status == "optimal":
                    break
            point, near, paths = self._point(held, found), found, paths | chosen
            x = x.copy() if point is None else point
            for k, path in paths.items():
                x[self._settings[:, k]] = path
        if near.status == "optimal":
            self._in_hand = self._split(replace(near, x=x))
        return x

    def _improved(self, values: Floats) -> Floats:
        """Give each device in turn its best path within a step of its present one."""
        devices, allowed = self._devices, _SCHEDULE_IMPROVING_WORK // self._hours[0].mesh.buses
        for _ in range(_SWEEPS):
            before = values.copy()
            for device, choices in devices.choices.items():
                if len(self._tried) > allowed:
                    return values
                costs = np.full((len(values), len(choices)), np.inf)
                for hour, now in enumerate(devices.positions(values)[:, device].round().astype(int)):
                    for position in range(max(now - 1, 0), min(now + 2, len(choices))):
                        trial = values[hour].copy()
                        trial[device] = choices[position]
                        costs[hour, position] = self._cost(hour, trial)
                values[:, device] = choices[self._path(costs, [device])[:, 0]]
                self._solve_hours(values)  # every hour has been tried at these, so this only keeps them
            if (values == before).all():
                break
        return values


def cheapest_path(costs: Floats, moves: int, previous: Sequence[int] | None) -> Ints:
    """Find the cheapest positions at each time t by dynamic programming, given `costs[t, p1, p2, ...]`.

    Each device moves by at most `moves` positions in all, counted from `previous` if that is given.
    """
    sizes, count = costs.shape[1:], costs.ndim - 1
    states = np.array(list(np.ndindex(sizes)))
    budgets = tuple(1 + min(moves, len(costs) * (size - 1)) for size in sizes)
    # best[p1, p2, ..., m1, m2, ...] is the least cost of reaching these positions in at most these moves.
    best = np.full(sizes + budgets, 0.0 if previous is None else np.inf)
    if previous is not None:
        best[tuple(previous)] = 0.0
    tables = []
    for cost in costs:
        for device in range(count):
            old = np.moveaxis(best, (device, count + device), (0, 1))
            new = old.copy()
            for far in range(1, min(sizes[device], budgets[device])):
                np.minimum(new[far:, far:], old[:-far, :-far] + far * _PER_MOVE, out=new[far:, far:])
                np.minimum(new[:-far, far:], old[far:, :-far] + far * _PER_MOVE, out=new[:-far, far:])
            best = np.moveaxis(new, (0, 1), (device, count + device))
        best = best + cost.reshape(sizes + (1,) * count)
        tables.append(best)
    path: list[Ints] = []
    left = np.array(budgets) - 1
    for table in tables[::-1]:
        distances = np.abs(states - path[-1]) if path else 0 * states
        rest = left - distances
        values = table[(*states.T, *np.maximum(rest, 0).T)] + _PER_MOVE * distances.sum(axis=1)
        chosen = np.where((rest >= 0).all(axis=1), values, np.inf).argmin()
        path.append(states[chosen])
        left = rest[chosen]
    return np.array(path[::-1])
