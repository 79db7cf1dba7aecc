"""The sparsity patterns of the AC equations, in the order in which the kernels write their values."""

import numpy as np

from orpf.arrays import Ints
from orpf.formulation.equations import Network, Offsets
from orpf.solvers.kkt import Structure

Part = tuple[Ints, Ints]  # rows and columns, with one line per element


def build_structure(net: Network, variables: int) -> tuple[Structure, Offsets, Offsets]:
    """The structure, with the offsets into the Jacobian's values and into the Hessian's."""
    buses, rated = len(net.bus_shunts), np.flatnonzero(net.rated_of_branch >= 0)
    # 2·bus is the index of both its angle and its P row; 2·bus + 1 of its magnitude and its Q row.
    bus = np.arange(2 * buses).reshape(-1, 2)
    branch = bus[net.ends].reshape(-1, 4)  # θ_from, V_from, θ_to, V_to
    tap = np.column_stack([branch[net.tap_branches], net.tap_variables])
    shunt = np.column_stack([bus[net.shunt_buses], np.arange(variables - len(net.shunt_buses), variables)])
    flow_rows = 2 * buses + np.arange(2 * len(rated)).reshape(-1, 2)
    # A rated branch with no free tap writes a zero for it, which may as well go to its angle.
    flow = np.column_stack([branch[rated], branch[rated, 0]])
    tapped = net.tap_of_branch[rated] >= 0
    flow[tapped, 4] = net.tap_variables[net.tap_of_branch[rated[tapped]]]

    jacobian_rows, jacobian_columns, jacobian_offsets = _join(
        (bus[:, [0, 0, 1, 1]], bus[:, [0, 1, 0, 1]]),
        (branch[:, [0, 0, 1, 1, 2, 2, 3, 3]], branch[:, [2, 3, 2, 3, 0, 1, 0, 1]]),
        (tap[:, :4], tap[:, [4, 4, 4, 4]]),
        (shunt[:, :2], shunt[:, [2, 2]]),
        (np.repeat(flow_rows, 5, axis=1), flow[:, [0, 1, 2, 3, 4, 2, 3, 0, 1, 4]]),
    )
    hessian_rows, hessian_columns, hessian_offsets = _join(
        (bus[:, [0, 0, 1]], bus[:, [0, 1, 1]]),
        (branch[:, [0, 0, 1, 1]], branch[:, [2, 3, 2, 3]]),
        (tap, tap[:, [4, 4, 4, 4, 4]]),
        (shunt[:, 1:2], shunt[:, 2:]),
        (flow[:0], flow[:0]),
    )
    of_bus, controls = bus.ravel() // 2, buses + np.arange(variables - 2 * buses)
    of_flow = buses + len(controls) + np.arange(2 * len(rated)) // 2
    structure = Structure(
        variables,
        2 * buses + 2 * len(rated),
        jacobian_rows,
        jacobian_columns,
        hessian_rows,
        hessian_columns,
        blocks=np.concatenate([of_bus, controls, of_bus, of_flow]),
    )
    return structure, jacobian_offsets, hessian_offsets


def _join(*parts: Part) -> tuple[Ints, Ints, Offsets]:
    rows, columns = (np.concatenate([part[side].ravel() for part in parts]) for side in (0, 1))
    return rows, columns, Offsets(*np.cumsum([part[0].size for part in parts[:-1]]).tolist())
