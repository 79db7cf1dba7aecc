"""A profile solved a day at a time, each day starting from the settings on which the last one ended."""

import gc
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.profiles.profile import Profile
from orpf.errors import InputError
from orpf.solvers.driver import optimize
from orpf.solvers.solution import Solution
from orpf.studies.batch.scenarios import Outcome, Solver
from orpf.studies.batch.schedule import Day, Devices
from orpf.studies.results.batch import Row

_OVERDRAWN = 1e-4  # of a step


class Days:
    def __init__(self, solver: Solver, profile: Profile, moves: int) -> None:
        self._solver, self._profile, self._moves, self._devices = (
            solver,
            profile,
            moves,
            Devices(solver.problem),
        )
        if not len(self._devices):
            grid, remedy = solver.problem.grid, "give --taps or --shunts"
            if grid.taps.locked.any() or grid.shunts.locked.any():
                remedy += ", or free by a study's rule those that are locked in the source"
            raise InputError(f"--max-moves limits taps and shunts, and none is free: {remedy}")
        self._day = np.floor((np.cumsum(profile.hours) - profile.hours) / 24 + 1e-9).astype(int)

    @property
    def parts(self) -> list[slice]:
        """A day is 24 hours, counted from the first row."""
        ends = [0, *(np.flatnonzero(np.diff(self._day)) + 1).tolist(), len(self._day)]
        return [slice(*pair) for pair in pairwise(ends)]

    def describe(self) -> dict[str, Any]:
        """For each device: its column of set-points, and their values at its positions 0, 1 and so on."""
        devices, found = self._devices, {}
        for k, name in enumerate(devices.names):
            levels = devices.choices.get(k, devices.low[k] + devices.sizes[k] * np.arange(2))
            found[name] = {
                "column": devices.columns[k],
                "levels": (devices.units[k] * levels).tolist(),
                "discrete": k in devices.choices,
            }
        return {"devices": found}

    def settings(self, stored: dict[str, float] | None) -> Floats | None:
        """From a row of the folder, so that a resumed run goes on just as an unbroken one."""
        devices = self._devices
        if stored is None:
            return None
        values = np.clip(
            np.array([stored[column] for column in devices.columns]) / devices.units,
            devices.low,
            devices.high,
        )
        for k, choices in devices.choices.items():
            values[k] = choices[np.abs(choices - values[k]).argmin()]
        return values

    def solve(self, part: slice, previous: Floats | None) -> Iterator[Outcome]:
        with np.errstate(all="ignore"):
            outcomes = list(self._outcomes(self._profile[part], previous))
        gc.collect()  # a problem and its terms refer to each other, and days would pile up
        for outcome, hours, day in zip(outcomes, self._profile.hours[part], self._day[part], strict=True):
            yield outcome._replace(row=outcome.row._replace(hours=float(hours), day=int(day) + 1))

    def _outcomes(self, profile: Profile, previous: Floats | None) -> Iterator[Outcome]:
        solver, devices, options = self._solver, self._devices, self._solver.options
        hours = [solver.problem.with_grid(profile.apply(solver.problem.grid, k)) for k in range(len(profile))]
        free = [optimize(hour, options.method, options.stopping) for hour in hours]
        if any(each.interrupted for each in free):
            raise KeyboardInterrupt
        # A step that has no answer even when all is free is reported as such, and the devices pass it by.
        kept = [k for k, each in enumerate(free) if each.status == "optimal"]
        plan: Any = None
        if kept:
            starts = [hours[k].with_changes(start=free[k].x) for k in kept]
            day = Day(
                devices, starts, [free[k] for k in kept], profile.hours[kept], self._moves, previous, options
            )
            plan = day.plan()
        if isinstance(plan, tuple):
            path = devices.positions(plan[0] if previous is None else np.vstack([previous, plan[0]]))
            if np.abs(np.diff(path, axis=0)).sum(axis=0).max() > self._moves + _OVERDRAWN:
                plan = replace(free[kept[0]], message="it overdraws the moves")
        for k, (name, hour) in enumerate(zip(profile.labels, hours, strict=True)):
            if k not in kept:
                yield solver.conclude(name, hour, free[k])
            elif isinstance(plan, Solution):
                yield Outcome(
                    Row(name, "not_converged", message=f"no schedule was found for this day: {plan.message}")
                )
            else:
                values, solution = (each[kept.index(k)] for each in plan)
                held = devices.held(hour, values, (solution or free[k]).x)
                outcome = solver.conclude(
                    name, held, solution or optimize(held, options.method, options.stopping)
                )
                row = outcome.row._replace(
                    iterations=free[k].effort.iterations + round(day.iterations / len(kept)),
                    start="warm",
                    unlimited_losses_mw=hour.losses_mw(free[k].x),
                    message=outcome.row.message and f"with --max-moves {self._moves}, {outcome.row.message}",
                )
                yield outcome._replace(row=row)
