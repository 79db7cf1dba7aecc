"""Machines, batteries, SVCs, VSC stations and the generation beyond a boundary, all as generators."""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.powsybl.injections import delivered_mw
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes, texts
from orpf.cases.powsybl.set_points import (
    BATTERIES,
    BEYOND,
    GENERATORS,
    STATIONS,
    SVCS,
    regulated_buses,
    set_points,
)
from orpf.grid.capability import Capability
from orpf.grid.generators import Generators
from orpf.grid.keys import Key, q_ranges
from orpf.grid.tables import active_limits, join, table

_NO_LIMIT = 1e12  # anything larger means no limit, for which the format writes the largest float
_PLACEHOLDER_MVAR = 9999  # what UCTE-DEF files, and pypowsybl for them, give for no limit
_PLACEHOLDER_PU = _PLACEHOLDER_MVAR / BASE_MVA
_AT_REST_MW = 0.01
_PLAUSIBLE_PU, _CHECKED_ABOVE_KV = (0.8, 1.2), 20.0  # OpenLoadFlow's rule for a voltage set-point


def units(nodes: Nodes, boundaries: Any, far: Ints) -> Generators:
    """Return every unit, with its `key` and the bus that the source has it regulate."""
    found = join(
        _machines(nodes),
        _typed(_batteries(nodes), "BATTERY"),
        _typed(_svcs(nodes), "SVC"),
        _typed(_stations(nodes), "VSC"),
        _beyond(nodes, boundaries, far),
    )
    return found.with_powers(found.p_pu)


def _typed(found: Generators, name: str) -> Generators:
    return replace(found, type=np.full(len(found), name))


def not_started(rows: Any) -> Bools:
    """Mark the units at 0 MW that cannot run so low. OpenLoadFlow takes them as at rest."""
    idle = (rows.target_p.abs() < _AT_REST_MW) & (rows.min_p > _AT_REST_MW)
    return np.asarray(idle & ~rows.filter(["condenser", "fictitious"]).astype(bool).any(axis=1), bool)


def standing_pu(nodes: Nodes, ids: Any, kv: Floats) -> Floats:
    """Return the susceptance that each SVC's standby automaton adds, if the SVC regulates a voltage."""
    siemens = nodes.extension("standbyAutomaton").b0.reindex(ids).fillna(0.0).to_numpy(float)
    return siemens * set_points(nodes, SVCS).by_voltage[ids].to_numpy(bool) * kv**2 / BASE_MVA


def _machines(nodes: Nodes) -> Generators:
    rows, bus = nodes.connected(set_points(nodes, GENERATORS))
    resting = _resting(nodes, rows)
    text = "the Q of another terminal is not regulated, and its own set-point of Q holds"
    nodes.note(rows.index, rows.by_q, "generator", text)
    found = _units(
        nodes, rows, bus, rows.target_p, rows.by_voltage & ~resting, nodes.at(rows.regulated_bus_id)
    )
    percents = nodes.extension("coordinatedReactiveControl").q_percent.reindex(rows.index).fillna(0.0)
    plate = {"type": texts(rows.energy_source), "rating_pu": rows.rated_s.to_numpy(float) / BASE_MVA}
    limits: dict[str, Any] = active_limits(_limit(rows.min_p) / BASE_MVA, _limit(rows.max_p) / BASE_MVA)
    fixed = resting | _ucte_pq_nodes(nodes, rows)
    found = _with_limits(nodes, replace(found, **plate, **limits), rows, fixed, percents)
    return found.with_values(resting, pmin_pu=np.nan, pmax_pu=np.nan)


def _resting(nodes: Nodes, rows: Any) -> Bools:
    resting = not_started(rows)
    text = "at 0 MW and below the least P, so taken as not started: no voltage is held, and Q is no control"
    nodes.note(rows.index, resting & rows.by_voltage, "generator", text)
    return resting


def _ucte_pq_nodes(nodes: Nodes, rows: Any) -> Bools:
    """Mark the units of UCTE-DEF whose Q is constant, and note the limits that may not be the file's.

    pypowsybl widens a node's Q limits to take in its Q, and puts 9999 Mvar for missing or equal ones.
    """
    if nodes.network.source_format != "UCTE":
        return np.zeros(len(rows), bool)
    low, high, constant = rows.min_q_at_target_p, rows.max_q_at_target_p, ~rows.by_voltage
    unstated = (low == -_PLACEHOLDER_MVAR) | (high == _PLACEHOLDER_MVAR)
    text = "at a PQ node, so Q is held whatever its limits; a study's qmin_mvar and qmax_mvar free it"
    nodes.note(rows.index, constant & ~unstated & (low < high), "generator", text)
    text = (
        "a Q limit is 9999 Mvar or the node's own Q, which pypowsybl puts for one that is missing, equal to "
        "the other or short of that Q; check it, and give the true limits in a study"
    )
    made_up = unstated | (low == rows.set_mvar) | (high == rows.set_mvar)
    nodes.note(rows.index, ~constant & made_up, "regulating generator", text)
    return np.asarray(constant, bool)


def _batteries(nodes: Nodes) -> Generators:
    rows, bus = nodes.connected(set_points(nodes, BATTERIES))
    resting, target = _resting(nodes, rows), nodes.at(regulated_buses(nodes, rows))
    found = _units(nodes, rows, bus, rows.target_p, rows.by_voltage & ~resting, target)
    return _with_limits(nodes, found, rows, resting)


def _stations(nodes: Nodes) -> Generators:
    rows, bus = nodes.connected(set_points(nodes, STATIONS))
    target = nodes.at(rows.regulated_bus_id)
    as_set, p_mw = delivered_mw(nodes, rows, even_if_stranded=True), delivered_mw(nodes, rows)
    found = _with_limits(nodes, _units(nodes, rows, bus, as_set, rows.by_voltage, target), rows)
    # OpenLoadFlow reads the curve of a stranded link's station at the link's set-point, and not at 0 MW.
    found = found.with_powers(found.p_pu).with_values(as_set != p_mw, p_pu=0.0, capability=None)
    return replace(found, link=texts(rows.hvdc_line_id))


def _svcs(nodes: Nodes) -> Generators:
    """Return the SVCs. A standby automaton's susceptance is part of their Q, so it goes out with them."""
    rows, bus = nodes.connected(set_points(nodes, SVCS))
    found = _units(nodes, rows, bus, 0.0, rows.by_voltage, nodes.at(rows.regulated_bus_id))
    kv = nodes.buses.base_kv[bus]
    standing = standing_pu(nodes, rows.index, kv)
    np.add.at(nodes.buses.fixed_shunt_pu, bus, 1j * standing * ~found.regulates)
    low, high = (_limit(rows[key]) * kv**2 / BASE_MVA + standing for key in ("b_min", "b_max"))
    found = _with_keys(replace(found, qmin_pu=low, qmax_pu=high, q_exponent=np.full(len(rows), 2.0)))
    return found.with_values(~found.regulates & ~rows.by_q.to_numpy(bool), qmin_pu=0.0, qmax_pu=0.0)


def _beyond(nodes: Nodes, boundaries: Any, far: Ints) -> Generators:
    """Return the generation beyond the boundary lines. It is a neighbour's, so it is no control."""
    rows = set_points(nodes, BEYOND).reindex(boundaries.index).assign(name=boundaries.name)
    wanted = rows.by_voltage.eq(True).to_numpy() & ~not_started(rows[["target_p", "min_p"]].astype(float))
    active = wanted | rows[["target_p", "set_mvar"]].astype(float).fillna(0.0).any(axis=1).to_numpy()
    rows, bus = rows[active], far[active]
    found = _with_keys(_units(nodes, rows, bus, rows.target_p.astype(float).fillna(0.0), wanted[active], bus))
    text = "the voltage beyond is held with no Q limits, as pypowsybl's tables give none"
    nodes.note(found.id, found.regulates, "boundary line", text)
    return replace(found.with_fixed_q(~found.regulates), held=found.regulates)


def _units(nodes: Nodes, rows: Any, bus: Ints, p_mw: Any, wanted: Any, target: Ints) -> Generators:
    """Return units with no Q limits. As in OpenLoadFlow, one that cannot regulate injects its Q instead."""
    wanted, kv = np.asarray(wanted, bool), nodes.buses.base_kv[target]
    part = np.r_[nodes.view.synchronous_component, np.full(len(nodes.buses) - len(nodes.view), -1)]
    cut_off = wanted & ((target < 0) | (part[target] != part[bus]))
    nodes.note(rows.index, cut_off, "generator", "the regulated bus is out of reach, so Q is held instead")
    vm, (low, high) = rows.set_kv.to_numpy(float) / kv, _PLAUSIBLE_PU
    absurd = wanted & ~cut_off & ((vm < low) | (vm > high)) & (kv > _CHECKED_ABOVE_KV)
    text = f"the voltage set-point is outside {low}..{high} pu, so Q is held instead"
    nodes.note(rows.index, absurd, "generator", text)
    regulates = wanted & ~cut_off & ~absurd
    return table(
        Generators,
        texts(rows.index),
        texts(rows.name),
        bus=bus,
        p_pu=p_mw / BASE_MVA,
        q_pu=np.nan_to_num(rows.set_mvar.to_numpy(float)) / BASE_MVA,
        qmin_pu=-np.inf,
        qmax_pu=np.inf,
        vm_pu=np.where(regulates, vm, 1.0),
        regulates=regulates,
        is_slack=False,
        remote=np.where(regulates & (target != bus), target, -1),
    )


def _with_limits(
    nodes: Nodes, found: Generators, rows: Any, fixed: Bools | bool = False, percents: Any = 0.0
) -> Generators:
    """Return the units with Q limits and keys. One with no voltage to hold and no range has a fixed Q.

    A limit of 9999 Mvar is a placeholder, and gives no range.
    """
    curved = (rows.reactive_limits_kind == "CURVE").to_numpy()
    low, high = (_limit(rows[f"{side}_q_at_target_p"]) / BASE_MVA for side in ("min", "max"))
    areas = np.full(len(rows), None)
    if curved.any():
        points = nodes["reactive_capability_curve_points"]
        values = points[["p", "min_q", "max_q"]].to_numpy(float) / BASE_MVA
        points_of = points.groupby(level="id").indices
        for row in np.flatnonzero(curved):
            if (own := points_of.get(rows.index[row])) is not None and values[own, 1:].any():
                areas[row] = Capability.through(*values[own].T)
    low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
    found = _with_keys(replace(found, qmin_pu=low, qmax_pu=high, capability=areas), percents)
    unstated = (
        (low == -_PLACEHOLDER_PU) | (high == _PLACEHOLDER_PU) | (np.minimum(-low, high) > _PLACEHOLDER_PU)
    )
    rangeless = (unstated | (low == high)) & ~areas.astype(bool)
    return found.with_fixed_q(fixed | (rangeless & ~found.regulates))


def _with_keys(found: Generators, percents: Any = 0.0) -> Generators:
    pairs = zip(np.broadcast_to(percents, len(found)).tolist(), q_ranges(found).tolist(), strict=True)
    return replace(found, key=np.array([Key(*pair) for pair in pairs], object))


def _limit(values: Any) -> Floats:
    values = values.to_numpy(float)
    return np.where(np.abs(values) > _NO_LIMIT, np.copysign(np.inf, values), values)
