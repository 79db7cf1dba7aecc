"""What grows in a study of the margin to collapse: every load, and every generator's active power."""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Complexes
from orpf.grid.dc_links import line_labels
from orpf.grid.grid import Grid


class Growth(NamedTuple):
    """The further power that each bus draws for a growth of 1, by how it goes with the voltage."""

    constant_pu: Complexes
    current_pu: Complexes  # as |V|
    admittance_pu: Complexes  # as |V|²


def growth_of(grid: Grid) -> Growth:
    """Return the growth of a grid. A DC line keeps its order, and a source its Q unless that is tied to P."""
    loads = grid.loads.take(line_labels(grid.loads) == "")
    units = grid.generators.take((line_labels(grid.generators) == "") & ~grid.generators.is_slack)
    current, admittance = units.p_pu * units.current_share.real, units.p_pu * units.admittance_share.real
    constant = units.p_pu * (1 + 1j * np.nan_to_num(units.q_per_p)) - current - admittance
    parts = (loads.constant_pu, constant), (loads.current_pu, current), (loads.admittance_pu, admittance)
    return Growth._make(
        grid.sum_at_buses(loads.bus, drawn) - grid.sum_at_buses(units.bus, given) for drawn, given in parts
    )
