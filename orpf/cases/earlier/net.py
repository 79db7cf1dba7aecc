"""A pandapower net as versions 0.1 and 0.2 read it."""

from typing import Any

import numpy as np

from orpf.cases.elements import replace
from orpf.cases.grid import Grid
from orpf.cases.loads import Loads, part_of
from orpf.cases.pandapower.cells import by_row
from orpf.cases.pandapower.options import options_of, solved_by_pandapower
from orpf.cases.pandapower.ratios import TAKEN_FOR_A_SHIFTER
from orpf.cases.pandapower.read import to_grid
from orpf.cases.pandapower.rows import Rows
from orpf.cases.topology import with_dc_angles

_UNFOLLOWED = ("distributed_slack", "tdpf", "enforce_p_lims")


def read_net(net: Any, name: str, is_first: bool) -> Grid:
    """The net is not changed."""
    options = {key: value for key, value in options_of(net).items() if key not in _UNFOLLOWED}
    if str(options.get("trafo3w_losses")).lower() == "star":
        options["trafo3w_losses"] = "hv"
    tables: dict[str, Any] = dict(net) | {"user_pf_options": options}
    if "controllable" in (rows := Rows(net, "ext_grid", every=True)).frame:
        tables["ext_grid"] = rows.frame.assign(controllable=rows.flag("controllable", True))
    for kind in ("trafo", "trafo3w"):
        rows = Rows(net, kind, every=True)
        tables[kind] = rows.frame.assign(**{TAKEN_FOR_A_SHIFTER: rows.number("tap_step_degree", 0.0) != 0})
        if is_first:
            tables[kind] = tables[kind].assign(tap_dependent_impedance=False)
    if Rows(net, "ssc").flag("controllable", True).all():
        grid = to_grid(tables, name)
    else:
        tables["ssc"] = net["ssc"].assign(controllable=True, r_ohm=0.0)
        grid = _with_statcoms_at_todays_q(to_grid(tables, name), net)
    return replace(grid, loads=_carrying_static_generators(grid))


def _with_statcoms_at_todays_q(grid: Grid, net: Any) -> Grid:
    """One that is not controllable was a fixed injection at its bus."""
    rows, units = Rows(net, "ssc"), grid.generators
    results = solved_by_pandapower(net, "a STATCOM").res_ssc.loc[rows.index]
    at = np.flatnonzero(np.isin(units.id, rows.id))
    q_mvar, vm_pu, ohms, free = (
        by_row(units.id[at], rows.id, np.asarray(values, float))
        for values in (
            -results.q_mvar,
            results.vm_pu,
            rows.number("r_ohm", 0.0),
            rows.flag("controllable", True),
        )
    )
    p_mw = -ohms * (q_mvar / (vm_pu * grid.buses.base_kv[units.bus[at]])) ** 2
    q_pu = q_mvar[free == 0] / grid.base_mva
    units = units.with_values(at, p_pu=p_mw / grid.base_mva)
    units = units.with_values(at[free == 0], regulates=False, q_pu=q_pu, qmin_pu=q_pu, qmax_pu=q_pu)
    start = units.vm_pu[units.regulates].mean()
    return with_dc_angles(replace(grid, generators=units, buses=replace(grid.buses, vm_pu=start)))


def _carrying_static_generators(grid: Grid) -> Loads:
    """The part of a static generator that follows the voltage was kept with the first load at its bus."""
    loads, units = grid.loads, grid.generators
    if not loads.has_shares:
        return loads
    static = units.take(np.char.startswith(units.id, "sgen"))
    powers = loads.p_pu + 1j * loads.q_pu
    buses, first = np.unique(loads.bus, return_index=True)
    powers[first] -= grid.sum_at_buses(static.bus, static.p_pu + 1j * static.q_pu)[buses]
    current, admittance = (part_of(shares, powers.real, powers.imag) for shares in loads.shares_at(loads.bus))
    return replace(loads, current_pu=current, admittance_pu=admittance)
