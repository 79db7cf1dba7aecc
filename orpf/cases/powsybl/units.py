"""Machines, batteries, SVCs, VSC stations and the generation beyond a boundary, all as generators."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.capability import Capability
from orpf.cases.generators import Generators
from orpf.cases.powsybl.injections import delivered_mw
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes, texts
from orpf.cases.tables import active_limits, join, table

_NO_LIMIT = 1e12  # the format writes the largest float
_PLAUSIBLE_PU, _CHECKED_ABOVE_KV = (0.8, 1.2), 20.0  # OpenLoadFlow's rule for a voltage set-point


def units(nodes: Nodes, boundaries: Any, far: Ints) -> Generators:
    """Each has the bus that the source has it regulate. A `share` is NaN unless the source gives one."""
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


def not_started(machines: Any) -> Bools:
    """As in OpenLoadFlow, a machine at 0 MW that cannot run so low is at rest, though it is connected."""
    idle = (machines.target_p.abs() < 1e-4) & (machines.min_p > 1e-4)
    return np.asarray(idle & ~machines.condenser.astype(bool) & ~machines.fictitious.astype(bool), bool)


def _machines(nodes: Nodes) -> Generators:
    rows, bus = nodes.connected("generators")
    resting = not_started(rows)
    wanted = rows.voltage_regulator_on.to_numpy(bool)
    text = "at 0 MW and below the least P, so taken as not started: no voltage is held, and Q is no control"
    nodes.note(rows.index, resting & wanted, "generator", text)
    found = _units(nodes, rows, bus, rows.target_p, wanted & ~resting, nodes.at(rows.regulated_bus_id))
    keys = nodes.extension("coordinatedReactiveControl").q_percent.reindex(rows.index)
    plate = {"type": texts(rows.energy_source), "rating_pu": rows.rated_s.to_numpy(float) / BASE_MVA}
    found = replace(found, share=keys.to_numpy(float), **plate, **_active_limits(rows))
    found = _with_limits(nodes, found, rows, resting)
    return found.with_values(resting, pmin_pu=np.nan, pmax_pu=np.nan)


def _batteries(nodes: Nodes) -> Generators:
    rows, bus = nodes.connected("batteries")
    control = nodes.extension("voltageRegulation").reindex(rows.index)
    named = control.regulated_element_id.fillna("")
    places = nodes["injections"].bus_id if len(rows) else rows.bus_id
    target = np.where(named.isin(places.index), nodes.at(places.reindex(named).fillna("")), bus)
    rows = rows.assign(target_v=control.target_v)
    found = _units(nodes, rows, bus, rows.target_p, control.voltage_regulator_on.eq(True), target)
    return _with_limits(nodes, found, rows)


def _stations(nodes: Nodes) -> Generators:
    rows, bus = nodes.connected("vsc_converter_stations")
    target = nodes.at(rows.regulated_bus_id)
    found = _units(nodes, rows, bus, delivered_mw(nodes, rows), rows.voltage_regulator_on, target)
    return replace(_with_limits(nodes, found, rows), link=texts(rows.hvdc_line_id))


def _svcs(nodes: Nodes) -> Generators:
    """Its set-point of Q counts as drawn. One that is not regulating gives nothing."""
    rows, bus = nodes.connected("static_var_compensators")
    on, by_voltage = rows.regulating.to_numpy(bool), (rows.regulation_mode == "VOLTAGE").to_numpy()
    rows = rows.assign(target_q=np.where(on & ~by_voltage, -rows.target_q, 0.0))
    found = _units(nodes, rows, bus, 0.0, on & by_voltage, nodes.at(rows.regulated_bus_id))
    per_unit = nodes.buses.base_kv[bus] ** 2 / BASE_MVA
    standing = nodes.extension("standbyAutomaton").b0.reindex(rows.index).fillna(0.0).to_numpy(float)
    np.add.at(nodes.buses.fixed_shunt_pu, bus, 1j * standing * per_unit)
    free = found.regulates | (on & ~by_voltage)
    low, high = (np.where(free, _limit(rows[key]) * per_unit, 0.0) for key in ("b_min", "b_max"))
    return replace(found, qmin_pu=low, qmax_pu=high, q_exponent=np.full(len(rows), 2.0))


def _beyond(nodes: Nodes, boundaries: Any, far: Ints) -> Generators:
    """It is a neighbour's, so it is held."""
    rows = nodes["boundary_lines_generation"].reindex(boundaries.index).assign(name=boundaries.name)
    wanted = rows.voltage_regulator_on.eq(True).to_numpy()
    active = wanted | rows[["target_p", "target_q"]].astype(float).fillna(0.0).any(axis=1).to_numpy()
    rows, bus = rows[active], far[active]
    found = _units(nodes, rows, bus, rows.target_p.astype(float).fillna(0.0), wanted[active], bus)
    text = "the voltage beyond is held with no Q limits, as pypowsybl's tables give none"
    nodes.note(found.id, found.regulates, "boundary line", text)
    return replace(found.with_fixed_q(~found.regulates), held=found.regulates)


def _units(nodes: Nodes, rows: Any, bus: Ints, p_mw: Any, wanted: Any, target: Ints) -> Generators:
    """With no Q limits. As in OpenLoadFlow, one whose regulation makes no sense injects its Q instead."""
    wanted, kv = np.asarray(wanted, bool), nodes.buses.base_kv[target]
    part = np.r_[nodes.view.synchronous_component, np.full(len(nodes.buses) - len(nodes.view), -1)]
    cut_off = wanted & ((target < 0) | (part[target] != part[bus]))
    nodes.note(rows.index, cut_off, "generator", "the regulated bus is out of reach, so Q is held instead")
    vm, (low, high) = rows.target_v.to_numpy(float) / kv, _PLAUSIBLE_PU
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
        q_pu=np.nan_to_num(rows.target_q.to_numpy(float)) / BASE_MVA,
        qmin_pu=-np.inf,
        qmax_pu=np.inf,
        vm_pu=np.where(regulates, vm, 1.0),
        regulates=regulates,
        is_slack=False,
        remote=np.where(regulates & (target != bus), target, -1),
        share=np.nan,
    )


def _with_limits(nodes: Nodes, found: Generators, rows: Any, fixed: Bools | bool = False) -> Generators:
    """The Q of a unit with no voltage to hold is no control, unless its limits give it a range."""
    curved = (rows.reactive_limits_kind == "CURVE").to_numpy() & ~np.asarray(fixed)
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
    rangeless = ((np.isinf(low) & np.isinf(high)) | (low == high)) & ~areas.astype(bool)
    found = replace(found, qmin_pu=low, qmax_pu=high, capability=areas)
    return found.with_fixed_q(fixed | (rangeless & ~found.regulates))


def _limit(values: Any) -> Floats:
    values = values.to_numpy(float)
    return np.where(np.abs(values) > _NO_LIMIT, np.copysign(np.inf, values), values)


def _active_limits(rows: Any) -> dict[str, Any]:
    return active_limits(_limit(rows.min_p) / BASE_MVA, _limit(rows.max_p) / BASE_MVA)


def set_units(nodes: Nodes, ids: Any, **columns: Any) -> None:
    """Change units of any kind. The columns are a generator's, with a value for each id."""
    network, wanted = nodes.network, pd.DataFrame(columns, index=pd.Index(list(map(str, ids)), name="id"))
    for kind in ("generators", "vsc_converter_stations", "boundary_lines_generation"):
        if len(rows := wanted[wanted.index.isin(nodes[kind].index)]):
            getattr(network, f"update_{kind}")(rows)
    if len(rows := wanted[wanted.index.isin(nodes["static_var_compensators"].index)]):
        rows = rows.assign(target_q=-rows.target_q) if "target_q" in rows else rows
        if "voltage_regulator_on" in rows:
            rows = rows.drop(columns="voltage_regulator_on").assign(regulation_mode="REACTIVE_POWER")
        network.update_static_var_compensators(rows)
    if len(rows := wanted[wanted.index.isin(nodes["batteries"].index)]):
        if rows.columns.isin(["target_v", "voltage_regulator_on"]).any():
            network.update_extensions("voltageRegulation", rows)
        else:
            network.update_batteries(rows)
