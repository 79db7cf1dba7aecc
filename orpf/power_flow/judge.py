"""A vector of settings judged by a power flow: its objective, and how far it breaks each limit."""

from collections.abc import Callable, Iterator
from copy import copy
from itertools import product, tee
from typing import Any, NamedTuple, Self

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.controls.kinds import further_kinds
from orpf.formulation.controls.table import ControlVector
from orpf.formulation.limits import limit_excesses
from orpf.formulation.limits.tolerated import less, widened
from orpf.formulation.network.admittances import Tapped
from orpf.formulation.network.equations import Network
from orpf.formulation.network.state import state_of
from orpf.formulation.problem.model import GridProblem
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.soft_limits import LimitId
from orpf.grid.tables import label
from orpf.power_flow import Flows
from orpf.power_flow.newton import Point
from orpf.power_flow.plants import Plants, plants_of

_TOLERANCE = 1e-9  # as that of a single flow


class Judged(NamedTuple):
    values: Floats
    point: Point
    losses_mw: float  # this and the next are infinite if there is no power flow
    objective: float
    past: Floats  # per unit past each of the judge's `limits`, and then past those of `further`


class Judge:
    def __init__(
        self, problem: GridProblem, q_limits: bool, further: Callable[[Judged], Floats] | None = None
    ) -> None:
        """With `q_limits`, a generator gives up its voltage at a Q limit. Without, it breaks that limit."""
        self._further = further
        self.problem, self.vector, self._q_limits = problem, ControlVector(problem.controls), q_limits
        grid, scale, vector = problem.grid, problem.mesh.scale, self.vector
        self._flows = Flows(grid, problem.mesh, q_limits)
        self._taps = Tapped(grid, problem.scenario.network.free_taps, scale)
        self._taps.exact = True
        self._outputs = ~vector.is_voltage & ~vector.is_device
        self._limited = widened(grid)
        self._holding = self._limited.generators.take(grid.generators.holds_voltage)
        self._plants, self._plant_of = np.unique(self._holding.bus, return_inverse=True)
        self._limits_follow_p = bool(self._holding.imax_pu.any() or problem.scenario.slack_powers)
        every = grid.generators
        self._svcs = np.flatnonzero((every.q_exponent > 0) & every.adjustable & ~every.holds_voltage)
        # Part of a change in some units' Q goes with the voltage, and a further kind may change anything.
        self._rebuilds = problem.scenario.following is not None or bool(further_kinds())
        self._start = self._flows.solve()
        self._buses = np.flatnonzero(~grid.buses.is_internal)
        self._optional = limit_excesses(problem.setup, state_of(grid, grid, problem.base_mva))

    def with_further(self, further: Callable[[Judged], Floats]) -> Self:
        other = copy(self)
        other._further = further
        return other

    @property
    def limits(self) -> list[str]:
        return [name for name, _ in self._named_limits()]

    @property
    def prices(self) -> Floats:
        """The price at which each of `limits` may be broken, which is infinite unless it is soft."""
        soft = self.problem.grid.soft_limits
        return np.array([min(soft.get(key, np.inf) for key in keys) for _, keys in self._named_limits()])

    def _named_limits(self) -> Iterator[tuple[str, list[LimitId]]]:
        """Yield, for each entry of `Judged.past`, its name and the limits that it covers."""
        ids, units = self.problem.grid.buses.id, self.problem.grid.generators

        def on_q(rows: Any) -> list[LimitId]:
            own = units.id[rows].tolist()
            return [LimitId("generator", id_, side, "Mvar") for id_ in own for side in ("qmin", "qmax")]

        for id_ in ids[self._buses].tolist():
            yield f"bus {id_} voltage", [LimitId("bus", id_, side, "pu") for side in ("vmin", "vmax")]
        for bus in self._plants:
            yield f"generators at bus {ids[bus]} Q", on_q(units.bus == bus)
        for row in self._svcs:
            yield f"{label('generator', units.id[row])} Q", on_q([row])
        for excess in self._optional:
            ends = [""] if excess.amounts.ndim == 1 else [" at its from end", " at its to end"]
            for id_, end in product(excess.ids[excess.worst > -np.inf].tolist(), ends):
                key = LimitId(excess.element, id_, excess.limit, excess.unit)
                yield f"{label(excess.element, id_)} {excess.limit}{end}", [key]

    def __call__(self, values: Floats, near: Judged | None = None) -> Judged:
        """Judge these values by a power flow that starts from `near`, or else from today's state."""
        network, plants = self._arrays(values)
        point = self._flows.near(self._start_near(near), network, plants)
        point = point or Flows(self.vector.grid(values), self.problem.mesh, self._q_limits).solve()
        return self._judged(values, point, plants)

    def many(
        self, population: Floats, near: Judged | None = None, tol: float = _TOLERANCE
    ) -> Iterator[Judged]:
        """Judge the vector in each row, with their power flows solved side by side."""
        from orpf.power_flow.case import Case
        from orpf.power_flow.many import WIDTH, solve_many

        if len(population) < WIDTH:
            return (self(values, near) for values in population)
        arrays, ahead = tee(map(self._arrays, population))
        cases = (Case((), (), *each) for each in ahead)
        points = solve_many(self._flows, self._start_near(near), cases, tol=tol)
        return map(self._judged, population, points, (plants for _, plants in arrays))

    def _start_near(self, near: Judged | None) -> Point:
        return near.point if near and near.point.converged else self._start

    def _arrays(self, values: Floats) -> tuple[Network, Plants]:
        """Return the network and the plants at these values, as the power flow takes them."""
        mesh, vector, plants = self.problem.mesh, self.vector, self._flows.plants
        set_points = plants.set_points.copy()
        set_points[vector.bus[vector.is_voltage]] = values[vector.is_voltage]
        if self._rebuilds:
            grid = vector.grid(values)
            network = mesh.network(grid, grid.shunts.fraction)
            given = plants_of(grid, mesh.scale, False).given
        else:
            network, given = self._network(values), plants.given.copy()
            more_q = mesh.scale * (values - vector.today)
            np.add.at(given, 2 * vector.bus[self._outputs] + 1, more_q[self._outputs])
        return network, plants._replace(set_points=set_points, given=given)

    def _judged(self, values: Floats, point: Point, plants: Plants) -> Judged:
        problem, buses = self.problem, self._limited.buses
        if not point.converged:
            return Judged(values, point, np.inf, np.inf, np.array([np.inf]))
        losses, vm = point.losses * problem.base_mva, point.voltages[1::2]
        judged = Judged(values, point, losses, problem.setup.objective.get("losses", 0.0) * losses, vm)
        past = [
            np.maximum(buses.vmin_pu - vm, vm - buses.vmax_pu)[self._buses],
            self._past_q_limits(point, plants),
        ]
        if len(self._svcs):  # these hold a Q, and their limits move with the voltage
            q, (low, high) = self.vector.spread(values), problem.grid.generators.q_limits_pu(vm)
            rows = self._svcs
            past.append(problem.mesh.scale * np.maximum(low[rows] - q[rows], q[rows] - high[rows]))
        if self._optional or list(problem.setup.objective) != ["losses"]:
            state = state_of(self.grid(judged), problem.grid, problem.base_mva)
            judged = judged._replace(objective=problem.goal.measure(state))
            excesses = less(problem.grid.tolerated, limit_excesses(problem.setup, state))
            for usual, excess in zip(self._optional, excesses, strict=True):
                past.append(excess.amounts[usual.worst > -np.inf].ravel() / excess.per_unit)
        if self._further:
            past.append(self._further(judged))
        return judged._replace(past=np.maximum(np.concatenate(past), 0.0))

    def _past_q_limits(self, point: Point, plants: Plants) -> Floats:
        """Return how far each plant is past its Q limits, per unit."""
        units, place, scale = self._holding, self._plant_of, self.problem.mesh.scale
        needed = point.sent - plants.given
        if self._limits_follow_p:
            slacks = np.maximum(np.bincount(place, units.is_slack), 1)[place]
            lacking = needed[0::2][units.bus] / scale / slacks
            units = units.with_powers(units.p_pu + units.is_slack * lacking)
        low, high = (np.bincount(place, scale * each) for each in units.q_limits_pu(point.voltages[1::2]))
        q = needed[1::2][self._plants]
        return np.maximum(low - q, q - high)

    def _network(self, values: Floats) -> Network:
        if (values == self.vector.today)[self.vector.is_device].all():
            return self._flows.network
        problem, every, network = self.problem, self.vector.spread(values), self._flows.network
        controls, shunts, free = problem.controls, problem.grid.shunts, problem.scenario.network.free_taps
        own, mutual, bus_shunts = network.own.copy(), network.mutual.copy(), network.bus_shunts.copy()
        tapped, branches = self._taps(every[controls.taps][free])[:, 0], problem.grid.taps.branch[free]
        own[branches], mutual[branches] = tapped[:, :, 0], tapped[:, :, 1]
        more = problem.mesh.scale * shunts.full_pu.conj() * (every[controls.shunts] - shunts.fraction)
        np.add.at(bus_shunts, shunts.bus, more)
        return network._replace(own=own, mutual=mutual, bus_shunts=bus_shunts)

    def grid(self, judged: Judged) -> Grid:
        """Return the solved grid. Its generators' `vm_pu` are the voltages that they reach."""
        grid = self.vector.grid(judged.values)
        units = grid.generators
        pinned = replace(grid, generators=units.with_fixed_q(~units.holds_voltage))
        grid = self._flows.conclude(judged.point, pinned).grid
        limits = {name: getattr(units, name) for name in ("qmin_pu", "qmax_pu", "q_exponent")}
        return replace(grid, generators=replace(grid.generators, **limits))

    def as_set(self, judged: Judged) -> Grid:
        """Return the solved grid with its generators' set-points as their `vm_pu`."""
        grid = self.grid(judged)
        units, set_points = grid.generators, self.vector.spread(judged.values)[: len(grid.generators)]
        vm = np.where(units.holds_voltage, set_points, units.vm_pu)
        return replace(grid, generators=replace(units, vm_pu=vm))
