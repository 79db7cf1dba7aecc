"""Loads that follow the voltage, as `runpp` has them.

It takes the plain mean of the percentages of a bus's loads, and applies that to all the bus's fixed power,
even that of static generators.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Complexes, Floats
from orpf.cases.generators import Generators
from orpf.cases.loads import Loads
from orpf.cases.pandapower.nodes import Nodes
from orpf.cases.pandapower.rows import Rows
from orpf.cases.tables import counted


def bus_shares(nodes: Nodes) -> tuple[Complexes, Complexes]:
    """At each node, the shares of P (real) and Q (imaginary) that go as |V|, and as |V|²."""
    rows, count = Rows(nodes.net, "load"), len(nodes.buses)
    shares = np.zeros((2, count), complex)
    own = _own_shares(rows)
    if own.any() and nodes.options.get("voltage_depend_loads", True):
        bus, node = rows.number("bus"), nodes.at(rows)
        for each in set(bus.astype(np.int64).tolist()):  # of fused buses, the last in this order counts
            shares[:, node[bus == each][0]] = own[:, bus == each].mean(axis=1)
    return shares[0], shares[1]


def _own_shares(rows: Rows) -> Any:
    return np.array(
        [[rows.number(f"const_{law}_{power}_percent", 0.0) for power in "pq"] for law in "iz"]
    ).transpose(0, 2, 1) @ [0.01, 0.01j]


def with_dependence(nodes: Nodes, loads: Loads, generators: Generators) -> Loads:
    """A static generator's part is carried by the first load at its bus."""
    shares = bus_shares(nodes)
    if not np.any(shares):
        return loads
    static = generators.take(np.char.startswith(generators.id, "sgen"))
    powers, (buses, first) = loads.p_pu + 1j * loads.q_pu, np.unique(loads.bus, return_index=True)
    injected = np.zeros(len(nodes.buses), complex)
    np.add.at(injected, static.bus, static.p_pu + 1j * static.q_pu)
    powers[first] -= injected[buses]
    rows = Rows(nodes.net, "load")
    mixed = (np.abs(_own_shares(rows) - np.array(shares)[:, nodes.at(rows)]) > 1e-12).any(axis=0)
    mixed |= (injected * np.any(shares, axis=0))[nodes.at(rows)] != 0
    if mixed.any():
        text = (
            "as in runpp, the mean voltage dependence at its bus applies to all "
            "loads and static generators there"
        )
        nodes.notes.append(counted(rows.id[mixed], "load", text))
    current, admittance = (
        share.real[loads.bus] * powers.real + 1j * share.imag[loads.bus] * powers.imag for share in shares
    )
    return replace(loads, current_pu=current, admittance_pu=admittance)


def q_factors(net: Any, rows: Rows, vm_pu: Floats) -> Floats:
    """What `runpp` multiplies each static generator's Q by, at these voltages of their buses."""
    nodes = Nodes(net)
    current, admittance = (share.imag[nodes.at(rows)] for share in bus_shares(nodes))
    return 1 + current * (vm_pu - 1) + admittance * (vm_pu**2 - 1)
