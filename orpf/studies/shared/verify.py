"""The independent check that solved rows have one setting, in plain arithmetic on their grids."""

from collections.abc import Sequence

import numpy as np

from orpf.arrays import Bools, Floats
from orpf.formulation.controls.kinds import device_values
from orpf.formulation.controls.table import Controls
from orpf.grid.demand import follows_voltage
from orpf.grid.grid import Grid
from orpf.search.verify import strays

_LEEWAY = 5.0  # on the tolerance: each of two rows may be off by that of a balance and of a tie


def unshared(solved: Sequence[Grid], is_shared: Bools, tol: float, base_mva: float) -> str:
    """Say what is wrong with the first control that is not shared as it should be, or return ""."""
    if not solved:
        return ""
    controls, allowed = Controls(solved[0]), _LEEWAY * tol
    shared_units = is_shared[controls.generators]
    spread = np.ptp([_settings(grid, shared_units, base_mva) for grid in solved], axis=0)
    for row in np.flatnonzero(is_shared & ~(spread <= allowed)).tolist():
        return f"{controls.name(row)} differs between the rows by {spread[row]:.3g} pu"
    for grid in solved:
        for row in np.flatnonzero(
            shared_units & (strays(grid, grid.generators, base_mva) > allowed)
        ).tolist():
            return f"{controls.name(row)} is off its set-point, and not at the Q limit that would explain it"
    return ""


def _settings(grid: Grid, shared_units: Bools, base_mva: float) -> Floats:
    """Return each control's setting. Sources count by their bus, and as 0 if their Q follows the voltage."""
    units = grid.generators
    q = grid.sum_at_buses(units.bus, units.q_pu * shared_units) * grid.base_mva / base_mva
    q[units.bus[follows_voltage(units)]] = 0.0
    own = np.where(units.holds_voltage, units.vm_pu, q[units.bus])
    return np.concatenate([own, device_values(grid)])
