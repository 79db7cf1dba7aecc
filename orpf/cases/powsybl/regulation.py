"""Who is the slack, whose set-point holds, and how plants share a bus: OpenLoadFlow's rules.

docs/european.md lists the main cases in which we differ from OpenLoadFlow. These rare teams differ too:

- A plant regulates a bus whose own plant regulates a third. OpenLoadFlow's result depends on the order of the
  buses. Here each holds the bus that it names.
- A team regulates across a tie, which is a line with no impedance. OpenLoadFlow takes each bus of the tie for
  a plant of its own, and the shares can take in the plants' loads, or the Q of a plant at a limit. Here the
  tie's buses are one.
- An SVC is in a team that shares by range. OpenLoadFlow takes its range at the voltage of some iteration.
  Here it is taken at 1 pu.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from orpf.arrays import Bools, Floats, Ints, Texts
from orpf.cases.powsybl.model import Model, library
from orpf.cases.powsybl.nodes import BASE_MVA, Nodes
from orpf.cases.powsybl.units import standing_pu
from orpf.errors import InputError
from orpf.grid.generators import Generators
from orpf.grid.grid import Grid
from orpf.grid.keys import PLAUSIBLE_RANGE_PU, keyed_shares, q_ranges, steering
from orpf.grid.tables import counted, with_note

_ASLEEP_NOTE = (
    "left on standby, as a fixed susceptance and no control, with no credit after outages. A result that "
    "passes one of its thresholds does not hold, as it would then wake. To put it into operation, set "
    "standby to false in the source, or give it qmin_mvar and qmax_mvar in a study"
)
_WOKEN_NOTE = (
    "on standby, but woken by today's flow, so taken as in operation at today's voltage. Results after "
    "outages or edits hold only once it is taken off standby"
)
_AWAKE_MVAR = 1e-3  # an SVC that gives this much more than on standby has woken


def with_slack(grid: Grid, nodes: Nodes, chosen: str) -> Grid:
    """Return the grid with one slack, in its main synchronous part. `chosen` is a preferred id, or ""."""
    units = grid.generators
    main = np.isin(units.bus, np.flatnonzero(nodes.view.synchronous_component == 0))
    able = units.regulates & main & ~np.isin(units.type, ("SVC", "VSC"))  # these have no P to give
    if not able.any():
        raise InputError(
            "no generator regulates a voltage in the main synchronous part, so there can be no slack; "
            "switch a voltage regulator on"
        )
    machines = able & np.isin(units.id, nodes["generators"].index)
    named, names_one = named_slacks(nodes, units)
    ranked = able & (units.id == chosen), able & named, machines & ~_narrow(units), machines, able
    row = np.where(next(each for each in ranked if each.any()), units.p_pu, -np.inf).argmax()
    if not (able & named)[row]:
        cause = "no generator regulates at the source's slack" if names_one else "the source names no slack"
        grid = grid.noting(
            f"{cause}, so the slack is {units.id[row]}, the regulating generator with the most active power"
        )
    return replace(
        grid,
        buses=grid.buses.with_values(units.bus[row], is_slack=True),
        generators=units.with_values(row, is_slack=True),
    )


def named_slacks(nodes: Nodes, units: Generators) -> tuple[Bools, bool]:
    """Mark the generators that the source names as its slack, and say whether it names anything.

    It names them by its slack terminal or by its reference priorities.
    """
    terminals = nodes.extension("slackTerminal")
    at_terminal = units.regulates & np.isin(units.bus, nodes.at(terminals.bus_id))
    itself = at_terminal & np.isin(units.id, terminals.element_id)
    priorities = nodes.extension("referencePriorities").priority
    priorities = priorities[priorities > 0].groupby(level=0).min()
    ranks = np.where(units.regulates, priorities.reindex(units.id).to_numpy(float), np.nan)
    main = np.isin(units.bus, np.flatnonzero(nodes.view.synchronous_component == 0))
    first = ranks == np.nanmin(ranks[main], initial=np.inf)
    named = next((each for each in (itself, at_terminal) if (each & main).any()), first)
    return named & main, bool(len(terminals) or len(priorities))


def _narrow(units: Generators) -> Bools:
    return units.regulates & (q_ranges(units) < PLAUSIBLE_RANGE_PU[0])


def with_narrow_units_fixed(grid: Grid) -> Grid:
    """Return the grid with each unit that has under 1 Mvar of range fixed at its set-point of Q.

    As in OpenLoadFlow, that holds even past its limits. The unit still counts as regulating, so it holds its
    voltage again if a study gives it a range.
    """
    units = grid.generators
    narrow = _narrow(units) & (units.q_exponent == 0)
    text = "the Q range is under 1 Mvar, so the set-point of Q is held, and no voltage"
    grid = with_note(grid, units.id[narrow & ~units.is_slack], "generator", text)
    text = "the Q range is under 1 Mvar, but as the slack it holds its voltage"
    grid = with_note(grid, units.id[narrow & units.is_slack], "generator", text)
    return replace(grid, generators=units.with_fixed_q(narrow & ~units.is_slack))


def on_standby(nodes: Nodes, units: Generators) -> Bools:
    automata = nodes.extension("standbyAutomaton")
    return units.regulates & np.isin(units.id, automata.index[automata.standby.astype(bool)])


def take_off_standby(model: Model, nodes: Nodes, ids: Texts) -> None:
    if len(ids):
        nodes.network.update_extensions("standbyAutomaton", id=ids.tolist(), standby=[False] * len(ids))
        model.notes.append(counted(ids, "SVC", "taken off standby, so as to hold the solved voltage"))


def watching(nodes: Nodes, units: Generators) -> Bools:
    """Mark the standby SVCs that a threshold can activate: no other unit regulates at or for their bus."""
    waiting = on_standby(nodes, units)
    return waiting & ~_beside_others(units, waiting)


def _beside_others(units: Generators, waiting: Bools) -> Bools:
    others = steering(units) & ~waiting
    return np.isin(units.bus, units.bus[others]) | np.isin(units.target, units.target[others])


def with_idle_svcs(grid: Grid, nodes: Nodes) -> Grid:
    """Return the grid with each SVC left on standby if another unit regulates at or for its bus."""
    units, waiting = grid.generators, on_standby(nodes, grid.generators)
    waiting &= grid.sum_at_buses(units.bus, waiting * 1.0)[units.bus] == 1  # OpenLoadFlow runs two at a bus
    idle = waiting & _beside_others(units, waiting)
    return _left_on_standby(grid, nodes, idle, "left on standby, as another unit regulates there")


def _left_on_standby(grid: Grid, nodes: Nodes, idle: Bools, note: str) -> Grid:
    if not idle.any():
        return grid
    units = grid.generators
    q = standing_pu(nodes, units.id[idle], grid.buses.base_kv[units.bus[idle]])
    grid = replace(grid, generators=units.with_values(idle, qmin_pu=q, qmax_pu=q))
    return with_note(grid, units.id[idle], "SVC", note)


def with_one_set_point(grid: Grid, highest: bool = False) -> Grid:
    """Return the grid with one target for each plant and one set-point for each bus: its first unit's.

    With `highest`, the highest set-point holds instead, as it does among buses that a tie joins.
    """
    units, steers = grid.generators, steering(grid.generators)
    order = np.lexsort((-units.vm_pu * highest, ~steers))
    rows = order[units.regulates[order]]
    first = rows[_firsts(units.bus[rows])]
    target = units.target[first]
    vm = units.vm_pu[first][_firsts(target)]
    overruled = steers[rows] & ((target != units.target[rows]) | (np.abs(vm - units.vm_pu[rows]) > 1e-6))
    earlier = "an earlier one at the same bus, or regulating it, has another"
    other = "one across a tie has a higher" if highest else earlier
    grid = with_note(grid, units.id[rows[overruled]], "generator", f"{other} set-point, which holds")
    return replace(grid, generators=units.with_values(rows, remote=units.remote[first], vm_pu=vm))


def _firsts(keys: Ints) -> Ints:
    """Return, for each key, the place where that key first occurs."""
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def with_team_keys(grid: Grid) -> Grid:
    """Return the grid with keys kept only for the plants that regulate one bus together."""
    units, on = grid.generators, grid.generators.regulates
    targets = np.unique(np.c_[units.target, units.bus][on], axis=0)[:, 0]
    in_team = on & (np.bincount(targets, minlength=len(grid.buses))[units.target] > 1)
    chained = steering(units) & (units.remote >= 0)
    chained &= np.isin(units.remote, units.bus[chained])
    text = "it regulates a bus whose own plant regulates a third, which OpenLoadFlow does not solve alike"
    grid = with_note(grid, units.id[chained], "generator", text)
    return replace(grid, generators=units.with_values(~np.isin(units.bus, units.bus[in_team]), key=None))


def with_todays_set_points(grid: Grid, model: Model, nodes: Nodes) -> Grid:
    """Return the grid with OpenLoadFlow's voltages as set-points where we cannot regulate as it does.

    So today's state stays the source's. A slack holds its own bus and nobody else does, so its whole team
    holds its own buses. An SVC on standby stays so, unless that flow wakes it.
    """
    units = grid.generators
    slack = np.flatnonzero(units.is_slack)[0]
    team = units.regulates & np.isin(units.target, [units.bus[slack], units.target[slack]])
    team &= (units.remote[team] >= 0).any()
    woken = waiting = on_standby(nodes, units) & steering(units)
    if (team | waiting).any():
        voltages, running = _todays_flow(grid, model, nodes)
        woken = waiting & np.isin(units.id, running)
        grid = _left_on_standby(grid, nodes, waiting & ~woken, _ASLEEP_NOTE)
        units = grid.generators.with_values(team, remote=-1)
        vm = voltages[units.target]
        moved = units.regulates & np.isin(units.target, units.target[team | woken]) & (vm > 0)
        units = units.with_values(moved, vm_pu=vm[moved])
    text = "a slack takes no part in remote regulation, so each holds its own bus, at today's voltage"
    grid = with_note(grid, units.id[team], "generator", text)
    grid = with_note(grid, units.id[woken], "SVC", _WOKEN_NOTE)
    return replace(grid, generators=replace(units, share=keyed_shares(units)))


def _todays_flow(grid: Grid, model: Model, nodes: Nodes) -> tuple[Floats, list[str]]:
    """Run OpenLoadFlow on a copy. Returns the voltages, and the SVCs that give more than on standby.

    A bus has NaN if it is internal, or if the flow fails.
    """
    flow, network = library().loadflow, model.copy().network
    network.per_unit = False
    own = nodes.buses.take(~nodes.buses.is_internal)
    view_ids = pd.Series(nodes.view.index, own.id)
    settings = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": view_ids[grid.buses.id[grid.buses.is_slack][0]],
    }
    parameters = flow.Parameters(
        voltage_init_mode=flow.VoltageInitMode.DC_VALUES,
        distributed_slack=False,
        read_slack_bus=False,
        provider_parameters=settings | {"newtonRaphsonConvEpsPerEq": "1e-7"},
    )
    flow.run_ac(network, parameters, "OpenLoadFlow")
    kv, svcs = network.get_buses().v_mag, network.get_static_var_compensators(attributes=["bus_id", "q"])
    standing = BASE_MVA * standing_pu(nodes, svcs.index, kv.reindex(svcs.bus_id).to_numpy())
    running = svcs.index[(svcs.q + standing).abs() > _AWAKE_MVAR].tolist()
    return kv.reindex(view_ids.reindex(grid.buses.id)).to_numpy() / grid.buses.base_kv, running
