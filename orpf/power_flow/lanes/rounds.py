"""The lanes' main loop. A round is one factorisation of all lanes, and two steps with it.

After the first step, each case is found solved, or switches plants, or takes the second step. Every round is
alike, so what happens to a case, down to the last bit, depends on that case alone. Empty lanes take new cases
between rounds.

A case is solved when its mismatch and its next step are both within the tolerance. A generator within half of
that from a Q limit does not switch, since an optimum leaves hundreds right on one.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.compiled import inner_kernel, kernel
from orpf.formulation.network.admittances import Mesh
from orpf.power_flow.lanes.balances import (
    Balances,
    balances_for,
    compare,
    evaluate,
    linearize,
    measure_step,
    move,
)
from orpf.power_flow.lanes.factors import factorize, solve
from orpf.power_flow.lanes.job import Job, Posed, job_of, plants_in
from orpf.power_flow.lanes.lane import (
    Seats,
    add_converters,
    arrange,
    follow_plants,
    seats_for,
    store_answer,
    take_network,
    take_plants,
)
from orpf.power_flow.lanes.teams import Teams, add_teams_step, move_teams, prepare_teams, teams_for
from orpf.power_flow.lanes.vectors import WIDTH, LaneArray, lane_array
from orpf.power_flow.newton import ROUNDING
from orpf.power_flow.plants import switch
from orpf.solvers.kkt.pairs import PairPattern

_NEAR = 0.03  # per unit; below this mismatch it is clear enough which plants are past their limits
_SLOW = 0.3  # a step that leaves more of the mismatch calls for new factors
_ROUNDS = 60  # the most for one case
_WAVERING = 4  # after so many switches of a plant, its case switches only when solved, lest errors pin it
_STEP, _WAIT, _SOLVED, _GIVEN_UP = range(4)


class _Progress(NamedTuple):
    """How far each lane has come with its case."""

    cases: Ints  # each lane's case, or -1 if it is empty
    stepping: Ints  # the same, but -1 too if it does not take this step
    rounds: Ints
    near: Floats  # the mismatch below which its plants may switch before it is solved
    errors: Floats  # the largest mismatch
    squares: Floats  # the sum of the mismatch's squares
    before: Floats  # that sum before the last step
    moving: LaneArray


def solve_in_lanes(mesh: Mesh, start: Floats, cases: Sequence[Posed], tol: float) -> Job:
    job = job_of(cases, mesh.buses)
    progress = _Progress(
        cases=np.full(WIDTH, -1),
        stepping=np.full(WIDTH, -1),
        rounds=np.zeros(WIDTH, np.int64),
        near=np.zeros(WIDTH),
        errors=np.zeros(WIDTH),
        squares=np.zeros(WIDTH),
        before=np.zeros(WIDTH),
        moving=lane_array(1),
    )
    teams = teams_for([case.plants for case in cases])
    state, seats = balances_for(mesh.pattern, len(mesh.ends)), seats_for(mesh.buses)
    _run(mesh.ends, mesh.pattern, job, teams, start, tol, state, seats, progress)
    return job


@kernel
def _run(
    ends: Ints,
    pattern: PairPattern,
    job: Job,
    teams: Teams | None,
    start: Floats,
    tol: float,
    state: Balances,
    seats: Seats,
    progress: _Progress,
) -> None:
    cases, stepping = progress.cases, progress.stepping
    taken: Any = np.int64(0)  # with a plain 0, each kernel that is given it would be compiled twice
    while True:
        busy = 0
        for lane in range(WIDTH):
            if cases[lane] < 0 and taken < len(job.losses):
                _seat(ends, job, taken, start, state, seats, lane)
                cases[lane], progress.rounds[lane], progress.near[lane] = taken, 0, _NEAR
                taken += 1
            busy += cases[lane] >= 0
        if not busy:
            return
        for turn in range(2):
            _measure(ends, pattern, job, state, seats, progress, turn == 0)
            if turn == 0:
                factorize(pattern, state.blocks)
                if teams is not None:
                    prepare_teams(pattern, job, cases, state, seats, teams)
            solve(pattern, state.blocks, state.step)
            if teams is not None:
                add_teams_step(pattern, job, cases, state, seats, teams)
            if turn:
                measure_step(state)
            for lane in range(WIDTH):
                stepping[lane] = case = cases[lane]
                if turn and case >= 0:
                    verdict = _judge(job, tol, state, seats, progress, lane)
                    if verdict == _SOLVED:
                        store_answer(job, case, state, lane)
                    stepping[lane] = case if verdict == _STEP else -1
                    cases[lane] = case if verdict in (_STEP, _WAIT) else -1
                progress.moving[0, lane] = stepping[lane] >= 0
            if teams is not None:
                move_teams(stepping, seats, teams)
            move(pattern, state, progress.moving)


@inner_kernel
def _seat(ends: Ints, job: Job, case: int, start: Floats, state: Balances, seats: Seats, lane: int) -> None:
    plants, side, q = plants_in(job, case)
    last = seats.last[lane]
    take_network(ends, job, state, seats, lane, case)
    take_plants(plants, last >= 0 and job.plants_of[last] == job.plants_of[case], start, state, seats, lane)
    arrange(plants, side, q, state, seats, lane)
    seats.last[lane] = case


@inner_kernel
def _measure(
    ends: Ints,
    pattern: PairPattern,
    job: Job,
    state: Balances,
    seats: Seats,
    progress: _Progress,
    slopes: bool,
) -> None:
    """Compute each lane's mismatch and its size, and with `slopes` the Jacobian too."""
    evaluate(ends, state)
    if slopes:
        linearize(ends, pattern, state)
    for lane in range(WIDTH):
        case, largest, total = progress.cases[lane], 0.0, 0.0
        if case >= 0:
            add_converters(pattern, job, case, state, lane, slopes)
            if seats.varies[lane]:
                plants, side, _ = plants_in(job, case)
                largest, total = follow_plants(pattern, plants, side, state, seats.levels[lane], lane, slopes)
        progress.before[lane] = progress.squares[lane]
        progress.errors[lane], progress.squares[lane] = largest, total
    compare(pattern, state)
    for lane in range(WIDTH):
        of_teams, of_buses = progress.errors[lane], state.sizes[0, lane]
        progress.errors[lane] = math.sqrt(of_teams if of_teams > of_buses else of_buses)
        progress.squares[lane] += state.sizes[1, lane]


@inner_kernel
def _judge(job: Job, tol: float, state: Balances, seats: Seats, progress: _Progress, lane: int) -> int:
    """Return what a lane does after a round's first step. Hard cases are left to the single flow."""
    error, squares, before = progress.errors[lane], progress.squares[lane], progress.before[lane]
    progress.rounds[lane] += 1
    if not squares < np.inf or progress.rounds[lane] > _ROUNDS:
        return _GIVEN_UP
    stalled = squares >= before
    # Behind a high impedance, a small mismatch can hide a large error. The next step shows it.
    solved = (error <= tol and state.sizes[2, lane] <= tol * tol) or (stalled and error <= ROUNDING)
    if stalled and not solved:
        return _GIVEN_UP
    if solved or error <= progress.near[lane]:
        plants, side, q = plants_in(job, progress.cases[lane])
        levels, shares, switches = seats.levels[lane], seats.shares[lane], seats.switches[lane]
        if switch(
            plants, state.voltages[:, lane], state.sent[:, lane], levels, shares, side, q, switches, tol / 2
        ):
            arrange(plants, side, q, state, seats, lane)
            for k in range(len(side)):
                if switches[k] >= _WAVERING:
                    progress.near[lane] = 0.0
            return _WAIT
    if solved:
        return _SOLVED
    return _WAIT if squares > _SLOW * _SLOW * before else _STEP
