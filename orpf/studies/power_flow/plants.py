"""Who holds which voltage in a power flow. A plant is the regulating generators of one bus."""

from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid

_MOST_SWITCHES = 7  # a plant that keeps changing its mind then stays at its limit
_SLACK = 1e-9  # per unit, so that rounding makes no plant switch
_AT_LIMIT, _OFF_TARGET = 1e-4, 1e-4  # in a stored state, per unit


class Plants:
    """Each plant but a slack is at a Q limit (its `side` is -1 or 1), or holds its own bus, or is in a team.

    A team holds one bus from afar or together. Its Q is one unknown, which its plants take in their shares.
    """

    def __init__(self, grid: Grid, scale: float, q_limits: bool, *, stored: bool) -> None:
        """With `stored`, those start at a limit that are there in the grid's own state."""
        generators, count = grid.generators, len(grid.buses)
        regulates = generators.regulates | generators.is_slack
        bus, target = generators.bus[regulates], generators.target[regulates]
        supplied = grid.sum_at_buses(generators.bus, generators.p_pu + 1j * generators.q_pu * ~regulates)
        self._wanted = (scale * (supplied - grid.sum_at_buses(grid.loads.bus, grid.loads.constant_pu))).view(
            float
        )
        self.set_points, self._slack = np.ones(count), grid.buses.is_slack
        self.set_points[target] = generators.vm_pu[regulates]
        aims, shares = np.full(count, -1), np.ones(count)
        aims[bus], shares[bus] = target, np.maximum(generators.share[regulates], 1e-9)
        self.bus = np.flatnonzero((aims >= 0) & ~self._slack)
        self.target, self._shares = aims[self.bus], shares[self.bus]
        self._afar = np.bincount(self.target, self.target != self.bus, count)[self.target] > 0
        self.side, self._switches = np.zeros(len(self.bus), np.int64), np.zeros(len(self.bus), np.int64)
        self._q_limits, self._powers = q_limits, [0.0]
        self._q = scale * grid.sum_at_buses(bus, generators.q_pu[regulates])[self.bus]  # as last seen
        if q_limits:
            exponents = generators.q_exponent[regulates]
            self._powers = np.unique(exponents).tolist()
            self._limits = [  # for each power of |V|, the lowest and the highest Q
                scale
                * np.array(
                    [
                        grid.sum_at_buses(bus, np.where(exponents == power, q[regulates], 0.0))[self.bus]
                        for q in (generators.qmin_pu, generators.qmax_pu)
                    ]
                )
                for power in self._powers
            ]
            low, high = self._limits_at(grid.buses.vm_pu)
            self._stuck = low == high
            self.side[self._stuck] = 1
            if stored:
                error = grid.buses.vm_pu[self.target] - self.set_points[self.target]
                self.side[(self._q >= high - _AT_LIMIT) & (error < -_OFF_TARGET)] = 1
                self.side[(self._q <= low + _AT_LIMIT) & (error > _OFF_TARGET)] = -1
        self._arrange()

    def _arrange(self) -> None:
        self.held = np.repeat(self._slack, 2)
        self.held[2 * self.bus[(self.side == 0) & ~self._afar] + 1] = True
        self._limited, self.members = np.flatnonzero(self.side), np.flatnonzero((self.side == 0) & self._afar)
        self.team_targets, self.team = self.members, self.members
        self.weights: Floats = np.zeros(0)
        self.team_q: Any = np.zeros(0)
        if len(self.members):
            self.team_targets, self.team = np.unique(self.target[self.members], return_inverse=True)
            shares = self._shares[self.members]
            self.weights = shares / np.bincount(self.team, shares)[self.team]
            self.team_q = np.bincount(self.team, self._q[self.members])

    def _limits_at(self, vm: Floats) -> Floats:
        return np.sum(
            [
                limits * vm[self.bus] ** power
                for power, limits in zip(self._powers, self._limits, strict=True)
            ],
            axis=0,
        )

    def wanted(self, voltages: Floats, team_q: Floats, jacobian: Floats) -> Floats:
        """What each bus should send, where that is given. A limit that goes with |V| joins `jacobian`."""
        wanted, rows = self._wanted.copy(), self._limited
        if len(rows):
            bus, upper = self.bus[rows], (self.side[rows] > 0).astype(np.int64)
            for power, limits in zip(self._powers, self._limits, strict=True):
                q = limits[upper, rows] * (voltages[2 * bus + 1] ** power if power else 1.0)
                wanted[2 * bus + 1] += q
                if power:
                    jacobian[4 * bus + 3] -= power * q / voltages[2 * bus + 1]
        if len(team_q):
            wanted[2 * self.bus[self.members] + 1] += self.weights * team_q[self.team]
        return wanted

    def switch(self, voltages: Floats, sent: Floats, team_q: Floats) -> bool:
        """Stop the plants that are past a limit, and release those that could hold again. True if any did."""
        if not self._q_limits:
            return False
        vm, side = voltages[1::2], self.side
        (low, high), q = self._limits_at(vm), (sent - self._wanted)[2 * self.bus + 1]
        need = self.set_points[self.target] - vm[self.target]  # positive if it should give more
        if len(team_q):  # while a team holds its bus, it asks each plant for its share
            per_share = np.full(len(vm), np.nan)
            per_share[self.team_targets] = team_q / np.bincount(self.team, self._shares[self.members])
            asked = per_share[self.target] * self._shares
            need = np.where(np.isnan(asked), need, asked - q)
        new = np.where(side == 0, (q > high + _SLACK) * 1 - (q < low - _SLACK), side)
        new[(side * need < -_SLACK) & (self._switches < _MOST_SWITCHES) & ~self._stuck] = 0
        if not (changed := new != side).any():
            return False
        self._switches += changed
        self.side, self._q = new, np.clip(q, low, high)
        self._arrange()
        return True
