"""Outages replayed by a power flow, with every set-point held until its generator reaches a Q limit."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import tee
from typing import NamedTuple

import numpy as np

from orpf.arrays import has_any
from orpf.formulation.emergency import in_emergency
from orpf.formulation.limits import limits_of
from orpf.formulation.limits.tolerated import Tolerated, less
from orpf.formulation.network.state import Excess, state_of
from orpf.formulation.problem.model import GridProblem
from orpf.grid.dc_links import has_dc_lines
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.main_part import Split
from orpf.grid.outages import Outage, Outages, open_branches, sort_by_effect
from orpf.grid.soft_limits import LimitId
from orpf.power_flow import Flows
from orpf.power_flow.case import Case, case_of, live_plants
from orpf.power_flow.continuation import is_steady
from orpf.power_flow.many import solve_many
from orpf.power_flow.newton import Point
from orpf.search.outages.collapse import STEADY_PU, Borne, borne
from orpf.search.outages.replay_check import ReplayCheck
from orpf.search.outages.slack_limits import SlackLimits
from orpf.search.verify import Neighbours, Violation, over_tolerated

_EXACT = 0.3  # the accuracy of a replay, as a share of the verdict's tolerance
_BAND = "vmin", "vmax"
_ROUGH = 0.02  # the tolerance of a first look; voltages then come within about 0.003 pu


class OutageList:
    """The outages of a problem, sorted by what they do to its grid."""

    def __init__(self, problem: GridProblem, listed: Outages, tol: float) -> None:
        self.tol = min(tol, 1e-6)
        self.problem, self.every, self.notes = problem, listed.items, listed.notes
        plain, _, self.islanding, self.slackless = sort_by_effect(problem.grid, listed.items)
        self.plain = set(plain)  # these only open branches
        self.blackouts = {each for each, split in self.slackless.items() if split.blackout}
        apart = self.blackouts if problem.setup.islands == "secure" else self.islanding
        self.counted = [each for each in self.every if each not in apart]  # these move the optimum
        self.neighbours = Neighbours(problem.grid)
        self.tolerated: dict[Outage, Tolerated] = {}  # what today's set-points break outside the area
        if has_any(problem.grid.buses.is_outside):
            self.tolerated = self._neighbours_breaches()

    def _neighbours_breaches(self) -> dict[Outage, Tolerated]:
        screen = Screen(self, self.problem.grid)
        replays = screen.replays([each for each in self.every if each not in self.blackouts])
        broken = (
            (each.outage, screen.violations(each, self.tol)) for each in replays if each.worst > self.tol
        )
        return {outage: own for outage, found in broken if (own := self.neighbours.breaches(found or ()))}

    def stand_ins(self, outage: Outage) -> tuple[int | str, ...]:
        """Return the ids of the generators that become slacks after this outage."""
        rows = self.slackless[outage].stand_ins if outage in self.slackless else ()
        return tuple(self.problem.grid.generators.id[list(rows)].tolist())

    def at(self, grid: Grid) -> "OutageList":
        """Return the list for another scenario, whose loads and plants may make other parts the main ones."""
        return OutageList(self.problem.with_grid(grid), Outages("", self.every, self.notes), self.tol)


class Replay(NamedTuple):
    outage: Outage
    point: Point
    worst: float  # per unit past a limit: negative within all, and infinite if there is no power flow
    borne: Borne | None = None  # if there is no power flow, how near it came to one


class Screen:
    def __init__(self, outages: OutageList, solved: Grid) -> None:
        """Prepare to replay outages at the set-points of `solved`, from its intact voltages."""
        self.problem, self._outages = outages.problem, outages
        units = solved.generators.with_values(..., as_today=False)  # every plant is, in a power flow
        plain = replace(solved, generators=units, soft_limits={}, tolerated={}, stress=None)
        self.grid = in_emergency(plain, self.problem.setup)
        self.flows = Flows(self.grid, self.problem.mesh)
        self.intact = self.flows.solve()
        self._limits = limits_of(self.problem.setup.after_outages)
        self._has_dc_lines = has_dc_lines(solved)
        # An island may part a plant from the bus that it regulates, or stop a DC line.
        self._islands_act = bool((solved.generators.remote >= 0).any()) or self._has_dc_lines
        self._slack_limits = SlackLimits(self.grid, self.problem.base_mva)

    def case(self, outage: Outage) -> Case:
        if self._only_opens(outage):
            return Case(outage.branches, self._outages.islanding.get(outage, ()))
        return case_of(self.flows, self.after(outage))

    def replays(self, outages: Sequence[Outage], roughly: bool = False) -> Iterator[Replay]:
        cases, ahead = tee(map(self.case, outages))
        tol = _ROUGH if roughly else self._outages.tol * _EXACT
        points = solve_many(self.flows, self.intact, ahead, tol=tol)
        return map(partial(self._replay, roughly=roughly), outages, cases, points)

    def after(self, outage: Outage, point: Point | None = None) -> Grid:
        """Return the grid that the outage leaves, with the voltages and generation of `point` if given."""
        grid = (
            open_branches(self.grid, outage.branches)
            if outage in self._outages.plain
            else outage.apply(self.grid, self._split(outage))[0]
        )
        return grid if point is None else self.flows.conclude(point, grid).grid

    def excesses(self, outage: Outage, point: Point) -> list[Excess]:
        """Return how far this converged point is past each limit that can give way after the outage.

        Those are vmin and vmax by bus, those of the slack plants, and then the optional limits.
        A dead bus, and a limit that does not apply, are at -inf.
        """
        vm, buses, slacks = point.voltages[1::2], self.grid.buses, self._slack_limits
        below, above = buses.vmin_pu - vm, vm - buses.vmax_pu
        if (dead := self._outages.islanding.get(outage)) is not None:
            below[dead] = above[dead] = -np.inf
        if self._changes_slack_buses(outage):
            slacks = SlackLimits(self.after(outage), self.problem.base_mva)
        excesses = [
            Excess("bus", buses.id, "vmin", below, "pu"),
            Excess("bus", buses.id, "vmax", above, "pu"),
            *slacks.excesses(vm, point.sent.reshape(-1, 2)[slacks.buses] / self.problem.mesh.scale),
            *self._optional_excesses(outage, point),
        ]
        return less(self._outages.tolerated.get(outage, {}), excesses)

    def past(self, replay: Replay, beyond: float) -> list[tuple[LimitId, float]]:
        """Return each limit that is broken by more than `beyond`, with the amount per unit, the worst first.

        A voltage that a plant still holds within its band is left out, however near it is to a limit.
        """
        found: list[tuple[LimitId, float]] = []
        is_held = np.abs(replay.point.voltages - self.intact.voltages)[1::2] < self._outages.tol
        for excess in self.excesses(replay.outage, replay.point):
            element, ids, limit, _, unit = excess[:5]
            past = excess.worst / excess.per_unit
            least = np.where(is_held, max(beyond, self._outages.tol), beyond) if limit in _BAND else beyond
            rows = np.flatnonzero(past > least)
            keys = [LimitId(element, id_, limit, unit) for id_ in ids[rows].tolist()]
            found += zip(keys, past[rows].tolist(), strict=True)
        return sorted(found, key=lambda each: -each[1])

    def swing(self, replay: Replay) -> float:
        """Return the most by which the outage moves a voltage, per unit."""
        return float(np.abs(replay.point.voltages[1::2] - self.intact.voltages[1::2]).max())

    def violations(self, replay: Replay, tol: float) -> tuple[Violation, ...] | None:
        """Return the limits that the independent check finds broken, or None if there is no power flow."""
        outage, point = replay[:2]
        if not point.converged:
            return None
        if self._only_opens(outage):
            excesses = self._check(point.voltages, tol, outage.branches, self._outages.islanding.get(outage))
        else:
            excesses = ReplayCheck(self.after(outage), self.problem.base_mva)(point.voltages, tol)
        excesses += self._optional_excesses(outage, point)
        return over_tolerated(excesses, self._outages.tolerated.get(outage, {}), tol)

    def _split(self, outage: Outage) -> Split | None:
        """Return the list's decision on what the outage cuts off, so that every screen of it agrees."""
        dead = self._outages.islanding.get(outage)
        return self._outages.slackless.get(outage, None if dead is None else Split(dead))

    def _changes_slack_buses(self, outage: Outage) -> bool:
        """Say whether the outage may change which buses are slacks, or the units and loads at them."""
        if self._only_opens(outage):
            return False
        grid, is_slack = self.grid, self.grid.buses.is_slack
        return bool(
            outage in self._outages.slackless
            or self._has_dc_lines
            or is_slack[list(outage.buses)].any()
            or is_slack[grid.generators.bus[list(outage.generators)]].any()
            or is_slack[grid.loads.bus[list(outage.loads)]].any()
        )

    def _only_opens(self, outage: Outage) -> bool:
        """Say whether the outage only opens branches, and so needs no grid of its own."""
        if outage in self._outages.islanding:
            return outage.only_branches and not self._islands_act and outage not in self._outages.slackless
        return outage in self._outages.plain

    @cached_property
    def _check(self) -> ReplayCheck:
        return ReplayCheck(self.grid, self.problem.base_mva)

    def _optional_excesses(self, outage: Outage, point: Point) -> list[Excess]:
        if not self._limits:
            return []
        state = state_of(self.after(outage, point), self.grid, self.problem.base_mva)
        return [excess for limit in self._limits for excess in limit.excess(state)]

    def _replay(self, outage: Outage, case: Case, point: Point, roughly: bool) -> Replay:
        if roughly:
            has_flow = point.converged
        else:
            has_flow = is_steady(live_plants(self.flows, case, self.intact.voltages), point, STEADY_PU)
        if not has_flow:
            last = borne(self.flows, self.intact, case)
            if last.share < 1:
                return Replay(outage, point._replace(converged=False), np.inf, last)
            point = last.point
        if (dead := self._outages.islanding.get(outage)) is not None:
            point.voltages[1::2][dead] = 1.0  # as `Outage.apply` idles them
        excesses = self.excesses(outage, point)
        return Replay(
            outage, point, max(float(each.worst.max(initial=-np.inf)) / each.per_unit for each in excesses)
        )
