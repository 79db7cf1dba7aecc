"""Loss minimisation as a `Problem`, and the way back from its variables to a grid."""

from copy import copy
from dataclasses import replace
from math import floor, log10
from typing import Self

import numpy as np

from orpf.arrays import Complexes, Floats, Ints
from orpf.cases.grid import Grid
from orpf.formulation import equations
from orpf.formulation.dispatch import share_generation
from orpf.formulation.patterns import build_structure
from orpf.formulation.setup import Setup
from orpf.formulation.start import starting_voltages
from orpf.formulation.steps import common_range, snapped, tap_groups
from orpf.solvers.problem import Evaluation, Problem

_USUAL_BASE_MVA = 100.0
_NO_RATING = 1.0  # keeps the kernels finite at an unrated end, whose constraint has no bound


def working_base_mva(grid: Grid) -> float:
    """100 MVA, or a lower power of ten for a small grid.

    Tolerances are per unit, so the base must suit the grid rather than follow the source's choice.
    """
    loads, branches = grid.loads, grid.branches
    power = max(np.hypot(loads.p_pu, loads.q_pu).sum(), np.abs(grid.generators.p_pu).sum()) / 2
    # On too small a base, rounding in the stiffest branch would exceed the tolerance.
    rounding = 1e-8 / np.abs(branches.impedance_pu).min(initial=np.inf)
    if power == 0:
        return _USUAL_BASE_MVA
    return min(_USUAL_BASE_MVA, 10.0 ** floor(log10(max(power, 10 * rounding) * grid.base_mva)))


class GridProblem(Problem):
    """The model of a grid whose limits are filled in (see `with_limits`).

    The slices name the entries, for use on `lower`, `upper`, multipliers and (the first four) x. Powers
    here are per unit of `base_mva`, which need not be the grid's.
    """

    def __init__(self, grid: Grid, setup: Setup, base_mva: float | None = None) -> None:
        self.grid, self.setup = grid, setup
        self.base_mva = base_mva or working_base_mva(grid)
        self._scale = grid.base_mva / self.base_mva
        branches = grid.branches
        self.free_taps = np.arange(len(grid.taps) if setup.taps != "fixed" else 0)
        self.free_shunts = np.arange(len(grid.shunts) if setup.shunts != "fixed" else 0)
        self.tap_groups = self._group_taps()  # for each free tap, its variable among `tap_entries`
        limited = np.isfinite(np.minimum(branches.from_rating_pu, branches.to_rating_pu))
        self.rated_branches = np.flatnonzero(limited & setup.flow_limits)

        pairs = 2 * len(grid.buses)
        first_shunt = pairs + int(self.tap_groups.max(initial=-1)) + 1
        n = first_shunt + len(self.free_shunts)
        self.angle_entries, self.magnitude_entries = slice(0, pairs, 2), slice(1, pairs, 2)
        self.tap_entries, self.shunt_entries = slice(pairs, first_shunt), slice(first_shunt, n)
        self.p_entries, self.q_entries = slice(n, n + pairs, 2), slice(n + 1, n + pairs, 2)
        self.flow_entries = slice(n + pairs, None)  # from end, to end, for each of `rated_branches`

        self.network = self._build_network()
        self.structure, self._jacobian_offsets, self._hessian_offsets = build_structure(self.network, n)
        self.lower, self.upper = self._bounds()
        self.start = self._start(setup.start)

    def with_grid(self, grid: Grid, start: str | None = None) -> Self:
        """The model of a grid with the same buses, branch ends and controls, reusing the ordering.

        Loads, generators, limits and admittances may all differ; an infinite impedance opens a branch.
        """
        changed = copy(self)
        changed.grid = grid
        changed.network = changed._build_network()
        changed.lower, changed.upper = changed._bounds()
        changed.start = changed._start(start or self.setup.start)
        return changed

    def with_todays_taps(self) -> "GridProblem":
        """A model for the base power flow: taps that differ today cannot share a variable there."""
        ratios = self.grid.tap_ratios[self.free_taps]
        low, high = common_range(self.tap_groups, ratios, ratios)
        if (low == high).all():
            return self
        return GridProblem(self.grid, replace(self.setup, independent_taps=True), self.base_mva)

    def evaluate(self, x: Floats) -> Evaluation:
        structure = self.structure
        c, gradient = np.empty(structure.constraints), np.zeros(structure.variables)
        jacobian = np.empty(len(structure.jacobian_rows))
        losses = equations.evaluate(
            self.network, self._jacobian_offsets, x, self._scratch(), c, gradient, jacobian
        )
        return Evaluation(losses, c, gradient, jacobian)

    def hessian(self, x: Floats, multipliers: Floats, objective_weight: float = 1.0) -> Floats:
        values = np.zeros(len(self.structure.hessian_rows))
        weights = np.ascontiguousarray(multipliers)
        equations.add_hessian(
            self.network, self._hessian_offsets, x, self._scratch(), weights, float(objective_weight), values
        )
        return values

    def solved_grid(self, x: Floats) -> Grid:
        """The grid with the voltages, settings and generation that x stands for."""
        grid = self.grid
        if len(self.free_taps):
            grid = grid.with_tap_ratios(x[self.tap_entries][self.tap_groups])
            grid = replace(grid, taps=replace(grid.taps, position=snapped(grid.taps.position)))
        if len(self.free_shunts):
            grid = grid.with_shunt_fractions(x[self.shunt_entries].copy())
        buses = replace(
            grid.buses, vm_pu=x[self.magnitude_entries].copy(), va_rad=x[self.angle_entries].copy()
        )
        sent = self.evaluate(x).constraints[: 2 * len(buses)].view(complex) / self._scale
        return share_generation(replace(grid, buses=buses), sent)

    def _scratch(self) -> Complexes:
        return np.empty(len(self.grid.buses), complex)

    def _group_taps(self) -> Ints:
        """Discrete taps of parallel transformers share a variable, if their steps agree."""
        if self.setup.taps != "discrete" or self.setup.independent_taps or not len(self.free_taps):
            return self.free_taps
        return tap_groups(self.grid)

    def _build_network(self) -> equations.Network:
        grid, branches, shunts = self.grid, self.grid.branches, self.grid.shunts
        tap_branches = grid.taps.branch[self.free_taps]
        tap_ends = grid.taps.at_to_end[self.free_taps].astype(np.int64)
        ratios = np.column_stack([branches.from_ratio, branches.to_ratio])
        ratios[tap_branches, tap_ends] = 1.0
        series = self._scale / np.column_stack([branches.impedance_pu, branches.reverse_impedance_pu])
        charging = self._scale * np.column_stack([branches.from_shunt_pu, branches.to_shunt_pu])
        turn = np.exp(-1j * branches.shift_rad) / (ratios[:, 0] * ratios[:, 1])
        held = 0.0 if len(self.free_shunts) else shunts.fraction
        bus_shunts = grid.buses.fixed_shunt_pu + grid.sum_at_buses(shunts.bus, shunts.full_pu * held)
        ratings = self._scale * self._ratings()
        return equations.Network(
            ends=np.column_stack([branches.from_bus, branches.to_bus]),
            own=(series + charging).conj() / ratios**2,
            mutual=-series.conj() * np.column_stack([turn, turn.conj()]),
            bus_shunts=self._scale * bus_shunts.conj(),
            tap_branches=tap_branches,
            tap_ends=tap_ends,
            tap_variables=self.tap_entries.start + self.tap_groups,
            shunt_buses=shunts.bus[self.free_shunts],
            shunt_powers=self._scale * shunts.full_pu[self.free_shunts].conj(),
            tap_of_branch=_row_numbers(tap_branches, len(branches)),
            rated_of_branch=_row_numbers(self.rated_branches, len(branches)),
            ratings=np.where(np.isfinite(ratings), ratings, _NO_RATING),
            rates_current=branches.rates_current[self.rated_branches],
        )

    def _ratings(self) -> Floats:
        branches, rows = self.grid.branches, self.rated_branches
        return np.column_stack([branches.from_rating_pu[rows], branches.to_rating_pu[rows]])

    def _bounds(self) -> tuple[Floats, Floats]:
        grid, buses, generators, loads = self.grid, self.grid.buses, self.grid.generators, self.grid.loads
        p = grid.sum_at_buses(generators.bus, generators.p_pu) - grid.sum_at_buses(loads.bus, loads.p_pu)
        load_q = grid.sum_at_buses(loads.bus, loads.q_pu)
        taps = self.free_taps
        ratios = common_range(self.tap_groups, grid.taps.min_ratio[taps], grid.taps.max_ratio[taps])
        sides = []
        for none, vm, q, ratio, fraction in (
            (-np.inf, buses.vmin_pu, generators.qmin_pu, ratios[0], 0.0),
            (np.inf, buses.vmax_pu, generators.qmax_pu, ratios[1], 1.0),
        ):
            side = np.full(self.structure.size, none)
            side[self.angle_entries] = np.where(buses.is_slack, buses.va_rad, none)
            side[self.magnitude_entries] = vm
            side[self.tap_entries] = ratio
            side[self.shunt_entries] = fraction
            side[self.p_entries] = np.where(buses.is_slack, none, self._scale * p)
            side[self.q_entries] = self._scale * (grid.sum_at_buses(generators.bus, q) - load_q)
            sides.append(side)
        lower, upper = sides
        upper[self.flow_entries] = np.where(np.isfinite(self._ratings()), 0.0, np.inf).ravel()
        return lower, upper

    def _start(self, kind: str) -> Floats:
        grid, x = self.grid, np.empty(self.structure.variables)
        voltages = starting_voltages(grid, kind, self.structure, self._scale)
        x[self.magnitude_entries], x[self.angle_entries] = voltages
        x[self.tap_entries][self.tap_groups] = grid.tap_ratios[self.free_taps]
        x[self.shunt_entries] = grid.shunts.fraction[self.free_shunts]
        return x


def _row_numbers(chosen: Ints, count: int) -> Ints:
    """For each of `count` elements, its place in `chosen`, or -1."""
    rows = np.full(count, -1)
    rows[chosen] = np.arange(len(chosen))
    return rows
