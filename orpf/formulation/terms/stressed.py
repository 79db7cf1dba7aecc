"""A second state with more load and generation, whose power flow keeps a margin to voltage collapse.

It has the first state's settings, and no limit but the plants' highest Q. A plant's voltage may be anywhere
up to its set-point. To bear the most load, each then holds that set-point or gives all its Q, as in a power
flow. That is not so on every grid, so a continuation must confirm the margin.
"""

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.formulation.assembly import Bounds, Parts, Pattern, Term
from orpf.formulation.controls.kinds import device_kinds
from orpf.formulation.terms.linear import Linear
from orpf.formulation.terms.scenario import Scenario
from orpf.formulation.terms.shunts import Drawing
from orpf.grid.elements import replace
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid, Stress
from orpf.grid.growth import growth_of
from orpf.grid.soft_limits import MARGIN

_PRICE = 0.01  # cheap to break, so that the voltages are not blamed in its place
_LOWEST_PU = 0.1
_ROOM = 0.01  # the state is stressed no further than this beyond what is asked
_WIDENING_PU = 1e-9  # an equality's row has no pivot of its own


class Stressed(Term):
    """All the terms of the second state as one, so that no bound of it passes for a limit of the first."""

    def __init__(self, first: Scenario, stress: Stress) -> None:
        model, grid, least = first.model, first.grid, stress.growth
        earlier, border = len(model.terms), [*model.border]
        start, shared = model.start[first.network.voltages], tuple(kind.name for kind in device_kinds())
        second = Scenario(model, _unlimited(grid), first.controls, first.mesh, start, first, False, shared)
        model.border = border  # two states are ordered best as one
        _keep_set_points(first, second, np.array(stress.own_buses, np.int64))
        _keep_sources(first, second)
        self.growth = _grow(second, least + _ROOM)
        self.row = model.rows(least, np.inf, model.blocks(1), _PRICE)
        model.add(Linear(self.row, self.growth, 1.0))
        self.terms, model.terms = model.terms[earlier:], model.terms[:earlier]
        self._least, self._parts = least, Parts(self.terms)

    def pattern(self) -> Pattern:
        return self._parts.pattern

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        self._parts.evaluate(self.terms, x, c, gradient, jacobian)
        return 0.0

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        self._parts.add_hessian(self.terms, x, multipliers, weight, hessian)

    def bounds(self, x: Floats) -> list[Bounds]:
        element, id_, limit, unit = MARGIN
        return [Bounds(element, np.array([id_]), limit, -1, self.row, True, np.full(1, self._least), unit)]


def _unlimited(grid: Grid) -> Grid:
    """Return the grid with no band, no limit on a slack, and no lowest Q for a plant that can move."""
    units, buses = grid.generators, grid.buses
    at_slack = buses.is_slack[units.bus]
    steers = units.holds_voltage & (units.qmin_pu < units.qmax_pu)
    units = replace(units, qmin_pu=np.where(steers, -np.inf, units.qmin_pu), held=np.zeros(len(units), bool))
    units = units.with_values(at_slack & units.holds_voltage, qmin_pu=-np.inf, qmax_pu=np.inf, imax_pu=0.0)
    return replace(grid, generators=units, buses=buses.with_values(..., vmin_pu=_LOWEST_PU, vmax_pu=np.inf))


def _steers(units: Generators) -> Bools:
    return units.is_slack | (units.regulates & (units.qmin_pu < units.qmax_pu))


def _keep_set_points(first: Scenario, second: Scenario, own_buses: Ints) -> None:
    """Keep each regulated voltage at or below its set-point."""
    model, units = first.model, first.grid.generators
    kept = _steers(units) & units.yields
    model.upper[second.network.magnitudes[units.target[kept]]] = units.vm_pu[kept]
    targets = np.union1d(units.target[_steers(units) & ~kept], own_buses)
    voltages = np.array([each.network.magnitudes[targets] for each in (second, first)])
    model.add(Linear(model.rows(-np.inf, 0.0, model.blocks(len(targets))), voltages, [[1.0], [-1.0]]))


def _keep_sources(first: Scenario, second: Scenario) -> None:
    """Keep each source at its Q. Beside a plant, that leaves their bus the plant's range to rise by."""
    model, grid, units = first.model, first.grid, first.grid.generators
    steers = _steers(units) & (units.q_exponent == 0)
    ranges = first.mesh.scale * grid.sum_at_buses(units.bus[steers], (units.qmax_pu - units.qmin_pu)[steers])
    buses = np.unique(units.bus[_is_source(grid) & np.isfinite(ranges[units.bus])])
    is_alone = ranges[buses] == 0
    ties = model.rows(
        np.where(is_alone, -_WIDENING_PU, -np.inf), ranges[buses] + _WIDENING_PU, model.blocks(len(buses))
    )
    outputs = np.array([each.network.reactive_output(buses) for each in (second, first)])
    model.add(Linear(ties, outputs, [[1.0], [-1.0]]))
    model.lower[outputs[0, is_alone]], model.upper[outputs[0, is_alone]] = -np.inf, np.inf
    first.add_compensators(buses, ties, -1.0)
    second.add_compensators(buses, ties)


def _is_source(grid: Grid) -> Bools:
    units = grid.generators
    return ~units.holds_voltage & (units.qmin_pu < units.qmax_pu) & ~grid.buses.is_slack[units.bus]


def _grow(state: Scenario, most: float) -> Ints:
    """Add the variable by which the state's loads and generation grow. It starts at 0, in the first state."""
    model, network = state.model, state.network
    growth = model.variables(np.zeros(1), -1.0, most)
    model.link(growth)  # it is in every balance
    for exponent, drawn in enumerate(growth_of(state.grid)):
        if len(buses := np.flatnonzero(drawn)):
            model.add(
                Drawing(network, buses, growth.repeat(len(buses)), state.mesh.scale * drawn[buses], exponent)
            )
    return growth
