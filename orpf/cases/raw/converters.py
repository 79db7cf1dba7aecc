"""A file's power electronics: DC lines and FACTS devices. Their active power is fixed."""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints, Texts
from orpf.cases.raw.injections import remote_buses
from orpf.cases.raw.nodes import Nodes
from orpf.cases.raw.records import Records
from orpf.grid.bridges import Bridges, Link
from orpf.grid.capability import Capability
from orpf.grid.generators import Generators
from orpf.grid.grid import Branches
from orpf.grid.loads import Loads
from orpf.grid.tables import branch_table, join, listing, numbered, table

_LEAST_DEGREES = 3.0  # a converter's least angle: at 0, Q would rise infinitely steeply with the voltage


def _current_ka(power_mw: Floats, kv: Floats, ohms: Floats) -> Floats:
    """Return the root of power = kv·I + ohms·I² that is near power/kv."""
    return 2 * power_mw / (kv + np.sqrt(kv**2 + 4 * ohms * power_mw))


def line_commutated(nodes: Nodes) -> Loads:
    """Return each converter of the DC lines as a load, whose Q follows the voltage at its stored tap.

    The transfer of P comes from SETVL, VSCHD and RCOMP.
    """
    records = nodes.raw["twotermdc"]
    live = records.whole("mdc", 0) != 0
    links = _links(records, live)
    buses = [nodes.at(records, f"ip{end}", "D", "name", needed=live)[live] for end in "ri"]
    names = numbered(
        f"{nodes.buses.id[first]}-{nodes.buses.id[second]}" for first, second in zip(*buses, strict=True)
    )
    parts = []
    for end, word, bus in zip("ri", ("from", "to"), buses, strict=True):
        found = _bridges(nodes, records, end, links)
        ids = np.array([f"dcline {name} {word}" for name in names], np.str_)
        p, q = [each.p_pu for each in found], [each.q_pu(1.0) for each in found]
        parts.append(table(Loads, ids, bus=bus, p_pu=p, q_pu=q, bridges=found))
    loads = join(*parts)
    if live.any():
        nodes.notes.append(
            f"DC line {listing(names)}: a fixed active transfer, whose loss is not "
            f"counted; each converter's Q follows the voltage, at its stored tap"
        )
    _note_converters(nodes, loads)
    has_capacitors = (records.number("xcapr", 0.0) + records.number("xcapi", 0.0))[live] != 0
    nodes.note(names[has_capacitors], "DC line", "the commutating capacitors are left out")
    return loads


def _links(records: Records, live: Bools) -> dict[int, Link]:
    """Return the `Link` of each DC line in service, by the row of its record."""
    in_amps = records.whole("mdc", 0) == 2
    order, kv, compounding, ohms = (records.number(key, 0.0) for key in ("setvl", "vschd", "rcomp", "rdc"))
    records.refuse(live & ~(kv > 0), "has no scheduled voltage, VSCHD")
    sizes = np.abs([order, kv, compounding, ohms]).max(axis=0)
    records.refuse(live & (sizes > 1e9), "has a number of no sensible size, {:g}", sizes)
    order = np.where(in_amps, order / 1000, order)
    links, sound = {}, np.ones(len(records), bool)
    for row in np.flatnonzero(live).tolist():
        link = links[row] = Link(order[row], bool(in_amps[row]), kv[row], compounding[row], ohms[row])
        sound[row] = min(link.discriminant, link.kv(True), link.kv(False)) > 0
    records.refuse(~sound, "cannot carry its order, SETVL, at its scheduled voltage")
    return links


def _bridges(nodes: Nodes, records: Records, end: str, links: dict[int, Link]) -> list[Bridges]:
    count, ratio, tap = (records.number(f"{key}{end}", 1.0) for key in ("nb", "tr", "tap"))
    base_kv, resistance, reactance, least = (
        records.number(f"{key}{end}", 0.0) for key in ("ebas", "rc", "xc", "anmn")
    )
    no_load_kv = 3 * np.sqrt(2) / np.pi * count * base_kv * ratio / tap
    least = np.radians(np.clip(least, _LEAST_DEGREES, 60.0))
    found = []
    for row, link in links.items():
        ohms = count[row] * resistance[row], count[row] * max(reactance[row], 0.0)
        bridges = Bridges(link, end == "r", no_load_kv[row], *ohms, least[row], nodes.base_mva)
        sound = 0 < 0.5 * bridges.no_load_kv < bridges.inner_kv < 1.5 * bridges.no_load_kv
        found.append(bridges if sound else replace(bridges, no_load_kv=0.0))
    return found


def _note_converters(nodes: Nodes, loads: Loads) -> None:
    unknown = [id_ for id_, each in zip(loads.id, loads.bridges, strict=True) if not each.no_load_kv]
    nodes.note(unknown, "converter", "the data give no power factor, so the Q is left out")
    lowest = np.nan_to_num(nodes.buses.vmin_pu[loads.bus])
    floors = [
        f"{loads.id[row]} below {each.floor[0]:.3f} pu"
        for row, each in loads.converters
        if each.floor[0] > lowest[row]
    ]
    text = "the angle is at its minimum there, which the converter keeps, so its Q falls no further"
    nodes.note(floors, "converter", text)


def voltage_sourced(nodes: Nodes) -> Generators:
    """Return each VSC converter as a generator. One end sets the power, and the other the DC voltage.

    Its Q stays within MINQ, MAXQ, SMAX and the current IMAX. P is never reduced to make room for Q, whatever
    PWF says.
    """
    records, base = nodes.raw["vscdc"], nodes.base_mva
    names = records.text("name")

    def both(key: str, default: float) -> Floats:
        return np.array([records.number(f"{key}{k}", default) for k in (1, 2)])

    kind, order, ohms = both("type", 1), both("dcset", 0.0), records.number("rdc", 0.0)
    live, sets = records.in_service("mdc") & (kind != 0).any(axis=0), kind == 2
    linked = live & (kind != 0).all(axis=0)  # a converter whose partner is out only gives Q
    kv, fed = (order * (kind == 1)).sum(axis=0), (order * sets).sum(axis=0) * linked
    records.refuse(
        linked & ~((sets.sum(axis=0) == 1) & (kv > 0)),
        "needs one converter of TYPE 1 with its voltage, and one of TYPE 2",
    )
    constant = both("aloss", 0.0)
    linear = both("bloss", 0.0)
    least = both("minloss", 0.0)
    current = np.zeros(len(records))
    for _ in range(5):  # the losses and the current depend on each other, weakly
        losses = np.maximum(constant + linear * 1000 * np.abs(current), least) / 1000
        current = np.where(linked, _current_ka(fed + (losses * sets).sum(axis=0), kv, -ohms), 0.0)
    powers, parts = np.where(sets & linked, fed, -kv * current - losses), []
    for k, p in enumerate(powers, 1):
        bus, on = nodes.at(records, f"ibus{k}", "V", "name", needed=live), live & (kind[k - 1] != 0)
        regulates, setting = records.number(f"mode{k}", 1) == 1, records.number(f"acset{k}", 1.0)
        size = records.number(f"smax{k}", 0.0)
        room = np.where(size > 0, np.sqrt(np.maximum(size**2 - p**2, 0)), np.inf)
        least_q, most_q = records.number(f"minq{k}", -9999.0), records.number(f"maxq{k}", 9999.0)
        low, high = np.maximum(least_q, -room), np.minimum(most_q, room)
        q = np.where(regulates, 0.0, p * np.sign(setting) * np.sqrt(np.maximum(1 / setting**2 - 1, 0)))
        amps, base_kv = records.number(f"imax{k}", 0.0), nodes.buses.base_kv[bus]
        unrated = on & (amps > 0) & ~(base_kv > 0)
        nodes.note(names[unrated], "VSC line", "IMAX is left out, as the bus has no base voltage")
        stuck = ~regulates & (p == 0)  # no power factor gives it any Q
        ids = np.array([f"vsc {row + 1} {('from', 'to')[k - 1]}" for row in range(len(records))], np.str_)
        nodes.raw.remember("generators", ids, records, range(len(records)), k)
        columns: dict[str, Any] = {
            "p_pu": p / base,
            "q_pu": q / base,
            "qmin_pu": np.where(stuck, 0, low) / base,
            "qmax_pu": np.where(stuck, 0, high) / base,
            "capability": [
                Capability.between(first, last) & Capability(rating_pu=rating) if rating > 0 else None
                for first, last, rating in (np.column_stack([least_q, most_q, size * ~stuck]) / base).tolist()
            ],
            "imax_pu": np.sqrt(3) * np.maximum(amps * base_kv, 0.0) / 1000 / base,
            "remote": np.where(regulates, remote_buses(nodes, records, f"vsreg{k}", bus), -1),
            "share": records.number(f"rmpct{k}", 100.0),
        }
        vm = np.where(regulates, setting, 1.0)
        end = table(Generators, ids, names, bus=bus, vm_pu=vm, regulates=regulates, is_slack=False, **columns)
        parts.append(end.take(on))
    text = "a fixed active transfer, whose loss is not counted; each end's Q is a control"
    nodes.note(names[live], "VSC line", text)
    return join(*parts)


def facts(nodes: Nodes) -> tuple[Generators, Loads, Branches]:
    """Return the FACTS devices: shunt parts as STATCOMs, and series parts as transfers or branches."""
    records, base = nodes.raw["facts"], nodes.base_mva
    mode, size, names = records.whole("mode", 1), records.number("shmx", 9999.0) / base, records.text("name")
    live, series = mode != 0, records.whole("jbus", 0) != 0
    bus, far = nodes.at(records, "ibus", "A", "name", needed=live), nodes.find(records, "jbus", live & series)
    ids = np.array([f"facts {row + 1}" for row in range(len(records))], np.str_)
    nodes.raw.remember("generators", ids, records, range(len(records)))
    text = "the series part is a fixed transfer of PDES and QDES"
    nodes.note(names[series & (mode == 1)], "FACTS device", text)
    text = "the series part is left out, as only MODE 1 to 3 are modelled"
    nodes.note(names[live & series & (mode > 3)], "FACTS device", text)
    statcoms = table(
        Generators,
        ids,
        names,
        bus=bus,
        p_pu=0,
        q_pu=0,
        qmin_pu=-size,
        qmax_pu=size,
        q_exponent=1.0,
        regulates=True,
        is_slack=False,
        remote=remote_buses(nodes, records, "fcreg", bus),
        share=records.number("rmpct", 100.0),
        vm_pu=records.number("vset", 1.0),
    )
    p, q = records.number("pdes", 0.0) / base, records.number("qdes", 0.0) / base
    ends = [
        table(Loads, np.char.add(ids, f" {word}"), names, bus=at, p_pu=sign * p, q_pu=drawn).take(
            series & (mode == 1)
        )
        for word, at, sign, drawn in (("from", bus, 1, 0), ("to", far, -1, -q))
    ]
    branches = _series_branches(nodes, records, np.char.add(ids, " series"), bus, far)
    return statcoms.take(live & (size > 0)), join(*ends), branches.take(series & np.isin(mode, (2, 3)))


def _series_branches(nodes: Nodes, records: Records, ids: Texts, bus: Ints, far: Ints) -> Branches:
    """Return the series parts as branches: a tie in MODE 2, and the impedance SET1 + j·SET2 in MODE 3.

    Such a branch has an id like "facts 1 series", and is rated by IMX.
    """
    nodes.raw.remember("branches", ids, records, range(len(records)))
    impedance = records.number("set1", 0.0) + 1j * records.number("set2", 0.0)
    most = records.number("imx", 0.0) / nodes.base_mva
    return branch_table(
        ids,
        records.text("name"),
        bus,
        far,
        np.where(records.whole("mode", 1) == 3, impedance, 0j),
        rating_pu=most,
        rates_current=most > 0,
    )
