"""From whatever a user gives as a profile to the profile, and to the grid whose steps it describes."""

import os
from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.elements import replace
from orpf.cases.grid import Grid
from orpf.cases.profiles.profile import Profile, check_step_hours, read_profile, with_set_points
from orpf.cases.sources import blaming, is_builtin, is_net, open_source
from orpf.cases.tables import counted, label
from orpf.errors import InputError

CONTROLLERS = "controllers"


def open_profile(source: Any, grid: Grid, case: Any, step_hours: float | None) -> tuple[Profile, Grid]:
    """`grid` was read from `case`, and has its limits filled in."""
    if isinstance(source, Mapping) or _is_controllers(source):
        check_step_hours(step_hours)
        profile = _of_net(source, grid, case, step_hours)
    else:
        profile = read_profile(source, grid, step_hours)
    with blaming(profile.name):
        return profile, _with_held_upstream(_with_widest_limits(grid, profile), profile)


def has_controllers(case: Any) -> bool:
    return is_net(case) and bool(len(case.get("controller", ())))


def _is_controllers(source: Any) -> bool:
    """The word, a net's table of them, or the controllers themselves."""
    if isinstance(source, str | os.PathLike):
        return os.fsdecode(source) == CONTROLLERS and not os.path.exists(source)
    if isinstance(source, list | tuple):
        return bool(source) and all(hasattr(each, "data_source") for each in source)
    return "object" in getattr(source, "columns", ()) or "data_source" in getattr(source, "__dict__", ())


def _of_net(source: Any, grid: Grid, case: Any, step_hours: float | None) -> Profile:
    from orpf.cases.profiles.controllers import controller_series
    from orpf.cases.profiles.series import dictionary_series, series_profile

    is_dictionary = isinstance(source, Mapping) and not is_net(source)
    name = "the time series" if is_dictionary else "the controllers"
    opened = None if isinstance(case, Grid) or is_builtin(case) else open_source(case)
    notes: list[str] = []
    with blaming(name):
        if opened is None or opened.kind != "pandapower":
            raise InputError(f"such a profile is for a pandapower net, and {grid.name} is none")
        if is_dictionary:
            series = dictionary_series(source)
        else:
            series = controller_series(_controllers(source, opened.data), notes)
        if grid.edits and grid.edits.scaled:
            notes.append(f"{name}: --load-scale does not reach the powers that they give")
        return series_profile(name, series, opened.data, grid, step_hours, notes)


def _controllers(source: Any, net: Any) -> dict[Any, Any]:
    from orpf.cases.profiles.controllers import in_service

    if isinstance(source, str | os.PathLike):
        return in_service(net.get("controller"))
    if is_net(source):
        return in_service(source.get("controller"))
    if hasattr(source, "columns"):
        return in_service(source)
    return dict(enumerate(source if isinstance(source, list | tuple) else [source]))


def _with_widest_limits(grid: Grid, profile: Profile) -> Grid:
    """A batch takes its controls from the unchanged grid, so a Q that is free at any step is free there."""
    units, mva = grid.generators, grid.base_mva
    lows, highs = profile.columns("generator qmin mvar"), profile.columns("generator qmax mvar")
    for row in sorted(lows.keys() | highs.keys()):
        plain = not units.has_capability[row]  # or else both the capability and these limits hold
        low: Floats = lows.get(row, np.full(len(profile), mva * units.qmin_pu[row] if plain else -inf))
        high: Floats = highs.get(row, np.full(len(profile), mva * units.qmax_pu[row] if plain else inf))
        for step in np.flatnonzero(low > high)[:1]:
            raise InputError(
                f"{label('generator', units.id[row])}: at {profile.labels[step]!r}, qmin_mvar "
                f"{low[step]:g} is above qmax_mvar {high[step]:g}"
            )
        if plain:
            units = units.with_values(row, qmin_pu=low.min() / mva, qmax_pu=high.max() / mva, q_per_p=np.nan)
    return replace(grid, generators=units)


def _with_held_upstream(grid: Grid, profile: Profile) -> Grid:
    """The voltage upstream is given, and no control."""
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
    grid = replace(grid, generators=units.with_values(rows, held=True)).noting(
        counted(units.id[rows], "slack", "held at the profile's vm_pu")
    )
    return with_set_points(grid, np.array(rows), units.vm_pu[rows])
