"""powerio's network to a `Grid`."""

from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Bools
from orpf.cases.checks import check_base, check_size, checked
from orpf.cases.exchange.branches import branch_records, branches, taps, three_winding
from orpf.cases.exchange.parse import Network
from orpf.cases.exchange.records import Record, column, in_service, names
from orpf.cases.grid import Aliases, Buses, Generators, Grid, Loads, Shunts
from orpf.cases.slacks import with_slacks, without_isolated
from orpf.cases.tables import as_texts, bus_rows, bus_table, empty, join, listing, numbered, plain_taps, table
from orpf.cases.topology import with_dc_angles


def to_grid(network: Network, name: str) -> Grid:
    tables, notes = network.tables, list(network.notes)
    base = float(tables["base_mva"])
    check_base(base)
    check_size(len(tables["buses"]))
    buses = _buses(tables)
    kinds = np.array([bus["kind"] for bus in tables["buses"]] + ["PQ"] * int(buses.is_internal.sum()))
    records = branch_records(tables, buses.id[buses.is_internal])
    found = branches(records, buses.id, base, notes)
    offered, spare = taps(records, found), column(records, "tap") > 0
    spare[offered.branch] = False
    grid = Grid(
        name=name,
        base_mva=base,
        buses=buses,
        aliases=empty(Aliases),
        loads=join(
            _loads(tables["loads"], buses, base, notes), _dc_terminals(tables["hvdc"], buses, base, notes)
        ),
        generators=_generators(tables["generators"], buses, np.isin(kinds, ("PV", "REF")), base, notes),
        branches=found,
        taps=offered,
        spare_taps=plain_taps(found, spare),
        shunts=_shunts(in_service(tables["shunts"]), buses, base),
        notes=tuple(notes),
    )
    grid = checked(with_slacks(without_isolated(grid, kinds == "ISOLATED")))
    unsolved = grid.branches.shift_rad.any() and not grid.buses.va_rad.any()
    return with_dc_angles(grid) if unsolved else grid


def _buses(tables: dict[str, Any]) -> Buses:
    records, units = tables["buses"], three_winding(tables)
    ids = np.array([bus["id"] for bus in records], np.int64)
    own = bus_table(
        ids,
        names(records),
        base_kv=column(records, "base_kv"),
        vm_pu=column(records, "vm"),
        va_rad=np.radians(column(records, "va")),
        vmin_pu=column(records, "vmin"),
        vmax_pu=column(records, "vmax"),
        is_slack=[bus["kind"] == "REF" for bus in records],
        area=as_texts(column(records, "area")),
        zone=as_texts(column(records, "zone")),
    )
    stars = bus_table(
        ids.max() + 1 + np.arange(len(units)),
        [f"{name} star point".strip() for name in names(units)],
        vm_pu=column(units, "star_vm"),
        va_rad=np.radians(column(units, "star_va")),
        is_internal=True,
    )
    buses = join(own, stars)
    return replace(buses, vm_pu=np.where(buses.vm_pu > 0, buses.vm_pu, 1.0))


def _placed(records: list[Record], buses: Buses, kind: str) -> dict[str, Any]:
    """Elements go by their bus: "4", and "4/2" for its second."""
    at = np.array([record["bus"] for record in records], np.int64)
    ids = at if len(np.unique(at)) == len(at) else numbered(map(str, at))
    return {"id": ids, "bus": bus_rows(buses.id, at, kind, ids)}


def _loads(records: list[Record], buses: Buses, base: float, notes: list[str]) -> Loads:
    """This also moves their constant-admittance parts to the buses."""
    records = in_service(records)
    placed, models = _placed(records, buses, "load"), [record["voltage_model"] or {} for record in records]
    admittance, current = (
        np.nan_to_num(column(models, f"p_constant_{law}"))
        + 1j * np.nan_to_num(column(models, f"q_constant_{law}"))
        for law in ("impedance", "current")
    )
    np.add.at(buses.fixed_shunt_pu, placed["bus"], admittance.conj() / base)
    if current.any():
        at = listing(buses.id[placed["bus"][current != 0]])
        notes.append(f"constant-current load is taken as constant power, at its 1 pu value, at bus {at}")
    power = (column(records, "p") + 1j * column(records, "q") - admittance) / base
    return table(Loads, **placed, p_pu=power.real, q_pu=power.imag)


def _generators(
    records: list[Record], buses: Buses, held: Bools, base: float, notes: list[str]
) -> Generators:
    placed = _placed(records, buses, "generator")
    bus, live = placed["bus"], column(records, "in_service") == 1
    target = column(records, "regulated_bus")
    remote = live & held[bus] & (target > 0) & (target != buses.id[bus])
    if remote.any():
        at = listing(np.unique(buses.id[bus[remote]]))
        notes.append(
            f"generators at bus {at} regulate another bus; the base case holds their own bus's voltage"
        )
    powers = {f"{name}_pu": column(records, key) / base for name, key in (("p", "pg"), ("q", "qg"))}
    return table(
        Generators,
        **placed,
        **powers,
        qmin_pu=column(records, "qmin") / base,
        qmax_pu=column(records, "qmax") / base,
        vm_pu=np.where(remote, buses.vm_pu[bus], column(records, "vg")),
        regulates=held[bus],
        is_slack=False,
    ).take(live)


def _shunts(records: list[Record], buses: Buses, base: float) -> Shunts:
    """A switched shunt's blocks, or else the fixed shunts as on or off. The rest is added to the buses."""
    switched = any(record["control"] for record in records)
    blocks: list[Record] = []
    for record, bus in zip(records, _placed(records, buses, "shunt")["bus"], strict=True):
        rest = record["b"]
        for block in (
            (record["control"] or {"blocks": []})["blocks"] if switched else [{"steps": 1, "b": rest}]
        ):
            if block["steps"] > 0 and (full := block["steps"] * block["b"]):
                fraction = min(max(rest / full, 0), 1)
                rest -= fraction * full
                blocks.append(block | {"bus": record["bus"], "full": full, "fraction": fraction})
        buses.fixed_shunt_pu[bus] += complex(record["g"], rest) / base
    settings = {key: column(blocks, key) for key in ("fraction", "steps")}
    return table(
        Shunts, **_placed(blocks, buses, "shunt"), full_pu=1j * column(blocks, "full") / base, **settings
    )


def _dc_terminals(records: list[Record], buses: Buses, base: float, notes: list[str]) -> Loads:
    records = in_service(records)
    links = numbered(f"{record['from']}-{record['to']}" for record in records)
    if records:
        notes.append(
            f"DC line {listing(links)}: a fixed active transfer; its loss is not counted, "
            "and its converters' reactive power is left out"
        )
    ids = np.array([f"dcline {link} {end}" for end in ("from", "to") for link in links])
    bus = bus_rows(buses.id, np.r_[column(records, "from"), column(records, "to")], "DC line", ids)
    return table(
        Loads, ids, bus=bus, p_pu=np.r_[column(records, "pf"), -column(records, "pt")] / base, q_pu=0
    )
