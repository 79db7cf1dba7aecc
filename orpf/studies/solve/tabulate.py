"""A solved grid as tables in the user's ids and in engineering units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Floats, Ints, Texts
from orpf.formulation.controls.kinds import Kind, further_kinds
from orpf.formulation.controls.steps import snapped
from orpf.formulation.problem.model import GridProblem
from orpf.grid.grid import Grid
from orpf.power_flow import PowerFlow
from orpf.reports.records import Columns
from orpf.search.verify import Verification


def tabulate(
    problem: GridProblem,
    given: Grid,
    solved: Grid,
    check: Verification,
    base: PowerFlow,
    today: PowerFlow,
    multipliers: Floats,
) -> dict[str, Columns]:
    base_vm, today_vm = (
        flow.vm_pu if flow.converged else np.full(len(solved.buses), np.nan) for flow in (base, today)
    )
    prices = multipliers * (problem.objective_scale / problem.base_mva)
    return {
        "buses": _buses(problem, solved, base_vm, today_vm, prices),
        "generators": _generators(given, solved, base_vm[solved.generators.bus]),
        "branches": _branches(solved, check),
        "taps": _taps(given, solved, np.flatnonzero(solved.taps.free)),
        "shunts": _shunts(given, solved, np.flatnonzero(solved.shunts.free)),
    } | {kind.name: _devices(kind, given, solved) for kind in further_kinds()}


def reported_buses(grid: Grid) -> tuple[NDArray[Any], Texts, Ints]:
    """Return the ids and names in the table of buses, and the node of each."""
    buses, aliases = grid.buses, grid.aliases
    own = np.flatnonzero(~buses.is_internal)
    ids, names = np.concatenate([buses.id[own], aliases.id]), np.concatenate([buses.name[own], aliases.name])
    order = np.argsort(ids, kind="stable") if len(aliases) else slice(None)
    return ids[order], names[order], np.concatenate([own, aliases.bus])[order]


def _buses(
    problem: GridProblem, solved: Grid, base_vm: Floats, today_vm: Floats, multipliers: Floats
) -> Columns:
    """The table `buses` has a row for each bus of the source.

    Keys:
        id, name, base_kv: The bus, and its nominal voltage.
        vm_pu, va_degree, vmin_pu, vmax_pu: Its voltage, its angle and its band.
        base_vm_pu, today_vm_pu: Its voltage before, without and with the generators' Q limits.
        loss_mw_per_mvar: The change in losses per Mvar injected at the bus. It is negative where a capacitor
            helps.
        loss_mw_per_mw: The change per MW injected at the bus and taken off the slack.
    """
    buses = solved.buses
    ids, names, node = reported_buses(solved)
    prices = np.where(buses.is_outside[:, None], np.nan, problem.bus_prices(multipliers))[node]
    return {
        "id": ids,
        "name": names,
        "base_kv": buses.base_kv[node],
        "vm_pu": buses.vm_pu[node],
        "va_degree": np.degrees(buses.va_rad[node]),
        "vmin_pu": buses.vmin_pu[node],
        "vmax_pu": buses.vmax_pu[node],
        "base_vm_pu": base_vm[node],
        # Injecting power raises both bounds of the bus's balance, so f changes by minus its multiplier.
        "loss_mw_per_mw": 0.0 - prices[:, 0],
        "loss_mw_per_mvar": 0.0 - prices[:, 1],
        "today_vm_pu": today_vm[node],
    }


def _generators(given: Grid, solved: Grid, base_vm: Floats) -> Columns:
    """The table `generators` has a row for each source of reactive power.

    Keys:
        id, name, bus: The generator, and where it is.
        p_mw, pmin_mw, pmax_mw, q_mvar, qmin_mvar, qmax_mvar: Its powers and their limits.
        regulates, held: Whether its set-point is `vm_pu` and not `q_mvar`, and whether that was held.
        regulated_bus, vm_pu, vm_kv: The bus whose voltage it holds, and that voltage.
        base_vm_pu, base_q_mvar, base_p_mw: The source's settings.
    """
    generators, mva = solved.generators, solved.base_mva
    (low, high), buses = generators.q_limits_pu(solved.buses.vm_pu), solved.buses
    holds_voltage, today = generators.holds_voltage, given.undispatched or given.generators
    return {
        "id": generators.id,
        "name": generators.name,
        "bus": solved.buses.id[generators.bus],
        "p_mw": mva * generators.p_pu,
        "q_mvar": mva * generators.q_pu,
        "qmin_mvar": mva * low,
        "qmax_mvar": mva * high,
        "vm_pu": generators.vm_pu,
        "regulates": holds_voltage,
        "base_vm_pu": np.where(holds_voltage, today.vm_pu, base_vm),
        "base_q_mvar": np.where(holds_voltage, np.nan, mva * today.q_pu),
        "held": generators.held,
        "regulated_bus": buses.id[generators.target],
        "vm_kv": np.where(buses.base_kv > 0, buses.base_kv, np.nan)[generators.target] * generators.vm_pu,
        "base_p_mw": mva * today.p_pu,
        "pmin_mw": mva * generators.pmin_pu,
        "pmax_mw": mva * generators.pmax_pu,
    }


def _branches(solved: Grid, check: Verification) -> Columns:
    """The table `branches` has a row for each line and transformer.

    Keys:
        id, name, from_bus, to_bus: The branch, and its ends.
        p_from_mw, q_from_mvar, p_to_mw, q_to_mvar: The power that enters it at each end.
        losses_mw, loading_percent: Its losses, and its flow as a share of its rating.
    """
    branches = solved.branches
    from_power, to_power = (
        solved.base_mva * check.state.from_power_pu,
        solved.base_mva * check.state.to_power_pu,
    )
    return {
        "id": branches.id,
        "name": branches.name,
        "from_bus": solved.buses.id[branches.from_bus],
        "to_bus": solved.buses.id[branches.to_bus],
        "p_from_mw": from_power.real,
        "q_from_mvar": from_power.imag,
        "p_to_mw": to_power.real,
        "q_to_mvar": to_power.imag,
        "losses_mw": from_power.real + to_power.real,
        "loading_percent": check.loading_percent,
    }


def _taps(given: Grid, solved: Grid, rows: Ints) -> Columns:
    """The table `taps` has a row for each tap that was freed.

    Keys:
        id, name, from_bus, to_bus: The transformer, and its ends.
        ratio, min_ratio, max_ratio, base_ratio: The new ratio, its range, and the source's ratio.
        discrete, ratio_step: Whether it moves in steps, and their size.
        position, base_position, move: The new position, the source's, and their difference.
    """
    taps = solved.taps.take(rows)
    return {
        "id": taps.id,
        "name": taps.name,
        "from_bus": solved.buses.id[solved.branches.from_bus[taps.branch]],
        "to_bus": solved.buses.id[solved.branches.to_bus[taps.branch]],
        "ratio": solved.tap_ratios[rows],
        "min_ratio": taps.min_ratio,
        "max_ratio": taps.max_ratio,
        "base_ratio": given.tap_ratios[rows],
        "ratio_step": taps.step,
        "position": taps.position,
        "base_position": given.taps.position[rows],
        "move": taps.position - given.taps.position[rows],
        "discrete": taps.discrete,
    }


def _shunts(given: Grid, solved: Grid, rows: Ints) -> Columns:
    """The table `shunts` has a row for each shunt that was freed. Its Mvar are those produced at 1 pu.

    Keys:
        id, name, bus, new: The shunt, where it is, and whether a study added it.
        q_mvar, min_q_mvar, max_q_mvar, base_q_mvar: The new setting, its range, and the source's setting.
        discrete, max_step, full_q_mvar: Whether it moves in steps, its last step, and its full size.
        step, base_step, move: The new step, the source's, and their difference.
    """
    shunts = solved.shunts.take(rows)
    full_mvar = solved.base_mva * shunts.full_pu.imag
    ends = np.sort(full_mvar * np.array([shunts.min_fraction, shunts.max_fraction]), axis=0) + 0.0
    last = [
        int(max(curve.y)) if curve else steps
        for curve, steps in zip(shunts.uneven, shunts.steps.tolist(), strict=True)
    ]
    step, base_step = (snapped(each.shunts.position[rows]) for each in (solved, given))
    return {
        "id": shunts.id,
        "name": shunts.name,
        "bus": solved.buses.id[shunts.bus],
        "q_mvar": full_mvar * shunts.fraction,  # produced at 1 pu
        "full_q_mvar": full_mvar,
        "base_q_mvar": full_mvar * given.shunts.fraction[rows],
        "step": step,
        "max_step": np.array(last, np.int64),
        "base_step": base_step,
        "move": step - base_step,
        "min_q_mvar": ends[0],
        "max_q_mvar": ends[1],
        "discrete": shunts.discrete,
        "new": shunts.is_new,
    }


def _devices(kind: Kind, given: Grid, solved: Grid) -> Columns:
    """Return the table of the free devices of a further kind."""
    table, units = kind.table(solved), kind.units(solved)
    low, high = np.sort(units * np.array(kind.limits(solved)), axis=0)
    position, base_position = (snapped(kind.positions(each)) for each in (solved, given))
    columns = {
        "id": table.id,
        "name": table.name,
        "bus": solved.buses.id[kind.buses(solved)[0]],
        kind.quantity: units * kind.values(solved),
        f"min_{kind.quantity}": low,
        f"max_{kind.quantity}": high,
        f"base_{kind.quantity}": units * kind.values(given),
        kind.position: position,
        f"base_{kind.position}": base_position,
        "move": position - base_position,
        "discrete": kind.discrete(solved),
    }
    return {key: column[kind.free(solved)] for key, column in columns.items()}
