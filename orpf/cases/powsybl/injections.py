"""Loads and shunts, and the power that DC links carry.

A line-commutated station draws Q at its power factor.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orpf.arrays import Complexes, Floats, Ints
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes, texts
from orpf.cases.powsybl.set_points import CONVERTERS, set_points
from orpf.grid.curves import Curve
from orpf.grid.grid import Shunts
from orpf.grid.loads import Loads
from orpf.grid.tables import empty, join, table


def loads(nodes: Nodes, boundaries: Any, far: Ints) -> Loads:
    rows, bus = nodes.connected(nodes["loads"])
    stations, at = nodes.connected(nodes["lcc_converter_stations"])
    drawn = -delivered_mw(nodes, stations)
    needed = np.abs(drawn * np.tan(np.arccos(stations.power_factor.to_numpy(float))))
    extra = nodes.view[["fictitious_p0", "fictitious_q0"]].fillna(0.0)
    extra = extra[extra.any(axis=1)].assign(name="")
    unnamed = extra.set_axis([f"{id_}_fictitious" for id_ in nodes.buses.id[nodes.at(extra.index)]])
    return join(
        _loads(rows, bus, rows.p0, rows.q0),
        _loads(boundaries, far, boundaries.p0, boundaries.q0),
        replace(_loads(stations, at, drawn, needed), link=texts(stations.hvdc_line_id)),
        _loads(unnamed, nodes.at(extra.index), extra.fictitious_p0, extra.fictitious_q0),
        _detailed_converters(nodes),
    )


def _loads(rows: Any, bus: Ints, p_mw: Any, q_mvar: Any) -> Loads:
    powers = {"p_pu": p_mw / BASE_MVA, "q_pu": q_mvar / BASE_MVA}
    return table(Loads, texts(rows.index), texts(rows.name), bus=bus, **powers)


def delivered_mw(nodes: Nodes, stations: Any, even_if_stranded: bool = False) -> Floats:
    """Return what each station gives to its AC bus. A link's set-point is what its rectifier draws.

    A link carries nothing if a station is disconnected or stranded.
    """
    if not len(stations):
        return np.zeros(0)
    kinds = (nodes[f"{kind}_converter_stations"][["bus_id", "loss_factor"]] for kind in ("lcc", "vsc"))
    every = pd.concat([rows for rows in kinds if len(rows)])
    kept, dead = 1 - every.loss_factor.astype(float) / 100, set(every.index[nodes.at(every.bus_id) < 0])
    if not even_if_stranded:
        dead |= _stranded(nodes, every)
    delivered = {}
    for link in nodes["hvdc_lines"].itertuples():
        ends = link.converter_station1_id, link.converter_station2_id
        rectifier, inverter = ends if link.converters_mode.startswith("SIDE_1_RECTIFIER") else ends[::-1]
        if dead.isdisjoint(ends):
            sent = link.target_p * kept[rectifier]
            delivered[rectifier] = -link.target_p
            delivered[inverter] = (sent - link.r * (sent / link.nominal_v) ** 2) * kept[inverter]
    return np.array([delivered.get(id_, 0.0) for id_ in stations.index], float)


def _stranded(nodes: Nodes, stations: Any) -> set[str]:
    """Return the stations whose bus has no other real element. OpenLoadFlow stops their links."""
    loads, terminals = nodes["loads"], nodes["terminals"]
    unreal = loads.index[loads.fictitious.astype(bool) | (loads.type == "FICTITIOUS")]
    used = terminals.bus_id[
        ~terminals.index.isin([*stations.index, *nodes["busbar_sections"].index, *unreal])
    ]
    return set(stations.index[~stations.bus_id.isin(used)])


def _detailed_converters(nodes: Nodes) -> Loads:
    """Return as fixed loads the converters of a DC grid that is given node by node, and is not solved."""
    rows = set_points(nodes, CONVERTERS)
    rows = rows[nodes.at(rows.bus1_id) >= 0]
    p_mw = rows.target_p.where(rows.control_mode == "P_PCC", rows.p_ac)
    q_mvar = rows.q_ac.where(rows.by_voltage, rows.set_mvar)
    text = "the DC grid is not solved, so each is a fixed load, at its set-points or else its stored flow"
    nodes.note(rows.index, True, "converter", text)
    text = "no flow is stored, so 0 is taken; run a load flow in pypowsybl first"
    nodes.note(rows.index, p_mw.isna() | q_mvar.isna(), "converter", text)
    return _loads(rows, nodes.at(rows.bus1_id), p_mw.fillna(0.0), q_mvar.fillna(0.0))


def section_admittances(nodes: Nodes) -> dict[str, Complexes]:
    """Map each shunt's id to its admittances in siemens with 0, 1, 2… sections switched in."""
    found = {
        row.Index: complex(np.nan_to_num(row.g_per_section), row.b_per_section)
        * np.arange(row.max_section_count + 1)
        for row in nodes["linear_shunt_compensator_sections"].itertuples()
    }
    for id_, rows in nodes["non_linear_shunt_compensator_sections"].groupby(level="id"):
        found[id_] = np.r_[0, np.nan_to_num(rows.g.to_numpy()) + 1j * rows.b.to_numpy()]
    return found


def shunts(nodes: Nodes) -> Shunts:
    """Return the switchable shunts, and add the fixed parts to the nodes.

    A conductance that is out of proportion is fitted by a line through today's, whose offset is fixed.
    """
    rows, buses = nodes.connected(nodes["shunt_compensators"])
    sections, found, inexact = section_admittances(nodes), [], []
    for row, bus in zip(rows.itertuples(), buses.tolist(), strict=True):
        sizes = sections[row.Index] * nodes.buses.base_kv[bus] ** 2 / BASE_MVA
        today = sizes[int(row.section_count)]
        if not sizes.imag.any():
            nodes.buses.fixed_shunt_pu[bus] += today
            continue
        full = sizes[np.abs(sizes.imag).argmax()]
        fractions, fraction = sizes.imag / full.imag + 0.0, today.imag / full.imag + 0.0
        if not np.allclose(fractions * full, sizes, rtol=0, atol=1e-9):
            moves = fractions - fraction
            full = complex(moves @ (sizes.real - today.real) / (moves @ moves), full.imag)
            nodes.buses.fixed_shunt_pu[bus] += today.real - fraction * full.real
            inexact.append(row.Index)
        even = np.allclose(fractions, np.linspace(0, 1, len(sizes)), rtol=0, atol=1e-12)
        distinct, counts = np.unique(fractions, return_index=True)
        columns = {
            "full_pu": full,
            "fraction": fraction,
            "steps": len(sizes) - 1,
            "min_fraction": distinct[0],
            "uneven": None if even else Curve(tuple(distinct.tolist()), tuple(map(float, counts))),
        }
        found.append(table(Shunts, [row.Index], row.name, bus=bus, **columns))
    nodes.note(inexact, True, "shunt", "the conductance is exact only at today's section")
    return join(empty(Shunts), *found)
