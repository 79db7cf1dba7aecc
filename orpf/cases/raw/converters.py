"""A file's power electronics: DC lines and FACTS devices. Their active power is fixed."""

from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.generators import Generators
from orpf.cases.loads import Loads
from orpf.cases.raw.injections import remote_buses
from orpf.cases.raw.nodes import Nodes
from orpf.cases.tables import counted, join, listing, numbered, table


def _current_ka(power_mw: Floats, kv: Floats, ohms: Floats) -> Floats:
    """The root of power = kv·I + ohms·I² that is near power/kv."""
    return 2 * power_mw / (kv + np.sqrt(kv**2 + 4 * ohms * power_mw))


def line_commutated(nodes: Nodes) -> Loads:
    """Each converter is a load. Its Q is what it draws at the stored voltage and converter tap."""
    records = nodes.raw["twotermdc"]
    mode, order, kv, ohms = (
        records.whole("mdc", 0),
        *(records.number(key, 0.0) for key in ("setvl", "vschd", "rdc")),
    )
    live = mode != 0
    records.refuse(live & ~(kv > 0), "has no scheduled voltage, VSCHD")
    # The inverter holds the scheduled voltage. A negative order is its power, a positive one the rectifier's.
    current = np.where(
        mode == 2,
        np.abs(order) / 1000,
        np.where(order < 0, -order / kv, _current_ka(np.abs(order), kv, ohms)),
    )
    buses = [nodes.at(records, f"ip{end}", "D", "name", needed=live) for end in "ri"]
    links = numbered("-".join(str(nodes.buses.id[bus[row]]) for bus in buses) for row in np.flatnonzero(live))
    parts, unknown = [], np.zeros(len(records), bool)
    for end, word, bus, volts, sign in zip(
        "ri", ("from", "to"), buses, (kv + ohms * current, kv), (1, -1), strict=True
    ):
        bridges, base_kv, ratio, tap = (
            records.number(f"{key}{end}", default)
            for key, default in (("nb", 1), ("ebas", 0.0), ("tr", 1.0), ("tap", 1.0))
        )
        cosine = volts / (3 * np.sqrt(2) / np.pi * bridges * base_kv * ratio / tap * nodes.buses.vm_pu[bus])
        sound = (cosine > 0.5) & (cosine < 1)
        unknown |= ~sound
        p = volts * current / nodes.base_mva
        q = np.where(sound, p * np.tan(np.arccos(cosine)), 0.0)
        ids = np.array([f"dcline {link} {word}" for link in links], np.str_)
        parts.append(table(Loads, ids, bus=bus[live], p_pu=sign * p[live], q_pu=q[live]))
    if live.any():
        nodes.notes.append(
            f"DC line {listing(links)}: a fixed active transfer, whose loss is not "
            f"counted; the converters draw a fixed Q"
        )
    if unknown[live].any():
        nodes.notes.append(
            counted(
                links[unknown[live]],
                "DC line",
                "a converter's data give no power factor, so its Q is left out",
            )
        )
    return join(*parts)


def voltage_sourced(nodes: Nodes) -> Generators:
    """Each converter is a generator. One sets the power, and the other holds the DC voltage."""
    records, base = nodes.raw["vscdc"], nodes.base_mva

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
    constant, linear, least, current = (
        both("aloss", 0.0),
        both("bloss", 0.0),
        both("minloss", 0.0),
        np.zeros(len(records)),
    )
    for _ in range(5):  # the losses and the current depend on each other, weakly
        losses = np.maximum(constant + linear * 1000 * np.abs(current), least) / 1000
        current = np.where(linked, _current_ka(fed + (losses * sets).sum(axis=0), kv, -ohms), 0.0)
    powers, parts = np.where(sets & linked, fed, -kv * current - losses), []
    for k, p in enumerate(powers, 1):
        bus, on = nodes.at(records, f"ibus{k}", "V", "name", needed=live), live & (kind[k - 1] != 0)
        regulates, setting = records.number(f"mode{k}", 1) == 1, records.number(f"acset{k}", 1.0)
        size = records.number(f"smax{k}", 0.0)
        room = np.where(size > 0, np.sqrt(np.maximum(size**2 - p**2, 0)), np.inf)
        low, high = (
            np.maximum(records.number(f"minq{k}", -9999.0), -room),
            np.minimum(records.number(f"maxq{k}", 9999.0), room),
        )
        q = np.where(regulates, 0.0, p * np.sign(setting) * np.sqrt(np.maximum(1 / setting**2 - 1, 0)))
        stuck = ~regulates & (p == 0)  # no power factor gives it any Q
        ids = np.array([f"vsc {row + 1} {('from', 'to')[k - 1]}" for row in range(len(records))], np.str_)
        nodes.raw.remember("generators", ids, records, range(len(records)), k)
        columns: dict[str, Any] = {
            "p_pu": p / base,
            "q_pu": q / base,
            "qmin_pu": np.where(stuck, 0, low) / base,
            "qmax_pu": np.where(stuck, 0, high) / base,
        }
        columns |= {
            "remote": np.where(regulates, remote_buses(nodes, records, f"vsreg{k}", bus), -1),
            "share": records.number(f"rmpct{k}", 100.0),
        }
        parts.append(
            table(
                Generators,
                ids,
                records.text("name"),
                bus=bus,
                vm_pu=np.where(regulates, setting, 1.0),
                regulates=regulates,
                is_slack=False,
                **columns,
            ).take(on)
        )
    if live.any():
        nodes.notes.append(
            counted(
                records.text("name")[live],
                "VSC line",
                "a fixed active transfer, whose loss is not counted; each end's Q is a control",
            )
        )
    return join(*parts)


def facts(nodes: Nodes) -> tuple[Generators, Loads]:
    """The shunt part is a STATCOM. A series part that holds its flow is a fixed transfer."""
    records, base = nodes.raw["facts"], nodes.base_mva
    mode, size, names = records.whole("mode", 1), records.number("shmx", 9999.0) / base, records.text("name")
    live, series = mode != 0, records.whole("jbus", 0) != 0
    bus, far = nodes.at(records, "ibus", "A", "name", needed=live), nodes.find(records, "jbus", live & series)
    ids = np.array([f"facts {row + 1}" for row in range(len(records))], np.str_)
    nodes.raw.remember("generators", ids, records, range(len(records)))
    for which, text in (
        (series & (mode == 1), "the series part is a fixed transfer of PDES and QDES"),
        (live & series & (mode != 1), "the series part is left out, as only MODE 1 is modelled"),
    ):
        if which.any():
            nodes.notes.append(counted(names[which], "FACTS device", text))
    columns = {
        "p_pu": 0,
        "q_pu": 0,
        "qmin_pu": -size,
        "qmax_pu": size,
        "q_exponent": 1.0,
        "regulates": True,
        "is_slack": False,
    }
    regulation = {
        "remote": remote_buses(nodes, records, "fcreg", bus),
        "share": records.number("rmpct", 100.0),
    }
    statcoms = table(
        Generators, ids, names, bus=bus, vm_pu=records.number("vset", 1.0), **columns, **regulation
    )
    p, q = records.number("pdes", 0.0) / base, records.number("qdes", 0.0) / base
    ends = [
        table(Loads, np.char.add(ids, f" {word}"), names, bus=at, p_pu=sign * p, q_pu=drawn).take(
            series & (mode == 1)
        )
        for word, at, sign, drawn in (("from", bus, 1, 0), ("to", far, -1, -q))
    ]
    return statcoms.take(live & (size > 0)), join(*ends)
