"""Who is the slack, whose set-point holds, and how plants share a bus: OpenLoadFlow's rules."""

from dataclasses import replace

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.cases.generators import Generators
from orpf.cases.grid import Grid
from orpf.cases.powsybl.model import Model, library
from orpf.cases.powsybl.nodes import Nodes
from orpf.cases.tables import counted
from orpf.errors import InputError

_PLAUSIBLE_RANGE_PU = (0.01, 100.0)  # outside it, plants share equally


def with_slack(grid: Grid, nodes: Nodes, chosen: str) -> Grid:
    """One slack, in the largest synchronous part. `chosen` is a generator's id, or ""."""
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
    ranked = able & (units.id == chosen), able & named, machines, able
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
    """The generators that the source marks as its slack, and whether it marks anything."""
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


def with_one_voice(grid: Grid) -> Grid:
    """A plant regulates the bus that its first unit does, and a bus has its first unit's set-point."""
    units = grid.generators
    rows = np.flatnonzero(units.regulates)
    first = rows[_firsts(units.bus[rows])]
    target = units.target[first]
    vm = units.vm_pu[first][_firsts(target)]
    overruled = (target != units.target[rows]) | (np.abs(vm - units.vm_pu[rows]) > 1e-6)
    if overruled.any():
        text = "an earlier one at the same bus, or regulating it, has another set-point, which holds"
        grid = grid.noting(counted(units.id[rows[overruled]], "generator", text))
    units = units.with_values(rows, remote=units.remote[first], vm_pu=vm)
    grid = replace(grid, generators=units)
    return replace(grid, generators=replace(units, share=_shares(grid)))


def _firsts(keys: Ints) -> Ints:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first[group]


def _shares(grid: Grid) -> Floats:
    """By the source's keys if a whole team has them, or else by the ranges of Q, or else equally."""
    units, on = grid.generators, grid.generators.regulates
    ranges = units.qmax_pu - units.qmin_pu
    for row in np.flatnonzero(units.capability):
        area = units.capability[row]
        ranges[row] = np.subtract(area.ceilings[0].y, area.floors[0].y).max()

    def in_whole_team(good: Bools) -> Bools:
        return ~grid.sum_at_buses(units.target, on & ~good)[units.target]

    plausible = (ranges >= _PLAUSIBLE_RANGE_PU[0]) & (ranges <= _PLAUSIBLE_RANGE_PU[1])
    weights = np.where(in_whole_team(plausible), ranges, 1.0)
    weights = np.where(on, np.where(in_whole_team(units.share > 0), units.share, weights), 0.0)
    plant, team = grid.sum_at_buses(units.bus, weights), grid.sum_at_buses(units.target, weights)
    return np.divide(100 * plant[units.bus], team[units.target], out=np.full(len(on), 100.0), where=on)


def with_local_slack(grid: Grid, model: Model, nodes: Nodes) -> Grid:
    """A slack holds its own bus, and nobody else does. Teams that break this hold their own buses instead.

    Their set-points are their voltages in OpenLoadFlow's flow, so that today's state stays the source's.
    """
    units = grid.generators
    slack = np.flatnonzero(units.is_slack)[0]
    team = units.regulates & np.isin(units.target, [units.bus[slack], units.target[slack]])
    if not (units.remote[team] >= 0).any():
        return grid
    flow, network = library().loadflow, model.copy().network
    network.per_unit = False
    settings = {"slackBusSelectionMode": "NAME", "slackBusesIds": nodes.view.index[units.bus[slack]]}
    parameters = flow.Parameters(
        voltage_init_mode=flow.VoltageInitMode.DC_VALUES,
        distributed_slack=False,
        read_slack_bus=False,
        provider_parameters=settings | {"newtonRaphsonConvEpsPerEq": "1e-7"},
    )
    flow.run_ac(network, parameters, "OpenLoadFlow")
    kv = network.get_buses().v_mag.reindex(nodes.view.index).to_numpy()
    vm = kv[units.bus[team]] / grid.buses.base_kv[units.bus[team]]
    text = "a slack takes no part in remote regulation, so each holds its own bus, at today's voltage"
    units = units.with_values(team, remote=-1, vm_pu=np.where(vm > 0, vm, units.vm_pu[team]))
    return replace(grid, generators=units).noting(counted(units.id[team], "generator", text))
