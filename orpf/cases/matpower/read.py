"""Turning MATPOWER's tables into a `Grid`."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Floats, Ints
from orpf.cases.matpower import columns as c
from orpf.cases.matpower.costs import read_costs
from orpf.errors import InputError
from orpf.grid.capability import Capability
from orpf.grid.checks import check_base, check_size, check_unique, checked, refuse
from orpf.grid.curves import Curve
from orpf.grid.generators import Generators
from orpf.grid.grid import Aliases, Branches, Buses, Grid, Shunts
from orpf.grid.loads import Loads
from orpf.grid.slacks import with_slacks, without_isolated
from orpf.grid.tables import (
    active_limits,
    as_texts,
    branch_table,
    bus_rows,
    bus_table,
    empty,
    join,
    listing,
    plain_taps,
    table,
)
from orpf.grid.topology import fused

_DC_NOTE = "DC lines (mpc.dcline) are fixed transfers, at the file's active and reactive power"
# Fields that are read, or that say nothing of the network: costs, labels, reserves and old results.
_HARMLESS = re.compile(
    "version|baseMVA|bus|gen|branch|dcline|switch|areas|order|et|success|iterations|[fx]|mu|om|var|nl[eni]|lin|qdc|cost|raw"
    r"|reserves|if|softlims|userfcn|time_elapsed|ne_branch|[ANHlu]|Cw|fparm|z[0lu]|\w*(cost|names?|type|fuel|coords?|geo|id)"
)
_OWN_TERMS = {  # what a user adds to MATPOWER's optimisation, by the field that shows it
    "A": "the case's own constraints (mpc.A, mpc.l and mpc.u) are left out, so the answer may break them",
    r"user_constraints\..*": "mpc.user_constraints is left out, so the answer may break those constraints",
    "Cw": "the case's own costs (mpc.N, mpc.Cw, mpc.H and mpc.fparm) are left out",
}


def to_grid(case: c.Case, name: str) -> Grid:
    """Return the in-service part of a case. Generators and branches are numbered by row, from 1."""
    base = float(matrix(case, "baseMVA", 1)[0, 0])
    check_base(base)
    bus = matrix(case, "bus", c.VMIN + 1)
    check_size(len(bus))
    buses, kinds = _buses(bus, _names(case, "bus_name", len(bus)), base), bus[:, c.BUS_TYPE]
    branches = _branches(case, buses.id, base)
    loaded, shunted = np.flatnonzero(bus[:, [c.PD, c.QD]].any(axis=1)), np.flatnonzero(bus[:, c.BS])
    demand, full = bus[loaded] / base, 1j * bus[shunted, c.BS] / base
    loads = table(Loads, buses.id[loaded], bus=loaded, p_pu=demand[:, c.PD], q_pu=demand[:, c.QD])
    links = _dc_terminals(case, buses.id, base)
    transforms = matrix(case, "branch", c.BR_STATUS + 1)[branches.id - 1][:, [c.TAP, c.SHIFT]].any(axis=1)
    transforms |= buses.base_kv[branches.from_bus] != buses.base_kv[branches.to_bus]
    grid = Grid(
        name=name,
        base_mva=base,
        buses=buses,
        aliases=empty(Aliases),
        loads=join(loads, links),
        generators=_generators(case, buses.id, kinds, base),
        branches=branches,
        taps=plain_taps(branches, branches.from_ratio != 1),
        spare_taps=plain_taps(branches, transforms & (branches.from_ratio == 1)),
        shunts=table(Shunts, buses.id[shunted], bus=shunted, full_pu=full, fraction=1, steps=1),
        notes=((_DC_NOTE,) if len(links) else ()) + _left_out(case),
    )
    return checked(with_slacks(_with_switches(case, without_isolated(grid, kinds == c.NONE))))


def matrix(case: c.Case, field: str, width: int) -> Floats:
    """Return a field of the case as a table of numbers, which must have at least `width` columns."""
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


def _left_out(case: c.Case) -> tuple[str, ...]:
    fields = [
        f"mpc.{name}"
        for name, value in case.items()
        if not _HARMLESS.fullmatch(name) and _holds_numbers(value)
    ]
    notes = [f"left out, as they are not modelled: {listing(fields)}"] if fields else []
    for pattern, note in _OWN_TERMS.items():
        # A sparse table of a MAT-file is read as None, which has a size of 1 here.
        if any(re.fullmatch(pattern, name) and np.size(value) for name, value in case.items()):
            notes.append(note)
    return tuple(notes)


def _holds_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiubc" and value.size > 1


def _with_switches(case: c.Case, grid: Grid) -> Grid:
    if "switch" not in case:
        return grid
    switch = matrix(case, "switch", c.SW_STATUS + 1)
    ids, closed = _row_numbers(switch), (switch[:, c.SW_STATE] != 0) & (switch[:, c.SW_STATUS] != 0)
    ends = [bus_rows(case["bus"][:, c.BUS_I], switch[:, end], "switch", ids) for end in (c.SW_FROM, c.SW_TO)]
    closed &= (case["bus"][ends, c.BUS_TYPE] != c.NONE).all(axis=0)
    return fused(
        grid, *(bus_rows(grid.buses.id, switch[closed, end], "switch", ids) for end in (c.SW_FROM, c.SW_TO))
    )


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
    return bus_table(
        ids,
        names,
        base_kv=np.nan_to_num(bus[:, c.BASE_KV]),
        vm_pu=np.where(bus[:, c.VM] > 0, bus[:, c.VM], 1.0),
        va_rad=np.radians(bus[:, c.VA]),
        vmin_pu=np.where(unlimited, np.nan, bus[:, c.VMIN]),
        vmax_pu=np.where(unlimited, np.nan, bus[:, c.VMAX]),
        fixed_shunt_pu=bus[:, c.GS] / base,
        is_slack=kinds == c.REF,
        area=as_texts(bus[:, c.BUS_AREA]),
        zone=as_texts(bus[:, c.ZONE]),
    )


def _generators(case: c.Case, bus_ids: Ints, kinds: Floats, base: float) -> Generators:
    gen = matrix(case, "gen", c.GEN_STATUS + 1)
    ids = _row_numbers(gen)
    refuse("generator", ids, np.isnan(gen[:, c.GEN_STATUS]), "its status is not a number")
    bus = bus_rows(bus_ids, gen[:, c.GEN_BUS], "generator", ids)
    generators = table(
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
        q_per_p=_power_factors(gen),
        cost=read_costs(case, len(gen)),
        **(active_limits(gen[:, c.PMIN] / base, gen[:, c.PMAX] / base) if gen.shape[1] > c.PMIN else {}),
    )
    return with_curves(generators, gen, base).take(gen[:, c.GEN_STATUS] > 0)


def _power_factors(gen: Floats) -> Floats:
    """Return Q over P for each dispatchable load, and NaN for other generators.

    A dispatchable load has PMIN < 0 = PMAX. Its one Q limit that is not 0 gives its Q at PMIN.
    """
    if gen.shape[1] <= c.PMIN:
        return np.full(len(gen), np.nan)
    is_load = (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & ((gen[:, c.QMIN] == 0) != (gen[:, c.QMAX] == 0))
    with np.errstate(all="ignore"):
        ratio = (gen[:, c.QMIN] + gen[:, c.QMAX]) / gen[:, c.PMIN]
    return np.where(is_load & np.isfinite(ratio), ratio, np.nan)


def _branches(case: c.Case, bus_ids: Ints, base: float) -> Branches:
    branch = matrix(case, "branch", c.BR_STATUS + 1)
    ids = _row_numbers(branch)
    refuse("branch", ids, np.isnan(branch[:, c.BR_STATUS]), "its status is not a number")
    impedance = branch[:, c.BR_R] + 1j * branch[:, c.BR_X]
    return branch_table(
        ids,
        _names(case, "branch_name", len(branch)),
        from_bus=bus_rows(bus_ids, branch[:, c.F_BUS], "branch", ids),
        to_bus=bus_rows(bus_ids, branch[:, c.T_BUS], "branch", ids),
        impedance_pu=impedance,
        from_shunt_pu=0.5j * branch[:, c.BR_B],
        to_shunt_pu=0.5j * branch[:, c.BR_B],
        from_ratio=np.where(branch[:, c.TAP] == 0, 1.0, branch[:, c.TAP]),
        shift_rad=np.radians(branch[:, c.SHIFT]),
        rating_pu=branch[:, c.RATE_A] / base,
        emergency_pu=branch[:, c.RATE_B] / base,
        **(_angle_limits(branch[:, c.ANGMIN], branch[:, c.ANGMAX]) if branch.shape[1] > c.ANGMAX else {}),
    ).take(branch[:, c.BR_STATUS] != 0)


def _angle_limits(low: Floats, high: Floats) -> dict[str, Floats]:
    """Return the branches' columns of angle limits. Two zeros, or a full turn, mean no limit."""
    given = (low != 0) | (high != 0)
    return {
        "min_angle_rad": np.where(given & (low > -360), np.radians(low), -np.inf),
        "max_angle_rad": np.where(given & (high < 360), np.radians(high), np.inf),
    }


def _dc_terminals(case: c.Case, bus_ids: Ints, base: float) -> Loads:
    if "dcline" not in case:
        return empty(Loads)
    link = matrix(case, "dcline", c.DC_LOSS1 + 1)
    sent = link[:, c.DC_PF]
    received = sent - link[:, c.DC_LOSS0] - link[:, c.DC_LOSS1] * sent
    ids = np.array([f"dcline {row} {end}" for end in ("from", "to") for row in _row_numbers(link)])
    return table(
        Loads,
        ids,
        bus=bus_rows(bus_ids, np.r_[link[:, c.DC_FROM], link[:, c.DC_TO]], "DC line", ids),
        p_pu=np.r_[sent, -received] / base,
        q_pu=-np.r_[link[:, c.DC_QF], link[:, c.DC_QT]] / base,
    ).take(np.tile(link[:, c.DC_STATUS] > 0, 2))


def _row_numbers(values: Floats) -> Ints:
    return np.arange(1, len(values) + 1)


def _names(case: c.Case, field: str, count: int) -> NDArray[np.str_]:
    """Return the first column of a cell array, if it has a text for every row."""
    cells: Any = case.get(field)
    if isinstance(cells, np.ndarray) and cells.dtype == object and cells.ndim == 2 and count:
        column = cells[:, 0] if len(cells) == count else cells.ravel()
        if len(column) == count and all(isinstance(cell, str) for cell in column):
            return np.array([cell.strip()[:200] for cell in column])
    return np.full(count, "")


def with_curves(generators: Generators, gen: Floats, base: float) -> Generators:
    """Return the generators, which have a row for each of `gen`, with their capability curves.

    A curve is a sloping upper and lower line, which hold beside QMIN and QMAX. As in MATPOWER, PC1 = PC2 = 0
    means no curve.

    The lines go on past PC1 and PC2.
    """
    if gen.shape[1] <= c.QC2MAX:
        return generators
    given = np.nan_to_num(gen[:, [c.PC1, c.PC2]]).any(axis=1) & (gen[:, c.GEN_STATUS] > 0)
    odd = given & ~np.isfinite(gen[:, c.CURVE]).all(axis=1)
    refuse("generator", generators.id, odd, "its capability curve (PC1 to QC2MAX) is not all finite numbers")
    slopes = gen[:, [c.QC1MIN, c.QC1MAX]] != gen[:, [c.QC2MIN, c.QC2MAX]]
    given &= slopes.any(axis=1)  # MATPOWER leaves a level line to QMIN or QMAX
    upright = given & (gen[:, c.PC1] == gen[:, c.PC2])
    refuse("generator", generators.id, upright, "its capability curve has PC1 = PC2 = {:g} MW", gen[:, c.PC1])
    rows = np.flatnonzero(given & (generators.qmin_pu <= generators.qmax_pu))
    areas = [
        Capability.between(generators.qmin_pu[row], generators.qmax_pu[row])
        & _sloping_limits(gen[row] / base)
        for row in rows
    ]
    return generators.with_capabilities(rows, areas) if len(rows) else generators


def _sloping_limits(cells: Floats) -> Capability:
    def line(first: int, second: int) -> tuple[Curve, ...]:
        points = sorted(zip(cells[[c.PC1, c.PC2]].tolist(), cells[[first, second]].tolist(), strict=True))
        return (Curve(*zip(*points, strict=True)),) if cells[first] != cells[second] else ()

    return Capability(line(c.QC1MIN, c.QC2MIN), line(c.QC1MAX, c.QC2MAX))
