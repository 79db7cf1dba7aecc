"""The Mvar, at 1 pu, of the capacitors and reactors that a study adds."""

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.network.state import State
from orpf.formulation.terms.linear import Distance
from orpf.formulation.terms.scenario import Scenario
from orpf.grid.grid import Grid

UNIT = "Mvar"


class InUse(Distance):
    """The price of the Mvar that one state switches in."""

    _waived: Floats | float = 0.0

    def discount(self, share: float) -> Floats:
        """Charge the solver only this share of the prices from now on, and return them as they were."""
        prices = self._weights
        self._weights, self._waived = share * prices, (1 - share) * prices
        return prices

    def slack(self, x: Floats) -> float:
        return super().slack(x) - float(np.sum(self._waived * np.abs(x[self._measured])))


def banks(grid: Grid) -> Ints:
    """Return the rows of the shunts that can be sized."""
    return np.flatnonzero(grid.shunts.is_new & grid.shunts.free)


def lacks(grid: Grid) -> str:
    return "" if len(banks(grid)) else "the study has no free [[new_shunt]]"


def add(scenario: Scenario, weight: float) -> None:
    shunts = scenario.grid.shunts
    rows = banks(scenario.grid)
    variables = scenario.variables[scenario.controls.shunts][rows]
    full_mvar = scenario.grid.base_mva * np.abs(shunts.full_pu.imag[rows])
    scenario.model.add(InUse(scenario.model, variables, np.zeros(len(rows)), weight * full_mvar))


def measure(state: State) -> float:
    shunts = state.grid.shunts
    return state.grid.base_mva * float(
        np.abs(shunts.full_pu.imag * shunts.fraction)[shunts.is_new & shunts.free].sum()
    )
