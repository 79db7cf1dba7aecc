"""A study's edits, made in a network. See `Editor`.

A scaled load also scales the HVDC set-points. The DC line's own loss then goes as the square in the network,
but in proportion in our grid.
"""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from orpf.arrays import Ints
from orpf.cases.powsybl.branches import PERMANENT, limits_in_force
from orpf.cases.powsybl.model import Model
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes
from orpf.cases.powsybl.regulation import on_standby, take_off_standby
from orpf.cases.powsybl.set_points import write_mvar, write_mw
from orpf.cases.powsybl.units import not_started, standing_pu
from orpf.errors import InputError
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid
from orpf.grid.keys import steering
from orpf.grid.tables import counted

_NOT_WRITABLE = "cannot be written to this network; save the grid as .m or .json"
_JUST_LOOSER = 1 + 1e-9  # keeps a limit of the other kind from displacing a branch's own
_LEG = re.compile(r"(.*)_leg_([123])", re.DOTALL)
_KINDS = {
    "generators": ("GENERATOR", "BATTERY", "STATIC_VAR_COMPENSATOR", "HVDC_CONVERTER_STATION"),
    "branches": (
        "LINE",
        "TIE_LINE",
        "BOUNDARY_LINE",
        "TWO_WINDINGS_TRANSFORMER",
        "THREE_WINDINGS_TRANSFORMER",
    ),
    "shunts": ("SHUNT_COMPENSATOR",),
}
_SCALED_COLUMNS = {
    "loads": ["p0", "q0"],
    "boundary_lines": ["p0", "q0"],
    "buses": ["fictitious_p0", "fictitious_q0"],
    "generators": ["target_p"],
    "batteries": ["target_p"],
    "boundary_lines_generation": ["target_p"],
    "hvdc_lines": ["target_p"],
}
_LARGEST = float(np.finfo(float).max)  # the format's "no limit"


def switch(model: Model, table: str, ids: list[Any], on: bool) -> None:
    with model.opened() as network:
        kinds = network.get_identifiables().type
        for id_ in map(str, ids):
            leg = _LEG.fullmatch(id_)
            if kinds.get(id_) in _KINDS[table]:
                operate = network.connect if on else network.disconnect
                # Breakers if they suffice, since a bay may have a disconnector to each busbar.
                if not operate(id_, operate_fictitious=True):
                    operate(id_, operate_disconnectors=True, operate_fictitious=True)
            elif table == "branches" and leg and kinds.get(leg[1]) == "THREE_WINDINGS_TRANSFORMER":
                network.update_3_windings_transformers(id=leg[1], **{f"connected{leg[2]}": on})
            elif table == "generators" and not on and kinds.get(id_) == "BOUNDARY_LINE":
                raise InputError(f"the outage of {id_} alone {_NOT_WRITABLE}")


def stop_links(model: Model, solved: Grid) -> None:
    """Set to 0 MW each HVDC line that a study's edits left with a dead end."""
    carried = _links(solved.edits.origin, carrying=True) if solved.edits else set()
    if stopped := sorted(carried & _links(solved, carrying=False)):
        with model.opened() as network:
            known = network.get_hvdc_lines().index.intersection(stopped)
            network.update_hvdc_lines(pd.DataFrame({"target_p": 0.0}, known.rename("id")))
        model.notes.append(counted(stopped, "HVDC line", "set to 0 MW, as the study stops it"))


def _links(grid: Grid, carrying: bool) -> set[str]:
    """Return the HVDC lines with an end that carries power, or, if not `carrying`, that carries none."""
    tables = grid.loads, grid.generators
    return {str(link) for ends in tables for link in ends.link[(ends.p_pu != 0) == carrying] if link}


def scale_load(model: Model, factor: float) -> None:
    if abs(factor - 1) < 1e-12:
        return
    with model.opened() as network:
        if len(converters := network.get_voltage_source_converters(attributes=[])):
            raise InputError(f"the load scale on converter {converters.index[0]} {_NOT_WRITABLE}")
        for name, columns in _SCALED_COLUMNS.items():
            rows = getattr(network, f"get_{name}")(attributes=columns).dropna()
            if len(rows := rows[rows.any(axis=1)]):
                getattr(network, f"update_{name}")(factor * rows)


def write_data(model: Model, before: Grid, after: Grid) -> None:
    with model.opened() as network:
        nodes = Nodes(network)
        _write_units(nodes, before, after)
        ranged = steering(after.generators) & ~steering(before.generators)
        take_off_standby(model, nodes, after.generators.id[ranged & on_standby(nodes, after.generators)])
        _write_voltage_limits(model, nodes, before, after)
        _write_impedances(nodes, before, after)
        _write_ratings(nodes, before, after)
        _add_shunts(nodes, after, len(before.shunts))


def _changed(before: Any, after: Any, *columns: str) -> Ints:
    pairs = [(getattr(before, column), getattr(after, column)) for column in columns]
    return np.flatnonzero(np.any([~np.isclose(*pair, 1e-12, 0, equal_nan=True) for pair in pairs], axis=0))


def _write_units(nodes: Nodes, before: Grid, after: Grid) -> None:
    old, new, machines = before.generators, after.generators, nodes["generators"]
    powered = new.take(_changed(old, new, "p_pu"))
    uncurved = np.flatnonzero(old.has_capability & ~new.has_capability)
    limited = new.take(np.union1d(_changed(old, new, "qmin_pu", "qmax_pu"), uncurved))
    for id_ in np.intersect1d(np.r_[powered.id, limited.id], machines.index[not_started(machines)])[:1]:
        raise InputError(f"generator {id_} is not started in the source; give it its P there first")
    for id_ in powered.id[~np.isin(powered.id, [*machines.index, *nodes["batteries"].index])][:1]:
        raise InputError(f"the P of {id_} {_NOT_WRITABLE}")
    for id_ in np.intersect1d(limited.id, nodes["boundary_lines"].index)[:1]:
        raise InputError(f"the Q limits beyond {id_} {_NOT_WRITABLE}")

    write_mw(nodes, powered.id, BASE_MVA * powered.p_pu)
    idle = machines.loc[machines.index.intersection(powered.id[powered.p_pu == 0])]
    if len(idle := idle[idle.min_p > 0]):  # or it would read as not started
        nodes.network.update_generators(idle[["min_p"]] * 0.0)
    moved = new.take(_changed(old, new, "q_pu"))
    write_mvar(nodes, moved.id, BASE_MVA * moved.q_pu)
    pinned = limited.take(limited.qmin_pu == limited.qmax_pu)
    write_mvar(nodes, pinned.id, BASE_MVA * pinned.qmin_pu)
    svcs = nodes["static_var_compensators"]
    for id_ in svcs.index[~svcs.regulating.astype(bool)].intersection([*moved.id, *limited.id])[:1]:
        raise InputError(f"SVC {id_} is switched off in the source, so its Q {_NOT_WRITABLE}")
    _write_q_limits(nodes, limited)


def _write_q_limits(nodes: Nodes, units: Generators) -> None:
    """Write the Q limits. An SVC's are susceptances, without that of its standby automaton."""
    columns = {"min_q": units.qmin_pu, "max_q": units.qmax_pu}
    mvar = BASE_MVA * pd.DataFrame(columns, pd.Index(units.id.tolist(), name="id"))
    is_svc = units.type == "SVC"
    if is_svc.any():
        ids = mvar.index[is_svc]
        kv = nodes.buses.base_kv[nodes.at(nodes["static_var_compensators"].bus_id[ids])]
        siemens = mvar[is_svc].sub(BASE_MVA * standing_pu(nodes, ids, kv), axis=0).div(kv**2, axis=0)
        siemens = siemens.set_axis(["b_min", "b_max"], axis=1)
        nodes.network.update_static_var_compensators(siemens.clip(-_LARGEST, _LARGEST))
    if not is_svc.all():
        nodes.network.create_minmax_reactive_limits(mvar[~is_svc].clip(-_LARGEST, _LARGEST))


def _write_voltage_limits(model: Model, nodes: Nodes, before: Grid, after: Grid) -> None:
    """Write the changed bands to the voltage levels, which are the buses' zones, if their buses agree."""
    buses = after.buses
    edited = np.isin(buses.zone, buses.zone[_changed(before.buses, buses, "vmin_pu", "vmax_pu")])
    columns = {"low_voltage_limit": buses.vmin_pu, "high_voltage_limit": buses.vmax_pu}
    limits = pd.DataFrame(columns, pd.Index(buses.zone, name="id")).mul(buses.base_kv, axis=0)
    levels = limits[edited & ~buses.is_internal].groupby("id")
    agreed = levels.nunique(dropna=False).max(axis=1) == 1
    for id_, row in levels.first()[agreed].iterrows():
        present = nodes["voltage_levels"].loc[id_]
        # The network refuses limits that cross, even between two steps.
        for key in sorted(row.dropna().index, reverse=bool(row.iloc[1] < present.low_voltage_limit)):
            nodes.network.update_voltage_levels(id=id_, **{key: row[key]})
    if not agreed.all():
        text = "the study's voltage limits differ among its buses, so they are not written"
        model.notes.append(counted(agreed.index[~agreed], "voltage level", text))


def _write_impedances(nodes: Nodes, before: Grid, after: Grid) -> None:
    for row in _changed(before.branches, after.branches, "impedance_pu"):
        id_, branches = str(after.branches.id[row]), after.branches
        kinds = "lines", "boundary_lines", "2_windings_transformers"
        kind = next((each for each in kinds if id_ in nodes[each].index), None)
        if kind is None or before.taps.correction[before.taps.branch == row].any():
            raise InputError(f"the impedance of {id_} {_NOT_WRITABLE}")
        stored = nodes[kind].loc[id_]
        kv = after.buses.base_kv[branches.to_bus[row]] * branches.to_ratio[row]
        old, ohms = (each.impedance_pu[row] * kv**2 / BASE_MVA for each in (before.branches, branches))
        if kind == "lines" and not np.isclose(old, complex(stored.r, stored.x)):  # it has a hidden ratio
            raise InputError(f"the impedance of {id_} {_NOT_WRITABLE}")
        values = {"r": ohms.real, "x": ohms.imag}
        for key in values:  # a transformer's own values are those of no step
            if today := stored.get(f"{key}_at_current_tap"):
                values[key] *= stored[key] / today
        getattr(nodes.network, f"update_{kind}")(id=id_, **values)


def _write_ratings(nodes: Nodes, before: Grid, after: Grid) -> None:
    branches, ties = after.branches, nodes["tie_lines"]
    rows = _changed(
        before.branches, branches, "from_rating_pu", "to_rating_pu", "from_emergency_pu", "to_emergency_pu"
    )
    if not len(rows):
        return
    known = defaultdict(list)
    for each in limits_in_force(nodes.network).itertuples():
        known[each.element_id, each.side, each.type].append((each.group_name, each.acceptable_duration))
    for row in rows:
        id_ = str(branches.id[row])
        places = [(id_, "ONE"), (id_, "TWO")]
        if id_ in ties.index:
            places = [(ties.loc[id_, f"boundary_line{k}_id"], "NONE") for k in (1, 2)]
        elif id_ in nodes["boundary_lines"].index:
            places = [(id_, "NONE")]
        elif id_ not in nodes["identifiables"].index and (leg := _LEG.fullmatch(id_)):
            places = [(leg[1], ("ONE", "TWO", "THREE")[int(leg[2]) - 1])]
        ends = (branches.from_rating_pu, branches.from_bus), (branches.to_rating_pu, branches.to_bus)
        for (element, side), (rating, bus) in zip(places, ends, strict=False):
            mva, kv = BASE_MVA * rating[row], after.buses.base_kv[bus[row]]
            own = "CURRENT" if branches.rates_current[row] else "APPARENT_POWER"
            for kind, value in (("APPARENT_POWER", mva), ("CURRENT", 1000 * mva / np.sqrt(3) / kv)):
                limit = {"element_id": element, "side": side, "type": kind}
                present = known[element, side, kind]
                value = min(float(value) * (1 if kind == own else _JUST_LOOSER), _LARGEST)
                for group, duration in present:  # a study's rating holds after outages too
                    nodes.network.update_loading_limits(
                        **limit, group_name=group, acceptable_duration=duration, value=value
                    )
                if kind == own and not present and np.isfinite(mva):
                    nodes.network.create_loading_limits(
                        **limit, name="permanent_limit", acceptable_duration=PERMANENT, value=value
                    )


def _add_shunts(nodes: Nodes, after: Grid, first: int) -> None:
    shunts, network = after.shunts, nodes.network
    view_of = dict(zip(nodes.buses.id.tolist(), nodes.view.index, strict=True))
    for row in range(first, len(shunts)):
        bus = shunts.bus[row]
        level, id_ = str(after.buses.zone[bus]), f"{after.buses.id[bus]}_new_shunt"
        while id_ in network.get_identifiables().index:
            id_ += "+"
        place: dict[str, Any] = {"bus_id": str(after.buses.id[bus])}
        if nodes["voltage_levels"].topology_kind[level] == "NODE_BREAKER":
            place = {"node": _new_node(nodes, level, view_of[after.buses.id[bus]], id_)}
        index = pd.Index([id_], name="id")
        siemens = shunts.full_pu[row] * BASE_MVA / after.buses.base_kv[bus] ** 2
        columns = {
            "voltage_level_id": level,
            "model_type": "LINEAR",
            "section_count": round(shunts.fraction[row]),
        }
        sizes = {"g_per_section": siemens.real, "b_per_section": siemens.imag, "max_section_count": 1}
        network.create_shunt_compensators(pd.DataFrame(columns | place, index), pd.DataFrame(sizes, index))


def _new_node(nodes: Nodes, level: str, bus_id: str, shunt: str) -> int:
    """Return a new node of the voltage level, which a new breaker joins to this bus."""
    taken = nodes.network.get_node_breaker_topology(level).nodes
    terminals = nodes["terminals"]
    at_bus = taken.index[taken.connectable_id.isin(terminals.index[terminals.bus_id == bus_id])]
    node = int(taken.index.max()) + 1
    nodes.network.create_switches(
        id=f"{shunt}_breaker",
        voltage_level_id=level,
        node1=int(at_bus[0]),
        node2=node,
        kind="BREAKER",
        open=False,
    )
    return node
