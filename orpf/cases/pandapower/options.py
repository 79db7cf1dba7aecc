"""The `user_pf_options` that make `runpp` use other data than a net's tables hold.

Those in `POWER_OPTIONS` are settled here, once. The other parts of the reader follow `trafo_model`,
`trafo_loading`, `trafo3w_losses`, `calculate_voltage_angles`, `enforce_q_lims`, `voltage_depend_loads`,
`consider_line_temperature`, `switch_rx_ratio` and `neglect_open_switch_branches`.
"""

from copy import deepcopy
from typing import Any

import numpy as np

from orpf.cases.pandapower.library import Net, quietly, upgraded
from orpf.cases.pandapower.rows import Rows
from orpf.errors import InputError

POWER_OPTIONS = {  # the options whose effect depends on the powers, each with its note
    "enforce_p_lims": "P is cut back to its limits; scales of the load and rules apply after that",
    "distributed_slack": "each gen keeps the P that runpp gives it today, and the slack takes any change",
    "tdpf": "each line keeps the resistance that runpp finds for it today",
}


def options_of(net: Any) -> dict[str, Any]:
    options = net.get("user_pf_options")
    return options if isinstance(options, dict) else {}


def clips_q(net: Any) -> bool:
    """Whether `runpp` cuts an sgen's `q_mvar` back to its limits, which it does before it scales it."""
    return bool(options_of(net).get("enforce_q_lims"))


def settled(net: Any, notes: list[str]) -> Net:
    """Return a copy of the net that gives the same power flow with none of these options set."""
    copy = dict(net)
    for option in POWER_OPTIONS:
        if options_of(net).get(option) and option not in _followed(net):
            notes.append(f"{option} is not followed with several slacks or an xward, so runpp will differ")
    if _followed(net):
        copy |= {kind: Rows(net, kind, every=True).frame.copy() for kind in ("gen", "sgen", "line")}
        notes += settle(copy)
    return copy


def settle(net: Any) -> list[str]:
    """Apply the net's power-flow options to its tables in place, turn them off, and return notes."""
    if not (followed := _followed(net)):
        return []
    options = {key: value for key, value in options_of(net).items() if key not in followed}
    needing = [option for option in followed if option != "enforce_p_lims"]
    notes, today = {option: f"{option}: {POWER_OPTIONS[option]}" for option in followed}, None
    try:
        today = solved_by_pandapower(net, "that") if needing else None
    except InputError as error:  # a grid with no power flow today may still have an optimum
        notes |= {option: f"{option} is not followed: {error}" for option in needing}
    if "enforce_p_lims" in followed:
        for kind in ("gen", "sgen"):
            rows = Rows(net, kind, every=True)
            limits = rows.number("min_p_mw", -np.inf), rows.number("max_p_mw", np.inf)
            rows.write_numbers("p_mw", np.clip(rows.number("p_mw", np.nan), *limits))
    if today is not None and "distributed_slack" in followed:
        rows = Rows(net, "gen")
        p_mw = today.res_gen.p_mw[rows.index].to_numpy()
        scaling = rows.number("scaling", 1.0)
        rows.write_numbers("p_mw", p_mw / np.where(scaling == 0, 1.0, scaling))
        rows.write_numbers("scaling", 1.0, where=scaling == 0)
    if today is not None and "tdpf" in followed:
        rows = Rows(net, "line")
        rows.write_numbers("r_ohm_per_km", today.res_line.r_ohm_per_km[rows.index].to_numpy())
        options.pop("consider_line_temperature", None)
    net["user_pf_options"] = options
    return list(notes.values())


def _followed(net: Any) -> list[str]:
    followed = [option for option in POWER_OPTIONS if options_of(net).get(option)]
    if "distributed_slack" in followed:
        slacks = len(Rows(net, "ext_grid")) + Rows(net, "gen").flag("slack").sum()
        if slacks > 1 or Rows(net, "xward").number("slack_weight", 0.0).any():
            followed.remove("distributed_slack")
    return followed


def solved_by_pandapower(net: Any, needing: str) -> Any:
    """Return a copy of the net with the results of `runpp`. An error says that `needing` needs them."""
    import pandapower

    try:
        with quietly():
            tables = {key: value for key, value in net.items() if key != "controller"}
            copy = upgraded(deepcopy(tables), always=True)
            pandapower.runpp(copy, numba=False, lightsim2grid=False)
    except Exception as error:  # it fails in many ways, and each means the same here
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{needing} needs pandapower's runpp, which fails: {cause}") from None
    return copy
