"""How the limits after an outage move with the controls of the intact grid."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints, dot
from orpf.formulation.controls.kinds import device_values
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.grid.grid import Grid
from orpf.grid.outages import Outage
from orpf.grid.soft_limits import LimitId, per_unit
from orpf.power_flow.newton import Point
from orpf.power_flow.slopes import slopes
from orpf.search.outages.screening import Replay, Screen

_CONTROLS = 60  # the most in one tangent; fewer cost losses, and more gain none
_FAR = 1e3  # stands in for a missing Q limit


class Tangent(NamedTuple):
    """The linear model slopes·u[places] − bound of how far a limit is broken. See `ControlRow` for u."""

    places: Ints
    slopes: Floats
    bound: float
    reach: float  # how far all the controls together could bring it back, to first order


def controls_at(solved: Grid, scale: float) -> Floats:
    """Return the u of a `ControlRow` at this grid's set-points."""
    units, set_points = solved.generators, np.zeros(len(solved.buses))
    set_points[units.target[units.holds_voltage]] = units.vm_pu[units.holds_voltage]
    return np.concatenate(
        [set_points, scale * solved.sum_at_buses(units.bus, units.q_pu), device_values(solved)]
    )


class Linearisation:
    """Makes tangents at the set-points of a screen. Each has the `most` controls that matter most."""

    def __init__(self, screen: Screen, most: int | None = _CONTROLS) -> None:
        self._screen, self._problem, self._most = screen, screen.problem, most
        moving = screen.problem.controls.free
        grid, controls, scale = screen.grid, screen.problem.controls, screen.problem.mesh.scale
        units, count, first = grid.generators, len(grid.buses), controls.devices.start
        self._now = controls_at(grid, scale)

        # The range of u. A source beside a plant moves nothing, and ganged taps count as the first.
        self._low, self._high = self._now.copy(), self._now.copy()
        plants = np.flatnonzero(moving[:first] & units.holds_voltage)
        sources = np.flatnonzero(moving[:first] & ~grid.regulated[units.bus])
        settings = first + np.unique(screen.problem.scenario.variables[first:], return_index=True)[1]
        settings = settings[moving[settings]]
        for ends, own in zip((self._low, self._high), controls.limits, strict=True):
            ends[units.target[plants]] = own[plants]
            room = np.clip(own[sources] - units.q_pu[sources], -_FAR, _FAR)
            np.add.at(ends, count + units.bus[sources], scale * room)
            ends[2 * count + settings - first] = own[settings]

    def of_sums(self, replay: Replay, sums: Sequence[tuple[Mapping[LimitId, float], float]]) -> list[Tangent]:
        """Return a tangent to each weighted sum of limits, which comes with its present value."""
        state = self._state(replay.outage, replay.point)
        evaluation, structure = state.evaluate(state.start), state.structure
        values = np.concatenate([state.start, evaluation.constraints])
        direct = np.zeros((len(sums), structure.variables))
        network, defined = state.scenario.network, state.scenario.defined
        has_q = network.q_variables >= 0
        # These variables follow from the others, each by a row that has it with the factor −1.
        variables = np.concatenate([network.q_variables[has_q], *(term.variables for term in defined)])
        rows = state.entries(np.concatenate([network.q_rows[has_q], *(term.rows for term in defined)]))

        def gradient(factors: Floats) -> Floats:
            of_rows = factors[structure.variables :][structure.jacobian_rows] * evaluation.jacobian
            own = factors[: structure.variables]
            return own + np.bincount(structure.jacobian_columns, of_rows, len(own))

        for own, (weights, _) in zip(direct, sums, strict=True):
            factors = np.zeros(structure.size)
            for entries, signed in _entries(state, values, weights):
                np.add.at(factors, entries, signed)
            if len(rows):
                others = factors.copy()
                others[rows] = 0.0
                factors[rows] += gradient(others)[variables]
            own += gradient(factors)
        every = self._slopes(replay.outage, replay.point, state, evaluation.jacobian, direct)[0]
        return [self._tangent(own, value) for own, (_, value) in zip(every, sums, strict=True)]

    def of_collapse(self, replay: Replay) -> Tangent:
        """Return a tangent to the share of an outage that the grid cannot bear.

        Near a collapse, the controls and that share both push the voltages the way that they are heading. The
        ratio of the two pushes is what a control gains.
        """
        assert replay.borne
        share, point, support, heading = replay.borne
        state = self._state(replay.outage, point)
        direct = np.zeros((1, state.structure.variables))
        direct[0, state.scenario.network.voltages] = heading
        jacobian = state.evaluate(state.start).jacobian
        by_controls, by_injections = self._slopes(replay.outage, point, state, jacobian, direct)
        by_share = -dot(by_injections[0], support)
        return self._tangent(by_controls[0] / by_share if by_share else 0 * by_controls[0], 1 - share)

    def _state(self, outage: Outage, point: Point) -> GridProblem:
        """Return the outage's own problem, which starts at this power flow."""
        after = self._screen.after(outage, point)
        state = self._problem.with_states([WeightedState(after, 0.0, point.voltages)])
        state.scenario.start_at(after)
        return state

    def _tangent(self, every: Floats, value: float) -> Tangent:
        every = np.nan_to_num(every)  # a singular Jacobian gives no slopes
        effect = np.abs(every) * (self._high - self._low)
        places = np.argsort(-effect)[: np.count_nonzero(effect > (1e-9 if self._most else 0))][: self._most]
        reach = np.maximum(every * (self._now - self._low), every * (self._now - self._high)).sum()
        return Tangent(places, every[places], float(every[places] @ self._now[places]) - value, reach)

    def _slopes(
        self, outage: Outage, point: Point, state: GridProblem, jacobian: Floats, direct: Floats
    ) -> tuple[Floats, Floats]:
        """Return the slopes in u and in the injections of each row of `direct`, a sum of variables."""
        structure, network, screen = state.structure, state.scenario.network, self._screen
        rows, columns = structure.jacobian_rows, structure.jacobian_columns
        found = slopes(screen.flows, screen.case(outage), point, direct[:, network.voltages])
        # A tap or a shunt acts by changing what its buses send.
        by_setting = (rows < network.balances.stop) & (columns >= network.voltages.stop)
        for own, injections in zip(direct, found.injections, strict=True):
            np.subtract.at(own, columns[by_setting], injections[rows[by_setting]] * jacobian[by_setting])
        variables = state.scenario.variables[state.controls.devices]
        by_devices = direct[:, variables] * (variables >= 0)
        return np.hstack([found.set_points, found.injections[:, 1::2], by_devices]), found.injections


def _entries(
    state: GridProblem, values: Floats, weights: Mapping[LimitId, float]
) -> Iterator[tuple[Ints, Floats]]:
    """Yield the entries that carry these limits, with factors that turn them into the weighted breaches."""
    kinds: dict[tuple[str, str], list[LimitId]] = defaultdict(list)
    for each in weights:
        kinds[each.element, each.limit].append(each)
    units = state.grid.generators
    # A slack gives what its bus sends.
    for limit, entries in (("q", state.q_entries), ("p", state.p_entries)):
        for end, side in (("min", -1), ("max", 1)):
            for each in kinds.pop(("generator", limit + end), ()):
                yield entries[units.bus[units.id == each.id][:1]], np.full(1, side * weights[each])
    for term in state.own_terms:
        for element, ids, limit, side, places, of_rows, _, unit, slope in term.bounds(state.start):
            own = kinds.get((element, limit))
            if own and len(rows := np.flatnonzero(np.isin(ids, [each.id for each in own]))):
                entries = (state.entries(places) if of_rows else places)[rows].reshape(len(rows), -1)
                sizes = np.broadcast_to(slope, places.shape)[rows].reshape(len(rows), -1)
                sizes = np.where(sizes == 0, 1.0, sizes * per_unit(unit, state.base_mva))
                past = side * (values - (state.upper if side > 0 else state.lower))[entries]
                worse = np.arange(len(rows)), past.argmax(axis=1)  # of a branch's two ends
                yield entries[worse], side * weights[own[0]] / sizes[worse]
