"""Remote regulation in lanes. A team is the plants that hold one bus, and its level their common Q.

Each bus that is regulated from afar adds one solve to every round, so grids with many of them gain less.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.compiled import inner_kernel
from orpf.power_flow.lanes.balances import Balances
from orpf.power_flow.lanes.factors import solve
from orpf.power_flow.lanes.job import Job, plants_in
from orpf.power_flow.lanes.lane import Seats
from orpf.power_flow.lanes.vectors import WIDTH, LaneArray, add, lane_array, load, store
from orpf.power_flow.newton import eliminate
from orpf.power_flow.plants import Plants
from orpf.solvers.kkt.pairs import PairPattern


class Teams(NamedTuple):
    targets: Ints  # for each case, the buses that its teams hold, filled up with -1
    matrices: Floats  # for each lane, how those voltages answer to the levels, and then the inverse of that
    rises: Floats  # for each lane, by bus
    response: LaneArray


def teams_for(plants: Sequence[Plants]) -> Teams | None:
    """Return the teams' arrays, or None if there is no team, which spares most grids compiling this part."""
    distinct = {id(each): each for each in plants}
    found = {
        key: np.unique(each.target[each.shares > 0]) for key, each in distinct.items() if each.shares.any()
    }
    if not found:
        return None
    count, buses = max(map(len, found.values())), len(plants[0].slack)
    targets = np.full((len(plants), count), -1)
    for row, each in zip(targets, plants, strict=True):
        own = found.get(id(each), ())
        row[: len(own)] = own
    matrices = np.empty((WIDTH, count, 2 * count))
    return Teams(targets, matrices, np.zeros((WIDTH, buses)), lane_array(2 * buses, np.float32))


@inner_kernel
def _respond(pattern: PairPattern, job: Job, cases: Ints, state: Balances, teams: Teams) -> None:
    """Write the step that follows from the teams' `rises` into their `response`."""
    for row in range(len(teams.response)):
        store(teams.response, row, 0.0)
    for lane in range(WIDTH):
        if cases[lane] >= 0:
            plants, side, _ = plants_in(job, cases[lane])
            for k in range(len(side)):
                if side[k] == 0 and plants.shares[k] > 0:
                    push = plants.shares[k] * teams.rises[lane, plants.target[k]]
                    teams.response[2 * pattern.places[plants.bus[k]] + 1, lane] = push
    solve(pattern, state.blocks, teams.response)


@inner_kernel
def prepare_teams(
    pattern: PairPattern, job: Job, cases: Ints, state: Balances, seats: Seats, teams: Teams
) -> None:
    """After a factorisation, invert the slopes of the teams' held voltages in their levels of Q."""
    count = teams.targets.shape[1]
    for column in range(count):
        for lane in range(WIDTH):
            for team in range(count if cases[lane] >= 0 else 0):
                bus = teams.targets[cases[lane], team]
                if bus >= 0:
                    teams.rises[lane, bus] = 1.0 if team == column else 0.0
        _respond(pattern, job, cases, state, teams)
        for lane in range(WIDTH):
            for team in range(count if cases[lane] >= 0 else 0):
                bus = teams.targets[cases[lane], team]
                holds = bus >= 0 and seats.shares[lane, bus] > 0
                answer = teams.response[2 * pattern.places[bus] + 1, lane] if holds else 0.0
                teams.matrices[lane, team, column] = answer
                teams.matrices[lane, team, count + column] = 1.0 if team == column else 0.0
    for lane in range(WIDTH):
        if cases[lane] >= 0:
            eliminate(teams.matrices[lane])


@inner_kernel
def add_teams_step(
    pattern: PairPattern, job: Job, cases: Ints, state: Balances, seats: Seats, teams: Teams
) -> None:
    """Add the rise of the teams' levels to a solved step. `cases` is -1 for an empty lane."""
    count = teams.targets.shape[1]
    for lane in range(WIDTH):
        if cases[lane] < 0:
            continue
        targets, set_points = teams.targets[cases[lane]], plants_in(job, cases[lane])[0].set_points
        rises = teams.rises[lane]
        for bus in targets:
            if bus >= 0:
                rises[bus] = 0.0
        for column in range(count):
            bus = targets[column]
            if bus >= 0 and seats.shares[lane, bus] > 0:
                step = state.step[2 * pattern.places[bus] + 1, lane]
                lacking = set_points[bus] / state.voltages[2 * bus + 1, lane] - 1.0 - step
                for team in range(count):
                    if targets[team] >= 0:
                        rises[targets[team]] += teams.matrices[lane, team, count + column] * lacking
    _respond(pattern, job, cases, state, teams)
    for row in range(len(teams.response)):
        add(state.step, row, load(teams.response, row))


@inner_kernel
def move_teams(cases: Ints, seats: Seats, teams: Teams) -> None:
    for lane in range(WIDTH):
        for team in range(teams.targets.shape[1] if cases[lane] >= 0 else 0):
            bus = teams.targets[cases[lane], team]
            if bus >= 0:
                seats.levels[lane, bus] += teams.rises[lane, bus]
