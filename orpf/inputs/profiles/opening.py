"""Opening whatever a user gives as a profile, together with the grid whose steps it describes."""

import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.cases.sources import Source, blaming, is_net
from orpf.errors import InputError
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.tables import counted, label, listing
from orpf.inputs.profiles.profile import read_profile
from orpf.inputs.profiles.time_steps import Profile, check_step_hours, with_held_upstream
from orpf.wording import Worded, worded

if TYPE_CHECKING:
    from orpf.inputs.profiles.series import Cells

CONTROLLERS = "controllers"
_RULE_KEYS = {  # for each target, the keys of a study's rule that have a say in it
    "generator p mw": {"p_mw"},
    "generator q mvar": {"q_mvar", "qmin_mvar", "qmax_mvar"},
    "generator vm pu": {"vm_pu"},
}


class Case(NamedTuple):
    """What a profile needs to know of the study whose steps it gives."""

    grid: Grid  # with the options and the rules written into it
    open: Callable[[], Source | None]  # opens the source afresh; a built-in has none
    prepare: Callable[[Source], Grid]  # gives such a grid from an edited source
    rule_keys: frozenset[str]  # the keys that the study's rules set on any generator
    load_scale: float
    dispatches: bool


def open_profile(source: Any, case: Case, step_hours: float | None) -> tuple[Profile, Grid]:
    """Return the profile, and the grid in which every control is free that is free at any step.

    All steps share the `base_mva` of the unchanged grid. That matters only to an objective that is counted in
    per unit of power, such as `movement`.
    """
    if isinstance(source, Mapping) or _is_controllers(source):
        check_step_hours(step_hours)
        profile, grid = _of_net(source, case, step_hours)
    else:
        profile, grid = _of_table(source, case, step_hours)
    with blaming(profile.name):
        return profile, _with_voltages(grid, profile)


def has_controllers(case: Any) -> bool:
    return is_net(case) and bool(len(case.get("controller", ())))


def _is_controllers(source: Any) -> bool:
    """Whether the source is the word "controllers", a net's table of them, or the objects themselves."""
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source) == CONTROLLERS and not os.path.exists(source)
    if isinstance(source, list | tuple):
        return bool(source) and all(hasattr(each, "data_source") for each in source)
    return "object" in getattr(source, "columns", ()) or "data_source" in getattr(source, "__dict__", ())


def _of_table(source: Any, case: Case, step_hours: float | None) -> tuple[Profile, Grid]:
    profile, grid = read_profile(source, case.grid, step_hours), case.grid
    settling = "p mw", "q mvar", "scale", "pmin mw", "pmax mw", "qmin mvar", "qmax mvar"
    rows = [row for each in settling for row in profile.columns(f"generator {each}")]
    # Opening a large file again is slow, and only the readers of two formats settle anything from a power.
    is_net_unit = (str(id_).startswith(("gen ", "sgen ")) for id_ in grid.generators.id[rows])
    if rows and (grid.buses.id.dtype.kind == "U" or any(is_net_unit)) and (opened := case.open()):
        if opened.kind == "pandapower":
            profile, grid = _on_net(profile, opened, case)
        elif opened.kind == "powsybl":
            profile, grid = _on_network(profile, opened, case)
    with blaming(profile.name):
        return profile, _with_active_limits(_with_widest_limits(grid, profile), profile)


def _on_net(profile: Profile, opened: Source, case: Case) -> tuple[Profile, Grid]:
    from orpf.inputs.profiles.net_columns import clipped, restarting
    from orpf.inputs.profiles.net_steps import edited

    grid = case.grid
    if cells := restarting(profile, opened.data, grid):
        opened = replace(opened, data=edited(opened.data, cells))
        units = listing(dict.fromkeys(f"{table} {index}" for table, index, _ in cells))
        profile = profile.noting(f"it gives the P of {units}, so the net's scaling of 0 is lifted")
        grid = case.prepare(opened)
    return clipped(profile, opened.data, grid, case.load_scale), grid


def _on_network(profile: Profile, opened: Source, case: Case) -> tuple[Profile, Grid]:
    from orpf.inputs.profiles.machines import started, stopping

    grid, rows = case.grid, stopping(profile, opened.data, case.grid)
    if model := started(profile, opened.data, grid, rows):
        grid = case.prepare(replace(opened, data=model))
    columns = profile.columns("generator scale") | profile.columns("generator p mw")
    rows = rows[[not columns[row].all() for row in rows]]
    if model or len(rows):
        profile = profile.noting(
            "a machine that it puts at 0 MW, below its least P, is not started at that step"
        )
    return replace(profile, stopping=rows), grid


def _of_net(source: Any, case: Case, step_hours: float | None) -> tuple[Profile, Grid]:
    from orpf.inputs.profiles.controllers import controller_series, controllers_of
    from orpf.inputs.profiles.net_steps import needs_reading, net_steps, widest
    from orpf.inputs.profiles.series import Cells, dictionary_series, series_profile

    is_dictionary = isinstance(source, Mapping) and not is_net(source)
    name = "the time series" if is_dictionary else "the controllers"
    opened, grid = case.open(), case.grid
    notes: list[str] = []
    with blaming(name):
        if opened is None or opened.kind != "pandapower":
            raise InputError(f"such a profile is for a pandapower net, and {grid.name} is none")
        net = opened.data
        if is_dictionary:
            cells = Cells(net, dictionary_series(source))
        else:
            cells = Cells(net, controller_series(name, controllers_of(source, net), notes))
        profile = series_profile(name, cells, grid, case.load_scale, step_hours, notes)
        profile = profile.noting(*_series_notes(cells, case))
        is_ruled = any(case.rule_keys & _RULE_KEYS.get(key, set()) for key in profile.targets)
        starts_slack = case.dispatches and _slack_powers(cells, grid)  # a dispatch starts from that P
        if not (is_ruled or starts_slack or needs_reading(net, cells.given, grid)):
            return profile, grid
        values, read = cells.over_time(), partial(_read_net, case.prepare, replace(opened, data=None))
        profile = profile.noting("the net is read anew at each step, and options and rules then apply to it")
        return replace(profile, net=net_steps(net, values, read)), read(widest(net, values))


def _read_net(prepare: Callable[[Source], Grid], source: Source, net: Any) -> Grid:
    return prepare(replace(source, data=net))


def _slack_powers(cells: "Cells", grid: Grid) -> list[str]:
    slacks = grid.generators.id[grid.generators.is_slack].tolist()
    changing = (f"{table} {index}" for table, index, column in cells.changing() if column == "p_mw")
    return [id_ for id_ in changing if id_ in slacks]


def _series_notes(cells: "Cells", case: Case) -> Iterator[str]:
    from orpf.inputs.profiles.net_steps import is_idle

    grid = case.grid
    if case.load_scale != 1:
        scale = Worded("--load-scale", "the load scale")
        yield worded(scale, " multiplies the powers that they give, as it does the others")
    if not case.dispatches and (slacks := _slack_powers(cells, grid)):
        yield f"a slack's P is a result, so that of {listing(slacks)} is not read"
    ruled = {"p_mw": grid.edited_ids("generators", "p_pu"), "q_mvar": grid.edited_ids("generators", "q_pu")}
    idle = [
        f"{table} {index} {column}"
        for table, index, column in cells.given
        if f"{table} {index}" in ruled.get(column, ())
        or (column.startswith(("min_", "max_")) and is_idle(cells.net, (table, index, column), grid))
    ]
    if idle:
        yield f"as in a solve of this net with these options, these have no effect: {listing(idle)}"


def _with_widest_limits(grid: Grid, profile: Profile) -> Grid:
    """Return the grid with the widest Q limits that the profile gives at any step.

    A batch takes its controls from this grid, so a Q that is free at any step must be free here.

    If the profile gives only one limit of a source whose Q was fixed, that Q is the other limit.
    """
    units, mva = grid.generators, grid.base_mva
    lows, highs = profile.columns("generator qmin mvar"), profile.columns("generator qmax mvar")
    for row in sorted(lows.keys() | highs.keys()):
        plain = not units.has_capability[row]  # or else both the capability and these limits hold
        low: Floats = lows.get(row, np.full(len(profile), mva * units.qmin_pu[row] if plain else -inf))
        high: Floats = highs.get(row, np.full(len(profile), mva * units.qmax_pu[row] if plain else inf))
        for step in np.flatnonzero(low > high)[:1]:
            cause = f"qmin_mvar {low[step]:g} is above qmax_mvar {high[step]:g}"
            if row not in lows or row not in highs:
                own = "fixed Q" if units.qmin_pu[row] == units.qmax_pu[row] else "own limit"
                missing = "qmax_mvar" if row in lows else "qmin_mvar"
                cause += f"; its {own} serves as the missing {missing}, so give that column too"
            raise InputError(f"{label('generator', units.id[row])}: at {profile.labels[step]!r}, {cause}")
        if plain:
            units = units.with_values(row, qmin_pu=low.min() / mva, qmax_pu=high.max() / mva, q_per_p=np.nan)
    return replace(grid, generators=units)


def _with_active_limits(grid: Grid, profile: Profile) -> Grid:
    """Return the grid with the profile's widest P limits. Giving both makes any unit dispatchable."""
    units, mva = grid.generators, grid.base_mva
    lows, highs = profile.columns("generator pmin mw"), profile.columns("generator pmax mw")
    for row in sorted(lows.keys() | highs.keys()):
        name, own = label("generator", units.id[row]), mva * np.array([units.pmin_pu, units.pmax_pu])[:, row]
        if np.isnan(own).any():
            if not (units.is_slack[row] or (row in lows and row in highs)):
                raise InputError(
                    f"{name}: its source lets no dispatch move it; give both pmin_mw and pmax_mw"
                )
            own = np.array([-inf, inf])
        low, high = np.broadcast_arrays(lows.get(row, own[0]), highs.get(row, own[1]))
        for step in np.flatnonzero(low > high)[:1]:
            raise InputError(
                f"{name}: at {profile.labels[step]!r}, pmin_mw {low[step]:g} is above pmax_mw {high[step]:g}"
            )
        units = units.with_values(row, pmin_pu=low.min() / mva, pmax_pu=high.max() / mva)
    return replace(grid, generators=units)


def _with_voltages(grid: Grid, profile: Profile) -> Grid:
    """Check the profile's voltages, and hold each slack that it gives one for."""
    units, voltages = grid.generators, profile.columns("generator vm pu")
    first: dict[int, Floats] = {}
    for row, values in voltages.items():
        name = label("generator", units.id[row])
        for step in np.flatnonzero((values < 0.5) | (values > 2))[:1]:
            raise InputError(
                f"{name}: at {profile.labels[step]!r}, vm_pu is {values[step]:g}, and not near 1"
            )
        if not np.array_equal(first.setdefault(int(units.target[row]), values), values):
            raise InputError(f"{name}: its vm_pu differs from that of another generator at its bus")
    rows = [row for row in voltages if units.is_slack[row] and not units.held[row]]
    if not rows:
        return grid
    note = counted(units.id[rows], "slack", "held at the profile's vm_pu")
    return with_held_upstream(grid, np.array(rows)).noting(note)
