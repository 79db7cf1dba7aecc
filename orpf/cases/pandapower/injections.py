"""What a net has at its buses: loads, generators and shunts."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orpf.arrays import Floats, Ints, Objects
from orpf.cases.pandapower.nodes import Nodes
from orpf.cases.pandapower.rows import Rows
from orpf.errors import InputError
from orpf.grid.capability import Capability
from orpf.grid.demand import follows_voltage, with_bus_shares
from orpf.grid.generators import Generators
from orpf.grid.grid import Branches, Shunts
from orpf.grid.loads import Loads
from orpf.grid.tables import branch_table, counted, empty, join, table


def loads(nodes: Nodes) -> Loads:
    parts: list[Loads] = []

    def add(rows: Rows, p_mw: Floats, q_mvar: Floats) -> None:
        if not len(rows) and parts:
            return
        scale = rows.number("scaling", 1.0) / nodes.base_mva
        parts.append(
            table(
                Loads, rows.id, rows.text("name"), bus=nodes.at(rows), p_pu=p_mw * scale, q_pu=q_mvar * scale
            )
        )

    for kind in ("load", "storage"):
        rows = Rows(nodes.net, kind)
        add(rows, rows.number("p_mw"), rows.number("q_mvar"))
        nodes.note(rows, rows.flag("controllable"), "marked controllable, but held at the given P and Q")

    rows = Rows(nodes.net, "motor")
    p_mw = rows.number("pn_mech_mw") * rows.number("loading_percent") / rows.positive("efficiency_percent")
    cos_phi = rows.positive("cos_phi")
    rows.refuse(cos_phi > 1, "its cos_phi is {:g}, above 1", cos_phi)
    add(rows, p_mw, np.abs(p_mw) * np.sqrt(1 / cos_phi**2 - 1))
    for kind in ("ward", "xward"):
        rows = Rows(nodes.net, kind)
        add(rows, rows.number("ps_mw"), rows.number("qs_mvar"))
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        rows = Rows(nodes.net, kind)
        p_mw = np.sum([rows.number(f"p_{phase}_mw") for phase in "abc"], axis=0)
        add(rows, sign * p_mw, sign * np.sum([rows.number(f"q_{phase}_mvar") for phase in "abc"], axis=0))
        nodes.note(rows, True, "taken as balanced, with the sum of the three phases")
    return join(*parts)


def generators(nodes: Nodes) -> Generators:
    """Return the net's sources as generators. Also mark the slack nodes, and give them their angles."""
    grids = Rows(nodes.net, "ext_grid")
    gens = Rows(nodes.net, "gen")
    slack = gens.flag("slack")
    at_grids, at_gens = nodes.at(grids), nodes.at(gens)
    nodes.buses.is_slack[at_grids] = nodes.buses.is_slack[at_gens[slack]] = True
    nodes.buses.va_rad[at_grids] = (
        np.radians(grids.number("va_degree", 0.0)) * bool(nodes.options.get("calculate_voltage_angles", True))
        + 0.0
    )
    p_mw = np.where(slack, gens.number("p_mw", 0.0), gens.number("p_mw", np.nan)) * gens.number(
        "scaling", 1.0
    )
    sources = join(
        regulating(nodes, grids, at_grids, 0.0, grids.number("vm_pu"), _q_limits(nodes, grids), True),
        regulating(nodes, gens, at_gens, p_mw, gens.number("vm_pu"), _q_limits(nodes, gens), slack),
    )
    # As in pandapower's own optimisation, by default an ext_grid is held and a gen is free.
    holds = np.r_[~grids.flag("controllable"), ~gens.flag("controllable", True)]
    sources = replace(
        sources, source_holds=holds, no_exchange=(sources.qmin_pu == 0) & (sources.qmax_pu == 0)
    )
    areas = _capabilities(nodes, gens, 1.0)
    sources = replace(sources, capability=np.r_[np.full(len(grids), None), areas])
    return join(sources, _static_generators(nodes), *_dc_terminals(nodes))


def shunts(nodes: Nodes) -> Shunts:
    """Return the shunts that can be switched, and add the others to the nodes as fixed admittances."""
    fixed = nodes.buses.fixed_shunt_pu
    for kind in ("ward", "xward"):
        rows = Rows(nodes.net, kind)
        np.add.at(
            fixed, nodes.at(rows), (rows.number("pz_mw") - 1j * rows.number("qz_mvar")) / nodes.base_mva
        )

    rows = Rows(nodes.net, "shunt")
    bus, step, tabled = nodes.at(rows), rows.number("step", 1.0), rows.flag("step_dependency_table")
    rows.refuse((step < 0) | (step > 1e9), "its step is {:g}", step)
    base_kv = nodes.buses.base_kv[bus]
    scale = (base_kv / rows.positive("vn_kv", base_kv)) ** 2 / nodes.base_mva
    per_step = (rows.number("p_mw", 0.0) - 1j * rows.number("q_mvar")) * scale
    steps = np.ceil(np.maximum(np.minimum(rows.number("max_step", 1.0), 1e9), step))
    today = per_step * step
    for row in np.flatnonzero(tabled):
        entries = rows.step_entry(row, "step")
        today[row] = (entries.number("p_mw", 0.0) - 1j * entries.number("q_mvar"))[0] * scale[row]
    nodes.note(rows, tabled, "held at the present step, as the steps come from a table")
    free = ~tabled & (per_step.imag != 0) & (steps > 0)
    np.add.at(fixed, bus[~free], today[~free])
    names = rows.text("name")
    return table(
        Shunts, rows.id, names, bus=bus, full_pu=per_step * steps, fraction=step / steps, steps=steps
    ).take(free)


def regulating(
    nodes: Nodes,
    rows: Rows,
    bus: Ints,
    p_mw: Any,
    vm_pu: Floats,
    q_mvar: Any,
    slack: Any = False,
    suffix: str = "",
) -> Generators:
    """Return these rows as generators that hold `vm_pu`, within the pair of limits `q_mvar`."""
    return table(
        Generators,
        np.char.add(rows.id, suffix),
        rows.text("name"),
        bus=bus,
        p_pu=p_mw / nodes.base_mva,
        q_pu=0,
        qmin_pu=q_mvar[0] / nodes.base_mva,
        qmax_pu=q_mvar[1] / nodes.base_mva,
        vm_pu=vm_pu,
        regulates=True,
        is_slack=slack,
        **_nameplates(nodes, rows),
    )


def _nameplates(nodes: Nodes, rows: Rows) -> dict[str, Any]:
    """Return the columns of type and rating. Only rules use them, so a bad rating counts as none."""
    try:
        rating = rows.number("sn_mva", np.nan)
    except InputError:
        rating = np.array(pd.to_numeric(rows.frame["sn_mva"], errors="coerce"), float)
    usable = (rating >= 0) & np.isfinite(rating)
    return {"type": rows.text("type"), "rating_pu": np.where(usable, rating / nodes.base_mva, np.nan)}


def _static_generators(nodes: Nodes) -> Generators:
    if not len(rows := Rows(nodes.net, "sgen")):
        return empty(Generators)
    scaling, controllable = rows.number("scaling", 1.0), rows.flag("controllable")
    nodes.note(rows, controllable & (scaling == 0), "controllable, but held at 0 Mvar by a scaling of 0")
    controllable &= scaling != 0
    q_mvar, limits = rows.number("q_mvar") * scaling, np.array(_q_limits(nodes, rows))
    clips = nodes.options.get("enforce_q_lims")
    if clips:  # pandapower then clips Q, before it scales it
        q_mvar, limits = np.clip(rows.number("q_mvar"), *limits) * scaling, np.sort(limits * scaling, axis=0)
    low, high = (np.where(controllable, limit, q_mvar) for limit in limits)
    text = "controllable with no min_q_mvar or no max_q_mvar, so Q is unlimited on that side"
    nodes.note(rows, np.isinf(low) | np.isinf(high), text)
    areas = _capabilities(nodes, rows, scaling if clips else 1.0)
    areas[~controllable] = None
    base = nodes.base_mva
    return table(
        Generators,
        rows.id,
        rows.text("name"),
        bus=nodes.at(rows),
        p_pu=rows.number("p_mw") * scaling / base,
        q_pu=q_mvar / base,
        qmin_pu=low / base,
        qmax_pu=high / base,
        vm_pu=1,
        regulates=False,
        is_slack=False,
        capability=areas,
        **_nameplates(nodes, rows),
    )


def _dc_terminals(nodes: Nodes) -> list[Generators]:
    if not len(rows := Rows(nodes.net, "dcline")):
        return []
    text = (
        "a fixed active transfer, whose loss is not counted; each terminal's Q is a control within its limits"
    )
    nodes.note(rows, True, text)
    forward, sent = rows.number("p_mw") > 0, np.abs(rows.number("p_mw"))
    received = sent * (1 - rows.number("loss_percent", 0.0) / 100) - rows.number("loss_mw", 0.0)
    terminals = []
    for end, sends in (("from", forward), ("to", ~forward)):
        limits = rows.number(f"min_q_{end}_mvar", -np.inf), rows.number(f"max_q_{end}_mvar", np.inf)
        bus, p_mw = nodes.at(rows, f"{end}_bus"), np.where(sends, -sent, received)
        terminals.append(
            regulating(nodes, rows, bus, p_mw, rows.number(f"vm_{end}_pu"), limits, suffix=f" {end}")
        )
    return terminals


def _q_limits(nodes: Nodes, rows: Rows) -> tuple[Floats, Floats]:
    """Return each row's Q limits in Mvar, from its capability curve at today's P if it has one."""
    low, high = rows.number("min_q_mvar", -np.inf), rows.number("max_q_mvar", np.inf)
    for row, (p_mw, q_min_mvar, q_max_mvar) in curves(rows):
        today = rows.number("p_mw")[row]
        low[row], high[row] = np.interp(today, p_mw, q_min_mvar), np.interp(today, p_mw, q_max_mvar)
    return low, high


def _capabilities(nodes: Nodes, rows: Rows, q_scaling: Any) -> Objects:
    """Return each row's `Capability`, or None.

    A net's curve is against `p_mw` before its scaling, so a scaling of 0 leaves no curve.

    As in pandapower, a curve is level beyond its ends.
    """
    found, scaling = np.full(len(rows), None), rows.number("scaling", 1.0)
    q_scaling = np.broadcast_to(q_scaling, len(rows))
    for row, points in curves(rows):
        if scaling[row] != 0:
            p_pu, q_pu = scaling[row] * points[0] / nodes.base_mva, points[1:] / nodes.base_mva
            found[row] = Capability.through(p_pu, *np.sort(q_scaling[row] * q_pu, axis=0))
    return found


def curves(rows: Rows) -> Iterator[tuple[int, Floats]]:
    """Yield each row that has a capability curve, with the curve's P, Qmin and Qmax in order of P."""
    for row in np.flatnonzero(rows.flag("reactive_capability_curve")).tolist():
        key = "id_q_capability_characteristic"
        curve = rows.entries(row, key, "q_capability_curve_table", "id_q_capability_curve")
        points = np.array([curve.number(column) for column in ("p_mw", "q_min_mvar", "q_max_mvar")])
        if not np.isfinite(points).all():
            raise InputError(f"{rows.id[row]}: its capability curve has a point that is not a finite number")
        yield row, points[:, np.argsort(points[0])]


def held_sources(nodes: Nodes) -> tuple[Generators, Branches]:
    """Return the sources and branches of extended wards, and of STATCOMs that are not controllable."""
    statcoms = Rows(nodes.net, "ssc")
    statcoms.keep(~statcoms.flag("controllable", True))
    wards, ward_branches = _behind_impedance(nodes, Rows(nodes.net, "xward"), "vm_pu")
    fixed, fixed_branches = _behind_impedance(nodes, statcoms, "vm_internal_pu")
    return join(wards, fixed), join(ward_branches, fixed_branches)


def _behind_impedance(nodes: Nodes, rows: Rows, column: str) -> tuple[Generators, Branches]:
    """Model each row as a voltage source behind an impedance: return the generators and the branches."""
    if not len(rows):
        return empty(Generators), empty(Branches)
    bus, vm_pu = nodes.at(rows), rows.positive(column)
    base_kv = nodes.buses.base_kv[bus]
    source = nodes.add(np.char.add(rows.id, " source"), base_kv, vm_pu)
    nodes.live[source] = nodes.live[bus]
    impedance = (rows.number("r_ohm") + 1j * rows.number("x_ohm")) * nodes.base_mva / base_kv**2
    nodes.note(rows, impedance.real != 0, "the loss in r_ohm counts among the branch losses")
    return (
        regulating(nodes, rows, source, 0.0, vm_pu, (-np.inf, np.inf)),
        branch_table(rows.id, rows.text("name"), bus, source, impedance),
    )


def with_dependence(nodes: Nodes, loads: Loads, generators: Generators) -> tuple[Loads, Generators]:
    """Return the loads and generators with the voltage dependence that `runpp` gives them.

    It takes the plain mean of the percentages of a bus's loads, and applies that to all the bus's fixed
    power: that of loads, motors, storage, wards and static generators, but not of a `gen`.
    """
    rows = Rows(nodes.net, "load")
    current, admittance = (
        0.01 * rows.number(f"const_{law}_p_percent", 0.0) + 0.01j * rows.number(f"const_{law}_q_percent", 0.0)
        for law in "iz"
    )
    if not (np.any([current, admittance]) and nodes.options.get("voltage_depend_loads", True)):
        return loads, generators
    # Among fused buses, runpp lets the last one win, in the order of a Python set of the loads' buses.
    order = {bus: place for place, bus in enumerate(set(nodes.net["load"]["bus"].tolist()))}
    rank = [order[bus] for bus in rows.number("bus").tolist()]
    own = np.isin(loads.id, rows.id)
    loads = loads.with_values(own, current_share=current, admittance_share=admittance, rank=rank)
    generators = with_bus_shares(generators, np.char.startswith(generators.id, "sgen"), loads)

    mixed = (np.abs(np.array([current, admittance]) - loads.shares_at(loads.bus[own])) > 1e-12).any(axis=0)
    mixed |= np.isin(loads.bus[own], generators.bus[follows_voltage(generators)])
    if mixed.any():
        text = (
            "as in runpp, the mean voltage dependence at its bus applies to all "
            "loads and static generators there"
        )
        nodes.notes.append(counted(rows.id[mixed], "load", text))
    return loads.following_buses(), generators
