"""Writing a solved `Grid` as MATPOWER's tables, and those as a `.m` or `.mat` file."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from orpf.arrays import Complexes, Floats, Ints
from orpf.cases.matpower import columns as c
from orpf.cases.matpower.costs import cost_table
from orpf.files import atomic, write_text
from orpf.grid.checks import refuse
from orpf.grid.grid import Grid
from orpf.grid.tables import bus_nodes, bus_rows, listing, shunts_at_buses
from orpf.grid.topology import simplified

_INPUT_COLUMNS = {"bus": c.VMIN + 1, "gen": 21, "branch": c.ANGMAX + 1}  # any more hold an old solution
_SHUNT_NOTE = "Bs holds the part of each shunt that is switched in, as MATPOWER keeps no full size"
_NAME = re.compile(r"[A-Za-z]\w{0,62}", re.ASCII)
_HEADINGS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax",
}


def updated(source: c.Case, before: Grid, after: Grid, notes: list[str]) -> c.Case:
    """Return a copy of `source`, which reads as `before`, with the voltages and settings of `after`."""
    case = source | {
        field: np.array(source[field][:, :width], float) for field, width in _INPUT_COLUMNS.items()
    }
    case["version"] = "2"
    bus, gen, base = case["bus"], case["gen"], after.base_mva
    buses, generators, shunts = after.buses, after.generators, after.shunts
    ids, node = bus_nodes(after)
    rows = bus_rows(bus[:, c.BUS_I], ids, "bus", ids)
    bus[rows, c.VM], bus[rows, c.VA] = buses.vm_pu[node], np.degrees(buses.va_rad[node])
    if np.size(case.get("dcline", ())):  # MATPOWER holds a terminal's bus at its own set-point
        link = case["dcline"] = np.array(case["dcline"], float)
        for end, voltage in ((c.DC_FROM, c.DC_VF), (c.DC_TO, c.DC_VT)):
            link[:, voltage] = bus[bus_rows(bus[:, c.BUS_I], link[:, end], "DC line", link[:, end]), c.VM]
    gen[generators.id - 1, c.QG], gen[generators.id - 1, c.VG] = generators.q_pu * base, generators.vm_pu
    gen[generators.id[generators.is_slack] - 1, c.PG] = generators.p_pu[generators.is_slack] * base
    moved = after.tap_ratios != before.tap_ratios
    case["branch"][after.branches.id[after.taps.branch[moved]] - 1, c.TAP] = after.tap_ratios[moved]
    bus[bus_rows(bus[:, c.BUS_I], shunts.id, "shunt", shunts.id), c.BS] *= shunts.fraction
    if (shunts.fraction != before.shunts.fraction).any():
        notes.append(_SHUNT_NOTE)
    return case


def to_case(solved: Grid, notes: list[str]) -> c.Case:
    """Return a case with the same power flow, and add notes on what MATPOWER's model cannot keep.

    `rateB` is 0 where a branch has no emergency rating.
    """
    grid = simplified(solved, notes)
    buses, branches, shunts = grid.buses, grid.branches, grid.shunts
    asymmetric = ~np.isclose(branches.impedance_pu, branches.reverse_impedance_pu, rtol=1e-12, atol=0)
    refuse("branch", branches.id, asymmetric, "MATPOWER has no asymmetric impedance; save the grid as .json")
    offset = max(1 - int(buses.id.min()), 0)
    numbers = buses.id + offset
    if offset:
        notes.append(f"bus numbers are the ids plus {offset}, as MATPOWER counts from 1")
    if len(grid.aliases):
        notes.append(f"merged into the buses they are switched to: bus {listing(grid.aliases.id)}")
    if buses.is_internal.any():
        notes.append(f"star points and open ends are written as bus {listing(numbers[buses.is_internal])}")
    # A branch has only a susceptance, the same at both ends. The rest of its shunts moves to the buses.
    charging = np.where(branches.from_shunt_pu == branches.to_shunt_pu, branches.to_shunt_pu.imag, 0)
    note = "branches' iron losses and uneven charging are written as bus shunts"
    moved = shunts_at_buses(grid, 1j * charging, notes, note)
    if branches.rates_current.any():
        notes.append("current ratings are written as MVA at 1 pu")
    if buses.has_emergency_band.any():
        notes.append("the emergency band of voltages is not kept, as MATPOWER has no place for it")
    if np.isfinite(solved.taps.step).any():
        notes.append("the taps' ranges and steps are not kept")
    if (shunts.fraction != 1).any():
        notes.append(_SHUNT_NOTE)
    case = {
        "version": "2",
        "baseMVA": np.array([[grid.base_mva]]),
        "bus": _bus_table(grid, numbers, moved),
        "gen": _gen_table(grid, numbers),
        "branch": _branch_table(grid, numbers, 2 * charging),
    }
    if any(grid.generators.cost):
        case["gencost"] = cost_table(grid.generators.cost)
    for field, table in (("bus_name", buses), ("gen_name", grid.generators), ("branch_name", branches)):
        names = np.where(table.name == "", table.id, table.name) if table.id.dtype.kind == "U" else table.name
        if (names != "").any():
            case[field] = np.array(names.tolist(), object)[:, None]
    return case


def _bus_table(grid: Grid, numbers: Ints, from_branches: Complexes) -> Floats:
    buses, loads, shunts, generators = grid.buses, grid.loads, grid.shunts, grid.generators
    demand = grid.base_mva * grid.sum_at_buses(loads.bus, loads.p_pu + 1j * loads.q_pu)
    switched = grid.sum_at_buses(shunts.bus, shunts.full_pu * shunts.fraction)
    shunt = grid.base_mva * (buses.fixed_shunt_pu + switched + from_branches)
    regulated = grid.sum_at_buses(generators.bus, generators.regulates)
    kind = np.select([buses.is_slack, regulated], [c.REF, c.PV], c.PQ)
    band = np.fmin(buses.vmax_pu, 2), np.fmax(buses.vmin_pu, 0)
    state = buses.vm_pu, np.degrees(buses.va_rad)
    return _columns(
        numbers, kind, demand.real, demand.imag, shunt.real, shunt.imag, 1, *state, buses.base_kv, 1, *band
    )


def _gen_table(grid: Grid, numbers: Ints) -> Floats:
    """Return mpc.gen. A missing active limit is written as the fixed output, or as infinite for a slack."""
    generators, base = grid.generators, grid.base_mva
    p, q, qmax, qmin = base * np.array(
        [generators.p_pu, generators.q_pu, generators.qmax_pu, generators.qmin_pu]
    )
    limits = (
        np.where(np.isnan(own), np.where(generators.is_slack, none, p), base * own)
        for own, none in ((generators.pmax_pu, np.inf), (generators.pmin_pu, -np.inf))
    )
    vm = grid.local_set_points
    return _columns(numbers[generators.bus], p, q, qmax, qmin, vm, base, 1, *limits, *[0] * 11)


def _branch_table(grid: Grid, numbers: Ints, charging: Floats) -> Floats:
    branches = grid.branches
    rating = grid.base_mva * np.minimum(branches.from_rating_pu, branches.to_rating_pu)
    ratio = np.where(branches.from_ratio == 1, 0, branches.from_ratio)
    ends, impedance = (numbers[branches.from_bus], numbers[branches.to_bus]), branches.impedance_pu
    after_outage = grid.base_mva * branches.ratings_after_outage_pu.min(axis=0)
    ratings = (
        np.where(np.isfinite(rating), rating, 0),
        np.where(branches.has_emergency_rating, after_outage, 0),
        0,
    )
    shift = np.degrees(branches.shift_rad)
    angles = np.clip(np.degrees([branches.min_angle_rad, branches.max_angle_rad]), -360, 360).round(10)
    return _columns(*ends, impedance.real, impedance.imag, charging, *ratings, ratio, shift, 1, *angles)


def _columns(*values: Any) -> Floats:
    return np.column_stack(np.broadcast_arrays(*values)).astype(float)


def write_case(case: c.Case, path: Path, notes: list[str]) -> None:
    fields = {
        name: value
        for name, value in case.items()
        if _is_plain(value)
        and all(_NAME.fullmatch(part) for part in name.split("."))
        and not any(other.startswith(f"{name}.") for other in case)
    }
    if lost := [name for name in case if name not in fields]:
        notes.append(f"not copied, as they are not plain tables or texts: {listing(lost)}")
    if path.suffix.lower() == ".mat":
        _write_mat(fields, path)
        return
    function = path.stem if _NAME.fullmatch(path.stem) else "optimised"
    if function != path.stem:
        notes.append(f"MATLAB cannot call {path.name}: a function's name has only letters, digits and _")
    lines = [f"function mpc = {function}", f"%{function.upper()}  With the set-points that orpf found."]
    for name, value in fields.items():
        heading = ["%\t" + _HEADINGS[name].replace(" ", "\t")] if name in _HEADINGS else []
        lines += ["", *heading, f"mpc.{name} = {_literal(value)};"]
    write_text(path, "\n".join(lines) + "\n")


def _write_mat(fields: c.Case, path: Path) -> None:
    from scipy.io import savemat

    nested: dict[str, Any] = {}
    for name, value in fields.items():
        *parents, last = name.split(".")
        level = nested
        for parent in parents:
            level = level.setdefault(parent, {})
        level[last] = value
    with atomic(path) as scratch, scratch.open("wb") as file:
        savemat(file, {"mpc": nested}, long_field_names=True, do_compression=True)


def _is_plain(value: Any) -> bool:
    if value is None or isinstance(value, dict):
        return False
    return isinstance(value, str) or value.dtype != object or all(map(_is_plain, value.flat))


def _literal(value: Any) -> str:
    if isinstance(value, str):
        # A line end would close the text, and what follows would be code to MATLAB.
        return "'" + "".join(mark if mark.isprintable() else " " for mark in value).replace("'", "''") + "'"
    is_cell = value.dtype == object
    if value.size == 1 and not is_cell:
        return _number(value.item())
    rows = "".join(
        "\t" + "\t".join(map(_literal if is_cell else _number, row)) + ";\n" for row in value.tolist()
    )
    return f"{{\n{rows}}}" if is_cell else f"[\n{rows}]"


def _number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")
