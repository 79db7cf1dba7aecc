"""Variables that stand for functions of the others, so that what is built on them stays sparse."""

from collections.abc import Sequence

import numpy as np

from orpf.arrays import Complexes, Floats, Ints
from orpf.formulation.assembly import NONE, Parts, Pattern, Term, joined
from orpf.formulation.network import equations
from orpf.formulation.terms.linear import Quadratic
from orpf.formulation.terms.network import Network, pattern_of


class Defined(Term):
    """A term whose `rows` say: function − variable = 0, for each of its `variables`."""

    def __init__(self, network: Network, blocks: Ints) -> None:
        self.variables = network.model.variables(np.zeros(len(blocks)), blocks=blocks)
        self.rows = network.model.rows(0.0, 0.0, blocks)
        self._rows_so_far = len(network.model.row_lower)

    def fit(self, start: Floats) -> None:
        """Give its variables in `start` the values that the others there imply."""
        c, jacobian = np.zeros(self._rows_so_far), np.empty(self.pattern().jacobian_rows.size)
        self.evaluate(start, c, np.zeros(len(start)), jacobian)
        start[self.variables] += c[self.rows]


class BranchFlows(Defined):
    """P and Q at the from end of each branch, then at its to end.

    The network's kernels compute them, as the balances of a network in which each branch stands alone.
    """

    def __init__(self, network: Network, branches: Ints) -> None:
        count, arrays = 2 * len(branches), network.arrays
        super().__init__(network, network.model.blocks(count).repeat(2))
        self._network, self._corners = network, network.corners(branches).ravel()
        self._varied = np.flatnonzero(arrays.tap_of_branch[branches] >= 0)
        self._taps = arrays.tap_of_branch[branches[self._varied]]
        tap_of_branch = np.full(len(branches), -1)
        tap_of_branch[self._varied] = np.arange(len(self._varied))
        self._arrays = arrays._replace(
            ends=np.arange(count, dtype=arrays.ends.dtype).reshape(-1, 2),
            own=arrays.own[branches],
            mutual=arrays.mutual[branches],
            bus_shunts=np.zeros(count, complex),
            bus_currents=np.zeros(count, complex),
            tap_of_branch=tap_of_branch,
            converter_buses=NONE,
        )

    def pattern(self) -> Pattern:
        own = np.arange(len(self.rows))
        taps = np.column_stack([own.reshape(-1, 4)[self._varied], len(own) + np.arange(len(self._taps))])
        rows, *columns = pattern_of([own.reshape(-1, 2), own.reshape(-1, 4), taps])
        variables = np.concatenate([self._corners, self._network.branch_variables[self._taps]])
        jacobian, *hessian = (variables[each] for each in columns)
        return Pattern(np.r_[self.rows[rows], self.rows], np.r_[jacobian, self.variables], *hessian)

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        count = len(self.rows)
        flows, unused = np.zeros(count), (np.zeros(count), np.zeros(len(self._taps)))
        equations.evaluate(*self._arguments(x), 0.0, flows, *unused, jacobian[:-count])
        c[self.rows] += flows - x[self.variables]
        jacobian[-count:] = -1.0
        return 0.0

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        equations.add_hessian(*self._arguments(x), 0.0, multipliers[self.rows], hessian)

    def _arguments(self, x: Floats) -> tuple[equations.Network, Complexes, Floats, Complexes]:
        voltages = x[self._corners]
        return self._arrays, self._network.tapped(x)[self._taps], voltages, np.exp(1j * voltages[0::2])


class Valued(Defined):
    """One variable for what some terms, and the weighted losses, would add to the objective.

    Helper variables that are loose leave it above the true value, which is safe under an upper bound.
    """

    def __init__(self, network: Network, terms: Sequence[Term], loss_weight: float) -> None:
        model = network.model
        settings = [variables for *_, variables in network.devices]
        own = np.arange(network.voltages.start, len(model.start))
        self._columns = np.unique(np.concatenate([own, *settings]))
        super().__init__(network, model.blocks(1))
        model.link(self.variables)  # its row has every variable of the state
        self.terms = [*terms, *([Losses(network, loss_weight)] if loss_weight else [])]
        self._constant = sum(term.constant for term in terms if isinstance(term, Quadratic))
        self._parts = Parts(self.terms)

    def pattern(self) -> Pattern:
        own = Pattern(self.rows.repeat(len(self._columns) + 1), np.r_[self._columns, self.variables])
        return joined([self._parts.pattern, own])

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        kept, gradient[self._columns] = gradient[self._columns], 0.0
        value = self._constant + self._parts.evaluate(self.terms, x, c, gradient, jacobian)
        c[self.rows] += value - x[self.variables]
        jacobian[-len(kept) - 1 : -1], jacobian[-1] = gradient[self._columns], -1.0
        gradient[self._columns] = kept
        return 0.0

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        self._parts.add_hessian(self.terms, x, multipliers, float(multipliers[self.rows[0]]), hessian)


class Losses(Term):
    """The losses as a term of their own, in which each branch counts by its share.

    In the objective, the network's term has the losses of all the branches at no cost.
    """

    def __init__(self, network: Network, weight: float, shares: Floats | float = 1.0) -> None:
        self._network, self._weight, self._pattern = network, weight, network.pattern()
        arrays, factors = network.arrays, np.full(len(network.mesh.ends), shares)[:, None]
        self._arrays = arrays._replace(own=factors * arrays.own, mutual=factors * arrays.mutual)
        self._of_taps = factors[network.varied_branches, None, None]

    def pattern(self) -> Pattern:
        return Pattern(NONE, NONE, *self._pattern[2:])

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        network, unused = self._network, np.empty(self._pattern.jacobian_rows.size)
        balances, by_taps = np.zeros(2 * network.mesh.buses), np.zeros(len(network.varied_branches))
        slopes = gradient[network.voltages], by_taps
        losses = equations.evaluate(*self._arguments(x), self._weight, balances, *slopes, unused)
        np.add.at(gradient, network.branch_variables, by_taps)
        return self._weight * losses

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        no_balances = np.zeros(2 * self._network.mesh.buses)
        equations.add_hessian(*self._arguments(x), weight * self._weight, no_balances, hessian)

    def _arguments(self, x: Floats) -> tuple[equations.Network, Complexes, Floats, Complexes]:
        network = self._network
        tapped = self._of_taps * network.tapped(x)
        return self._arrays, tapped, x[network.voltages], np.exp(1j * x[network.angles])
