"""Devices that add variable·|V|ⁿ to their bus's balance: free shunts, SVCs and STATCOMs."""

from collections.abc import Iterator

import numpy as np

from orpf.arrays import Complexes, Floats, Ints
from orpf.formulation.assembly import Bounds, Pattern, Term
from orpf.formulation.controls.kinds import Kind
from orpf.formulation.terms.network import Network
from orpf.grid.generators import Generators


class Drawing(Term):
    """The term for devices that each draw size·variable·|V|ⁿ from their bus."""

    def __init__(
        self, network: Network, bus: Ints, variables: Ints, sizes: Complexes, exponents: Floats | float
    ) -> None:
        self.bus, self.variables = bus, variables
        self._n, self._sizes = exponents, np.array([sizes.real, sizes.imag])
        self._magnitudes = network.magnitudes[bus]
        self._balances = np.array([network.p_rows[bus], network.q_rows[bus]])

    def pattern(self) -> Pattern:
        v, own = self._magnitudes, self.variables
        rows = np.array([self._balances, self._balances])
        return Pattern(rows, np.array([v, v, own, own]), np.array([v, v]), np.array([v, own]))

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        v, own, n = x[self._magnitudes], x[self.variables], self._n
        by_voltage, by_own = jacobian.reshape(2, 2, -1)
        by_voltage[:], by_own[:] = self._sizes * (n * own * v ** (n - 1)), self._sizes * v**n
        np.add.at(c, self._balances.ravel(), (by_own * own).ravel())
        return 0.0

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        v, n = x[self._magnitudes], self._n
        mixed = n * v ** (n - 1) * (self._sizes * multipliers[self._balances]).sum(axis=0)
        hessian.reshape(2, -1)[:] = mixed * (n - 1) * x[self.variables] / v, mixed


def drawing(network: Network, kind: Kind, rows: Ints, variables: Ints) -> Drawing:
    """Return the term for these free devices of a kind that `draws`."""
    assert kind.draws, f"the kind {kind.name} must draw or shift"
    (sizes, exponent), buses = kind.draws(network.grid), kind.buses(network.grid)[0]
    return Drawing(network, buses[rows], variables, network.mesh.scale * sizes[rows], exponent)


class Compensators(Drawing):
    """The generators whose Q limits go with the voltage. A variable is one's Q, referred to 1 pu.

    In a state that has a unit's Q fixed, its bus's row carries that Q, and its variable is 0.
    """

    def __init__(self, network: Network, rows: Ints) -> None:
        self._units, self._base_mva = network.grid.generators.take(rows), network.mesh.base_mva
        units, scale = self._units, network.mesh.scale
        self.rows, varies = rows, units.q_exponent > 0
        self._limits = [np.where(varies, scale * limit, 0.0) for limit in (units.qmin_pu, units.qmax_pu)]
        low, high = self._limits
        variables = network.model.variables(np.clip(scale * units.q_pu, low, high), low, high)
        super().__init__(network, units.bus, variables, np.full(len(rows), -1j), units.q_exponent)

    def add_outputs(self, x: Floats, outputs: Floats) -> None:
        np.add.at(outputs, self.bus, x[self.variables] * x[self._magnitudes] ** self._n)

    def bounds(self, x: Floats) -> Iterator[Bounds]:
        varies, mva = self._units.q_exponent > 0, self._base_mva
        ids, variables = self._units.id[varies], self.variables[varies]
        for limit, side, at in zip(("qmin", "qmax"), (-1, 1), self._limits, strict=True):
            yield Bounds("generator", ids, limit, side, variables, False, mva * at[varies], "Mvar", 1 / mva)


class TiedOutputs(Drawing):
    """Adds the Q of some compensators to rows that are not balances."""

    def __init__(self, network: Network, units: Generators, variables: Ints, rows: Ints, sign: float) -> None:
        super().__init__(network, units.bus, variables, np.full(len(rows), sign * 1j), units.q_exponent)
        self._balances = np.array([rows, rows])  # the first, for P, gets nothing
