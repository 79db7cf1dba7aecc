"""How functions of a solved state move with its set-points and injections, by transposed solves."""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.compiled import kernel
from orpf.power_flow import Flows
from orpf.power_flow.case import Case, arrays_of
from orpf.power_flow.newton import Point
from orpf.power_flow.plants import Plants, limit_at
from orpf.solvers.kkt.pairs import PairLU


class Slopes(NamedTuple):
    """The slopes of functions of a state, with a row for each. Powers are per unit of the working base."""

    set_points: Floats  # by the bus that is held; 0 if nothing holds it, as when its plant is at a limit
    injections: Floats  # (P, Q) at each bus; 0 where a slack or a plant takes up the change


def slopes(flows: Flows, case: Case, point: Point, functionals: Floats) -> Slopes:
    """Return the slopes of each row of `functionals`, which weighs (θ, |V|) at each bus.

    Every plant stays on its `side`. The slopes are NaN where the Jacobian is singular, as at a collapse.
    """
    plants, held, factors = _factorised(flows, case, point)
    adjoints = np.full(functionals.shape, np.nan)
    if factors is None:
        return Slopes(adjoints[:, 1::2], adjoints)
    for adjoint, functional in zip(adjoints, functionals, strict=True):
        adjoint[:] = factors.solve_transposed(np.ascontiguousarray(functional, float))
    set_points = np.zeros((len(adjoints), len(plants.slack)))
    if (in_team := (point.side == 0) & (plants.shares > 0)).any():
        _hold_by_teams(plants, in_team, factors, adjoints, set_points)
    set_points += adjoints[:, 1::2] * held[1::2]
    set_points[:, np.asarray(case.dead, np.int64)] = 0.0
    return Slopes(set_points, adjoints * ~held)


def turns(flows: Flows, case: Case, point: Point) -> int | None:
    """Count the Jacobian's pivots whose determinant is negative. Passing the nose of a PV curve adds one.

    Return None if it is singular, or if teams add equations that it does not have.
    """
    plants, _, factors = _factorised(flows, case, point)
    return None if factors is None or plants.shares.any() else factors.negative_pivots()


def _factorised(flows: Flows, case: Case, point: Point) -> tuple[Plants, Bools, PairLU | None]:
    """Return the case's plants, the unknowns that are held, and the Jacobian's factors if it has any."""
    network, plants = arrays_of(flows, case, point)
    jacobian = flows.mesh.flows(network, point.voltages)[2]
    _add_limits(plants, point.side, point.voltages, jacobian)
    held = plants.slack.repeat(2)
    held[2 * plants.bus[(point.side == 0) & (plants.shares == 0)] + 1] = True
    factors = PairLU(flows.mesh.pattern)
    return plants, held, factors if factors.factorize(jacobian, held) else None


def _hold_by_teams(
    plants: Plants, in_team: Bools, factors: PairLU, adjoints: Floats, set_points: Floats
) -> None:
    """Correct the slopes for the teams. Each adds an equation, its bus's |V|, and an unknown, its level."""
    targets, team = np.unique(plants.target[in_team], return_inverse=True)
    rows = 2 * plants.bus[in_team] + 1
    shares = np.zeros((len(team), len(targets)))
    shares[np.arange(len(team)), team] = plants.shares[in_team]
    of_targets = np.zeros((len(targets), adjoints.shape[1]))
    for row, target in zip(of_targets, targets, strict=True):
        row[2 * target + 1] = 1.0
        row[:] = factors.solve_transposed(row)
    by_levels = of_targets[:, rows] @ shares
    set_points[:, targets] = adjoints[:, rows] @ shares @ np.linalg.pinv(by_levels)
    adjoints -= set_points[:, targets] @ of_targets


@kernel
def _add_limits(plants: Plants, side: Ints, voltages: Floats, jacobian: Floats) -> None:
    for k in range(len(side)):
        if side[k]:
            i, upper = plants.bus[k], (side[k] + 1) // 2
            jacobian[4 * i + 3] -= limit_at(plants.limits, plants.rated, k, upper, voltages[2 * i + 1])[1]
