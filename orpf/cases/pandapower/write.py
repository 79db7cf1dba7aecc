"""Writing a solved `Grid` as a pandapower net."""

from copy import copy
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp

from orpf.arrays import Bools, Complexes, Floats
from orpf.cases.pandapower.apply import write_settings
from orpf.cases.pandapower.library import Net, quietly, upgraded
from orpf.cases.pandapower.lines import EMERGENCY_COLUMNS
from orpf.cases.pandapower.rows import whole
from orpf.cases.pandapower.taps import NEW_STEP_PERCENT
from orpf.files import write_text
from orpf.grid.elements import Elements
from orpf.grid.generators import Generators
from orpf.grid.grid import Branches, Grid
from orpf.grid.tables import as_banks, listing, shunts_at_buses
from orpf.grid.topology import simplified

_NOMINAL_KV = 1.0  # for a bus whose source gives none
_UNRATED_PERCENT = 1e6  # a transformer must have a size, so an unrated one gets this `max_loading_percent`


def write_json(net: Any, path: Path) -> None:
    with quietly():
        write_text(path, pp.to_json(net))


def updated(source: Net, before: Grid, after: Grid, notes: list[str]) -> Any:
    """Return a copy of the net that reads as `before`, with the settings of `after` and no old results."""
    tables = {key: value for key, value in source.items() if not key.startswith(("_", "res_"))}
    copied = {key: copy(value) for key, value in tables.items()}  # this copies a table's cells too
    net = upgraded(copied | {"converged": False, "OPF_converged": False}, always=True)
    write_settings(net, before, after)
    if len(net["controller"]):
        notes.append("the net's controllers are kept; running them would move the set-points again")
    return net


def to_net(solved: Grid, notes: list[str]) -> Any:
    """Return a net with the same power flow, controls and limits. Its bus index is the grid's bus ids."""
    grid = simplified(solved, notes)
    buses, branches = grid.buses, grid.branches
    base_kv = np.where(buses.base_kv > 0, buses.base_kv, _NOMINAL_KV)
    if (unknown := ~(buses.base_kv > 0) & ~buses.is_internal).any():
        notes.append(
            f"written at {_NOMINAL_KV:g} kV, as they have no base voltage: bus {listing(buses.id[unknown])}"
        )
    if buses.is_internal.any():
        notes.append(f"star points are written as bus {listing(buses.id[buses.is_internal])}")
    if (np.isfinite(branches.from_rating_pu) | branches.has_emergency_rating)[~branches.rates_current].any():
        notes.append("MVA ratings are written as currents at 1 pu")

    is_trafo = (branches.from_ratio != 1) | (branches.shift_rad != 0)
    is_trafo |= base_kv[branches.from_bus] != base_kv[branches.to_bus]
    is_trafo[grid.taps.branch] = True
    symmetric = branches.impedance_pu == branches.reverse_impedance_pu
    is_line = ~is_trafo & symmetric
    # pandapower's lines have the same shunt at both ends, and its transformers no charging.
    kept = np.where(is_line & (branches.from_shunt_pu == branches.to_shunt_pu), branches.to_shunt_pu, 0)
    moved = shunts_at_buses(grid, kept, notes, "transformers' and uneven lines' charging is written as wards")
    with quietly():
        net = pp.create_empty_network(grid.name, sn_mva=grid.base_mva, add_stdtypes=False)
        _add_buses(net, grid, base_kv)
        _add_generators(net, grid)
        _add_costs(net, grid.generators, notes)
        _add_shunts(net, grid, base_kv, buses.fixed_shunt_pu + moved)
        _add_lines(net, grid, base_kv, is_line, kept[is_line])
        _add_transformers(net, grid, base_kv, is_trafo)
        for row in np.flatnonzero(~is_trafo & ~symmetric):
            ahead, back = branches.impedance_pu[row], branches.reverse_impedance_pu[row]
            between = buses.id[[branches.from_bus[row], branches.to_bus[row]]]
            pp.create_impedance(net, *between, ahead.real, ahead.imag, grid.base_mva, back.real, back.imag)
    return net


def _names(table: Elements) -> list[str]:
    """Return each element's name, or else its id, since the net numbers its elements afresh."""
    return [name or str(id) for id, name in zip(table.id.tolist(), table.name.tolist(), strict=True)]


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _add_buses(net: Any, grid: Grid, base_kv: Floats) -> None:
    buses, loads, base = grid.buses, grid.loads, grid.base_mva
    band: dict[str, Any] = {
        "min_vm_pu": np.fmax(buses.vmin_pu, 0.01),
        "max_vm_pu": np.fmin(buses.vmax_pu, 1.99),
    }
    if not np.isnan(buses.x + buses.y).any():
        band["geodata"] = list(zip(buses.x.tolist(), buses.y.tolist(), strict=True))
    pp.create_buses(net, len(buses), base_kv, index=buses.id, name=_names(buses), **band)
    if buses.has_emergency_band.any():
        net.bus["min_vm_nminus1_pu"] = buses.emergency_vmin_pu
        net.bus["max_vm_nminus1_pu"] = buses.emergency_vmax_pu
    if len(loads):
        pp.create_loads(net, buses.id[loads.bus], loads.p_pu * base, loads.q_pu * base, name=_names(loads))


def _add_generators(net: Any, grid: Grid) -> None:
    buses, generators, base = grid.buses, grid.generators, grid.base_mva

    def common(table: Any) -> dict[str, Any]:
        limits = {"min_q_mvar": _finite(table.qmin_pu * base), "max_q_mvar": _finite(table.qmax_pu * base)}
        for key, values in (("min_p_mw", table.pmin_pu), ("max_p_mw", table.pmax_pu)):
            limits[key] = _finite(values * base)
        return {"buses": buses.id[table.bus], "p_mw": table.p_pu * base, "name": _names(table), **limits}

    slacks = generators.take(generators.is_slack)
    shared = common(slacks)
    for row, bus in enumerate(slacks.bus):
        own = {key: shared[key][row] for key in shared.keys() - {"buses", "p_mw"}}
        pp.create_ext_grid(
            net,
            buses.id[bus],
            buses.vm_pu[bus],
            np.degrees(buses.va_rad[bus]),
            controllable=not slacks.held[row],
            **own,
        )
    if len(held := generators.take(generators.regulates & ~generators.is_slack)):
        pp.create_gens(net, vm_pu=held.vm_pu, controllable=~held.held, **common(held))
    if len(others := generators.take(~generators.regulates & ~generators.is_slack)):
        pp.create_sgens(
            net, q_mvar=others.q_pu * base, controllable=others.qmin_pu < others.qmax_pu, **common(others)
        )


def _add_costs(net: Any, generators: Generators, notes: list[str]) -> None:
    """Add the costs as far as pandapower can hold them: up to the square, or piecewise with no constant."""
    holds, slack = generators.regulates & ~generators.is_slack, generators.is_slack
    for kind, which in (("ext_grid", slack), ("gen", holds), ("sgen", ~holds & ~slack)):
        costs = {index: cost for index, cost in enumerate(generators.cost[which]) if cost and not cost.fault}
        if smooth := {index: [*cost.polynomial, 0, 0, 0][:3] for index, cost in costs.items() if not cost.mw}:
            constant, linear, square = np.array(list(smooth.values()), float).T
            pp.create_poly_costs(net, list(smooth), kind, linear, cp0_eur=constant, cp2_eur_per_mw2=square)
        for index in sorted(costs.keys() - smooth.keys()):
            mw, values = costs[index].mw, costs[index].values
            points = np.column_stack([mw[:-1], mw[1:], np.diff(values) / np.diff(mw)])
            pp.create_pwl_cost(net, index, kind, points.tolist())
    if any(cost and (any(cost.polynomial[3:]) or (cost.mw and cost.at(0.0))) for cost in generators.cost):
        notes.append("costs lose their powers above the square, and piecewise-linear ones their constant")


def _add_shunts(net: Any, grid: Grid, base_kv: Floats, fixed: Complexes) -> None:
    """Add the switchable shunts, and a ward for each bus's `fixed` admittance, which is never a control."""
    buses, shunts = grid.buses, as_banks(grid.shunts)
    if len(shunts):
        per_step = grid.base_mva * shunts.full_pu / shunts.steps
        steps = {"vn_kv": base_kv[shunts.bus], "max_step": shunts.steps, "name": _names(shunts)}
        pp.create_shunts(net, buses.id[shunts.bus], -per_step.imag, per_step.real, **steps)
        net.shunt["step"] = whole(shunts.position)
    if len(rows := np.flatnonzero(fixed)):
        power = grid.base_mva * fixed[rows]
        pp.create_wards(net, buses.id[rows], 0.0, 0.0, power.real, -power.imag, name="fixed shunt")


def _add_lines(net: Any, grid: Grid, base_kv: Floats, which: Bools, shunt_pu: Complexes) -> None:
    lines = grid.branches.take(which)
    if len(lines):
        kv = base_kv[lines.from_bus]
        ohm, siemens = lines.impedance_pu * kv**2 / grid.base_mva, 2 * shunt_pu * grid.base_mva / kv**2
        rating = np.minimum(lines.from_rating_pu, lines.to_rating_pu)
        size = np.where(np.isfinite(rating), rating, lines.ratings_after_outage_pu.min(axis=0))
        pp.create_lines_from_parameters(
            net,
            grid.buses.id[lines.from_bus],
            grid.buses.id[lines.to_bus],
            length_km=1.0,
            r_ohm_per_km=ohm.real,
            x_ohm_per_km=ohm.imag,
            c_nf_per_km=1e9 * siemens.imag / (2 * np.pi * net.f_hz),
            g_us_per_km=1e6 * siemens.real,
            max_i_ka=_finite(size * grid.base_mva / (np.sqrt(3) * kv)),
            name=_names(lines),
        )
        if lines.has_emergency_rating.any():
            net.line["max_loading_percent"] = np.where(size == rating, 100.0, _UNRATED_PERCENT)
            _add_emergency_ratings(net.line, lines, size)


def _add_emergency_ratings(frame: Any, branches: Branches, size_pu: Floats) -> None:
    """Add each branch's limit after an outage. It is written for all, as an empty cell would be no limit.

    It goes under both of pandapower's names for it.
    """
    limit = branches.ratings_after_outage_pu.min(axis=0)
    percent = np.divide(100 * limit, size_pu, out=np.full(len(limit), _UNRATED_PERCENT), where=limit < np.inf)
    for column in EMERGENCY_COLUMNS:
        frame[column] = percent


def _add_transformers(net: Any, grid: Grid, base_kv: Floats, which: Bools) -> None:
    trafos, taps = grid.branches.take(which), grid.taps
    if not len(trafos):
        return
    # A tap with no steps of its own gets them from a ratio of 1.
    step = np.where(np.isnan(taps.step), NEW_STEP_PERCENT / 100, taps.step)
    ratio = grid.branches.from_ratio[taps.branch]
    position = np.where(np.isnan(taps.position + taps.step), (ratio - 1) / step, taps.position)
    neutral, rows = trafos.from_ratio.copy(), (np.cumsum(which) - 1)[taps.branch]
    neutral[rows] = ratio - position * step
    rating = np.minimum(trafos.from_rating_pu, trafos.to_rating_pu)
    size = np.where(np.isfinite(rating), rating, 1.0)
    percent = 100 * size * trafos.impedance_pu
    pp.create_transformers_from_parameters(
        net,
        grid.buses.id[trafos.from_bus],
        grid.buses.id[trafos.to_bus],
        sn_mva=size * grid.base_mva,
        vn_hv_kv=base_kv[trafos.from_bus] * neutral,
        vn_lv_kv=base_kv[trafos.to_bus],
        vkr_percent=percent.real,
        vk_percent=np.copysign(np.abs(percent), percent.imag),
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.degrees(trafos.shift_rad),
        max_loading_percent=np.where(np.isfinite(rating), 100.0, _UNRATED_PERCENT),
        name=_names(trafos),
    )
    if trafos.has_emergency_rating.any():
        _add_emergency_ratings(net.trafo, trafos, size)
    ranges = (np.array([taps.min_ratio, taps.max_ratio]) - neutral[rows]) / step
    lowest, highest = whole(np.sort(ranges, axis=0))
    numbers = {"neutral": 0.0, "pos": whole(position), "min": lowest, "max": highest}
    for name, values in (numbers | {"step_percent": 100 * step / neutral[rows]}).items():
        net.trafo[f"tap_{name}"] = np.nan
        net.trafo.loc[rows, f"tap_{name}"] = values
    for name, text in (("tap_side", "hv"), ("tap_changer_type", "Ratio")):
        net.trafo[name] = None
        net.trafo.loc[rows, name] = text
