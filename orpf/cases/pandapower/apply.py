"""Writing an answer's set-points into a net."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.cases.pandapower.rows import Rows
from orpf.cases.pandapower.taps import SIDES, changers


def write_settings(net: Any, before: Grid, after: Grid) -> None:
    """Move `net`, which reads as `before`, to the settings of `after`. What has not moved is not touched."""
    generators = after.generators
    vm_pu = after.buses.vm_pu[generators.bus]
    for kind, column, suffix in (
        ("ext_grid", "vm_pu", ""),
        ("gen", "vm_pu", ""),
        ("xward", "vm_pu", ""),
        ("dcline", "vm_from_pu", " from"),
        ("dcline", "vm_to_pu", " to"),
    ):
        rows = Rows(net, kind)
        _write(net, rows, column, _by_row(np.char.add(rows.id, suffix), generators.id, vm_pu))

    rows = Rows(net, "sgen")
    moved = generators.q_pu != before.generators.q_pu
    q_mvar = _by_row(rows.id, generators.id[moved], generators.q_pu[moved] * after.base_mva)
    _write(net, rows, "q_mvar", q_mvar / rows.number("scaling", 1.0))

    rows, shunts = Rows(net, "shunt"), after.shunts.take(after.shunts.fraction != before.shunts.fraction)
    _write(net, rows, "step", whole(_by_row(rows.id, shunts.id, shunts.fraction * shunts.steps)))

    change = after.tap_ratios / before.tap_ratios
    moved = np.abs(change - 1) > 1e-12
    for kind in SIDES:
        rows = Rows(net, kind)
        _move_taps(net, rows, _by_row(rows.id, after.taps.id[moved], change[moved]))


def whole(values: Floats) -> Floats:
    """Whole numbers where the values are that but for rounding."""
    nearest = np.round(values)
    return np.where(np.abs(values - nearest) <= 1e-6, nearest + 0.0, values)


def _move_taps(net: Any, rows: Rows, change: Floats) -> None:
    found, moved = changers(rows), ~np.isnan(change)
    # A new tap changer gets a step near the usual one that reaches the ratio at a whole position.
    new, distance = moved & ~found.exists, found.factor * change - 1
    step = np.where(
        new, np.abs(distance) / np.maximum(np.round(np.abs(distance) / found.step), 1), found.step
    )
    _write(net, rows, "tap_pos", whole(found.neutral + distance / step))
    # pandapower honours the position only once the tap changer is fully described.
    _write(net, rows, "tap_neutral", np.where(new, found.neutral, np.nan))
    _write(net, rows, "tap_step_percent", np.where(new, 100 * step, np.nan))
    _label(net, rows, "tap_side", new, "hv")
    _label(net, rows, "tap_changer_type", new | (moved & found.ignored), "Ratio")
    if new.any():
        _write(net, rows, "tap_step_degree", np.where(new, 0.0, np.nan))
        for column in {"tap_at_star_point", "tap_dependency_table"} & set(rows.frame):
            net[rows.kind].loc[rows.index[new], column] = False
        for column in {"tap_min", "tap_max"} & set(rows.frame):
            net[rows.kind][column] = net[rows.kind][column].mask(net[rows.kind].index.isin(rows.index[new]))


def _by_row(wanted: NDArray[Any], ids: NDArray[Any], values: Floats) -> Floats:
    known = dict(zip(ids.tolist(), values.tolist(), strict=True))
    return np.array([known.get(id, np.nan) for id in wanted.tolist()], float)


def _write(net: Any, rows: Rows, column: str, values: Floats) -> None:
    """Write the values that are not NaN. A column of integers stays one if it can."""
    given, frame = ~np.isnan(values), net[rows.kind]
    if given.any():
        if column not in frame:
            frame[column] = np.nan
        if frame[column].dtype.kind not in "iu" or (values[given] % 1).any():
            frame[column] = frame[column].astype(float)
        frame.loc[rows.index[given], column] = values[given].astype(frame[column].to_numpy().dtype)


def _label(net: Any, rows: Rows, column: str, which: NDArray[np.bool_], text: str) -> None:
    if which.any():
        frame = net[rows.kind]
        frame[column] = frame[column].astype(object) if column in frame else None
        frame.loc[rows.index[which], column] = text
