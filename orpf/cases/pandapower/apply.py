"""Writing an answer's set-points into a net, also where a generator's `scaling` is in the way.

An sgen's Q limits hold for what it injects, after its `scaling`. In two cases the scaling is set to 1, and
`p_mw` is multiplied by the old one instead: when `q_mvar` would otherwise lie past those limits, and when a
study changes a generator whose scaling is 0. A capability curve is then replaced by its limits at that P.
"""

from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.cases.pandapower.options import clips_q, settle
from orpf.cases.pandapower.rows import Rows, by_row, whole
from orpf.cases.pandapower.taps import SIDES, changers
from orpf.grid.grid import Grid

_LIMIT_TOLERANCE = 1e-5  # a Q that the solver left this share past a limit is written at the limit


def write_settings(net: Any, before: Grid, after: Grid) -> None:
    """Move `net`, which reads as `before`, to the settings of `after`. What has not moved is not touched."""
    generators = after.generators
    vm_pu = after.local_set_points
    for kind, column, suffix in (
        ("ext_grid", "vm_pu", ""),
        ("gen", "vm_pu", ""),
        ("xward", "vm_pu", ""),
        ("svc", "set_vm_pu", ""),
        ("ssc", "set_vm_pu", ""),
        ("dcline", "vm_from_pu", " from"),
        ("dcline", "vm_to_pu", " to"),
    ):
        rows = Rows(net, kind)
        if kind == "ssc":  # a fixed one holds its internal voltage instead
            rows.keep(rows.flag("controllable", True))
        rows.write_numbers(column, by_row(np.char.add(rows.id, suffix), generators.id, vm_pu))

    moved = generators.q_pu != before.generators.q_pu
    _write_static_q(net, after, moved)

    rows = Rows(net, "vsc")  # its Q counts as drawn
    settings = np.where(
        generators.regulates, vm_pu, np.where(moved, -generators.q_pu * after.base_mva, np.nan)
    )
    rows.write_numbers("control_value_ac", by_row(rows.id, generators.id, settings))

    rows, shunts = Rows(net, "shunt"), after.shunts.take(after.shunts.fraction != before.shunts.fraction)
    rows.write_numbers("step", whole(by_row(rows.id, shunts.id, shunts.fraction * shunts.steps)))

    change = after.tap_ratios / before.tap_ratios
    moved = np.abs(change - 1) > 1e-12
    for kind in SIDES:
        rows = Rows(net, kind)
        even, tabled = moved & ~after.taps.whole_steps, moved & after.taps.whole_steps
        _move_taps(rows, by_row(rows.id, after.taps.id[even], change[even]))
        rows.write_numbers(
            "tap_pos", whole(by_row(rows.id, after.taps.id[tabled], after.taps.position[tabled]))
        )


def _write_static_q(net: Any, after: Grid, moved: Bools) -> None:
    """Write the Q of the moved sgens. A scaling that would put `q_mvar` past its limits is reset to 1."""
    rows, units = Rows(net, "sgen"), after.generators.take(moved)
    q, low, high = (
        after.base_mva * by_row(rows.id, units.id, values)
        for values in (units.q_pu, units.qmin_pu, units.qmax_pu)
    )
    within = np.clip(q, low, high)
    q = np.where(np.isclose(q, within, rtol=_LIMIT_TOLERANCE, atol=0), within, q)
    if not clips_q(net):  # or else the grid's limits are scaled already
        unscaled = q / rows.number("scaling", 1.0)
        drop_scaling(rows, (unscaled < low) | (unscaled > high), after)
    rows.write_numbers("q_mvar", q / Rows(net, "sgen").number("scaling", 1.0))


def drop_scaling(rows: Rows, which: Bools, grid: Grid) -> None:
    """Give these rows a scaling of 1, and the powers and Q limits that they have in `grid`."""
    units, scaling = grid.generators, rows.number("scaling", 1.0)
    which = which & (scaling != 1)
    if not which.any():
        return
    settle(rows.net)
    columns = {"p_mw": units.p_pu, "q_mvar": units.q_pu} if rows.kind == "sgen" else {"p_mw": units.p_pu}
    for column, values in columns.items():
        rows.write_numbers(column, grid.base_mva * by_row(rows.id, units.id, values), where=which)
    rows.write_numbers("scaling", 1.0, where=which)
    # A curve is against the unscaled P, so it would now give other limits.
    write_q_limits(rows, which & (rows.flag("reactive_capability_curve") | clips_q(rows.net)), grid)
    if rows.kind == "sgen":  # a scaling of 0 held it
        rows.write_flag("controllable", which & (scaling == 0) & rows.flag("controllable"), False)


def write_q_limits(rows: Rows, which: Bools, grid: Grid) -> None:
    """Give these rows the Q limits that they have in `grid`, in the place of any curve."""
    units = grid.generators
    for column, limits in (("min_q_mvar", units.qmin_pu), ("max_q_mvar", units.qmax_pu)):
        rows.write_numbers(column, grid.base_mva * by_row(rows.id, units.id, limits), where=which)
    rows.write_flag("reactive_capability_curve", which & rows.flag("reactive_capability_curve"), False)


def _move_taps(rows: Rows, change: Floats) -> None:
    """Multiply each tap's ratio by `change`, unless that is NaN, adding a tap changer if it has none."""
    found, moved = changers(rows), ~np.isnan(change)
    # A new tap changer gets a step near the usual one that reaches the ratio at a whole position.
    new, distance = moved & ~found.exists, found.factor * change - 1
    step = np.where(
        new, np.abs(distance) / np.maximum(np.round(np.abs(distance) / found.step), 1), found.step
    )
    rows.write_numbers("tap_pos", whole(found.neutral + distance / step))
    # pandapower honours the position only once the tap changer is fully described.
    rows.write_numbers("tap_neutral", found.neutral, where=new)
    rows.write_numbers("tap_step_percent", 100 * step, where=new)
    rows.write_text("tap_side", new, "hv")
    rows.write_text("tap_changer_type", new | (moved & found.ignored), "Ratio")
    if new.any():
        rows.write_numbers("tap_step_degree", 0.0, where=new)
        frame = rows.net[rows.kind]
        for column in {"tap_at_star_point", "tap_dependency_table"} & set(rows.frame):
            frame.loc[rows.index[new], column] = False
        for column in {"tap_min", "tap_max"} & set(rows.frame):
            frame[column] = frame[column].mask(frame.index.isin(rows.index[new]))
