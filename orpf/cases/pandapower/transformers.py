"""A net's two- and three-winding transformers, one branch to a winding."""

from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import create_buses, create_empty_network, create_ext_grid
from pandapower.converter.pypower import to_ppc
from pandapower.pypower import idx_brch as c

from orpf.arrays import Ints
from orpf.cases.grid import Branches
from orpf.cases.pandapower.lines import rated
from orpf.cases.pandapower.nodes import Nodes
from orpf.cases.pandapower.rows import Rows
from orpf.cases.tables import branch_table, empty, join

SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}


def transformers(nodes: Nodes, rows: Rows) -> Branches:
    """All of an LV tap is still in `from_ratio` and the impedance here, as pandapower has it."""
    if not len(rows):
        return empty(Branches)
    sides = SIDES[rows.kind]
    _check(rows)
    ends = {side: nodes.end(rows, f"{side}_bus") for side in sides}
    size = rows.positive("parallel", 1.0) / nodes.base_mva

    def rating(side: str, column: str) -> Any:
        return rated(
            rows, size * rows.number(column) * nodes.buses.base_kv[ends[side]] / rows.number(f"vn_{side}_kv")
        )

    names = rows.text("name")
    if rows.kind == "trafo":
        limits = {"from_rating_pu": rating("hv", "sn_mva"), "to_rating_pu": rating("lv", "sn_mva")}
        branches = branch_table(rows.id, names, ends["hv"], ends["lv"], 0, rates_current=True, **limits)
    else:
        star = nodes.add(np.char.add(rows.id, " star point"), nodes.buses.base_kv[ends["hv"]])
        windings = []
        for side in sides:
            start, end, outer = (ends[side], star, "from") if side == "hv" else (star, ends[side], "to")
            limits = {f"{outer}_rating_pu": rating(side, f"sn_{side}_mva")}
            ids = np.char.add(rows.id, f" {side}")
            windings.append(branch_table(ids, names, start, end, 0, rates_current=True, **limits))
        branches = join(*windings)
    return replace(branches, **_parameters(nodes, rows, ends))


def _check(rows: Rows) -> None:
    rows.number("pfe_kw"), rows.number("i0_percent")
    for side in SIDES[rows.kind]:
        rows.positive(f"vn_{side}_kv")
    for infix in ("",) if rows.kind == "trafo" else ("_hv", "_mv", "_lv"):
        rows.positive(f"sn{infix}_mva")
        total, real = rows.number(f"vk{infix}_percent"), rows.number(f"vkr{infix}_percent")
        rows.refuse(total == 0, f"zero impedance: its vk{infix}_percent is 0")
        cause = f"its vkr{infix}_percent, {{:g}}, is above its vk{infix}_percent, {{:g}}"
        rows.refuse(np.abs(real) > np.abs(total), cause, real, total)


def _parameters(nodes: Nodes, rows: Rows, ends: dict[str, Ints]) -> dict[str, Any]:
    """pandapower's own π model, from a scratch net that holds only these transformers, each on its own buses."""
    count, options = len(rows), nodes.options
    scratch = create_empty_network(sn_mva=nodes.base_mva, add_stdtypes=False)
    create_buses(scratch, count * len(ends), nodes.buses.base_kv[np.concatenate(list(ends.values()))])
    create_ext_grid(scratch, 0)
    for key in ("trafo_characteristic_table", "characteristic"):
        if key in nodes.net:
            scratch[key] = nodes.net[key]
    own = {f"{side}_bus": place * count + np.arange(count) for place, side in enumerate(ends)}
    frame = rows.frame.assign(**own, in_service=True, df=1.0, parallel=rows.number("parallel", 1.0))
    for column in frame:
        if str(column).endswith(("_percent", "_kv", "_mva", "_kw", "_pos", "_neutral", "_min", "_max")):
            frame[column] = rows.number(column, np.nan)
        elif str(column).endswith("_degree"):
            frame[column] = rows.number(column, 0.0 if column.startswith("shift") else np.nan)
        elif str(column).startswith("leakage_"):
            frame[column] = rows.number(column, 0.5)
        elif column in ("tap_dependency_table", "tap_at_star_point"):
            frame[column] = rows.flag(column)
    if rows.kind == "trafo3w" and "loss_side" not in frame and options.get("trafo3w_losses") in ends:
        frame["loss_side"] = options["trafo3w_losses"]
    scratch[rows.kind] = frame
    to_ppc(
        scratch,
        init="flat",
        mode="pf",
        trafo_model=options.get("trafo_model", "t"),
        calculate_voltage_angles=bool(options.get("calculate_voltage_angles", True)),
        check_connectivity=False,
    )
    full = scratch["_ppc"]["branch"]  # the returned table has lost the columns for iron losses and asymmetry
    impedance = full[:, c.BR_R] + 1j * full[:, c.BR_X]
    shunt = full[:, c.BR_G] + 1j * full[:, c.BR_B]
    return {
        "impedance_pu": impedance,
        "reverse_impedance_pu": impedance,
        "from_shunt_pu": shunt / 2,
        "to_shunt_pu": (shunt + full[:, c.BR_G_ASYM] + 1j * full[:, c.BR_B_ASYM]) / 2,
        "from_ratio": full[:, c.TAP].copy(),
        "shift_rad": np.radians(full[:, c.SHIFT]),
    }
