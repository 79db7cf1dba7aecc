"""Lines, tie lines, boundary lines and transformers as branches, with their limits."""

import csv
from collections.abc import Sequence
from dataclasses import replace
from io import StringIO
from typing import Any
from xml.etree import ElementTree

import numpy as np

from orpf.arrays import Complexes, Floats, Ints
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes, texts
from orpf.grid.grid import Branches
from orpf.grid.tables import branch_table, join

_SELECTED = {
    f"selectedOperationalLimitsGroupIds{number}": side
    for number, side in (("", "NONE"), ("1", "ONE"), ("2", "TWO"), ("3", "THREE"))
}
SIDES = {"ONE": 1, "TWO": 2, "THREE": 3}
PERMANENT = -1  # in the place of a limit's duration
_PLACE = ["element_id", "side", "type"]
_NO_LIMIT = 1e12  # a limit is infinite from here on
_NO_IMPEDANCE_PU = 1e-8  # OpenLoadFlow's threshold
_SLIVER_PU = 1e-6j  # stands for no impedance in a branch with a ratio, whose ends cannot be joined
_LEAST_HIDDEN_RATIO = 0.02  # as a logarithm; uneven charging alone stays below this


def limits_in_force(network: Any) -> Any:
    """Return the table of the limits in the selected groups. An end may have several such groups."""
    limits = network.get_loading_limits(all_attributes=True, show_inactive_sets=True).reset_index()
    if limits.selected.all():
        return limits
    selected = _selected_groups(network)
    keys = zip(limits.element_id, limits.side, limits.group_name, strict=True)
    return limits[limits.selected | np.array([key in selected for key in keys], bool)]


def _selected_groups(network: Any) -> set[tuple[str, str, str]]:
    """Read the selected groups from the XIIDM, as pypowsybl's tables mark only one at each end."""
    found = set()
    for _, element in ElementTree.iterparse(StringIO(network.save_to_string("XIIDM"))):
        for attribute in _SELECTED.keys() & element.attrib.keys():
            for groups in csv.reader([element.attrib[attribute]]):
                found |= {(element.attrib["id"], _SELECTED[attribute], group) for group in groups}
        element.clear()
    return found


class Ratings:
    """The branches' ratings: each end's least limit of current or apparent power, at nominal voltage.

    A branch's ratings are of one kind, which is that of its tightest limit. After an outage, each group
    of limits allows its temporary limit of the longest duration, or else its permanent one.

    A limit with no value or no duration does not count, and a fictitious one does. OpenLoadFlow's security
    analysis gives the time for which a flow is acceptable. A flow is within its rating here exactly when that
    time is the longest of the limits that count, or when nothing is reported.
    """

    def __init__(self, nodes: Nodes) -> None:
        limits = limits_in_force(nodes.network)
        # A flow may not stay at a limit of no duration.
        limits = limits[(limits.value > 0) & (limits.value < _NO_LIMIT) & (limits.acceptable_duration != 0)]
        is_permanent = limits.acceptable_duration == PERMANENT
        longest = limits.sort_values("acceptable_duration").groupby([*_PLACE, "group_name"]).tail(1)
        self._permanent, self._after_outage = (
            each.groupby(_PLACE).value.min().to_dict() for each in (limits[is_permanent], longest)
        )
        self._with_temporary = {
            (id_, side)
            for id_, side, kind in limits.loc[~is_permanent, _PLACE].itertuples(index=False)
            if kind != "ACTIVE_POWER"
        }
        ids = limits.element_id
        nodes.note(ids, limits.type == "ACTIVE_POWER", "branch", "a limit of active power is not kept")
        text = (
            "of its limits of current and of apparent power, only the tighter at the nominal voltage is "
            "kept, so the other may be broken at another voltage"
        )
        both = (limits.type == "APPARENT_POWER") & ids.isin(ids[limits.type == "CURRENT"])
        nodes.note(ids, both, "branch", text)

    def __call__(self, *ends: tuple[Any, str, Floats]) -> dict[str, Any]:
        """Return the columns of ratings. Each end is the elements' ids, a side, and its nominal voltage."""
        normal, after = _limits_pu(self._permanent, ends), _limits_pu(self._after_outage, ends)
        current, power = np.where(np.isfinite(normal).any(axis=(0, 1)), normal, after).min(axis=1)
        columns = {"rates_current": current < power}
        for k, (end, (ids, side, _)) in enumerate(zip(("from", "to"), ends, strict=False)):
            is_given = [(id_, side) in self._with_temporary for id_ in ids]
            columns[f"{end}_rating_pu"] = normal[:, k].min(axis=0)
            columns[f"{end}_emergency_pu"] = np.where(is_given, after[:, k].min(axis=0), np.nan)
        return columns


def _limits_pu(values: dict[tuple[str, str, str], float], ends: Sequence[tuple[Any, str, Floats]]) -> Floats:
    """Return these limits by their kind (current, then apparent power), their end and their element."""

    def of(ids: Any, side: str, kind: str) -> Floats:
        return np.array([values.get((id_, side, kind), np.inf) for id_ in ids], float)

    currents = [of(ids, side, "CURRENT") * np.sqrt(3) * kv / 1000 for ids, side, kv in ends]
    return np.array([currents, [of(ids, side, "APPARENT_POWER") for ids, side, _ in ends]]) / BASE_MVA


def leg_id(transformer: str, side: str) -> str:
    """Return the id of the branch at a transformer's `side`, which is "" if it has two windings."""
    return f"{transformer}_leg_{SIDES[side]}" if side else transformer


def branches(nodes: Nodes, boundaries: Any, far: Ints) -> Branches:
    """Return every branch. `boundaries` are the lines that leave the network, and `far` their far nodes."""
    ratings = Ratings(nodes)
    found = join(
        _lines(nodes, ratings),
        _tie_lines(nodes, ratings),
        _boundary_lines(nodes, ratings, boundaries, far),
        _two_winding(nodes, ratings),
        *_three_winding(nodes, ratings),
    )
    looped = found.from_bus == found.to_bus
    nodes.note(found.id, looped, "branch", "left out, with both ends at one node")
    return found.take(~looped)


def boundary_nodes(nodes: Nodes) -> tuple[Any, Ints]:
    """Return the connected boundary lines that are in no tie line, and a new node beyond each.

    The neighbour's fixed load and generation stand at that node.
    """
    lines, bus = nodes.connected(nodes["boundary_lines"])
    alone = ~lines.paired.to_numpy(bool)
    return lines[alone], nodes.add(lines.index[alone], "boundary", nodes.buses.base_kv[bus[alone]])


def _complex(rows: Any, real: str, imaginary: str) -> Complexes:
    return np.asarray(rows[real].to_numpy(float) + 1j * rows[imaginary].to_numpy(float))


def _sections(
    nodes: Nodes,
    rows: Any,
    ends: tuple[Ints, Ints],
    kv: tuple[Floats, Floats],
    ohms: Complexes,
    siemens: tuple[Any, Any],
    rho: Any = None,
    **columns: Any,
) -> Branches:
    """Build branches from their physical values, which lie beyond the ratio `rho` of a transformer.

    One that is open at an end still draws its charging current, so that end gets a node of its own.
    """
    base = kv[1] ** 2 / BASE_MVA
    impedance, ratio = ohms / base, kv[1] / kv[0] / (1.0 if rho is None else rho)
    ideal = np.abs(impedance) < _NO_IMPEDANCE_PU  # as in OpenLoadFlow, such a branch has no shunts
    found = branch_table(
        texts(rows.index),
        texts(rows.name),
        *ends,
        np.where(ideal, np.where((ratio == 1) & (rho is None), 0, _SLIVER_PU), impedance),
        from_shunt_pu=siemens[0] * base * ~ideal,
        to_shunt_pu=siemens[1] * base * ~ideal,
        from_ratio=ratio,
        **columns,
    )
    if rho is None:
        found = _with_hidden_ratios(found)
    draws = (found.from_shunt_pu != 0) | (found.to_shunt_pu != 0)
    closed = (found.from_bus >= 0).astype(int) + (found.to_bus >= 0)
    kept = (closed == 2) | ((closed == 1) & draws)
    for bus, level in zip((found.from_bus, found.to_bus), kv, strict=True):
        open_ = kept & (bus < 0)
        bus[open_] = nodes.add(found.id[open_], "open_end", level[open_])
    return found.take(kept)


def _with_hidden_ratios(lines: Branches) -> Branches:
    """Return the lines, with a turns ratio for each one that really stands for a transformer.

    A line between two nominal voltages may be a transformer written as a π section with huge shunts, from
    which no power flow starts well. A ratio and small shunts give the same admittances.
    """
    rows = np.flatnonzero((lines.from_ratio != 1) & (lines.impedance_pu != 0))
    series = 1 / lines.impedance_pu[rows]
    own = series + lines.from_shunt_pu[rows], series + lines.to_shunt_pu[rows]
    rho = np.sqrt(np.abs(own[0] / own[1]))
    ratio, series = lines.from_ratio[rows] / rho, series / rho
    hidden = np.abs(np.log(ratio)) < np.abs(np.log(lines.from_ratio[rows])) - _LEAST_HIDDEN_RATIO
    columns = {
        "from_ratio": ratio,
        "impedance_pu": 1 / series,
        "reverse_impedance_pu": 1 / series,
        "from_shunt_pu": own[0] / rho**2 - series,
        "to_shunt_pu": own[1] - series,
    }
    return lines.with_values(rows[hidden], **{name: values[hidden] for name, values in columns.items()})


def _two_ended(
    nodes: Nodes, ratings: Ratings, rows: Any, ohms: Complexes, siemens: Any, rho: Any = None, **columns: Any
) -> Branches:
    kv = nodes.level_kv(rows.voltage_level1_id), nodes.level_kv(rows.voltage_level2_id)
    limits = ratings((rows.index, "ONE", kv[0]), (rows.index, "TWO", kv[1]))
    ends = nodes.at(rows.bus1_id), nodes.at(rows.bus2_id)
    if rho is None:  # in OpenLoadFlow, a line with no impedance gives its ends one voltage in per unit
        kv = np.where(ohms == 0, kv[1], kv[0]), kv[1]
    return _sections(nodes, rows, ends, kv, ohms, siemens, rho, **limits, **columns)


def _lines(nodes: Nodes, ratings: Ratings) -> Branches:
    rows = nodes["lines"]
    shunts = _complex(rows, "g1", "b1"), _complex(rows, "g2", "b2")
    return _two_ended(nodes, ratings, rows, _complex(rows, "r", "x"), shunts)


def _tie_lines(nodes: Nodes, ratings: Ratings) -> Branches:
    """Return each tie line as one π section: each half has all its admittance at its own network's end."""
    rows = nodes["tie_lines"]
    one, two = (nodes["boundary_lines"].loc[rows[f"boundary_line{k}_id"]] for k in (1, 2))
    kv = nodes.level_kv(one.voltage_level_id), nodes.level_kv(two.voltage_level_id)
    return _sections(
        nodes,
        rows,
        (nodes.at(one.bus_id), nodes.at(two.bus_id)),
        kv,
        _complex(one, "r", "x") + _complex(two, "r", "x"),
        (_complex(one, "g", "b"), _complex(two, "g", "b")),
        **ratings((one.index, "NONE", kv[0]), (two.index, "NONE", kv[1])),
    )


def _boundary_lines(nodes: Nodes, ratings: Ratings, rows: Any, far: Ints) -> Branches:
    kv, ends = nodes.buses.base_kv[far], (nodes.at(rows.bus_id), far)
    ohms, shunts = _complex(rows, "r", "x"), (_complex(rows, "g", "b"), 0)
    return _sections(nodes, rows, ends, (kv, kv), ohms, shunts, **ratings((rows.index, "NONE", kv)))


def _at_current_tap(rows: Any, leg: str) -> tuple[Complexes, tuple[Complexes, int], Floats]:
    ohms, siemens = (_complex(rows, *(f"{key}{leg}_at_current_tap" for key in pair)) for pair in ("rx", "gb"))
    return ohms, (siemens, 0), rows[f"rho{leg}"].to_numpy(float)


def _two_winding(nodes: Nodes, ratings: Ratings) -> Branches:
    rows = nodes["2_windings_transformers"]
    return _two_ended(nodes, ratings, rows, *_at_current_tap(rows, ""), shift_rad=-np.radians(rows.alpha))


def _three_winding(nodes: Nodes, ratings: Ratings) -> list[Branches]:
    rows = nodes["3_windings_transformers"]
    rows = rows[np.any([nodes.at(rows[f"bus{k}_id"]) >= 0 for k in SIDES.values()], axis=0)]
    star_kv = rows.rated_u0.to_numpy(float)
    star, legs = nodes.add(rows.index, "star", star_kv), []
    for side, k in SIDES.items():
        kv = nodes.level_kv(rows[f"voltage_level{k}_id"])
        leg = _sections(
            nodes,
            rows.set_axis([leg_id(id_, side) for id_ in rows.index]),
            (nodes.at(rows[f"bus{k}_id"]), star),
            (kv, star_kv),
            *_at_current_tap(rows, str(k)),
            shift_rad=-np.radians(rows[f"alpha{k}"]),
            **ratings((rows.index, side, kv)),
        )
        legs.append(leg)
    return legs


def fill_internal_voltages(nodes: Nodes, found: Branches) -> None:
    """Give each internal node the voltage that it would have with no current in one of its branches."""
    voltage = nodes.buses.vm_pu * np.exp(1j * nodes.buses.va_rad)
    turn = found.from_ratio * np.exp(1j * found.shift_rad) / found.to_ratio
    stiff_last = np.argsort(-np.abs(found.impedance_pu))
    start, end, turn = found.from_bus[stiff_last], found.to_bus[stiff_last], turn[stiff_last]
    for near, far, factor in ((start, end, 1 / turn), (end, start, turn)):
        wanted = nodes.buses.is_internal[far] & np.isnan(voltage[far]) & ~np.isnan(voltage[near])
        voltage[far[wanted]] = (voltage[near] * factor)[wanted]
    internal = nodes.buses.is_internal
    vm = np.where(internal, np.abs(voltage), nodes.buses.vm_pu)
    nodes.buses = replace(
        nodes.buses, vm_pu=vm, va_rad=np.where(internal, np.angle(voltage), nodes.buses.va_rad)
    )
