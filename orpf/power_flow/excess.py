"""How far a power flow is past its limits, quickly enough for a search. The verification has its own code."""

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.formulation.network.equations import Network


def past_band(grid: Grid, voltages: Floats) -> Floats:
    """For each bus; negative below its band, and 0 within it."""
    vm = voltages[1::2]
    return vm - np.minimum(np.maximum(vm, grid.buses.vmin_pu), grid.buses.vmax_pu)


def past_ratings(grid: Grid, scale: float, network: Network, voltages: Floats) -> Floats:
    """For each end of each branch, per unit of the working base; 0 within its rating."""
    branches, vm = grid.branches, voltages[1::2]
    near = (vm * np.exp(1j * voltages[0::2]))[network.ends]
    current = np.abs(network.own * near.conj() + network.mutual * near[:, ::-1].conj())
    flows = np.where(branches.rates_current[:, None], current, current * vm[network.ends])
    return np.maximum(flows - scale * np.column_stack([branches.from_rating_pu, branches.to_rating_pu]), 0.0)
