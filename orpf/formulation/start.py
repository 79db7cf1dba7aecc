"""The flat start."""

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid


def flat_voltages(grid: Grid) -> tuple[Floats, Floats]:
    buses = grid.buses
    return np.ones(len(buses)), np.where(buses.is_slack, buses.va_rad, buses.va_rad[buses.is_slack][0])
