"""Limits that may be broken at a price: those that a start breaks, and linear rows on the controls."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.assembly import Assembly
from orpf.formulation.terms.linear import Linear
from orpf.formulation.terms.scenario import Scenario


class _Priced(Linear):
    """Linear rows with variables for what their excesses cost, which it adds to the objective.

    A cost is the price times the excess, so that its slope in the objective is 1.
    """

    _costs: Ints

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        super().evaluate(x, c, gradient, jacobian)
        gradient[self._costs] += 1.0
        return self.slack(x)

    def slack(self, x: Floats) -> float:
        return float(x[self._costs].sum())


class Soft(_Priced):
    """Lets variables and rows go past one of their bounds, by a priced excess.

    `past` says how far each is at the start, and is negative for a lower bound. It has a value for each
    variable, then for each row. Those with one number in `owners` share their excess and its price.
    """

    def __init__(
        self, model: Assembly, variables: Ints, rows: Ints, past: Floats, prices: Floats, owners: Ints
    ) -> None:
        blocks, below = model.blocks(len(prices)), past[: len(variables)] < 0
        self._prices, excesses = prices, np.zeros(len(prices))
        np.maximum.at(excesses, owners, np.abs(past))
        self._costs = model.variables(prices * excesses, 0.0, blocks=blocks)
        low, high = model.lower[variables], model.upper[variables]
        carriers = model.rows(
            np.where(below, low, -np.inf), np.where(below, np.inf, high), blocks[owners[: len(variables)]]
        )
        model.lower[variables[below]], model.upper[variables[~below]] = -np.inf, np.inf
        super().__init__(
            np.concatenate([carriers, carriers, rows]),
            np.concatenate([variables, self._costs[owners]]),
            np.concatenate([np.ones(len(variables)), -np.sign(past) / prices[owners]]),
        )

    def excess(self, x: Floats) -> float:
        """Return the most by which x breaks one of these bounds, per unit."""
        return float((x[self._costs] / self._prices).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class ControlRow:
    """Σ slopes·u[places] ≤ bound. Here u is each bus's voltage, each bus's Q, and each device's value."""

    places: Ints
    slopes: Floats
    bound: float
    price: float  # of going past the bound, per unit
    owner: Hashable  # rows with the same owner share one excess, and have one price
    is_hard: bool  # its price is only there to keep the problem solvable


class ControlRows(_Priced):
    """The term for a state's `ControlRow`s, each with a priced excess."""

    def __init__(self, scenario: Scenario, rows: Sequence[ControlRow]) -> None:
        model, count = scenario.model, scenario.mesh.buses
        places = np.concatenate([row.places for row in rows])
        slopes = np.concatenate([row.slopes for row in rows])
        sizes, bounds = [len(row.places) for row in rows], np.array([row.bound for row in rows])
        of_places = np.repeat(np.arange(len(rows)), sizes)
        firsts = {row.owner: row for row in rows}
        numbers = {owner: k for k, owner in enumerate(firsts)}
        owners = np.array([numbers[row.owner] for row in rows])
        self._prices = np.array([row.price for row in firsts.values()])
        self._is_hard = np.array([row.is_hard for row in firsts.values()])

        network, settings = scenario.network, scenario.variables[scenario.controls.devices]
        network.reactive_output(np.unique(places[places // count == 1]) - count)
        variables = np.concatenate([network.magnitudes, network.q_variables, settings])[places]

        past, excesses = (
            np.bincount(of_places, slopes * model.start[variables], len(rows)) - bounds,
            np.zeros(len(firsts)),
        )
        np.maximum.at(excesses, owners, past)
        own_blocks, blocks = _shared_blocks(model, owners)
        self._costs = model.variables(self._prices * excesses, 0.0, blocks=own_blocks)
        self.rows = model.rows(-np.inf, bounds, blocks)
        super().__init__(
            np.concatenate([self.rows[of_places], self.rows]),
            np.concatenate([variables, self._costs[owners]]),
            np.concatenate([slopes, -1 / self._prices[owners]]),
        )

    def unmet(self, x: Floats) -> float:
        """Return the most by which x breaks a hard row, per unit."""
        return float((x[self._costs] / self._prices)[self._is_hard].max(initial=0.0))


def _shared_blocks(model: Assembly, owners: Ints) -> tuple[Ints, Ints]:
    """Return a block for each owner's excess, and one for each row.

    The rows of one owner have mostly the same controls, so four in a block fill the factors no more than one.
    The excess is pivoted with the newest three.
    """
    counts, newest_first = np.bincount(owners), np.lexsort((-np.arange(len(owners)), owners))
    sizes = counts // 4 + 1
    firsts = model.blocks(sizes.sum())[np.cumsum(sizes) - sizes]
    ranks = np.empty(len(owners), np.int64)
    ranks[newest_first] = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    return firsts, firsts[owners] + (ranks + 1) // 4
