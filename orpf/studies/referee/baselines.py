"""Two population methods, on their textbooks' settings. Each is a search as a user would write one."""

import numpy as np

from orpf.arrays import Floats
from orpf.studies.referee.evaluator import Evaluator

_POPULATION = 50
_INERTIA, _PULL, _TOP_SPEED = 0.7298, 1.49618, 0.2  # Clerc and Kennedy's constriction; a share of each range
_PENALTY = 1e6  # puts every infeasible member behind every feasible one


def _fitness(evaluator: Evaluator, population: Floats) -> Floats:
    """Deb's rules: the feasible rank by their objective, and the others by their violation."""
    score = evaluator(evaluator.rounded(population))
    return np.where(score.feasible, score.objective, _PENALTY * (1 + np.minimum(score.violation, _PENALTY)))


def differential_evolution(evaluator: Evaluator, rng: np.random.Generator, budget: int) -> None:
    """SciPy's differential evolution, with 50 members and no polishing."""
    from scipy.optimize import differential_evolution as evolve

    evolve(
        lambda columns: _fitness(evaluator, columns.T),
        np.column_stack([evaluator.lower, evaluator.upper]),
        init=rng.uniform(evaluator.lower, evaluator.upper, (_POPULATION, len(evaluator.names))),
        maxiter=budget,
        tol=0,
        polish=False,
        updating="deferred",
        vectorized=True,
        seed=rng,
    )


def particle_swarm(evaluator: Evaluator, rng: np.random.Generator, budget: int) -> None:
    """A swarm of 50, in which each is drawn to its own best place and to the best of all."""
    low, high = evaluator.lower, evaluator.upper
    places = rng.uniform(low, high, (_POPULATION, len(low)))
    speeds, best, costs = np.zeros(places.shape), places.copy(), np.full(_POPULATION, np.inf)
    for _ in range(budget):
        found = _fitness(evaluator, places)
        better = found < costs
        best[better], costs[better] = places[better], found[better]
        own, shared = _PULL * rng.random((2, *places.shape))
        speeds = _INERTIA * speeds + own * (best - places) + shared * (best[costs.argmin()] - places)
        speeds = np.clip(speeds, _TOP_SPEED * (low - high), _TOP_SPEED * (high - low))
        places = np.clip(places + speeds, low, high)
