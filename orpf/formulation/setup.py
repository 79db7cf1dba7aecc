"""The modelling choices, and the limits that they put on a grid."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, make_dataclass
from functools import partial
from math import inf
from typing import Any, Self

import numpy as np

from orpf.arrays import Floats, has_any
from orpf.cases.sources import blaming
from orpf.errors import InputError
from orpf.formulation.controls.kinds import KINDS
from orpf.formulation.controls.steps import with_steps
from orpf.formulation.objectives import objective_named
from orpf.formulation.rules.edits import apply_rules
from orpf.formulation.rules.keys import DEFAULT_BAND, FREEDOM, Rule
from orpf.formulation.rules.own_area import with_area, with_neighbours_as_today
from orpf.grid.checks import refuse
from orpf.grid.elements import replace
from orpf.grid.generators import Generators
from orpf.grid.grid import Buses, Grid, Shunts
from orpf.grid.soft_limits import DEFAULT_PRICE
from orpf.grid.tables import counted, listing
from orpf.options.entry import flag_of
from orpf.options.own_terms import OwnName
from orpf.options.table import MODEL_OPTIONS
from orpf.options.ways import DEFAULT_WAY
from orpf.wording import Worded, see, worded

_FIELDS = [
    (name, Any, field(default_factory=partial(copy, each.default))) for name, each in MODEL_OPTIONS.items()
]
_Options: Any = make_dataclass("_Options", _FIELDS, frozen=True)


@dataclass(frozen=True)
class Setup(_Options):
    """The modelling choices of a study: a field for each of the table's model options, and the rules."""

    rules: tuple[Rule, ...] = ()

    def __post_init__(self) -> None:
        if self.area and "area_losses" not in self.objective:  # the losses to minimise are then its own
            weights = {
                "area_losses" if name == "losses" else name: each for name, each in self.objective.items()
            }
            object.__setattr__(self, "objective", weights)

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in MODEL_OPTIONS}

    @property
    def price(self) -> float:
        """What a per unit of breach costs, in per unit of the objective."""
        return DEFAULT_PRICE if self.violation_price is None else float(self.violation_price)

    @property
    def own_functions(self) -> dict[str, Callable[[Any], Any]]:
        """The user's own limits and objectives, by how a message names each."""
        names = (name for name in (*self.objective, *(self.cap or ())) if isinstance(name, OwnName))
        found = {f"the objective {name!r}": name.objective.function for name in names}
        return found | {f"the limit {each.name!r}": each.function for each in self.limits or ()}

    @property
    def after_outages(self) -> Self:
        """The set-up without the limits that hold for the intact grid alone."""
        return self.with_options(
            cap=None, min_margin=None, limits=[each for each in self.limits or () if each.after_outages]
        )

    def with_options(self, **changes: Any) -> Self:
        return type(self)(**vars(self) | changes)


def with_limits(grid: Grid, setup: Setup) -> Grid:
    """Return the grid with the options and then the rules written into it, and every limit filled in.

    From here on its columns say what is free and what its steps are, and nothing asks who made it so.
    """
    source = grid.buses
    grid = _with_options(grid, setup)
    grid = with_area(grid, setup.area) if setup.area else grid
    grid = apply_rules(grid, setup.rules, setup.load_scale, FREEDOM[setup.shunts]["discrete"])
    grid = with_neighbours_as_today(grid) if setup.area else grid
    taps, idle = grid.taps, list(_notes_on_idle_options(grid, setup))
    low = np.where(np.isnan(taps.min_ratio), setup.tap_range[0], taps.min_ratio)
    high = np.where(np.isnan(taps.max_ratio), setup.tap_range[1], taps.max_ratio)
    taps = replace(
        taps, min_ratio=low, max_ratio=high, discrete=taps.discrete | (taps.free & taps.whole_steps)
    )
    units = grid.generators.with_power_factors().with_powers(grid.generators.p_pu)
    grid = _with_holds(_with_band(_with_own_bands(replace(grid, taps=taps, generators=units), setup)))
    grid = with_steps(_with_emergency_band(grid, source), setup.tap_step, setup.independent_taps)
    idle += _notes_on_idle_way(grid, setup)
    return grid.noting(*idle, *_notes_on_locks(grid, setup), *_notes_on_idle_objectives(grid, setup))


def _with_options(grid: Grid, setup: Setup) -> Grid:
    """Write the band, the slack's Q and the freedom of generators, taps and shunts into the grid."""
    buses, generators, slack_q = grid.buses, grid.generators, setup.slack_q or grid.slack_q

    def band(limits: Floats, value: float | None) -> Floats:
        """Return the limits set to `value`, but for internal nodes, which have none unless they are held."""
        return limits if value is None else np.where(buses.is_internal, limits, float(value))

    if setup.controllable == "source":
        generators = generators.with_values(generators.no_exchange, qmin_pu=0.0, qmax_pu=0.0)
        generators = replace(generators, held=generators.held | generators.source_holds)
    if slack_q == "free":
        generators = generators.with_values(generators.is_slack, qmin_pu=-inf, qmax_pu=inf)
    return replace(
        grid,
        buses=replace(
            buses, vmin_pu=band(buses.vmin_pu, setup.vmin), vmax_pu=band(buses.vmax_pu, setup.vmax)
        ),
        generators=generators,
        taps=_with_freedom(grid.taps, setup.taps),
        spare_taps=_with_freedom(grid.spare_taps, setup.taps) if setup.rules else grid.spare_taps,
        shunts=_with_freedom(grid.shunts, setup.shunts),
        slack_q=slack_q,
    )


def _with_freedom(table: Any, mode: str) -> Any:
    free = FREEDOM[mode]["free"] & ~table.locked
    discrete = free & FREEDOM[mode]["discrete"]
    return replace(
        table, free=free, discrete=discrete & ~table.stepless if isinstance(table, Shunts) else discrete
    )


def _notes_on_locks(grid: Grid, setup: Setup) -> Iterator[str]:
    for noun, table, mode in (("tap", grid.taps, setup.taps), ("shunt", grid.shunts, setup.shunts)):
        if FREEDOM[mode]["free"] and has_any(locked := table.locked & ~table.free):
            yield counted(table.id[locked], noun, "locked in the source, so held; a study's rule can free it")


def _notes_on_idle_options(grid: Grid, setup: Setup) -> Iterator[str]:
    names = "tap_range", "tap_step", "independent_taps"
    if not (given := [name for name in names if getattr(setup, name) != MODEL_OPTIONS[name].default]):
        return
    taps = grid.taps
    stepped = taps.free & (taps.discrete | taps.whole_steps)
    for name, reached, lacking, mode in (
        ("tap_range", taps.free, np.isnan(taps.min_ratio + taps.max_ratio), "continuous"),
        ("tap_step", stepped, np.isnan(taps.step), "discrete"),
        ("independent_taps", stepped, True, "discrete"),
    ):
        if name in given and not (reached & lacking).any():
            needs = Worded(f"it needs --taps {mode}", f"it needs {mode} taps")
            cause = "each tap has its own" if reached.any() else needs
            option = Worded(flag_of(name), f"the option “{name.replace('_', ' ')}”")
            yield worded(option, " has no effect: ", cause if len(taps) else "the grid has no taps")


def _notes_on_idle_way(grid: Grid, setup: Setup) -> Iterator[str]:
    if setup.discrete != DEFAULT_WAY and not any(has_any(kind.discrete(grid)) for kind in KINDS):
        option = Worded("--discrete", "the way onto the steps")
        yield worded(option, " has no effect: no control is discrete", see("--taps, --shunts"))


def _with_own_bands(grid: Grid, setup: Setup) -> Grid:
    """Tighten each bus's band to the voltage limits that its generators have of their own."""
    buses, units = grid.buses, grid.generators
    if np.isnan(units.vmin_pu).all() and np.isnan(units.vmax_pu).all():
        return grid
    vmin, vmax = buses.vmin_pu.copy(), buses.vmax_pu.copy()
    np.fmax.at(vmin, units.bus, units.vmin_pu)
    np.fmin.at(vmax, units.bus, units.vmax_pu)
    tighter = (units.vmin_pu > buses.vmin_pu[units.bus]) | (units.vmax_pu < buses.vmax_pu[units.bus])
    low, high = vmin[units.bus], vmax[units.bus]
    crossed = (low > high) & ~np.isnan(np.fmax(units.vmin_pu, units.vmax_pu))
    with blaming(grid.name):
        cause = "no voltage meets both its own limits and the others at its bus ({:g} > {:g} pu)"
        refuse("generator", units.id, crossed, cause, low, high)
    ruled = any(rule.content.keys() & {"vmin", "vmax"} for rule in setup.rules)
    if tighter.any() and (ruled or setup.vmin is not None or setup.vmax is not None):
        text = "its own voltage limits are tighter than the band of its bus, and still hold"
        grid = grid.noting(counted(units.id[tighter], "generator", text))
    return replace(grid, buses=replace(buses, vmin_pu=vmin, vmax_pu=vmax))


def _with_band(grid: Grid) -> Grid:
    """Fill in missing voltage limits and targets, and refuse limits that cross."""
    buses, (low, high) = grid.buses, DEFAULT_BAND
    vmin, vmax = buses.vmin_pu, buses.vmax_pu
    if has_any(lacking := np.isnan(vmin + vmax)):
        if missing := np.count_nonzero(lacking & ~buses.is_internal):
            note = f"{missing} of the buses lack a voltage limit; {low}..{high} pu fills in"
            grid = grid.noting(worded(note, see("--vmin, --vmax")))
        vmin = np.where(np.isnan(vmin), np.where(buses.is_internal, 0.0, low), vmin)
        vmax = np.where(np.isnan(vmax), np.where(buses.is_internal, inf, high), vmax)
    if has_any(crossed := vmin > vmax):
        i = crossed.argmax()
        raise InputError(
            f"{grid.name}: bus {buses.id[i]}: the minimum voltage {vmin[i]:g} is above the maximum "
            f"{vmax[i]:g}; give both --vmin and --vmax"
        )
    target = np.where(np.isnan(buses.target_vm_pu), 1.0, buses.target_vm_pu)
    target[grid.regulated | buses.is_internal | buses.is_outside] = np.nan
    return replace(grid, buses=replace(buses, vmin_pu=vmin, vmax_pu=vmax, target_vm_pu=target))


def _with_holds(grid: Grid) -> Grid:
    """Make each held Q its own limits, and stretch a bus's band to a held voltage that lies outside it."""
    if not has_any(grid.generators.held):
        return grid
    buses, generators = grid.buses, _with_whole_teams(grid)
    regulates = generators.holds_voltage
    fixed = generators.held & ~regulates
    generators = generators.with_fixed_q(fixed)
    own = generators.held & regulates & ~buses.is_outside[generators.target]  # a neighbour's band stays
    bus, vm = generators.target[own], generators.vm_pu[own]
    low, high = buses.vmin_pu[bus], buses.vmax_pu[bus]
    if len(outside := np.unique(bus[(vm < low) | (vm > high)])):
        grid = grid.noting(
            f"the held voltage lies outside the band, which gives way, at bus {listing(buses.id[outside])}"
        )
    buses = buses.with_values(bus, vmin_pu=np.minimum(low, vm), vmax_pu=np.maximum(high, vm))
    return replace(grid, buses=buses, generators=generators)


def _with_whole_teams(grid: Grid) -> Generators:
    """Return the generators with all that regulate one bus kept as today, if one is and none is fixed.

    A slack never leaves its voltage, so for its plant "today" is the same as "fixed".
    """
    units = grid.generators
    if not has_any(units.as_today):
        return units
    pins = units.pins_voltage | (units.held & units.holds_voltage & grid.buses.is_slack[units.bus])
    is_pinned, yields = (grid.sum_at_buses(units.target, each)[units.target] for each in (pins, units.yields))
    has_slack = grid.sum_at_buses(units.target, units.is_slack)[units.target]
    held = units.held | (yields & units.holds_voltage)
    return replace(units, held=held, as_today=yields & units.regulates & ~(is_pinned | has_slack))


def _with_emergency_band(grid: Grid, source: Buses) -> Grid:
    """Stretch the emergency band to each limit that is now wider than it was among the `source` buses."""
    if not has_any(source.has_emergency_band):
        return grid
    kept = source.take(np.isin(source.id, grid.buses.id))  # a rule may have cut some off
    low, high = (
        np.nan_to_num(kept.vmin_pu, nan=DEFAULT_BAND[0]),
        np.nan_to_num(kept.vmax_pu, nan=DEFAULT_BAND[1]),
    )
    return replace(grid, buses=grid.buses.widened_from(low, high))


def _notes_on_idle_objectives(grid: Grid, setup: Setup) -> Iterator[str]:
    """Yield a note on each objective that has nothing to measure. If none has anything, refuse the grid."""
    if "area_losses" in (*setup.objective, *(setup.cap or ())) and not setup.area:
        yield worded("no area is named, so the area's losses are the whole grid's", see("--area"))
    idle = {
        name: f"the objective {name} has nothing to measure: {cause}"
        for name in (*setup.objective, *(setup.cap or ()))
        if (cause := objective_named(name).lacks(grid))
    }
    if idle.keys() >= setup.objective.keys():
        raise InputError(f"{grid.name}: {next(iter(idle.values()))}")
    yield from idle.values()
