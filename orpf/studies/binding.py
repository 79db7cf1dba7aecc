"""Which limits an optimum rests on, and what widening each would save."""

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.model import GridProblem
from orpf.solvers.solution import Solution
from orpf.studies.results.limits import BindingLimit

_NEAR = 1e-3  # per unit; a limit further off than this does not bind, whatever its multiplier


def binding_limits(problem: GridProblem, solution: Solution) -> tuple[BindingLimit, ...]:
    """By kind, and within a kind the dearest first."""
    grid, base, mva = problem.grid, problem.base_mva, problem.grid.base_mva
    buses, generators, taps = grid.buses, grid.generators, grid.taps
    values = np.concatenate([solution.x, problem.evaluate(solution.x).constraints])
    found: list[BindingLimit] = []

    def prices(sign: int, bounds: Floats) -> Floats:
        """MW per unit where the multiplier outweighs the distance to the bound, else 0."""
        price, distance = sign * solution.multipliers, sign * (bounds - values)
        return base * np.where((distance < _NEAR) & (price > np.abs(distance)), price, 0.0)

    def add(element: str, ids: Floats, limit: str, at: Floats, unit: str, saving: Floats) -> None:
        rows = np.flatnonzero(saving > 0)
        rows = rows[np.argsort(-saving[rows], kind="stable")]
        for id_, value, price in zip(
            ids[rows].tolist(), at[rows].tolist(), saving[rows].tolist(), strict=True
        ):
            found.append(BindingLimit(element, id_, limit, value, unit, price))

    low, high = prices(-1, problem.lower), prices(1, problem.upper)
    add("bus", buses.id, "vmin", buses.vmin_pu, "pu", low[problem.magnitude_entries])
    add("bus", buses.id, "vmax", buses.vmax_pu, "pu", high[problem.magnitude_entries])
    movable = (generators.qmin_pu < generators.qmax_pu) / base
    for limit, at, side in (("qmin", generators.qmin_pu, low), ("qmax", generators.qmax_pu, high)):
        add(
            "generator",
            generators.id,
            limit,
            mva * at,
            "Mvar",
            side[problem.q_entries][generators.bus] * movable,
        )
    if len(problem.free_taps):
        entries, group = problem.tap_entries, problem.tap_groups
        lowest, highest = problem.lower[entries][group], problem.upper[entries][group]
        for limit, at, shared, side in (
            ("min_ratio", taps.min_ratio, lowest, low),
            ("max_ratio", taps.max_ratio, highest, high),
        ):
            add("tap", taps.id, limit, at, "pu", side[entries][group] * ((lowest < highest) & (at == shared)))
    if len(problem.free_shunts):
        full = mva * grid.shunts.full_pu.imag
        movable = (problem.lower[problem.shunt_entries] < problem.upper[problem.shunt_entries]) & (full != 0)
        per_mvar = np.divide(1, np.abs(full), out=np.zeros(len(full)), where=movable)
        add(
            "shunt", grid.shunts.id, "off", np.zeros(len(full)), "Mvar", low[problem.shunt_entries] * per_mvar
        )
        add("shunt", grid.shunts.id, "full", full, "Mvar", high[problem.shunt_entries] * per_mvar)
    if len(problem.rated_branches):
        rated = grid.branches.take(problem.rated_branches)
        vm = solution.x[problem.magnitude_entries][np.column_stack([rated.from_bus, rated.to_bus])]
        by_end = (
            high[problem.flow_entries].reshape(-1, 2)
            * np.where(rated.rates_current[:, None], vm**2, 1)
            / base
        )
        rating = np.where(by_end[:, 0] >= by_end[:, 1], rated.from_rating_pu, rated.to_rating_pu)
        add("branch", rated.id, "rating", mva * rating, "MVA", by_end.sum(axis=1))
    return tuple(found)
