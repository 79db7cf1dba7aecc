"""Voltage-source converters with a limit on their current."""

from collections.abc import Iterator

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.problem.assembly import Bounds, Pattern, Term
from orpf.formulation.terms.linear import Linear
from orpf.formulation.terms.network import Network


class CurrentLimits(Term):
    """Each has a variable for its Q, and the row (P² + Q² − imax²·|V|²)/(2·imax) ≤ 0.

    What the converters leave of their bus's Q must be within the limits of its other generators.
    """

    def __init__(self, network: Network, rows: Ints, outputs: Ints) -> None:
        """`outputs` has the variable for the Q of each one's bus."""
        grid, model, scale = network.grid, network.model, network.mesh.scale
        self._units, self._base_mva = grid.generators.take(rows), network.mesh.base_mva
        units, others = self._units, grid.generators.q_exponent == 0
        others[rows] = False
        self._imax, self._p = scale * units.imax_pu, scale * units.p_pu
        self._magnitudes = network.magnitudes[units.bus]
        low, high = scale * units.qmin_pu, scale * units.qmax_pu
        alone = np.bincount(grid.generators.bus)[units.bus] == 1  # its bus's variable has its limits
        blocks = model.blocks(len(rows))
        self._q = model.variables(
            np.clip(scale * units.q_pu, low, high),
            np.where(alone, -np.inf, low),
            np.where(alone, np.inf, high),
            blocks,
        )
        self._rows = model.rows(-np.inf, np.where(low < high, 0.0, np.inf), blocks)

        buses, first, place = np.unique(units.bus, return_index=True, return_inverse=True)
        rest = grid.generators.take(others)
        least, most = (scale * grid.sum_at_buses(rest.bus, q)[buses] for q in (rest.qmin_pu, rest.qmax_pu))
        sums = model.rows(least, most, blocks[first])
        signs = np.r_[np.ones(len(buses)), -np.ones(len(rows))]
        model.add(Linear(np.r_[sums, sums[place]], np.r_[outputs[first], self._q], signs))

    def pattern(self) -> Pattern:
        variables = np.r_[self._q, self._magnitudes]
        return Pattern(np.tile(self._rows, 2), variables, variables, variables)

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        q, v, imax = x[self._q], x[self._magnitudes], self._imax
        c[self._rows] += (self._p**2 + q**2 - (imax * v) ** 2) / (2 * imax)
        jacobian.reshape(2, -1)[:] = q / imax, -imax * v
        return 0.0

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        price = multipliers[self._rows]
        hessian.reshape(2, -1)[:] = price / self._imax, -price * self._imax

    def bounds(self, x: Floats) -> Iterator[Bounds]:
        units, mva = self._units, self._base_mva
        per_mva = x[self._magnitudes] ** 2 / mva
        yield Bounds("generator", units.id, "imax", 1, self._rows, True, mva * self._imax, "MVA", per_mva)
