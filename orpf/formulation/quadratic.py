"""With taps and shunts fixed, loss minimisation is a quadratic program in the complex voltages."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from orpf.arrays import Complexes, Floats, Ints
from orpf.cases.topology import islands
from orpf.errors import InputError
from orpf.formulation.model import GridProblem
from orpf.solvers.quadratic import QuadraticProgram

_SAFETY = 1.001  # on implied voltage limits, against rounding in the solve that gives them


class QuadraticModel:
    """`program` has the feasible voltages of `problem`, and their rotations, with the same losses.

    Its rows: losses; P, Q and |V|² at each bus; the angle of each further slack in an island against the
    first's; |I|² at each branch end with a current rating; P and Q at each end with an MVA rating.
    """

    def __init__(self, problem: GridProblem) -> None:
        self.problem = problem
        if problem.grid.loads.current_pu.any() or problem.scenario.compensators:
            raise InputError(
                f"{problem.grid.name}: certify does not cover constant-current loads, SVCs or STATCOMs"
            )
        self._terms: list[tuple[Ints, Ints, Ints, Complexes]] = []
        self._limits: list[tuple[Floats, Floats]] = []
        network, buses, lower, upper = (
            problem.scenario.network.arrays,
            problem.grid.buses,
            problem.lower,
            problem.upper,
        )
        bus = np.arange(len(buses))
        near, far = network.ends.ravel(), network.ends[:, ::-1].ravel()
        own, mutual = network.own.ravel(), network.mutual.ravel()

        def add_powers(rows: Ints, ends: Ints | slice, part: complex) -> None:
            self._add(rows, near[ends], near[ends], part * own[ends])
            self._add(rows, near[ends], far[ends], part * mutual[ends])

        add_powers(self._new_rows(np.array([-np.inf]), np.array([np.inf])).repeat(len(near)), slice(None), 1)
        for entries, part in ((problem.p_entries, 1), (problem.q_entries, -1j)):
            rows = self._new_rows(lower[entries], upper[entries])
            add_powers(rows[near], slice(None), part)
            self._add(rows, bus, bus, part * network.bus_shunts)
        rows = self._new_rows(
            np.maximum(lower[problem.magnitude_entries], 0) ** 2, upper[problem.magnitude_entries] ** 2
        )
        self._add(rows, bus, bus, np.ones(len(bus), complex))

        slacks = np.flatnonzero(buses.is_slack)
        _, leading, island = np.unique(islands(problem.grid)[slacks], return_index=True, return_inverse=True)
        leaders = slacks[leading][island]
        self._slacks, self._leaders = slacks[slacks != leaders], leaders[slacks != leaders]
        turn = np.exp(-1j * (buses.va_rad[self._slacks] - buses.va_rad[self._leaders]))
        self._add(self._new_rows(*np.zeros((2, len(turn)))), self._slacks, self._leaders, -1j * turn)

        self._ends = ends = (2 * problem.rated_branches[:, None] + np.arange(2)).ravel()
        self._ratings = ratings = problem.ratings.ratings.ravel() if problem.ratings else np.zeros(0)
        rated = np.isfinite(upper[problem.flow_entries])
        current = problem.grid.branches.rates_current[problem.rated_branches].repeat(2)
        self._by_current, self._by_power = rated & current, rated & ~current
        at, limit = ends[self._by_current], ratings[self._by_current]
        rows = self._new_rows(np.full(len(at), -np.inf), limit / 2)  # |I|²/(2·rating), as in the kernels
        self._add(rows, near[at], near[at], own[at].conj() * own[at] / (2 * limit))
        self._add(rows, far[at], far[at], mutual[at].conj() * mutual[at] / (2 * limit))
        self._add(rows, near[at], far[at], own[at].conj() * mutual[at] / limit)
        at = ends[self._by_power]
        discs = [self._new_rows(np.full(len(at), -np.inf), np.full(len(at), np.inf)) for _ in range(2)]
        add_powers(discs[0], at, 1)
        add_powers(discs[1], at, -1j)

        row, first, second, coefficients = map(np.concatenate, zip(*self._terms, strict=True))
        low, high = map(np.concatenate, zip(*self._limits, strict=True))
        radii, largest = ratings[self._by_power], _largest_voltages(problem)
        self.program = QuadraticProgram(
            row, first, second, coefficients, low, high, np.column_stack(discs), radii, largest
        )

    def multipliers(self, x: Floats, multipliers: Floats) -> Floats:
        """The multipliers of a solution of `problem`, as those of `program`."""
        problem, network = self.problem, self.problem.scenario.network.arrays
        vm = x[problem.magnitude_entries]
        voltage = vm * np.exp(1j * x[problem.angle_entries])
        near, far = voltage[network.ends], voltage[network.ends[:, ::-1]]
        power = (near * (network.own * near.conj() + network.mutual * far.conj())).ravel()[self._ends]
        flows = multipliers[problem.flow_entries]
        discs = (flows * power / self._ratings)[self._by_power]
        return np.concatenate(
            [
                [1.0],
                multipliers[problem.p_entries],
                multipliers[problem.q_entries],
                multipliers[problem.magnitude_entries] / (2 * vm),
                multipliers[problem.angle_entries][self._slacks] / (vm[self._slacks] * vm[self._leaders]),
                (flows * np.abs(near.ravel()[self._ends]) ** 2)[self._by_current],
                discs.real,
                discs.imag,
            ]
        )

    def _new_rows(self, lower: Floats, upper: Floats) -> Ints:
        first = sum(len(low) for low, _ in self._limits)
        self._limits.append((lower, upper))
        return first + np.arange(len(lower))

    def _add(self, rows: Ints, first: Ints, second: Ints, coefficients: Complexes) -> None:
        self._terms.append((rows, first, second, coefficients))


def _largest_voltages(problem: GridProblem) -> Floats:
    """Each bus's maximum voltage; for one with none, such as a star point, what its balance implies.

    Where |V_i| ≥ 1, |Y_ii|·|V_i| ≤ |S_i| + Σ|Y_ij|·|V_j|. That bounds the excesses over 1 pu, provided the
    matrix of those inequalities has a positive inverse, which a positive solution shows.
    """
    grid, network = problem.grid, problem.scenario.network.arrays
    largest = problem.upper[problem.magnitude_entries]
    free = np.flatnonzero(largest == np.inf)
    if not len(free):
        return largest
    largest[free] = 1.0
    near, far = network.ends.ravel(), network.ends[:, ::-1].ravel()
    own = np.abs(grid.sum_at_buses(near, network.own.ravel()) + network.bus_shunts)[free]
    shape = len(largest), len(largest)
    coupling = abs(coo_array((network.mutual.ravel(), (near, far)), shape=shape).tocsr()[free])
    reach = np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    power = np.hypot(reach[problem.p_entries], reach[problem.q_entries])[free]
    pull = np.maximum(power + coupling @ largest - own, (_SAFETY - 1) * own)
    bounded = np.isfinite(pull)
    if bounded.all():
        try:
            excess = splu((diags_array(own) - coupling[:, free]).tocsc()).solve(pull)
        except RuntimeError:  # singular
            excess = np.zeros(len(free))
        largest[free] = _SAFETY * (1 + excess)
        bounded = (excess > 0) & (excess < np.inf)
    if not bounded.all():
        row = free[np.argmin(bounded)]
        kind, remedy = ("internal bus", "") if grid.buses.is_internal[row] else ("bus", "; give --vmax")
        raise InputError(
            f"{grid.name}: {kind} {grid.buses.id[row]}: the bound needs a maximum voltage, and none is "
            f"given or follows from the neighbours'{remedy}"
        )
    return largest
