"""Outages replayed by a power flow, with every set-point held until its generator reaches a Q limit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import Outage, sort_by_effect
from orpf.formulation.network.admittances import Mesh
from orpf.formulation.problem.secure import Contingency
from orpf.formulation.study.setup import Setup
from orpf.power_flow import Flows
from orpf.power_flow.excess import past_band, past_ratings
from orpf.power_flow.newton import Point
from orpf.studies.results.limits import Violation
from orpf.studies.security.replay_check import ReplayCheck

WIDENING = 0.05  # of the normal band, per unit on each side
_HAIR = 1e-9
_NO_FLOWS = np.zeros((0, 2))


def in_emergency(grid: Grid, setup: Setup, widening: float = WIDENING) -> Grid:
    """The grid with the band that holds after an outage."""
    buses = grid.buses
    low, high = setup.emergency_band or (buses.vmin_pu - widening, buses.vmax_pu + widening)
    own = ~buses.is_internal
    return replace(
        grid, buses=replace(buses, vmin_pu=np.where(own, low, 0.0), vmax_pu=np.where(own, high, np.inf))
    )


def sort_outages(grid: Grid, outages: Sequence[Outage]) -> tuple[list[Outage], set[Outage], list[Outage]]:
    """Those that leave the grid whole; of these, the ones that only open branches; and those that island."""
    plain, _, islanding = sort_by_effect(grid, outages)
    return [each for each in outages if each not in islanding], set(plain), list(islanding)


class Replay(NamedTuple):
    point: Point
    voltages: Floats  # as in `excess.py`
    flows: Floats  # empty unless ratings count

    @property
    def worst(self) -> float:
        """Per unit; infinite if there is no power flow."""
        if not self.point.converged:
            return np.inf
        return max(float(np.abs(self.voltages).max()), float(self.flows.max(initial=0.0)))

    @property
    def place(self) -> int:
        """A number for the limit that is broken most."""
        return (
            int(np.concatenate([np.abs(self.voltages), self.flows.ravel()]).argmax())
            if self.point.converged
            else -1
        )


class Screen:
    def __init__(self, grid: Grid, mesh: Mesh, ratings: bool, plain: set[Outage]) -> None:
        """`grid` holds the set-points, the intact voltages and the emergency band."""
        self.grid, self._mesh, self._ratings, self._plain = grid, mesh, ratings, plain
        self._flows = Flows(grid, mesh)
        self._intact = self._flows.solve()
        self._check: ReplayCheck | None = None

    def violations(self, outage: Outage, tol: float) -> tuple[Violation, ...] | None:
        """By the independent check. None if there is no power flow."""
        if not (point := self.replay(outage).point).converged:
            return None
        if outage not in self._plain:
            return ReplayCheck(outage.apply(self.grid)[0], self._mesh.base_mva, tol, self._ratings)(
                point.voltages
            )
        if self._check is None:
            self._check = ReplayCheck(self.grid, self._mesh.base_mva, tol, self._ratings)
        return self._check(point.voltages, outage.branches)

    def contingency(self, outage: Outage, near: float) -> Contingency:
        """The state to start from. The limits that it breaks, or is this `near` to, may be broken."""
        after, (point, voltages, flows) = outage.apply(self.grid)[0], self.replay(outage)
        if not point.converged:
            return Contingency(
                after, np.where(after.buses.vmin_pu > 0, -_HAIR, 0.0), np.full(flows.shape, _HAIR)
            )
        buses, vm = after.buses, point.voltages[1::2]
        below, above = vm - buses.vmin_pu, buses.vmax_pu - vm
        close = (np.minimum(below, above) < near) & (voltages == 0)
        voltages = np.where(close, np.where(below < above, -_HAIR, _HAIR), voltages)
        return Contingency(Flows(after, self._mesh).conclude(point).grid, voltages, flows)

    def replay(self, outage: Outage) -> Replay:
        flows, point = self._flows, None
        if outage in self._plain:
            network = flows.network._replace(own=flows.network.own.copy(), mutual=flows.network.mutual.copy())
            network.own[list(outage.branches)] = network.mutual[list(outage.branches)] = 0.0
            point = flows.near(self._intact, network)
        if point is None:
            flows = Flows(outage.apply(self.grid)[0], self._mesh)
            network, point = flows.network, flows.solve()
        overloads = (
            past_ratings(flows.grid, self._mesh.scale, network, point.voltages)
            if self._ratings
            else _NO_FLOWS
        )
        return Replay(point, past_band(flows.grid, point.voltages), overloads)
