"""The independent check: plain complex arithmetic on a solved grid, sharing no code with the solver."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, has_any
from orpf.formulation.controls.kinds import TAPS, device_kinds, further_kinds
from orpf.formulation.limits import limit_excesses, limits_of, ratings
from orpf.formulation.limits.tolerated import Tolerated, less
from orpf.formulation.network.state import Excess, State, state_of
from orpf.formulation.objectives import objective_named
from orpf.formulation.setup import Setup
from orpf.formulation.terms.regulation import TEAM_DROOP, YIELDING
from orpf.grid.dc_links import line_labels
from orpf.grid.demand import demand
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid
from orpf.grid.soft_limits import MARGIN, LimitId, per_unit
from orpf.power_flow.continuation import ACCURACY, Growing

ROUNDING = 1.01  # the two arithmetics may disagree on a value that sits right at the tolerance
_LEEWAY = 10.0  # a factor on the tolerance of a margin, which gathers the errors of every balance
_ON_STEP = 1e-6  # a control is on a step within this share of one, whatever the tolerance


class Violation(NamedTuple):
    element: str  # bus, generator, branch, tap or shunt
    id: int | str
    limit: str  # vmin, vmax, qmin, qmax, p_balance, rating, step and so on
    amount: float  # how far past the limit, in `unit`
    unit: str

    @classmethod
    def of(cls, key: LimitId, amount: float) -> "Violation":
        return cls(key.element, key.id, key.limit, amount, key.unit)

    @property
    def key(self) -> LimitId:
        return LimitId(self.element, self.id, self.limit, self.unit)

    def per_unit(self, base_mva: float) -> float:
        return self.amount / per_unit(self.unit, base_mva)

    def weighted(self, base_mva: float) -> float:
        """Return what it counts for in a sum of breaches."""
        return self.key.weight * self.per_unit(base_mva)


class BindingLimit(NamedTuple):
    """Each entry of `binding` is a limit that the optimum rests on.

    Keys:
        element, id, limit: Which limit it is, such as `bus`, 9 and `vmax`.
        value, unit: Where the limit lies.
        saving_mw_per_unit: The fall in losses for each `unit` by which it is widened. With another objective
            it is the fall in that, in its units.
    """

    element: str
    id: int | str
    limit: str
    value: float
    unit: str
    saving_mw_per_unit: float


@dataclass(frozen=True, eq=False)
class Verification:
    state: State
    tol: float
    violations: tuple[Violation, ...]  # largest first within each kind

    @cached_property
    def loading_percent(self) -> Floats:
        """Each branch's loading, or NaN if it has no rating."""
        branches = self.state.grid.branches
        limited = np.isfinite(branches.from_rating_pu) | np.isfinite(branches.to_rating_pu)
        if not has_any(limited):
            return np.full(len(branches), np.nan)
        flows, rated, _ = ratings.flows(self.state)
        return np.where(limited, 100 * (flows / rated).max(axis=0), np.nan)

    @cached_property
    def overloads(self) -> tuple[Violation, ...]:
        """The branches above their ratings. They are violations too, if flow limits are enforced."""
        return over(ratings.excess(self.state), self.tol)

    @property
    def losses_mw(self) -> float:
        return self.measure("losses")

    def measure(self, objective: str) -> float:
        return objective_named(objective).measure(self.state)

    def objective_value(self, setup: Setup) -> float:
        return sum(weight * self.measure(name) for name, weight in setup.objective.items())


def verify(
    grid: Grid, setup: Setup, tol: float, base_mva: float, given: Grid | None = None, *, on_steps: bool = True
) -> Verification:
    """Check the voltages, settings and generation written in `grid`, to `tol` per unit of `base_mva`.

    With `given`, the grid before the solve, held controls must be where it has them, and discrete ones on
    its steps.
    """
    state = state_of(grid, given or grid, base_mva)
    excesses = [*_bands(grid, base_mva), *_balances(state), *_ranges(grid)]
    excesses += _holds(grid, given, base_mva) if given else ()
    excesses += _steps(grid, given, _ON_STEP / tol) if given and on_steps else ()
    excesses += [*limit_excesses(setup, state), *_margin(grid, setup)]
    return Verification(state, tol, over_tolerated(excesses, grid.tolerated, tol))


def count_broken_limits(grid: Grid, setup: Setup, tol: float, base_mva: float, given: Grid) -> int:
    """Count the limits that a power flow at `given`'s set-points breaks, the balances aside."""
    excesses = [*_bands(grid, base_mva), *_ranges(grid), *_held_voltages(grid, given, base_mva)]
    excesses += _margin(grid, setup)
    if limits_of(setup):
        excesses += limit_excesses(setup, state_of(grid, given, base_mva))
    return sum(
        int(np.count_nonzero(each.worst > _allowed(each, tol))) for each in less(grid.tolerated, excesses)
    )


class Neighbours:
    """The limits that lie outside a grid's area. A tie line is the area's own."""

    def __init__(self, grid: Grid) -> None:
        outside, units, branches = grid.buses.is_outside, grid.generators, grid.branches
        self._ids = {
            "bus": set(grid.buses.id[outside].tolist()),
            "generator": set(units.id[outside[units.bus]].tolist()),
            "branch": set(branches.id[branches.area_share == 0].tolist()),
        }

    def __contains__(self, limit: LimitId | Violation | BindingLimit) -> bool:
        return limit.id in self._ids.get(limit.element, ())

    def breaches(self, violations: Iterable[Violation]) -> dict[LimitId, float]:
        """Return how far these violations pass the limits among them. A missed balance is no limit."""
        own = (each for each in violations if each in self and each.limit.endswith(("min", "max", "rating")))
        return {each.key: each.amount for each in own}


def _bands(grid: Grid, base_mva: float) -> Iterator[Excess]:
    buses, generators, mva = grid.buses, grid.generators, grid.base_mva
    low, high = generators.q_limits_pu(buses.vm_pu)
    yield Excess("bus", buses.id, "vmin", buses.vmin_pu - buses.vm_pu, "pu")
    yield Excess("bus", buses.id, "vmax", buses.vm_pu - buses.vmax_pu, "pu")
    yield Excess("generator", generators.id, "qmin", mva * (low - generators.q_pu), "Mvar", base_mva)
    yield Excess("generator", generators.id, "qmax", mva * (generators.q_pu - high), "Mvar", base_mva)


def _margin(grid: Grid, setup: Setup) -> Iterator[Excess]:
    """Yield how far the margin to collapse falls short. A continuation finds it, and not the solver."""
    if (least := setup.min_margin) is not None:
        margin = np.nan_to_num(Growing(grid).curve(enough=least).margin, nan=-1.0)
        lacking = least - margin if margin < least - 2 * ACCURACY else 0.0
        yield Excess(
            MARGIN.element, np.array([MARGIN.id]), MARGIN.limit, np.full(1, lacking), "", 1.0, _LEEWAY
        )


def slack_q_excesses(
    grid: Grid, units: Generators, q_pu: Floats, vm_pu: Floats, base_mva: float
) -> Iterator[Excess]:
    """Yield the Q limits of the slack plants after an outage, where `q_pu` is each bus's plant's output."""
    if grid.slack_q == "free":
        return
    low, high = (
        grid.sum_at_buses(units.bus, np.where(units.holds_voltage, each, 0.0))
        for each in units.q_limits_pu(vm_pu)
    )
    scheduled = units.is_slack & units.no_exchange & (units.qmin_pu == 0) & (units.qmax_pu == 0)
    rows = np.flatnonzero(units.is_slack & ~np.isin(units.bus, units.bus[scheduled]))
    bus, first = np.unique(units.bus[rows], return_index=True)
    for limit, past in (("qmin", low[bus] - q_pu[bus]), ("qmax", q_pu[bus] - high[bus])):
        yield Excess("generator", units.id[rows[first]], limit, grid.base_mva * past, "Mvar", base_mva)


def stand_in_excesses(grid: Grid, units: Generators, base_mva: float) -> Iterator[Excess]:
    """Yield the active limits of each plant that stands in for a slack, at the powers that `units` give."""
    if not has_any(units.stands_in):
        return
    moves = units.holds_voltage & ~np.isnan(units.pmin_pu) & (line_labels(units) == "")
    known = np.flatnonzero(units.stands_in & moves)
    for limit, past in (("pmin", units.pmin_pu - units.p_pu), ("pmax", units.p_pu - units.pmax_pu)):
        of_plant = grid.sum_at_buses(units.bus, np.where(moves, past, 0.0))[units.bus[known]]
        yield Excess("generator", units.id[known], limit, grid.base_mva * of_plant, "MW", base_mva)


def _balances(state: State) -> Iterator[Excess]:
    grid = state.grid
    buses, generators, shunts = grid.buses, grid.generators, grid.shunts
    excess = -np.conj(buses.fixed_shunt_pu) * buses.vm_pu**2
    np.add.at(excess, generators.bus, generators.p_pu + 1j * generators.q_pu)
    loads = demand(grid)
    np.subtract.at(excess, loads.bus, loads.drawn_pu(buses.vm_pu))
    np.subtract.at(
        excess, shunts.bus, np.conj(shunts.full_pu) * shunts.fraction * buses.vm_pu[shunts.bus] ** 2
    )
    np.subtract.at(excess, grid.branches.from_bus, state.from_power_pu)
    np.subtract.at(excess, grid.branches.to_bus, state.to_power_pu)
    yield Excess("bus", buses.id, "p_balance", grid.base_mva * np.abs(excess.real), "MW", state.base_mva)
    yield Excess("bus", buses.id, "q_balance", grid.base_mva * np.abs(excess.imag), "Mvar", state.base_mva)


def _ranges(grid: Grid) -> Iterator[Excess]:
    for kind in (TAPS, *further_kinds()):
        if has_any(free := kind.free(grid)):
            ids, values, (low, high) = kind.table(grid).id, kind.values(grid), kind.limits(grid)
            yield Excess(kind.element, ids, f"min_{kind.quantity}", (low - values) * free, "pu")
            yield Excess(kind.element, ids, f"max_{kind.quantity}", (values - high) * free, "pu")
    shunts = grid.shunts
    if has_any(shunts.free):
        below, off = (shunts.min_fraction - shunts.fraction) * shunts.free, shunts.min_fraction == 0
        yield Excess("shunt", shunts.id, "off", below * off, "pu")
        yield Excess("shunt", shunts.id, "range", below * ~off, "pu")
        yield Excess("shunt", shunts.id, "full", (shunts.fraction - shunts.max_fraction) * shunts.free, "pu")


def _held_voltages(grid: Grid, given: Grid, base_mva: float) -> Iterator[Excess]:
    units = given.generators
    if has_any(units.held):
        moved = np.abs(grid.buses.vm_pu[units.target] - units.vm_pu) * units.pins_voltage
        if has_any(units.yields):
            moved += units.yields * strays(grid, units, base_mva)
        yield Excess(
            "generator", units.id, "set_point", moved, "pu", 1.0, np.where(units.yields, YIELDING, 1.0)
        )


def strays(grid: Grid, given: Generators, base_mva: float) -> Floats:
    """Return how far each unit is from both its `given` set-point and the Q limit that would explain that."""
    units, scale = grid.generators, grid.base_mva / base_mva
    low, high = units.q_limits_pu(grid.buses.vm_pu)
    off = grid.buses.vm_pu[given.target] - given.vm_pu
    # Plants that hold one bus together split its Q by a slight droop.
    is_team = grid.sum_at_buses(given.target, given.holds_voltage & (given.remote >= 0))[given.target]
    reach = scale * grid.sum_at_buses(given.target, np.abs(units.q_pu))[given.target]
    room = np.where(is_team, 100 * TEAM_DROOP * reach, 0.0)
    unused = scale * np.where(off < 0, high - units.q_pu, units.q_pu - low)
    return np.where(given.holds_voltage, np.minimum(np.abs(off) - room, unused), 0.0)


def _holds(grid: Grid, given: Grid, base_mva: float) -> Iterator[Excess]:
    yield from _held_voltages(grid, given, base_mva)
    for kind in device_kinds():
        moved = np.abs(kind.values(grid) - kind.values(given))
        yield Excess(kind.element, kind.table(given).id, "set_point", moved * ~kind.free(given), "pu")


def _steps(grid: Grid, given: Grid, per_unit: float) -> Iterator[Excess]:
    for kind in device_kinds():
        if has_any(discrete := kind.discrete(given)):
            positions = kind.positions(kind.with_values(given, kind.values(grid)))
            off = np.where(discrete, np.abs(positions - positions.round()), 0.0)
            yield Excess(kind.element, kind.table(given).id, "step", off, "steps", per_unit)


def over(excesses: Iterable[Excess], tol: float) -> tuple[Violation, ...]:
    found = []
    for excess in excesses:
        element, ids, limit, _, unit = excess[:5]
        amounts = excess.worst
        within = amounts <= _allowed(excess, tol)  # a NaN is not
        if np.count_nonzero(within) < len(within):
            rows = np.flatnonzero(~within)
            rows = rows[np.argsort(-amounts[rows], kind="stable")]
            broken = zip(ids[rows].tolist(), amounts[rows].tolist(), strict=True)
            found += [Violation(element, id_, limit, float(amount), unit) for id_, amount in broken]
    return tuple(found)


def over_tolerated(excesses: Iterable[Excess], tolerated: Tolerated, tol: float) -> tuple[Violation, ...]:
    """Return the breaches that are worse than is tolerated, each with its whole amount."""
    found = over(less(tolerated, excesses), tol)
    if not tolerated:
        return found
    return tuple(each._replace(amount=each.amount + tolerated.get(each.key, 0.0)) for each in found)


def _allowed(excess: Excess, tol: float) -> Floats | float:
    return ROUNDING * tol * excess.per_unit * excess.leeway
