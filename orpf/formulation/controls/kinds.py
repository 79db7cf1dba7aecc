"""The kinds of control. Each is an entry of `KINDS`, which says where a grid keeps it and how it moves.

Every kind but the generators is a *device*. A device's value is a variable of the problem.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from orpf.arrays import Bools, Complexes, Floats, Ints, has_any
from orpf.errors import InputError
from orpf.formulation.controls.steps import Steps, tap_steps
from orpf.grid.elements import replace
from orpf.grid.grid import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class Kind:
    """One kind of control. Its functions give an entry for each row of its table, whether free or held."""

    name: str  # of its table, in a grid and in a result
    element: str  # what one of them is called
    quantity: str  # what a value is called in the user's unit
    unit: str = "pu"  # of that quantity, for the tables
    position: str = "position"  # what a place among its steps is called
    values: Callable[[Grid], Floats]
    with_values: Callable[[Grid, Floats], Grid]
    units: Callable[[Grid], Floats]  # the factor from a value to its quantity
    limits: Callable[[Grid], tuple[Floats, Floats]]
    buses: Callable[[Grid], tuple[Ints, ...]]  # the one that it acts on, or the two that it lies between
    free: Callable[[Grid], Bools]
    discrete: Callable[[Grid], Bools]  # free, but only on its steps
    steps: Callable[[Grid], Steps]  # for the searches
    positions: Callable[[Grid], Floats]  # as users number the steps; for the verification and the tables
    gangs: Callable[[Grid], Ints | int] = lambda grid: -1  # those with one label, if not -1, take one value
    in_service: Callable[[Grid], Bools | bool] = lambda grid: True
    # Every device but a tap has one of these two, which says what its values do to the network.
    draws: Callable[[Grid], tuple[Complexes, float]] | None = None  # s and n of the power s·value·|V|ⁿ
    shifts: Callable[[Grid], Ints] | None = None  # the branch whose `shift_rad` the value is

    def table(self, grid: Grid) -> Any:
        return getattr(grid, self.name)


def held_buses(grid: Grid) -> Bools:
    """Return the buses whose voltage a held generator keeps at its set-point."""
    generators = grid.generators
    return grid.sum_at_buses(generators.target, generators.pins_voltage)


def _with_set_points(grid: Grid, values: Floats) -> Grid:
    units, regulates = grid.generators, grid.generators.holds_voltage
    vm, q = np.where(regulates, values, units.vm_pu), np.where(regulates, units.q_pu, values)
    return replace(grid, generators=replace(units, vm_pu=vm, q_pu=q))


def _generator_limits(grid: Grid) -> tuple[Floats, Floats]:
    units, buses = grid.generators, grid.buses
    regulates, bus = units.holds_voltage, units.target
    low, high = units.qmin_pu, units.qmax_pu
    if has_any(units.q_exponent):  # an SVC's range is all that it reaches within its bus's band
        factors = np.array([buses.vmin_pu, buses.vmax_pu])[:, bus] ** (units.q_exponent * (low < high))
        factors[~np.isfinite(factors) | (factors == 0)] = 1.0
        low, high = (factors * low).min(axis=0), (factors * high).max(axis=0)
    return np.where(regulates, buses.vmin_pu[bus], low), np.where(regulates, buses.vmax_pu[bus], high)


def _free_generators(grid: Grid) -> Bools:
    units, (low, high) = grid.generators, _generator_limits(grid)
    if not has_any(units.held):
        return low < high
    return (low < high) & ~(units.held | (units.holds_voltage & held_buses(grid)[units.target]))


GENERATORS = Kind(  # a value is the voltage that it holds, or else its Q
    name="generators",
    element="generator",
    quantity="q_mvar",
    values=lambda grid: np.where(grid.generators.holds_voltage, grid.generators.vm_pu, grid.generators.q_pu),
    with_values=_with_set_points,
    units=lambda grid: np.where(grid.generators.holds_voltage, 1.0, grid.base_mva),
    limits=_generator_limits,
    buses=lambda grid: (grid.generators.target,),
    free=_free_generators,
    discrete=lambda grid: np.zeros(len(grid.generators), bool),
    steps=lambda grid: Steps.even(np.full(len(grid.generators), np.nan)),
    positions=lambda grid: np.full(len(grid.generators), np.nan),
    gangs=lambda grid: np.where(grid.generators.holds_voltage, grid.generators.target, -1),
)
TAPS = Kind(
    name="taps",
    element="tap",
    quantity="ratio",
    values=lambda grid: grid.tap_ratios,
    with_values=Grid.with_tap_ratios,
    units=lambda grid: np.ones(len(grid.taps)),
    limits=lambda grid: (grid.taps.min_ratio, grid.taps.max_ratio),
    buses=lambda grid: (grid.branches.from_bus[grid.taps.branch], grid.branches.to_bus[grid.taps.branch]),
    free=lambda grid: grid.taps.free,
    discrete=lambda grid: grid.taps.discrete,
    steps=tap_steps,
    positions=lambda grid: grid.taps.position,
    gangs=lambda grid: grid.taps.group,
    in_service=lambda grid: np.isfinite(grid.branches.impedance_pu[grid.taps.branch]),
)
SHUNTS = Kind(  # a value is a fraction of the full size, and its quantity is what it produces at 1 pu
    name="shunts",
    element="shunt",
    quantity="q_mvar",
    position="step",
    values=lambda grid: grid.shunts.fraction,
    with_values=Grid.with_shunt_fractions,
    units=lambda grid: grid.base_mva * grid.shunts.full_pu.imag,
    limits=lambda grid: (grid.shunts.min_fraction, grid.shunts.max_fraction),
    buses=lambda grid: (grid.shunts.bus,),
    free=lambda grid: grid.shunts.free,
    discrete=lambda grid: grid.shunts.discrete,
    steps=lambda grid: Steps(np.zeros(len(grid.shunts)), 1 / grid.shunts.steps, grid.shunts.uneven),
    positions=lambda grid: grid.shunts.position,
    in_service=lambda grid: grid.shunts.full_pu != 0,
    draws=lambda grid: (grid.shunts.full_pu.conj(), 2.0),
)
KINDS = [GENERATORS, TAPS, SHUNTS]  # add further kinds at the end


def device_kinds() -> list[Kind]:
    return KINDS[1:]


def further_kinds() -> list[Kind]:
    """Return the kinds beyond generators, taps and shunts."""
    return KINDS[3:]


def device_values(grid: Grid) -> Floats:
    return np.concatenate([kind.values(grid) for kind in device_kinds()])


def refuse_further_kinds(grid: Grid, job: str) -> None:
    """Raise an `InputError` if a further kind is free, for a job that would pass over it."""
    for kind in further_kinds():
        if has_any(kind.free(grid)):
            raise InputError(f"{grid.name}: {job} does not cover free {kind.name}")
