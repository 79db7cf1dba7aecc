"""Free shunts: each draws fraction·|V|² times its full size, and adds that to its bus's balance."""

from collections.abc import Iterator

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.grid import Grid
from orpf.formulation.assembly import Bounds, Pattern, Term
from orpf.formulation.controls import Controls
from orpf.formulation.terms.network import Network


class FreeShunts(Term):
    def __init__(self, network: Network, controls: Controls, like: "FreeShunts | None") -> None:
        """It shares the variables of `like`, if that is given."""
        self._grid, self.rows = network.grid, np.flatnonzero(controls.free[controls.shunts])
        own, bus = controls.shunts.start + self.rows, network.grid.shunts.bus[self.rows]
        self.variables: Ints = (
            like.variables
            if like
            else network.model.variables(controls.today[own], controls.low[own], controls.high[own])
        )
        self._magnitudes, self._balances = (
            network.magnitudes[bus],
            np.array([network.p_rows[bus], network.q_rows[bus]]),
        )
        full = network.mesh.scale * network.grid.shunts.full_pu[self.rows]
        self._full = np.array([full.real, -full.imag])

    def pattern(self) -> Pattern:
        v, fraction = self._magnitudes, self.variables
        rows = np.array([self._balances, self._balances])
        return Pattern(rows, np.array([v, v, fraction, fraction]), np.array([v, v]), np.array([v, fraction]))

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        v, fraction = x[self._magnitudes], x[self.variables]
        by_voltage, by_fraction = jacobian.reshape(2, 2, -1)
        by_voltage[:], by_fraction[:] = self._full * (2 * fraction * v), self._full * (v * v)
        np.add.at(c, self._balances.ravel(), (by_fraction * fraction).ravel())
        return 0.0

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:
        curvature = 2 * (self._full * multipliers[self._balances]).sum(axis=0)
        hessian.reshape(2, -1)[:] = curvature * x[self.variables], curvature * x[self._magnitudes]

    def write(self, grid: Grid, x: Floats) -> Grid:
        fractions = grid.shunts.fraction.copy()
        fractions[self.rows] = x[self.variables]
        return grid.with_shunt_fractions(fractions)

    def bounds(self, x: Floats) -> Iterator[Bounds]:
        shunts = self._grid.shunts.take(self.rows)
        full = self._grid.base_mva * shunts.full_pu.imag
        per_mvar = np.divide(1, np.abs(full), out=np.zeros(len(full)), where=(full != 0) & ~shunts.discrete)
        off = shunts.min_fraction == 0
        for limit, side, at, slope in (
            ("off", -1, shunts.min_fraction, per_mvar * off),
            ("range", -1, shunts.min_fraction, per_mvar * ~off),
            ("full", 1, shunts.max_fraction, per_mvar),
        ):
            yield Bounds(
                "shunt", shunts.id, limit, side, self.variables, False, at * full + 0.0, "Mvar", slope
            )
