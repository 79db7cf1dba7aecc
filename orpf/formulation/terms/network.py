"""The network: each bus's voltage and power balance, the free taps, and the branch losses."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from orpf.arrays import Complexes, Floats, Ints, has_any, in_pairs
from orpf.errors import InputError
from orpf.formulation.assembly import NONE, Assembly, Bounds, Pattern, Term
from orpf.formulation.controls.kinds import SHUNTS, TAPS, Kind, held_buses
from orpf.formulation.controls.steps import common_range, snapped
from orpf.formulation.controls.table import Controls
from orpf.formulation.network import equations
from orpf.formulation.network.admittances import NO_TAPS, Mesh, Tapped, shifted
from orpf.formulation.terms.linear import Linear
from orpf.grid.demand import constant_demand
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.tables import listing

# The parts of the `Pattern`, as corners of a bus, a branch and a tap. P pairs with θ, and Q with |V|.
_PLACES = [
    [np.array(places) for places in part]
    for part in (
        ([0, 0, 1, 1], [0, 0, 1, 1, 2, 2, 3, 3], [0, 1, 2, 3]),
        ([0, 1, 0, 1], [2, 3, 2, 3, 0, 1, 0, 1], [4, 4, 4, 4]),
        ([0, 0, 1], [0, 0, 1, 1], [0, 1, 2, 3, 4]),
        ([0, 1, 1], [2, 3, 2, 3], [4, 4, 4, 4, 4]),
    )
]
_NO_PHASORS: Complexes = np.zeros(0, complex)


def pattern_of(corners: list[Ints]) -> list[Ints]:
    """Return the pattern of the kernels' derivatives, from the variables of each bus, branch and tap."""
    return [
        np.concatenate([own.take(places, axis=1).ravel() for own, places in zip(corners, part, strict=False)])
        for part in _PLACES
    ]


class Network(Term):
    """The term for the buses' voltages and balances, the free taps and the losses.

    A bus is one block: its angle and magnitude, and the P and Q that it sends into branches and shunts. Those
    rows are bounded by the generation less the load, so a generator's Q needs no variable.
    """

    def __init__(
        self,
        model: Assembly,
        grid: Grid,
        controls: Controls,
        mesh: Mesh,
        start: Floats,
        like: "Network | None",
    ) -> None:
        """Add the variables and rows to `model`. With `like`, share that network's tap variables."""
        self.model, self.grid, self.mesh, self.loss_weight = model, grid, mesh, 0.0
        self.free_taps = controls.free[controls.taps].nonzero()[0]
        self.varied_branches = grid.taps.branch[self.free_taps]  # and then those whose shift is free
        held_shunts = grid.shunts.fraction * ~controls.free[controls.shunts]
        self.arrays = mesh.network(grid, held_shunts, self.varied_branches)

        blocks = model.blocks(len(grid.buses)).repeat(2)
        voltages = model.variables(start, *self._voltage_bounds(), blocks=blocks)
        balances = model.rows(*self._balance_bounds(), blocks)
        self.voltages = slice(int(voltages[0]), int(voltages[-1]) + 1)
        self.balances = slice(int(balances[0]), int(balances[-1]) + 1)
        self.angles, self.magnitudes = voltages[0::2], voltages[1::2]
        self.p_rows, self.q_rows = balances[0::2], balances[1::2]
        self.q_variables = np.full(len(grid.buses), -1)  # each bus's `reactive_output`, or -1 for none
        self._last = b"", NO_TAPS, _NO_PHASORS  # the point last evaluated, with its taps and phasors
        self.tap_variables: Ints = NONE
        self.devices: list[tuple[Kind, Ints, Ints]] = []  # each kind's free rows, and their variables
        if len(self.free_taps):
            self.tap_variables = self.add_devices(TAPS, self.free_taps, controls, like)
            self.tap_model = Tapped(grid, self.free_taps, mesh.scale)
            # A stiff transformer ties |V|/ratio to its other end: a valley that is straight in logarithms.
            geometric = np.concatenate([model.geometric, self.magnitudes, self.tap_variables])
            model.geometric = np.bincount(geometric).nonzero()[0]
        self.branch_variables = self.tap_variables  # the ratio or the shift of each of `varied_branches`

    def _voltage_bounds(self) -> tuple[Floats, Floats]:
        buses, generators = self.grid.buses, self.grid.generators
        lower, upper = np.empty(2 * len(buses)), np.empty(2 * len(buses))
        lower[0::2], upper[0::2] = -np.inf, np.inf
        lower[1::2], upper[1::2] = buses.vmin_pu, buses.vmax_pu
        slacks = buses.is_slack.nonzero()[0]
        lower[2 * slacks] = upper[2 * slacks] = buses.va_rad[slacks]
        if has_any(generators.held):
            held = generators.pins_voltage
            targets = generators.target[held]
            lower[1::2][targets] = upper[1::2][targets] = generators.vm_pu[held]
        return lower, upper

    def _balance_bounds(self) -> tuple[Floats, Floats]:
        grid, units = self.grid, self.grid.generators
        load, p = constant_demand(grid).view(float), grid.sum_at_buses(units.bus, units.p_pu)
        own = units.q_exponent == 0 if has_any(units.q_exponent) else slice(None)
        bounds = []
        for q, unlimited in ((units.qmin_pu, -np.inf), (units.qmax_pu, np.inf)):
            supply = in_pairs(p, grid.sum_at_buses(units.bus[own], q[own]))
            supply[0::2][grid.buses.is_slack] = unlimited
            bounds.append(self.mesh.scale * (supply - load))
        return bounds[0], bounds[1]

    def add_devices(self, kind: Kind, rows: Ints, controls: Controls, like: "Network | None") -> Ints:
        """Return a variable for each of these free devices: that of `like` if given, or else a new one."""
        if like:
            variables = next(own for each, _, own in like.devices if each is kind)
        else:
            variables = self._new_settings(kind, rows, controls)
        self.devices.append((kind, rows, variables))
        return variables

    def _new_settings(self, kind: Kind, rows: Ints, controls: Controls) -> Ints:
        """Add the variables of these devices. A gang has one, over the range that its members share."""
        today, (low, high) = kind.values(controls.grid)[rows], np.array(kind.limits(controls.grid))[:, rows]
        gang = np.full(len(kind.table(self.grid)), kind.gangs(self.grid))[rows]
        if not has_any(gang >= 0):
            return self.model.variables(today, low, high)
        gang = np.unique(np.where(gang < 0, gang.max() + 1 + rows, gang), return_inverse=True)[1]
        start = np.empty(gang.max() + 1)
        start[gang] = today
        return self.model.variables(start, *common_range(gang, low, high))[gang]

    def free_shifts(self, branches: Ints, variables: Ints) -> None:
        """Make these variables the phase shifts of these branches. The kernels take them as further taps."""
        self.varied_branches = np.concatenate([self.varied_branches, branches])
        self.branch_variables = np.concatenate([self.branch_variables, variables])
        if len(twice := self.grid.branches.id[np.flatnonzero(np.bincount(self.varied_branches) > 1)]):
            raise InputError(
                f"{self.grid.name}: branch {listing(twice)}: only one ratio or shift of a branch can be free"
            )
        places = np.full(len(self.grid.branches), -1)
        places[self.varied_branches] = np.arange(len(self.varied_branches))
        self.arrays = self.arrays._replace(tap_of_branch=places)

    def reactive_output(self, buses: Ints) -> Ints:
        """Return a variable for the Q generated at each of these buses. It takes over the Q row's limits."""
        grid, model = self.grid, self.model
        if len(new := buses[self.q_variables[buses] < 0]):
            load = self.mesh.scale * constant_demand(grid).imag[new]
            today = self.mesh.scale * grid.sum_at_buses(grid.generators.bus, grid.generators.q_pu)[new]
            rows = self.q_rows[new]
            low, high = model.row_lower[rows] + load, model.row_upper[rows] + load
            self.q_variables[new] = model.variables(np.clip(today, low, high), low, high)
            model.row_lower[rows] = model.row_upper[rows] = -load
            model.add(Linear(rows, self.q_variables[new], -1.0))
        return self.q_variables[buses]

    @cached_property
    def _branch_blocks(self) -> Ints:
        return np.full(len(self.grid.branches), -1)

    def branch_blocks(self, branches: Ints) -> Ints:
        """Return a block label for each branch, so that the rows of all its limits form one block."""
        new = branches[self._branch_blocks[branches] < 0]
        self._branch_blocks[new] = self.model.blocks(len(new))
        return self._branch_blocks[branches]

    def corners(self, branches: Ints | slice) -> Ints:
        """Return the variables of each branch: θ and |V| at its from end, then at its to end."""
        angles = self.voltages.start + 2 * self.mesh.ends[branches].ravel()
        return in_pairs(angles, angles + 1).reshape(-1, 4)

    def tap_corners(self) -> Ints:
        """Return the `corners` of each of `varied_branches`, and then the variable of its ratio or shift."""
        return np.column_stack([self.corners(self.varied_branches), self.branch_variables])

    def pattern(self) -> Pattern:
        bus = np.arange(self.voltages.start, self.voltages.stop).reshape(-1, 2)
        taps = [self.tap_corners()] if len(self.varied_branches) else []
        rows, *columns = pattern_of([bus, self.corners(slice(None)), *taps])
        return Pattern(rows + (self.balances.start - self.voltages.start), *columns)

    def tapped(self, x: Floats) -> Complexes:
        taps = len(self.free_taps)
        tapped = self.tap_model(x[self.tap_variables]) if taps else NO_TAPS
        if len(self.varied_branches) == taps:
            return tapped
        branches = self.varied_branches[taps:]
        turns = x[self.branch_variables[taps:]] - self.grid.branches.shift_rad[branches]
        return np.concatenate([tapped, shifted(self.arrays, branches, turns)])

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        own, by_taps = self.voltages, np.zeros(len(self.varied_branches))
        tapped, phasors = self.tapped(x), np.empty(self.mesh.buses, complex)
        self._last = self._own_bytes(x), tapped, phasors
        losses = equations.evaluate(
            self.arrays,
            tapped,
            x[own],
            phasors,
            self.loss_weight,
            c[self.balances],
            gradient[own],
            by_taps,
            jacobian,
        )
        if len(by_taps):
            np.add.at(gradient, self.branch_variables, by_taps)
        return self.loss_weight * losses

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        at, tapped, phasors = self._last
        if at != self._own_bytes(x):  # it is nearly always the point just evaluated
            tapped, phasors = self.tapped(x), np.exp(1j * x[self.angles])
        weights = weight * self.loss_weight, multipliers[self.balances]
        equations.add_hessian(self.arrays, tapped, x[self.voltages], phasors, *weights, hessian)

    def _own_bytes(self, x: Floats) -> bytes:
        """Return the voltages, ratios and shifts of this state alone, as x may hold those of thousands."""
        return x[self.voltages].tobytes() + x[self.branch_variables].tobytes()

    def losses(self, x: Floats) -> float:
        return self.mesh.flows(self.arrays, x[self.voltages], self.tapped(x))[1]

    def with_settings(self, grid: Grid, x: Floats) -> Grid:
        """Return the grid with its free devices at the values of x."""
        for kind, rows, variables in self.devices:
            values = kind.values(grid).copy()
            values[rows] = x[variables]
            grid = kind.with_values(grid, values)
        if len(self.free_taps):
            grid = replace(grid, taps=replace(grid.taps, position=snapped(grid.taps.position)))
        return grid

    def bounds(self, x: Floats) -> Iterator[Bounds]:
        buses, generators, mva = self.grid.buses, self.grid.generators, self.grid.base_mva
        moves = ~held_buses(self.grid)
        yield Bounds("bus", buses.id, "vmin", -1, self.magnitudes, False, buses.vmin_pu, "pu", moves)
        yield Bounds("bus", buses.id, "vmax", 1, self.magnitudes, False, buses.vmax_pu, "pu", moves)
        variables = self.q_variables[generators.bus]
        per_mvar = (
            (generators.qmin_pu < generators.qmax_pu) & (generators.q_exponent == 0)
        ) / self.mesh.base_mva
        for limit, side, at in (("qmin", -1, generators.qmin_pu), ("qmax", 1, generators.qmax_pu)):
            for index, of_rows in ((self.q_rows[generators.bus], True), (variables, False)):
                slope = per_mvar * ((variables < 0) == of_rows)
                yield Bounds("generator", generators.id, limit, side, index, of_rows, mva * at, "Mvar", slope)
        for kind, rows, own in self.devices:
            yield from self._size_bounds(rows, own) if kind is SHUNTS else self._range_bounds(kind, rows, own)

    def _range_bounds(self, kind: Kind, rows: Ints, variables: Ints) -> Iterator[Bounds]:
        ids, units = kind.table(self.grid).id[rows], kind.units(self.grid)[rows]
        lowest, highest = np.array(kind.limits(self.grid))[:, rows]
        low, high = self.model.lower[variables], self.model.upper[variables]
        moves = ~kind.discrete(self.grid)[rows] & (low < high)  # a discrete control ends held on its step
        for end, side, at, shared in (("min", -1, lowest, low), ("max", 1, highest, high)):
            limit, slope = f"{end}_{kind.quantity}", ((at == shared) & moves) / np.abs(units)
            yield Bounds(kind.element, ids, limit, side, variables, False, units * at, kind.unit, slope)

    def _size_bounds(self, rows: Ints, variables: Ints) -> Iterator[Bounds]:
        """Yield the ends of these shunts' ranges, which have names of their own."""
        shunts = self.grid.shunts.take(rows)
        full = self.grid.base_mva * shunts.full_pu.imag
        per_mvar = np.divide(1, np.abs(full), out=np.zeros(len(full)), where=(full != 0) & ~shunts.discrete)
        off = shunts.min_fraction == 0
        for limit, side, at, slope in (
            ("off", -1, shunts.min_fraction, per_mvar * off),
            ("range", -1, shunts.min_fraction, per_mvar * ~off),
            ("full", 1, shunts.max_fraction, per_mvar),
        ):
            yield Bounds("shunt", shunts.id, limit, side, variables, False, at * full + 0.0, "Mvar", slope)
