"""A vector of settings judged by a power flow: its objective, and how far it breaks each limit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.formulation.controls.vector import Knobs
from orpf.formulation.network.equations import Network
from orpf.formulation.network.generator_outputs import share_generation
from orpf.formulation.network.state import state_of
from orpf.formulation.objectives import OBJECTIVES
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.terms.tapped import Tapped
from orpf.power_flow import Flows
from orpf.power_flow.excess import past_band, past_ratings
from orpf.power_flow.newton import Point
from orpf.power_flow.plants import plants_of


class Judged(NamedTuple):
    values: Floats
    point: Point
    losses_mw: float  # this and the next are infinite if there is no power flow
    objective: float
    past: Floats  # per unit, negative below a limit: each bus's voltage, each bus's Q, each rated end's flow

    def count(self, tol: float) -> int:
        return int((np.abs(self.past) > tol).sum())


class Judge:
    def __init__(self, problem: GridProblem, q_limits: bool) -> None:
        """With `q_limits`, a generator gives up its voltage at a limit. Without, it breaks the limit."""
        self.problem, self.knobs, self._q_limits = problem, Knobs(problem.controls), q_limits
        grid, scale, knobs = problem.grid, problem.mesh.scale, self.knobs
        self._flows = Flows(grid, problem.mesh, q_limits)
        self._taps = Tapped(grid, problem.scenario.network.free_taps, scale)
        self._taps.exact = True
        self._outputs = ~knobs.is_voltage & ~knobs.is_setting
        units = grid.generators.take(grid.generators.holds_voltage)
        self._plants, place = np.unique(units.bus, return_inverse=True)
        self._limits = np.zeros((3, 2, len(self._plants)))  # for each power of |V|
        for side, q in enumerate((units.qmin_pu, units.qmax_pu)):
            np.add.at(self._limits[:, side], (units.q_exponent.astype(np.int64), place), scale * q)
        self._following = problem.scenario.following is not None
        self._rated = (units, place) if units.imax_pu.any() or problem.scenario.slack_powers else None
        self._start = self._flows.solve()

    def __call__(self, values: Floats, near: Judged | None = None) -> Judged:
        """The flow starts from `near`, or else from today's state."""
        problem, knobs, plants, scale = self.problem, self.knobs, self._flows.plants, self.problem.mesh.scale
        network = self._network(values)
        set_points, given = plants.set_points.copy(), plants.given.copy()
        set_points[knobs.bus[knobs.is_voltage]] = values[knobs.is_voltage]
        np.add.at(given, 2 * knobs.bus[self._outputs] + 1, scale * (values - knobs.today)[self._outputs])
        if self._following:  # part of a change in their Q goes with the voltage
            grid = knobs.grid(values)
            moved, given = (
                problem.mesh.network(grid, grid.shunts.fraction),
                plants_of(grid, scale, False).given,
            )
            network = network._replace(bus_shunts=moved.bus_shunts, bus_currents=moved.bus_currents)
        start = near.point if near and near.point.converged else self._start
        point = self._flows.near(start, network, plants._replace(set_points=set_points, given=given))
        point = point or Flows(knobs.grid(values), problem.mesh, self._q_limits).solve()
        vm, q, past_q = (
            point.voltages[1::2][self._plants],
            (point.sent - given)[1::2][self._plants],
            np.zeros(len(set_points)),
        )
        low, high = self._limits[0] + vm * (self._limits[1] + vm * self._limits[2])
        if self._rated:
            units, place = self._rated
            slacks = np.maximum(np.bincount(place, units.is_slack), 1)[place]
            more = (point.sent - given)[2 * units.bus] / (scale * slacks)
            units = units.with_powers(units.p_pu + units.is_slack * more)
            low, high = (scale * np.bincount(place, each) for each in units.q_limits_pu(point.voltages[1::2]))
        past_q[self._plants] = q - np.minimum(np.maximum(q, low), high)
        past = [past_band(problem.grid, point.voltages), past_q]
        if problem.ratings:
            past.append(
                past_ratings(problem.grid, scale, network, point.voltages)[problem.rated_branches].ravel()
            )
        if not point.converged:
            return Judged(values, point, np.inf, np.inf, np.full(sum(map(len, past)), np.inf))
        judged = Judged(values, point, point.losses * problem.base_mva, 0.0, np.concatenate(past))
        return judged._replace(objective=self._objective(judged))

    def _network(self, values: Floats) -> Network:
        if (values == self.knobs.today)[self.knobs.is_setting].all():
            return self._flows.network
        problem, every, network = self.problem, self.knobs.spread(values), self._flows.network
        controls, shunts, free = problem.controls, problem.grid.shunts, problem.scenario.network.free_taps
        own, mutual, bus_shunts = network.own.copy(), network.mutual.copy(), network.bus_shunts.copy()
        tapped, branches = self._taps(every[controls.taps][free])[:, 0], problem.grid.taps.branch[free]
        own[branches], mutual[branches] = tapped[:, :, 0], tapped[:, :, 1]
        more = problem.mesh.scale * shunts.full_pu.conj() * (every[controls.shunts] - shunts.fraction)
        np.add.at(bus_shunts, shunts.bus, more)
        return network._replace(own=own, mutual=mutual, bus_shunts=bus_shunts)

    def grid(self, judged: Judged) -> Grid:
        """With its voltages and generation. Its generators' `vm_pu` are those that they reach."""
        grid, voltages = self.knobs.grid(judged.values), judged.point.voltages
        units = grid.generators
        pinned = units.with_fixed_q(~units.holds_voltage)
        grid = replace(
            grid, buses=replace(grid.buses, va_rad=voltages[0::2], vm_pu=voltages[1::2]), generators=pinned
        )
        grid = share_generation(grid, judged.point.sent.view(complex) / self.problem.mesh.scale)
        return replace(
            grid, generators=replace(grid.generators, qmin_pu=units.qmin_pu, qmax_pu=units.qmax_pu)
        )

    def _objective(self, judged: Judged) -> float:
        weights = self.problem.setup.objective
        if list(weights) == ["losses"]:
            return weights["losses"] * judged.losses_mw
        state = state_of(self.grid(judged), self.problem.grid, self.problem.base_mva)
        return sum(weight * OBJECTIVES[name].measure(state) for name, weight in weights.items())
