"""What a tap changer's present position does to its winding."""

from typing import Any

import numpy as np

from orpf.arrays import Complexes, Floats
from orpf.cases.pandapower.rows import Rows

RATIO_TYPES = ("Ratio", "Symmetrical")


def tap_factor(net: Any, rows: Rows, side: str, tap: str = "tap") -> Complexes:
    """The factor on the rated voltage of the winding at `side`. Its angle is a phase shift."""
    kind, degrees = rows.text(f"{tap}_changer_type"), rows.number(f"{tap}_step_degree", np.nan)
    steps = np.nan_to_num(rows.number(f"{tap}_pos", np.nan) - rows.number(f"{tap}_neutral", np.nan))
    # At the star point, pandapower ignores a tap whose step has no angle, not even 0.
    steps[rows.flag("tap_at_star_point") & np.isnan(degrees)] = 0
    change, turn = steps * rows.number(f"{tap}_step_percent", 0.0) / 100, np.radians(np.nan_to_num(degrees))
    ideal = np.exp(1j * np.where(turn != 0, steps * turn, 2 * np.arcsin(change / 2)))
    factor = np.select(
        [kind == "Ideal", np.isin(kind, RATIO_TYPES)], [ideal, 1 + change * np.exp(1j * turn)], 1
    )
    if tap == "tap":
        angle = np.radians(at_present_step(net, rows, "angle_deg", 0.0))
        tabled = at_present_step(net, rows, "voltage_ratio", 1.0) * np.exp(1j * angle)
        factor = np.where(rows.flag("tap_dependency_table"), tabled, factor)
    return np.where(rows.text(f"{tap}_side") == side, factor, 1)


def at_present_step(net: Any, rows: Rows, column: str, default: float | None = None) -> Floats:
    """A column of the transformers, replaced by the characteristic table's for those that follow one."""
    values = rows.number(column, default)
    for row in np.flatnonzero(rows.flag("tap_dependency_table")):
        values[row] = rows.step_entry(net, row, "tap_pos").number(column)[0]
    return values
