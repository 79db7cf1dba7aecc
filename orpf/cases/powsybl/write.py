"""Writing an answer's set-points into the network that they came from."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.powsybl.branches import SIDES, boundary_nodes, leg_id
from orpf.cases.powsybl.injections import section_admittances
from orpf.cases.powsybl.model import Model, has_modes
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes
from orpf.cases.powsybl.regulation import named_slacks, on_standby, take_off_standby, watching
from orpf.cases.powsybl.set_points import (
    GENERATORS,
    SHUNTS,
    TAPS,
    hold_own_bus,
    hold_q,
    set_points,
    write_kv,
    write_mvar,
    write_mw,
    write_tap_target,
)
from orpf.cases.powsybl.units import units
from orpf.errors import InputError
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid
from orpf.grid.keys import steering
from orpf.grid.tables import counted, listing

_POSITION_TOLERANCE = 1e-6  # how far from a whole position a setting may lie
_ONLY_WHOLE = "CGMES, XIIDM and pypowsybl hold whole positions only"


def refuse_continuous(option: str, mode: str) -> None:
    if mode == "continuous":
        raise InputError(f"--{option} continuous cannot be written: {_ONLY_WHOLE}; use --{option} discrete")


def check_positions(solved: Grid) -> None:
    for noun, rows in (("tap", solved.taps), ("shunt", solved.shunts)):
        if (sliding := rows.free & ~rows.discrete).any():
            raise InputError(
                f"continuous {noun}s cannot be written ({listing(rows.id[sliding], 3)}): {_ONLY_WHOLE}; "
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
        _write_slack(nodes, stated, after)
        row_of = stated.rows_by_id()
        stated = stated.take(np.array([row_of[id_] for id_ in after.generators.id.tolist()], np.int64))
        aims = _write_units(model, nodes, stated, after, kv)
        write_teams(model, nodes, stated, before, after, rows, ssh_only)
        for (id_, side), position in taps.items():
            _set_tap(network, id_, side, tap=position)
        for id_, count in sections.items():
            network.update_shunt_compensators(id=id_, section_count=count)
        _write_targets(model, nodes, after, np.where(after.buses.is_outside[rows], np.nan, kv))
        if ssh_only:
            _write_shared_controls(nodes, aims)


def _rows_in(grid: Grid, nodes: Nodes) -> Ints:
    """Return each node's row among the grid's buses, or -1."""
    row_of = grid.buses.rows_by_id()
    row_of |= dict(zip(grid.aliases.id.tolist(), grid.aliases.bus.tolist(), strict=True))
    return np.array([row_of.get(id_, -1) for id_ in nodes.buses.id.tolist()], np.int64)


def _positions(nodes: Nodes, before: Grid, after: Grid) -> dict[tuple[str, str], int]:
    changers, taps, found = nodes["ratio_tap_changers"], after.taps, {}
    changer_of = {leg_id(*key): key for key in zip(changers.index, changers.side, strict=True)}
    for row in np.flatnonzero(np.abs(after.tap_ratios / before.tap_ratios - 1) > 1e-12):
        ratio, position = after.tap_ratios[row], taps.position[row]
        within = taps.min_ratio[row] - 1e-9 <= ratio <= taps.max_ratio[row] + 1e-9
        if not (within and abs(position - round(position)) < _POSITION_TOLERANCE):
            raise InputError(
                f"tap {taps.id[row]}: none of its positions has the ratio {ratio:.6g}; {_ONLY_WHOLE}"
            )
        found[changer_of[taps.id[row]]] = round(position)
    return found


def _sections(nodes: Nodes, before: Grid, after: Grid) -> dict[str, int]:
    shunts, sizes, found = after.shunts, section_admittances(nodes), {}
    for row in np.flatnonzero(shunts.fraction != before.shunts.fraction):
        id_, wanted = str(shunts.id[row]), shunts.full_pu[row].imag * shunts.fraction[row]
        kv = nodes.buses.base_kv[nodes.at([nodes[SHUNTS].bus_id[id_]])]
        errors = np.abs(sizes[id_].imag * kv**2 / BASE_MVA - wanted)
        if errors.min() > _POSITION_TOLERANCE * abs(shunts.full_pu[row]):
            raise InputError(
                f"shunt {id_}: none of its sections gives {BASE_MVA * wanted:.6g} Mvar; {_ONLY_WHOLE}"
            )
        found[id_] = int(errors.argmin())
    return found


def _write_units(model: Model, nodes: Nodes, stated: Generators, after: Grid, kv: Floats) -> Any:
    """Write the units' voltages, their Q and the slack's P. Return the voltages written, by id.

    A unit gets its solved Q even if it regulates: a load flow falls back on that if it lets go.
    """
    solved = after.generators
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
    written = pd.Series(aims[stated.target][moved], stated.id[moved])
    write_kv(nodes, written.index, written.to_numpy())
    moved = (solved.q_pu != stated.q_pu) & ~(solved.holds_voltage & after.buses.is_outside[solved.bus])
    write_mvar(nodes, stated.id[moved], BASE_MVA * solved.q_pu[moved])
    write_mw(nodes, stated.id[solved.is_slack], BASE_MVA * solved.p_pu[solved.is_slack])
    _wake_svcs(model, nodes, replace(solved, bus=stated.bus, remote=stated.remote), target_kv)
    return written


def _wake_svcs(model: Model, nodes: Nodes, solved: Generators, target_kv: Floats) -> None:
    """Take off standby the SVCs that regulate in the answer, and those that its voltages would wake."""
    automata = nodes.extension("standbyAutomaton").reindex(solved.id)
    within = pd.Series(target_kv, solved.id).between(
        automata.low_voltage_threshold, automata.high_voltage_threshold
    )
    tripped = watching(nodes, solved) & ~steering(solved) & ~within.to_numpy()
    write_kv(nodes, solved.id[tripped], target_kv[tripped])
    model.regulates_otherwise |= bool(tripped.any())
    take_off_standby(model, nodes, solved.id[tripped | on_standby(nodes, solved) & steering(solved)])


def _write_shared_controls(nodes: Nodes, written: Any) -> None:
    """Give each written voltage to all devices on that CGMES control, as the export may take any one's."""
    properties = nodes.network.get_elements_properties()
    controls = properties.value[properties.key == "CGMES.RegulatingControl"]
    aims = controls.map(written.reindex(controls.index).groupby(controls).first()).dropna()
    write_kv(nodes, aims.index, aims.to_numpy(float))


def _write_slack(nodes: Nodes, stated: Generators, after: Grid) -> None:
    """Record our slack in a network that names none, so that its new P cannot change the choice later.

    It gets the reference priority 1, so a load flow uses it too.
    """
    slack = str(after.generators.id[after.generators.is_slack][0])
    if not named_slacks(nodes, stated)[0].any() and slack in nodes["generators"].index:
        nodes.network.create_extensions("referencePriorities", id=slack, priority=1)


def _set_tap(network: Any, id_: str, side: str, tap: int) -> None:
    if side:
        network.update_3_windings_transformers(id=id_, **{f"ratio_tap_position{SIDES[side]}": tap})
    else:
        network.update_ratio_tap_changers(id=id_, tap=tap)


def _write_targets(model: Model, nodes: Nodes, after: Grid, kv: Floats) -> None:
    """Give automatic taps and shunts the solved values to hold, or they would move back.

    `kv` is NaN outside the area that was studied, where they keep their targets.
    """

    def aiming(kind: str) -> Any:
        rows = set_points(nodes, kind)
        at = nodes.at(rows.regulating_bus_id)
        return rows.assign(aim=np.where(rows.by_voltage & (at >= 0), kv[at], np.nan))

    changers, shunts, kept = aiming(TAPS), aiming(SHUNTS).dropna(subset="aim"), []
    write_kv(nodes, shunts.index, shunts.aim.to_numpy())
    written = len(shunts) > 0
    for changer in changers.itertuples():
        aim = _regulated_mvar(after, changer) if changer.by_q else changer.aim
        if not np.isnan(aim):
            write_tap_target(nodes, changer.Index, changer.side, aim)
            written = True
        elif changer.by_q:
            kept.append(leg_id(changer.Index, changer.side))
    if written:
        model.notes.append("regulating taps and shunts stay automatic, with the solved values as targets")
    if kept:
        model.notes.append(counted(kept, "tap", "it regulates Q and keeps its target, so it may move back"))


def _regulated_mvar(after: Grid, changer: Any) -> float:
    """Return the solved Q into the terminal that a tap regulates, or NaN unless that is its transformer's."""
    if not (has_modes() and changer.regulated_element_id == changer.Index and changer.regulated_side):
        return np.nan
    branch = after.branches.take(
        after.branches.id == leg_id(changer.Index, changer.side and changer.regulated_side)
    )
    if not len(branch) or after.buses.is_outside[np.r_[branch.from_bus, branch.to_bus]].all():
        return np.nan
    voltage = after.buses.vm_pu * np.exp(1j * after.buses.va_rad)
    start = voltage[branch.from_bus] / (branch.from_ratio * np.exp(1j * branch.shift_rad))
    end = voltage[branch.to_bus] / branch.to_ratio
    at_to_end = not changer.side and changer.regulated_side == "TWO"
    near, far, shunt = (end, start, branch.to_shunt_pu) if at_to_end else (start, end, branch.from_shunt_pu)
    return BASE_MVA * float((near * np.conj((near - far) / branch.impedance_pu + near * shunt)).imag[0])


def write_teams(
    model: Model, nodes: Nodes, stated: Generators, before: Grid, after: Grid, bus_of: Ints, ssh_only: bool
) -> None:
    """Make the plants that regulate one bus share its Q as solved: by keys, or else by leaving it to one.

    `stated` has the units of `after` as the source has them, and `bus_of` each node's bus in `after`.
    """
    solved, targets = after.generators, bus_of[stated.target]
    # The Q limits are in the EQ profile, so a saved set may give a unit a range that a study took away.
    on = solved.regulates if ssh_only else steering(solved)
    shared = after.sum_at_buses(solved.bus, solved.q_pu * steering(solved))
    is_tied = np.bincount(bus_of[bus_of >= 0]) > 1
    released = np.zeros(len(solved), bool)
    for target in np.unique(targets[on & (targets != solved.bus)]):
        team = on & (targets == target)
        plants = np.unique(solved.bus[team])
        if len(plants) == 1 or _shares_as_before(before.generators.take(team), solved.take(team)):
            continue
        members = np.isin(solved.bus, plants)
        takes_keys = np.isin(solved.id[members], nodes[GENERATORS].index).all() and not is_tied[plants].any()
        if takes_keys and not ssh_only and abs(np.sign(shared[plants]).sum()) == len(plants):
            _write_keys(nodes, solved.take(members), shared / shared[plants].sum())
        else:
            released |= team & (solved.bus != _leader(solved.take(team), target, ssh_only))
    moved = steering(solved) & (targets != solved.target)  # as in the slack's team
    model.regulates_otherwise |= bool((released | moved).any())
    if not released.any():
        return
    ids, own = solved.id[released], stated.bus[released]
    if ssh_only:
        hold_q(nodes, ids)
    else:
        hold_own_bus(nodes, ids, after.buses.vm_pu[bus_of[own]] * nodes.buses.base_kv[own])
    held = "Q" if ssh_only else "its own bus"
    text = f"set to hold {held}, as no keys that can be written would share the regulated bus as solved"
    model.notes.append(counted(ids, "generator", text))


def _shares_as_before(old: Generators, new: Generators) -> bool:
    same = (old.remote == new.remote).all() and np.allclose(old.share, new.share, rtol=1e-9)
    return bool(same and (new.remote >= 0).any())


def _write_keys(nodes: Nodes, units: Generators, parts: Floats) -> None:
    """Write each plant's part of the Q, which `parts` gives by bus, spread evenly over its units."""
    keys = 100 * parts[units.bus] / np.bincount(units.bus)[units.bus]
    nodes.network.create_extensions(
        "coordinatedReactiveControl", generator_id=units.id.tolist(), q_percent=keys
    )


def _leader(team: Generators, target: int, ssh_only: bool) -> int:
    """Choose the one plant of a team that keeps regulating the bus `target`, and return its own bus."""
    needed: Bools = team.bus == target  # it could hold no other bus
    if ssh_only:  # a slack holds a voltage, and an SSH profile cannot make an SVC hold Q
        needed = next(
            (each for each in (team.is_slack, team.type == "SVC") if each.any()), needed & steering(team)
        )
    room = np.minimum(team.qmax_pu - team.q_pu, team.q_pu - team.qmin_pu)
    return int(
        team.bus[needed][0] if needed.any() else team.bus[np.bincount(team.bus, room)[team.bus].argmax()]
    )
