"""An answer's set-points, written into the network that they came from."""

from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.generators import Generators
from orpf.cases.grid import Grid
from orpf.cases.powsybl.branches import SIDES, boundary_nodes, leg_id
from orpf.cases.powsybl.injections import section_admittances
from orpf.cases.powsybl.model import Model
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes
from orpf.cases.powsybl.regulation import named_slacks
from orpf.cases.powsybl.units import set_units, units
from orpf.cases.tables import counted, listing
from orpf.errors import InputError

_WHOLE = 1e-6  # of a position
_WHY = "CGMES, XIIDM and pypowsybl hold whole positions only"


def refuse_continuous(option: str, mode: str) -> None:
    if mode == "continuous":
        raise InputError(f"--{option} continuous cannot be written: {_WHY}; use --{option} discrete")


def check_positions(solved: Grid) -> None:
    for noun, rows in (("tap", solved.taps), ("shunt", solved.shunts)):
        if (sliding := rows.free & ~rows.discrete).any():
            raise InputError(
                f"continuous {noun}s cannot be written ({listing(rows.id[sliding], 3)}): {_WHY}; "
                f"solve with --{noun}s discrete"
            )


def write_settings(model: Model, before: Grid, after: Grid, ssh_only: bool = False) -> None:
    """Move the network, which reads as `before`, to `after`. A refusal comes before any change.

    With `ssh_only`, nothing is used that CGMES keeps in its EQ profile.
    """
    with model.opened() as network:
        nodes = Nodes(network)
        taps, sections = _positions(nodes, before, after), _sections(nodes, before, after)
        stated = units(nodes, *boundary_nodes(nodes))
        rows = _rows_in(after, nodes)
        kv = np.where(rows >= 0, after.buses.vm_pu[rows] * nodes.buses.base_kv, np.nan)
        _write_units(model, nodes, stated, after, kv, ssh_only)
        _write_slack(nodes, stated, after)
        for (id_, side), position in taps.items():
            _set_tap(network, id_, side, tap=position)
        for id_, count in sections.items():
            network.update_shunt_compensators(id=id_, section_count=count)
        _write_targets(model, nodes, kv)


def _rows_in(grid: Grid, nodes: Nodes) -> Ints:
    """Each node's bus in the grid, or -1."""
    row_of = {id_: row for row, id_ in enumerate(grid.buses.id.tolist())}
    row_of |= dict(zip(grid.aliases.id.tolist(), grid.aliases.bus.tolist(), strict=True))
    return np.array([row_of.get(id_, -1) for id_ in nodes.buses.id.tolist()], np.int64)


def _positions(nodes: Nodes, before: Grid, after: Grid) -> dict[tuple[str, str], int]:
    changers, taps, found = nodes["ratio_tap_changers"], after.taps, {}
    changer_of = {leg_id(*key): key for key in zip(changers.index, changers.side, strict=True)}
    for row in np.flatnonzero(np.abs(after.tap_ratios / before.tap_ratios - 1) > 1e-12):
        ratio, position = after.tap_ratios[row], taps.position[row]
        within = taps.min_ratio[row] - 1e-9 <= ratio <= taps.max_ratio[row] + 1e-9
        if not (within and abs(position - round(position)) < _WHOLE):
            raise InputError(f"tap {taps.id[row]}: none of its positions has the ratio {ratio:.6g}; {_WHY}")
        found[changer_of[taps.id[row]]] = round(position)
    return found


def _sections(nodes: Nodes, before: Grid, after: Grid) -> dict[str, int]:
    shunts, sizes, found = after.shunts, section_admittances(nodes), {}
    for row in np.flatnonzero(shunts.fraction != before.shunts.fraction):
        id_, wanted = str(shunts.id[row]), shunts.full_pu[row].imag * shunts.fraction[row]
        errors = np.abs(sizes[id_].imag * after.buses.base_kv[shunts.bus[row]] ** 2 / BASE_MVA - wanted)
        if errors.min() > _WHOLE * abs(shunts.full_pu[row]):
            raise InputError(f"shunt {id_}: none of its sections gives {BASE_MVA * wanted:.6g} Mvar; {_WHY}")
        found[id_] = int(errors.argmin())
    return found


def _write_units(
    model: Model, nodes: Nodes, stated: Generators, after: Grid, kv: Floats, ssh_only: bool
) -> None:
    """A unit gets its solved Q even if it regulates: a load flow falls back on that if it lets go."""
    row_of = {id_: row for row, id_ in enumerate(after.generators.id.tolist())}
    stated = stated.take(np.isin(stated.id, after.generators.id))
    solved = after.generators.take(np.array([row_of[id_] for id_ in stated.id.tolist()], np.int64))
    target_kv = kv[stated.target]
    # A plant at a Q limit may keep a set-point that it does not meet.
    as_stated = np.isclose(after.buses.vm_pu[solved.target] * nodes.buses.base_kv[stated.target], target_kv)
    as_stated &= solved.regulates & ((solved.remote >= 0) == (stated.remote >= 0))
    aims = np.full(len(kv), np.nan)
    aims[stated.target] = target_kv
    aims[stated.target[as_stated]] = (solved.vm_pu * nodes.buses.base_kv[stated.target])[as_stated]
    moved = stated.regulates & ~np.isclose(
        aims[stated.target], stated.vm_pu * nodes.buses.base_kv[stated.target], rtol=1e-12
    )
    set_units(nodes, stated.id[moved], target_v=aims[stated.target][moved])
    moved = solved.q_pu != stated.q_pu
    set_units(nodes, stated.id[moved], target_q=BASE_MVA * solved.q_pu[moved])
    set_units(nodes, stated.id[solved.is_slack], target_p=BASE_MVA * solved.p_pu[solved.is_slack])
    _write_teams(model, nodes, stated, solved, kv, ssh_only)


def _write_teams(
    model: Model, nodes: Nodes, stated: Generators, solved: Generators, kv: Floats, ssh_only: bool
) -> None:
    """Plants that regulate one bus get keys that give their Q. Failing that, only one goes on with it."""
    on, released = stated.regulates, np.zeros(len(stated), bool)
    for target in np.unique(stated.target[on & (stated.remote >= 0)]):
        team = np.flatnonzero(on & (stated.target == target))
        plants, plant, members = np.unique(stated.bus[team], return_inverse=True, return_counts=True)
        if len(plants) == 1:
            continue
        q = np.bincount(plant, solved.q_pu[team])
        one_way = (q > 0).all() or (q < 0).all()
        if one_way and not ssh_only and np.isin(stated.id[team], nodes["generators"].index).all():
            ids, keys = stated.id[team].tolist(), (100 * q / q.sum() / members)[plant]
            nodes.network.create_extensions("coordinatedReactiveControl", generator_id=ids, q_percent=keys)
        else:
            released[team] = plant != _leader(solved.take(team), stated.remote[team] < 0, plant)
    if not released.any():
        return
    ids = stated.id[released]
    if ssh_only:
        set_units(nodes, ids, voltage_regulator_on=np.zeros(len(ids), bool))
    else:
        set_units(nodes, ids, regulated_element_id=ids.tolist(), target_v=kv[stated.bus[released]])
    held = "Q" if ssh_only else "its own bus"
    text = f"set to hold {held}, as no keys that can be written would share the regulated bus as solved"
    model.notes.append(counted(ids, "generator", text))


def _leader(team: Generators, is_local: Bools, plant: Ints) -> int:
    """The plant at the regulated bus, or else the one that is farthest from its limits."""
    room = np.minimum(team.qmax_pu - team.q_pu, team.q_pu - team.qmin_pu)
    return int(plant[is_local][0] if is_local.any() else np.bincount(plant, room).argmax())


def _write_slack(nodes: Nodes, stated: Generators, after: Grid) -> None:
    """Its P has changed, so another generator might be taken for the slack next time."""
    slack = str(after.generators.id[after.generators.is_slack][0])
    if not named_slacks(nodes, stated)[0].any() and slack in nodes["generators"].index:
        nodes.network.create_extensions("referencePriorities", id=slack, priority=1)


def _set_tap(network: Any, id_: str, side: str, tap: int) -> None:
    if side:
        network.update_3_windings_transformers(id=id_, **{f"ratio_tap_position{SIDES[side]}": tap})
    else:
        network.update_ratio_tap_changers(id=id_, tap=tap)


def _write_targets(model: Model, nodes: Nodes, kv: Floats) -> None:
    """Automatic taps and shunts get the solved voltages to hold, or they would move back."""

    def aiming(rows: Any, on: Bools) -> Any:
        at = nodes.at(rows.regulating_bus_id)
        rows = rows.assign(target_v=np.where(on & (at >= 0), kv[at], np.nan))
        return rows[rows.target_v.notna()]

    changers, shunts = nodes["ratio_tap_changers"], nodes["shunt_compensators"]
    changers = aiming(changers, changers.regulating.to_numpy(bool))
    shunts = aiming(shunts, shunts.voltage_regulation_on.to_numpy(bool))
    for side, rows in changers.groupby("side"):
        nodes.network.update_ratio_tap_changers(rows[["side", "target_v"] if side else ["target_v"]])
    if len(shunts):
        nodes.network.update_shunt_compensators(shunts[["target_v"]])
    if len(changers) or len(shunts):
        model.notes.append("regulating taps and shunts stay automatic, with the solved voltages as targets")
