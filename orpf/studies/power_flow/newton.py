"""Newton's method on the balances, with plants switching at their limits as it closes in."""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.admittances import Mesh
from orpf.formulation.equations import Network
from orpf.solvers.kkt.pairs import PairLU
from orpf.solvers.standard_form import max_norm
from orpf.studies.power_flow.plants import Plants

_TOLERANCE = 1e-9
_ROUNDING = 1e-6  # very stiff branches stall the mismatch somewhere below this
_NEAR = 1e-3  # by now it is clear which plants are past their limits
_ITERATIONS, _ROUNDS = 30, 60  # between two switches, and of switches


class Point(NamedTuple):
    voltages: Floats
    team_q: Floats
    sent: Floats
    losses: float
    jacobian: Floats
    mismatch: Floats  # of each bus's P and Q, and then of each team's voltage

    @property
    def converged(self) -> bool:
        return max_norm(self.mismatch) <= _ROUNDING


def newton(mesh: Mesh, network: Network, plants: Plants, start: Floats) -> Point:
    factors, size = PairLU(mesh.pattern), len(start)

    def evaluate(voltages: Floats, team_q: Floats) -> Point:
        sent, losses, jacobian = mesh.flows(network, voltages)
        mismatch = np.where(plants.held, 0.0, plants.wanted(voltages, team_q, jacobian) - sent)
        if len(team_q):
            targets = plants.team_targets
            mismatch = np.concatenate([mismatch, plants.set_points[targets] - voltages[2 * targets + 1]])
        return Point(voltages, team_q, sent, losses, jacobian, mismatch)

    def afresh(voltages: Floats) -> Point:
        voltages = voltages.copy()
        np.copyto(voltages[1::2], plants.set_points, where=plants.held[1::2])
        return evaluate(voltages, plants.team_q)

    def advance(point: Point) -> Point | None:
        if not factors.factorize(point.jacobian, plants.held):
            return None
        step, more_q = factors.solve(point.mismatch[:size]), point.team_q
        if len(more_q):
            step, more_q = _with_teams(factors, plants, point.mismatch, step)
        before = point.mismatch @ point.mismatch
        for length in (1.0, 0.5, 0.25, 0.1, 0.03):
            trial = evaluate(point.voltages + length * step, point.team_q + length * more_q)
            if trial.mismatch @ trial.mismatch < before:
                return trial
        return None

    point = afresh(start)
    for _ in range(_ROUNDS):
        for _ in range(_ITERATIONS):
            error = max_norm(point.mismatch)
            if error <= _NEAR and plants.switch(point.voltages, point.sent, point.team_q):
                break
            if error <= _TOLERANCE or (better := advance(point)) is None:
                return point
            point = better
        else:
            return point
        point = afresh(point.voltages)
    return point._replace(mismatch=np.array([np.inf]))


def _with_teams(factors: PairLU, plants: Plants, mismatch: Floats, step: Floats) -> tuple[Floats, Floats]:
    """The step with the change in each team's Q that brings its bus to the set-point."""
    size, watched, rows = len(step), 2 * plants.team_targets + 1, 2 * plants.bus[plants.members] + 1

    def response(more_q: Floats) -> Floats:
        return factors.solve(np.bincount(rows, plants.weights * more_q[plants.team], size).astype(float))

    slopes = np.array([response(unit)[watched] for unit in np.eye(len(watched))]).T
    more_q = np.linalg.lstsq(np.nan_to_num(slopes), np.nan_to_num(mismatch[size:] - step[watched]))[0]
    return step + response(more_q), more_q
