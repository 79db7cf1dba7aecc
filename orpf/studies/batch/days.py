"""A profile solved a day at a time, each day starting from the settings on which the last one ended."""

import gc
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.profiles.profile import Profile
from orpf.errors import InputError
from orpf.formulation.links.held import HeldSettings
from orpf.solvers.solution import Solution
from orpf.studies.batch.scenarios import Outcome, Solver
from orpf.studies.batch.schedule import Day, Devices
from orpf.studies.pipeline.answer import Answer
from orpf.studies.pipeline.stages import run_stages
from orpf.studies.results.batch import Row
from orpf.studies.security.held import HeldSecurely

_OVERDRAWN = 1e-4  # of a step
_PLANS = 4  # of a day, each with the rows of the outages that broke a limit under the last


class Days:
    def __init__(self, solver: Solver, profile: Profile, moves: int) -> None:
        self._solver, self._profile, self._moves = solver, profile, moves
        self._devices = Devices(solver.problem)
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
        solver, runs, free = self._solver, [], []
        for k in range(len(profile)):
            runs.append(run := solver.new_run())
            free.append(run_stages(solver.posed(profile.apply(solver.problem.grid, k)), run, in_steps=False))
            run.pass_on_interrupt()
        # A step that has no answer even when all is free is reported as such, and the devices pass it by.
        kept = [k for k, each in enumerate(free) if each.is_optimal]
        planned, spent = (
            self._planned([free[k] for k in kept], profile.hours[kept], previous) if kept else ([], 0)
        )
        for k, name in enumerate(profile.labels):
            if k not in kept:
                yield solver.concluded(name, free[k], runs[k])
            elif isinstance(planned, str):
                yield Outcome(
                    Row(name, "not_converged", message=f"no schedule was found for this day: {planned}")
                )
            else:
                outcome = solver.concluded(name, planned[kept.index(k)], solver.new_run())
                row = outcome.row._replace(
                    iterations=runs[k].effort.iterations + round(spent / len(kept)),
                    start="warm",
                    unlimited_losses_mw=free[k].problem.losses_mw(free[k].solution.x),
                    message=outcome.row.message and f"with --max-moves {self._moves}, {outcome.row.message}",
                )
                yield outcome._replace(row=row)

    def _planned(
        self, free: list[Answer], lengths: Floats, previous: Floats | None
    ) -> tuple[list[Answer] | str, int]:
        """Each step's answer on the day's schedule, or why there is none; and the iterations spent."""
        solver, devices, spent = self._solver, self._devices, 0
        secure = [HeldSecurely(each, solver.new_run()) for each in free if each.security]
        for turn in range(_PLANS):
            day = Day(devices, free, lengths, self._moves, previous, solver.new_run)
            plan, spent = day.plan(), spent + day.iterations
            if isinstance(plan, Solution):
                return plan.message, spent
            path = devices.positions(plan[0] if previous is None else np.vstack([previous, plan[0]]))
            if np.abs(np.diff(path, axis=0)).sum(axis=0).max() > self._moves + _OVERDRAWN:
                return "it overdraws the moves", spent
            answers = list(map(day.answer, free, *plan))
            if secure:
                held = (HeldSettings(devices.rows, values) for values in plan[0])
                answers = list(map(HeldSecurely.mended, secure, answers, held))
            if turn == _PLANS - 1 or not any(each.security and each.security.violated for each in answers):
                break
            free = [
                new if (new := each.posed()).is_optimal else old
                for each, old in zip(secure, free, strict=True)
            ]
        return answers, spent
