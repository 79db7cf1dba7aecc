"""Kessel and Glavitsch's index of voltage stability (1986): the largest L = |1 − V⁰/V| of the load buses.

V⁰ are the voltages with no load: those of the buses with a regulating generator stay as they are, and no
current enters any other. Every tap and shunt is in the network, at its setting.

No load is in the network, not even the part that follows the voltage. A transformer's star point has no load
either, but does not count for the largest. To minimise the index, V⁰ are the variables of an `Unloaded` copy
of the network. The verification finds them anew, from the admittance matrix.
"""

import numpy as np

from orpf.arrays import Bools, Complexes, Floats
from orpf.formulation.assembly import Pattern, Term
from orpf.formulation.network.state import State
from orpf.formulation.terms.scenario import Scenario
from orpf.formulation.terms.unloaded import Unloaded
from orpf.grid.grid import Grid

UNIT = ""

_ROUNDING = 1e-4  # smooths L near 0, where it has no derivative
_PAIRS = np.triu_indices(4)


def lacks(grid: Grid) -> str:
    return "" if _counted(grid).any() else "every bus has a regulating generator"


def add(scenario: Scenario, weight: float) -> None:
    grid, start, network = scenario.grid, scenario.model.start, scenario.network
    voltages = start[network.magnitudes] * np.exp(1j * start[network.angles])
    unloaded = Unloaded(scenario, np.nan_to_num(_no_load_voltages(grid, voltages) / voltages, nan=1.0))
    scenario.model.add(LargestIndex(scenario, unloaded, weight))


def measure(state: State) -> float:
    return float(by_bus(state.grid)[_counted(state.grid)].max(initial=0.0))


def by_bus(solved: Grid) -> Floats:
    """Return the L-index of each bus, or NaN at one that is regulated or internal."""
    voltages = solved.buses.vm_pu * np.exp(1j * solved.buses.va_rad)
    return np.where(_counted(solved), np.abs(1 - _no_load_voltages(solved, voltages) / voltages), np.nan)


def _counted(grid: Grid) -> Bools:
    return ~grid.regulated & ~grid.buses.is_internal


def _no_load_voltages(grid: Grid, voltages: Complexes) -> Complexes:
    """Solve Y·V⁰ = 0 at the load buses, with V⁰ = V at the others. Return NaN if Y is singular."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    branches, shunts, held, own = grid.branches, grid.shunts, grid.regulated, np.arange(len(voltages))
    near, far = branches.from_ratio * np.exp(1j * branches.shift_rad), branches.to_ratio
    forward, backward = 1 / branches.impedance_pu, 1 / branches.reverse_impedance_pu
    to_ground = grid.buses.fixed_shunt_pu + grid.sum_at_buses(shunts.bus, shunts.full_pu * shunts.fraction)
    entries = (
        (branches.from_bus, branches.from_bus, (forward + branches.from_shunt_pu) / np.abs(near) ** 2),
        (branches.from_bus, branches.to_bus, -forward / (near.conj() * far)),
        (branches.to_bus, branches.from_bus, -backward / (near * far)),
        (branches.to_bus, branches.to_bus, (backward + branches.to_shunt_pu) / far**2),
        (own, own, to_ground),
    )
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    values[held[rows.astype(np.int64)]] = 0.0
    values[-len(own) :] += held
    try:
        return splu(csc_array((values, (rows, columns)))).solve(np.where(held, voltages, 0.0))
    except RuntimeError:
        return np.full(len(own), np.nan, complex)


class LargestIndex(Term):
    """A variable that no bus's L may exceed. With r = |V⁰|/|V|, L² = 1 + r² − 2r·cos(θ⁰ − θ).

    Every bus has a row, so that the pattern is the same whichever generator is out.
    """

    def __init__(self, scenario: Scenario, unloaded: Unloaded, weight: float) -> None:
        model, network = scenario.model, scenario.network
        self._unloaded, self._weight, self._counted = unloaded, weight, _counted(scenario.grid)
        self._own = np.array([unloaded.angles, network.angles, unloaded.magnitudes, network.magnitudes])
        self._largest = model.variables(np.array([self._true_value(model.start)]))
        model.link(self._largest)
        limits = np.where(self._counted, 0.0, np.inf)
        self._rows = model.rows(-np.inf, limits, model.blocks(len(limits)))
        if not self._counted.any():
            model.lower[self._largest] = 0.0

    def pattern(self) -> Pattern:
        columns = np.vstack([self._own, self._largest.repeat(len(self._rows))])
        return Pattern(np.tile(self._rows, 5), columns, self._own[_PAIRS[0]], self._own[_PAIRS[1]])

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        index, slopes = self._indices(x)
        c[self._rows] += index - x[self._largest]
        jacobian[: slopes.size], jacobian[slopes.size :] = slopes.ravel(), -1.0
        gradient[self._largest] += self._weight
        return self._weight * float(x[self._largest][0])

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        index, slopes = self._indices(x)
        w, first = self._ratios(x)
        # w = V⁰/V is a product of one factor for each variable.
        second = first[_PAIRS[0]] * first[_PAIRS[1]] / w
        second[-3] = 0.0  # by |V⁰| twice
        second[-1] *= 2  # by |V| twice
        of_square = (first[_PAIRS[0]].conj() * first[_PAIRS[1]] + (w - 1).conj() * second).real
        hessian += (
            (of_square - slopes[_PAIRS[0]] * slopes[_PAIRS[1]]) * multipliers[self._rows] / index
        ).ravel()

    def slack(self, x: Floats) -> float:
        return self._weight * (float(x[self._largest][0]) - self._true_value(self._unloaded.balanced(x)))

    def _true_value(self, x: Floats) -> float:
        return float(np.abs(self._ratios(x)[0] - 1)[self._counted].max(initial=0.0))

    def _ratios(self, x: Floats) -> tuple[Complexes, Complexes]:
        """Return V⁰/V at each bus, and its derivatives in θ⁰, θ, |V⁰| and |V|."""
        angle_0, angle, size_0, size = x[self._own]
        w = size_0 / size * np.exp(1j * (angle_0 - angle))
        return w, np.array([1j * w, -1j * w, w / size_0, -w / size])

    def _indices(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each bus's L, smoothed near 0, and its derivatives in θ⁰, θ, |V⁰| and |V|."""
        w, first = self._ratios(x)
        index = np.hypot(np.abs(w - 1), _ROUNDING)
        return index, ((w - 1).conj() * first).real / index
