"""MATPOWER's tables to a `Grid`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.checks import check_base, check_size, check_unique, refuse
from orpf.cases.grid import Aliases, Branches, Buses, Generators, Grid, Loads, Shunts
from orpf.cases.matpower import columns as c
from orpf.cases.tables import bus_rows, empty, listing, off_nominal_taps, table
from orpf.cases.topology import islands, keep_buses
from orpf.errors import InputError


def to_grid(case: c.Case, name: str) -> Grid:
    """The in-service part of a case, not yet checked. Generators and branches are numbered by row, from 1."""
    base = float(matrix(case, "baseMVA", 1)[0, 0])
    check_base(base)
    bus = matrix(case, "bus", c.VMIN + 1)
    check_size(len(bus))
    buses, kinds = _buses(bus, _names(case, "bus_name", len(bus)), base), bus[:, c.BUS_TYPE]
    branches = _branches(case, buses.id, base)
    loaded, shunted = np.flatnonzero(bus[:, [c.PD, c.QD]].any(axis=1)), np.flatnonzero(bus[:, c.BS])
    demand, full = bus[loaded] / base, 1j * bus[shunted, c.BS] / base
    grid = Grid(
        name=name,
        base_mva=base,
        buses=buses,
        aliases=empty(Aliases),
        loads=table(Loads, buses.id[loaded], bus=loaded, p_pu=demand[:, c.PD], q_pu=demand[:, c.QD]),
        generators=_generators(case, buses.id, kinds, base),
        branches=branches,
        taps=off_nominal_taps(branches),
        shunts=table(Shunts, buses.id[shunted], bus=shunted, full_pu=full, fraction=1, steps=1),
    )
    return with_slacks(without_isolated(grid, kinds == c.NONE))


def matrix(case: c.Case, field: str, width: int) -> Floats:
    """A numeric field with at least `width` columns."""
    if field not in case:
        raise InputError(f"mpc.{field} is missing")
    value = case[field]
    if not isinstance(value, np.ndarray | float | int) or np.asarray(value).dtype.kind not in "fiub":
        raise InputError(f"mpc.{field} is not a table of numbers")
    values = np.atleast_2d(np.asarray(value, float))
    if not values.size and field != "baseMVA":
        return np.zeros((0, width))
    if values.ndim != 2 or values.shape[1] < width or not len(values):
        raise InputError(f"mpc.{field} has {values.shape[1]} columns, and needs {width}")
    return values


def without_isolated(grid: Grid, isolated: Bools) -> Grid:
    if not isolated.any():
        return grid
    note = f"left out, as the file marks them isolated (type 4): bus {listing(grid.buses.id[isolated])}"
    return keep_buses(replace(grid, notes=(*grid.notes, note)), ~isolated)


def with_slacks(grid: Grid) -> Grid:
    """Settle slacks and set-points as MATPOWER does, given the reference buses in `buses.is_slack`."""
    buses, generators, notes = grid.buses, grid.generators, list(grid.notes)
    regulating = np.flatnonzero(generators.regulates)
    at = generators.bus[regulating]
    is_slack = buses.is_slack & np.isin(np.arange(len(buses)), at)
    vacant = np.flatnonzero(buses.is_slack & ~is_slack)
    island = islands(grid) if len(vacant) else np.zeros(0, np.int64)
    for bus in vacant:
        fault = f"slack bus {buses.id[bus]} has no generator in service"
        heirs = at[island[at] == island[bus]]
        if is_slack[heirs].any():
            notes.append(f"{fault}, so it is treated as a load bus")
        elif len(heirs):
            is_slack[heirs.min()] = True
            notes.append(f"{fault}, so bus {buses.id[heirs.min()]}, the first PV bus, is the slack")
        elif not len(at):
            raise InputError(f"{fault}, and there is no PV bus to take its place")

    vm = buses.vm_pu.copy()
    vm[at] = generators.vm_pu[regulating]  # the last generator of a bus sets its voltage
    if len(differing := np.unique(at[np.abs(vm[at] - generators.vm_pu[regulating]) > 1e-9])):
        notes.append(
            f"generators' set-points differ at bus {listing(buses.id[differing])}: the last one's holds"
        )

    leads = np.zeros(len(generators), bool)
    leads[regulating[np.unique(at, return_index=True)[1]]] = True
    leads &= is_slack[generators.bus]
    limited = grid.sum_at_buses(generators.bus, (generators.qmin_pu != 0) | (generators.qmax_pu != 0))
    unlimited = leads & ~limited[generators.bus]
    generators = replace(
        generators,
        is_slack=leads,
        vm_pu=np.where(generators.regulates, vm[generators.bus], generators.vm_pu),
        qmin_pu=np.where(unlimited, -np.inf, generators.qmin_pu),
        qmax_pu=np.where(unlimited, np.inf, generators.qmax_pu),
    )
    buses = replace(buses, is_slack=is_slack, vm_pu=vm)
    return replace(grid, buses=buses, generators=generators, notes=tuple(notes))


def _buses(bus: Floats, names: NDArray[np.str_], base: float) -> Buses:
    numbers, kinds = bus[:, c.BUS_I], bus[:, c.BUS_TYPE]
    odd = ~(np.abs(numbers) < 2**53) | (numbers != np.round(numbers))
    refuse("row", _row_numbers(bus), odd, "the bus number {:g} is not a whole number", numbers)
    ids = numbers.astype(np.int64)
    check_unique("bus", ids)
    refuse(
        "bus", ids, ~np.isin(kinds, (c.PQ, c.PV, c.REF, c.NONE)), "its type is {:g}, not 1, 2, 3 or 4", kinds
    )
    unlimited = (bus[:, c.VMIN] == 0) & (bus[:, c.VMAX] == 0)
    return table(
        Buses,
        ids,
        names,
        base_kv=np.nan_to_num(bus[:, c.BASE_KV]),
        vm_pu=np.where(bus[:, c.VM] > 0, bus[:, c.VM], 1.0),
        va_rad=np.radians(bus[:, c.VA]),
        vmin_pu=np.where(unlimited, np.nan, bus[:, c.VMIN]),
        vmax_pu=np.where(unlimited, np.nan, bus[:, c.VMAX]),
        fixed_shunt_pu=bus[:, c.GS] / base,
        is_slack=kinds == c.REF,
        is_internal=False,
        x=np.nan,
        y=np.nan,
    )


def _generators(case: c.Case, bus_ids: Ints, kinds: Floats, base: float) -> Generators:
    gen = matrix(case, "gen", c.GEN_STATUS + 1)
    ids = _row_numbers(gen)
    refuse("generator", ids, np.isnan(gen[:, c.GEN_STATUS]), "its status is not a number")
    bus = bus_rows(bus_ids, gen[:, c.GEN_BUS], "generator", ids)
    return table(
        Generators,
        ids,
        _names(case, "gen_name", len(gen)),
        bus=bus,
        p_pu=gen[:, c.PG] / base,
        q_pu=gen[:, c.QG] / base,
        qmin_pu=np.where(np.isnan(gen[:, c.QMIN]), -np.inf, gen[:, c.QMIN] / base),
        qmax_pu=np.where(np.isnan(gen[:, c.QMAX]), np.inf, gen[:, c.QMAX] / base),
        vm_pu=gen[:, c.VG],
        regulates=np.isin(kinds[bus], (c.PV, c.REF)),
        is_slack=False,
    ).take(gen[:, c.GEN_STATUS] > 0)


def _branches(case: c.Case, bus_ids: Ints, base: float) -> Branches:
    branch = matrix(case, "branch", c.BR_STATUS + 1)
    ids = _row_numbers(branch)
    refuse("branch", ids, np.isnan(branch[:, c.BR_STATUS]), "its status is not a number")
    impedance = branch[:, c.BR_R] + 1j * branch[:, c.BR_X]
    rating = np.where(branch[:, c.RATE_A] > 0, branch[:, c.RATE_A] / base, np.inf)
    return table(
        Branches,
        ids,
        _names(case, "branch_name", len(branch)),
        from_bus=bus_rows(bus_ids, branch[:, c.F_BUS], "branch", ids),
        to_bus=bus_rows(bus_ids, branch[:, c.T_BUS], "branch", ids),
        impedance_pu=impedance,
        reverse_impedance_pu=impedance,
        from_shunt_pu=0.5j * branch[:, c.BR_B],
        to_shunt_pu=0.5j * branch[:, c.BR_B],
        from_ratio=np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP]),
        to_ratio=1,
        shift_rad=np.radians(branch[:, c.SHIFT]),
        from_rating_pu=rating,
        to_rating_pu=rating,
        rates_current=False,
    ).take(branch[:, c.BR_STATUS] != 0)


def _row_numbers(values: Floats) -> Ints:
    return np.arange(1, len(values) + 1)


def _names(case: c.Case, field: str, count: int) -> NDArray[np.str_]:
    """The first column of a cell array, if it has a text for every row."""
    cells: Any = case.get(field)
    if isinstance(cells, np.ndarray) and cells.dtype == object and cells.ndim == 2 and count:
        column = cells[:, 0] if len(cells) == count else cells.ravel()
        if len(column) == count and all(isinstance(cell, str) for cell in column):
            return np.array([cell.strip()[:200] for cell in column])
    return np.full(count, "")
