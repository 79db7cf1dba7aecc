"""Notes on what a network holds beyond the model, and on data that cannot be meant."""

from orpf.cases.grid import Grid
from orpf.cases.powsybl.nodes import Nodes
from orpf.cases.tables import counted

_COLLAPSED_PU = 0.6


def note_the_rest(nodes: Nodes) -> None:
    for name, column, noun, text in (
        ("ratio_tap_changers", "regulating", "regulating tap", "today's state has the stored position"),
        (
            "shunt_compensators",
            "voltage_regulation_on",
            "regulating shunt",
            "today's state has the stored section",
        ),
        ("phase_tap_changers", "regulating", "regulating phase shifter", "held at the stored position"),
        ("grounds", "connected", "ground", "connected, but left out"),
    ):
        nodes.note(nodes[name].index, nodes[name][column], noun, text)
    for name, column, noun, text in (
        (
            "hvdcAngleDroopActivePowerControl",
            "enabled",
            "HVDC line",
            "held at its set-point, with no AC emulation",
        ),
        ("voltagePerReactivePowerControl", "slope", "SVC", "its voltage is held with no slope"),
        ("standbyAutomaton", "standby", "SVC", "on standby, but taken as in operation"),
    ):
        rows = nodes.extension(name)
        nodes.note(rows.index, rows[column], noun, text)
    shunts, areas, every = nodes["shunt_compensators"], nodes["areas"], nodes["identifiables"]
    text = "not connected, so no control; a study's rule can put one in service"
    nodes.note(shunts.index, nodes.at(shunts.bus_id) < 0, "shunt", text)
    nodes.note(areas.index, areas.interchange_target.notna(), "area", "the interchange is not enforced")
    nodes.note(nodes["voltage_angle_limits"].index, True, "angle limit", "not kept")
    text = "left out, as pypowsybl's tables do not give its power"
    nodes.note(every.index, every.type == "LINE_COMMUTATED_CONVERTER", "converter", text)
    nodes.note(_voltage_zones(nodes), True, "zone", "secondary voltage control is not run")


def _voltage_zones(nodes: Nodes) -> list[str]:
    from pypowsybl import PyPowsyblError

    try:
        return list(nodes.network.get_extensions("secondaryVoltageControl", "zones").index)
    except PyPowsyblError:  # its way of saying that there are none
        return []


def traps(grid: Grid, nodes: Nodes) -> list[str]:
    """What makes real data infeasible, with the cure. `grid` has the voltages that the source stores."""
    buses, machines, notes = grid.buses, nodes["generators"], []
    machines = machines[machines.voltage_regulator_on.astype(bool)]
    if (stuck := (machines.min_q_at_target_p == 0) & (machines.max_q_at_target_p == 0)).any():
        share = "that is all of them" if stuck.all() else f"of {len(machines)}"
        text = (
            f"the Q limits read 0..0 ({share}), so they can hold no voltage. The limits are probably "
            "missing: add them to the source, or give qmin_mvar and qmax_mvar in a study's [[generator]] rule"
        )
        notes.append(counted(machines.index[stuck], "regulating generator", text))
    if (low := ~buses.is_internal & (buses.vm_pu > 0) & (buses.vm_pu < _COLLAPSED_PU)).any():
        text = (
            f"the stored voltage is below {_COLLAPSED_PU} pu, down to {buses.vm_pu[low].min():.3f}, which "
            "set-points are unlikely to mend. Check the nominal voltage and the transformers there, or give "
            "a lower vmin in a study's [[bus]] rule"
        )
        notes.append(counted(buses.id[low], "bus", text))
    return notes
