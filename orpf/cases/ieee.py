"""pandapower's copies of the IEEE systems, restored to the IEEE data.

Each correction gives the right value (as in MATPOWER 8.1's files), so it changes nothing in a mended copy.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.grid import Grid
from orpf.cases.matpower import columns as c
from orpf.cases.matpower.costs import cost_table
from orpf.cases.matpower.read import to_grid
from orpf.cases.tables import numbered
from orpf.cases.topology import with_dc_angles

# fmt: off
# (from, to) of transformers: the tap is at the first bus.
_TAP_ENDS = {
    "ieee57": [
        (4, 18), (21, 20), (24, 26), (7, 29), (34, 32), (11, 41), (15, 45), (14, 46), (10, 51), (13, 49),
        (11, 43), (40, 56), (39, 57), (9, 55),
    ],
    "ieee300": [
        (3, 4), (63, 64), (189, 210), (193, 196), (201, 69), (202, 211), (204, 2040), (209, 198), (218, 219),
        (7062, 62), (7017, 17), (7039, 39), (7057, 57), (7044, 44), (7055, 55), (7071, 71),
    ],
}
# Total charging susceptance, pu.
_CHARGING = {
    "ieee118": {(65, 68): 0.638, (68, 81): 0.808, (86, 87): 0.0445, (68, 116): 0.164},
    "ieee300": {
        (126, 127): 0.25, (126, 129): 0.185, (126, 132): 0.321, (126, 157): 0.33, (126, 158): 0.335,
        (126, 169): 0.171, (148, 178): 0.074, (148, 179): 0.076, (217, 219): 0.02, (222, 237): 0.33,
        (227, 231): 0.186, (231, 232): 1.364,
    },
}
# fmt: on
# Generators' reactive limits by bus, Mvar.
_Q_LIMITS = {"ieee30": {1: (0, 10), 2: (-40, 50), 5: (-40, 40), 8: (-10, 40), 11: (-6, 24), 13: (-6, 24)}}
# Base voltages by bus, kV. The IEEE data gives none for the 14- and 57-bus systems.
_BASE_KV = {"ieee118": {68: 345, 116: 138}}
_NO_BASE_KV = ("ieee14", "ieee57")


def convert(name: str, function: str, vmin_pu: float, vmax_pu: float) -> Grid:
    import pandapower.networks

    from orpf.cases.pandapower.nodes import bus_coordinates
    from orpf.cases.pandapower.quiet import quietly

    with quietly():
        net = getattr(pandapower.networks, function)()
        case = _tables(net)
    case["bus"][:, [c.VMIN, c.VMAX]] = vmin_pu, vmax_pu
    _restore(name, case)
    grid = to_grid(case, name)
    x, y = bus_coordinates(net)
    ends = case["branch"][:, [c.F_BUS, c.T_BUS]].astype(int)
    branches = replace(
        grid.branches, id=numbered(f"{start}-{end}" for start, end in ends)
    )  # as in the literature
    buses = replace(grid.buses, x=x, y=y)
    taps, spare = (replace(each, id=branches.id[each.branch]) for each in (grid.taps, grid.spare_taps))
    return with_dc_angles(
        replace(grid, buses=buses, branches=branches, taps=taps, spare_taps=spare, slack_q="free")
    )


def _tables(net: Any) -> c.Case:
    """The net as MATPOWER tables, under the IEEE bus numbers."""
    from pandapower.converter.pypower import to_ppc

    from orpf.cases.pandapower.costs import read_costs

    arrays = to_ppc(net, init="flat", mode="pf", trafo_model="pi", calculate_voltage_angles=True)
    bus, branch = arrays["bus"][:, : c.VMIN + 1].real.copy(), arrays["branch"][:, : c.ANGMAX + 1].real.copy()
    numbers = net.bus.name.to_numpy(int)
    numbers = numbers - numbers.min() + 1  # every system starts at bus 1
    bus[:, c.BUS_I] = numbers
    branch[:, [c.F_BUS, c.T_BUS]] = numbers[branch[:, [c.F_BUS, c.T_BUS]].astype(int)]
    branch[:, c.RATE_A] = 0  # the IEEE data has no ratings
    branch[:, c.TAP] = branch[:, c.TAP].round(10)  # the ratio 1 must be exact: it marks a branch with no tap
    branch[: len(net.line), c.TAP] = 0
    bus[:, c.BUS_AREA], bus[:, c.ZONE] = 1, net.bus.zone.to_numpy(float)
    gen = np.vstack([_generators(net.ext_grid.assign(p_mw=0.0), numbers), _generators(net.gen, numbers)])
    costs, order = dict(read_costs(net)), np.argsort(gen[:, c.GEN_BUS])
    owners = [f"{kind} {index}" for kind in ("ext_grid", "gen") for index in net[kind].index]
    return {
        "baseMVA": float(net.sn_mva),
        "bus": bus,
        "gen": gen[order],
        "gencost": cost_table([costs[owners[row]] for row in order]),
        "branch": branch,
    }


def _generators(frame: Any, numbers: Ints) -> Floats:
    gen = np.zeros((len(frame), c.PMIN + 1))
    gen[:, c.GEN_BUS], gen[:, c.GEN_STATUS] = numbers[frame.bus], 1
    gen[:, [c.PG, c.QMAX, c.QMIN, c.VG]] = frame[["p_mw", "max_q_mvar", "min_q_mvar", "vm_pu"]]
    gen[:, [c.PMIN, c.PMAX]] = frame[["min_p_mw", "max_p_mw"]]
    return gen


def _restore(name: str, case: c.Case) -> None:
    bus, gen, branch = case["bus"], case["gen"], case["branch"]

    def between(ends: tuple[int, int]) -> Any:
        return np.isin(branch[:, [c.F_BUS, c.T_BUS]], ends).all(axis=1)

    for ends in _TAP_ENDS.get(name, []):
        branch[np.ix_(between(ends), [c.F_BUS, c.T_BUS])] = ends
    for ends, charging in _CHARGING.get(name, {}).items():
        branch[between(ends), c.BR_B] = charging
    for number, limits in _Q_LIMITS.get(name, {}).items():
        gen[np.ix_(gen[:, c.GEN_BUS] == number, [c.QMIN, c.QMAX])] = limits
    for number, base_kv in _BASE_KV.get(name, {}).items():
        bus[bus[:, c.BUS_I] == number, c.BASE_KV] = base_kv
    if name in _NO_BASE_KV:
        bus[:, c.BASE_KV] = 0
