"""Raising a few buses at a time to the second order, where the relaxation is furthest from a real state.

Those are the buses whose injections in the relaxation differ most from those of any real voltages. A raised
bus and its neighbours get unknowns for the products of four voltages, as `solvers.proofs.moments` describes.
The bound again rests on the multipliers alone. They are first projected onto their cones, and any terms that
then fail to cancel are bounded by the voltage limits and subtracted.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array
from scipy.sparse.linalg import spsolve

from orpf.arrays import Floats
from orpf.formulation.problem.quadratic import QuadraticModel
from orpf.search.budget import RunControl
from orpf.solvers.proofs.semidefinite import Relaxed, relax

#: A bus and its neighbours, for `certify --gap` to raise it to the second order. The work grows as their
#: twelfth power. Without that bus the gap may not be reached, and a note says so.
_LARGEST_RAISED_CLIQUE = 7
_SCALED_LOSSES = 3.0  # the objective is scaled to this size, as Clarabel's errors are absolute
PATIENCE, _PROGRESS = 4, 0.8  # in this many rounds, the gap must fall to this share


def tightenings(
    model: QuadraticModel, first: Relaxed, losses_mw: float, run: RunControl
) -> Iterator[tuple[list[int], Relaxed]]:
    """Yield the buses raised so far and their relaxation, round by round, while time is left."""
    cliques, relaxed = model.neighbourhoods(), first
    sizes = np.array([len(each) for each in cliques])
    losses_pu = max(abs(losses_mw) / model.problem.base_mva, 1e-3)
    raised: list[int] = []
    while run.seconds_left > 0:
        worth = np.nan_to_num(mismatches(model, relaxed.products)) / sizes**2  # a small clique is far cheaper
        worth[raised] = 0.0
        worth[sizes > _LARGEST_RAISED_CLIQUE] = 0.0
        chosen = [int(bus) for bus in np.argsort(-worth)[: 3 if raised else 2] if worth[bus] > 0]
        if not chosen:
            return
        raised = raised + chosen
        relaxed = relax(
            model.program, run.seconds_left, [cliques[bus] for bus in raised], _SCALED_LOSSES / losses_pu
        )
        yield raised, relaxed


def has_stalled(gaps: list[float]) -> bool:
    """Whether these gaps, one for each round, have all but stopped falling."""
    return len(gaps) > PATIENCE and gaps[-1] > _PROGRESS * gaps[-1 - PATIENCE]


def mismatches(model: QuadraticModel, products: Any) -> Floats:
    """Return how far each bus's injection under W is from that of the voltages that fit W best."""
    program, size = model.program, len(model.program.largest)
    entries = np.asarray(products[program.first, program.second]).ravel()
    apart = program.first != program.second
    count, weights = int(apart.sum()), np.abs(program.coefficients[apart])
    places = np.tile(np.arange(count), 2), np.concatenate([program.first[apart], program.second[apart]])
    differences = coo_array((np.repeat([1.0, -1.0], count), places), shape=(count, size)).tocsr()
    laplacian = differences.T @ diags_array(weights) @ differences + 1e-9 * eye_array(size)
    angles = spsolve(laplacian.tocsc(), differences.T @ (weights * np.angle(entries[apart])))
    voltages = np.sqrt(np.abs(products.diagonal()[:size])) * np.exp(1j * angles)
    relaxed = np.bincount(program.rows, (program.coefficients * entries).real, len(program.lower))
    return np.hypot(*(relaxed - program.evaluate(voltages))[model.balances])
