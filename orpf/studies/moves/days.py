"""A profile solved a day at a time, each day starting from the settings on which the last one ended."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError
from orpf.formulation.controls.kinds import refuse_further_kinds
from orpf.formulation.links.held import HeldSettings
from orpf.inputs.profiles.time_steps import Profile
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.moves import Day, Devices
from orpf.studies.scenarios.planning import Plan, planned
from orpf.studies.scenarios.solver import Outcome, Solver

_OVERDRAWN = 1e-4  # of a step: how far rounding may take a schedule past its limit
_NO_SCHEDULE = "no schedule was found for this day"
_PLANS = 4  # of a day, each with the rows of the outages that broke a limit under the last


class Days:
    def __init__(self, solver: Solver, profile: Profile, moves: int) -> None:
        self._solver, self._profile, self._moves = solver, profile, moves
        if profile.probabilities is not None:
            cause = "--max-moves needs rows that follow each other, not probabilities"
            raise InputError(f"{profile.name}: {cause}")
        refuse_further_kinds(solver.problem.grid, "--max-moves")
        self._devices = Devices(solver.problem)
        if not len(self._devices):
            grid, remedy = solver.problem.grid, "give --taps or --shunts"
            if (solver.problem.setup.taps, solver.problem.setup.shunts) != ("fixed", "fixed"):
                remedy = (
                    "the grid has none of that kind that its source lets move; a study's rule can name one"
                )
            elif grid.taps.locked.any() or grid.shunts.locked.any():
                remedy += ", or free by a study's rule those that are locked in the source"
            raise InputError(f"--max-moves limits taps and shunts, and none is free: {remedy}")
        self._day = np.floor((np.cumsum(profile.hours) - profile.hours) / 24 + 1e-9).astype(int)

    @property
    def parts(self) -> list[slice]:
        """The rows of each day, which is 24 hours counted from the first row."""
        ends = [0, *(np.flatnonzero(np.diff(self._day)) + 1).tolist(), len(self._day)]
        return [slice(*pair) for pair in pairwise(ends)]

    def describe(self) -> dict[str, Any]:
        """Return each device's column of set-points, and its values at positions 0, 1 and so on."""
        devices, found = self._devices, {}
        for k, column in enumerate(devices.names):
            levels = devices.choices.get(k, devices.low[k] + devices.sizes[k] * np.arange(2))
            found[devices.controls.name(devices.rows[k])] = {
                "column": column,
                "levels": (devices.unit[k] * levels).tolist(),
                "discrete": k in devices.choices,
            }
        return {"devices": found}

    def settings(self, stored: dict[str, float] | None) -> Floats | None:
        """Read the settings from a stored row, so that a resumed run goes on just as an unbroken one."""
        devices = self._devices
        if stored is None:
            return None
        return devices.rounded(np.array([stored[column] for column in devices.names]) / devices.unit)

    def solve(self, part: slice, previous: Floats | None) -> Iterator[Outcome]:
        profile, planner = self._profile[part], partial(self._plan, previous)
        rule = f"--max-moves {self._moves}"
        outcomes = planned(self._solver, profile, profile.hours, planner, rule, _PLANS)
        for outcome, day in zip(outcomes, self._day[part], strict=True):
            yield outcome._replace(row=outcome.row._replace(day=int(day) + 1))

    def _plan(self, previous: Floats | None, free: list[Answer], lengths: Floats, run: RunControl) -> Plan:
        devices = self._devices
        day = Day(devices, free, lengths, self._moves, previous, run)
        found = day.plan()
        if isinstance(found, str):
            return Plan(failure=f"{_NO_SCHEDULE}: {found}")
        path = devices.positions(found[0] if previous is None else np.vstack([previous, found[0]]))
        if np.abs(np.diff(path, axis=0)).sum(axis=0).max() > self._moves + _OVERDRAWN:
            return Plan(failure=f"{_NO_SCHEDULE}: it overdraws the moves")
        held = [HeldSettings(devices.rows, values) for values in found[0]]
        return Plan(list(map(day.answer, free, *found)), held)
