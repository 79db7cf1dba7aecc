"""Loads that follow the voltage, as `runpp` has them.

It takes the plain mean of the percentages of a bus's loads, and applies that to all the bus's fixed power:
that of loads, motors, storage, wards and static generators, but not of a `gen`.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Complexes
from orpf.cases.generators import Generators
from orpf.cases.loads import Loads, part_of
from orpf.cases.pandapower.nodes import Nodes
from orpf.cases.pandapower.rows import Rows
from orpf.cases.tables import counted


def _bus_shares(nodes: Nodes) -> tuple[Complexes, Complexes]:
    """At each node, the shares of P (real) and Q (imaginary) that go as |V|, and as |V|²."""
    rows, count = Rows(nodes.net, "load"), len(nodes.buses)
    shares = np.zeros((2, count), complex)
    own = _own_shares(rows)
    if own.any() and nodes.options.get("voltage_depend_loads", True):
        bus, node = rows.number("bus"), nodes.at(rows)
        # Of fused buses, the last in the order of a set of all the loads' buses counts, in service or not.
        for each in set(nodes.net["load"]["bus"].tolist()):
            if (here := bus == each).any():
                shares[:, node[here][0]] = own[:, here].mean(axis=1)
    return shares[0], shares[1]


def _own_shares(rows: Rows) -> Any:
    return np.array(
        [[rows.number(f"const_{law}_{power}_percent", 0.0) for power in "pq"] for law in "iz"]
    ).transpose(0, 2, 1) @ [0.01, 0.01j]


def with_dependence(nodes: Nodes, loads: Loads, generators: Generators) -> tuple[Loads, Generators]:
    """Each keeps the shares of its bus, which no later change of its power alters."""
    current, admittance = shares = _bus_shares(nodes)
    if not np.any(shares):
        return loads, generators
    static, rows = np.char.startswith(generators.id, "sgen"), Rows(nodes.net, "load")
    mixed = (np.abs(_own_shares(rows) - np.array(shares)[:, nodes.at(rows)]) > 1e-12).any(axis=0)
    mixed |= np.isin(nodes.at(rows), generators.bus[static]) & np.any(shares, axis=0)[nodes.at(rows)]
    if mixed.any():
        text = (
            "as in runpp, the mean voltage dependence at its bus applies to all "
            "loads and static generators there"
        )
        nodes.notes.append(counted(rows.id[mixed], "load", text))
    loads = replace(
        loads,
        current_pu=part_of(current[loads.bus], loads.p_pu, loads.q_pu),
        admittance_pu=part_of(admittance[loads.bus], loads.p_pu, loads.q_pu),
        current_share=current[loads.bus],
        admittance_share=admittance[loads.bus],
    )
    return loads, replace(
        generators,
        current_share=current[generators.bus] * static,
        admittance_share=admittance[generators.bus] * static,
    )
