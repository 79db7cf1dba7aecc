"""The limits of the slack plants after an outage. A power flow keeps none of them, so they are judged."""

import numpy as np

from orpf.arrays import Bools, Floats, has_any
from orpf.formulation.network.state import Excess
from orpf.grid.dc_links import line_labels
from orpf.grid.demand import constant_demand
from orpf.grid.elements import replace
from orpf.grid.grid import Grid


class SlackLimits:
    """A plant is the units that hold the voltage of a slack bus. It goes by the id of its slack unit."""

    def __init__(self, grid: Grid, base_mva: float) -> None:
        self._mva, self._base_mva = grid.base_mva, base_mva
        every = grid.generators
        units = every.take(every.holds_voltage & grid.buses.is_slack[every.bus])
        slacks = np.flatnonzero(units.is_slack)
        self.buses, first = np.unique(units.bus[slacks], return_index=True)
        self.ids, self._plant = units.id[slacks[first]], np.searchsorted(self.buses, units.bus)
        # A Q that is pinned to no exchange is a schedule, and says nothing of what the slack can give.
        scheduled = units.no_exchange & (units.qmin_pu == 0) & (units.qmax_pu == 0)
        free = units.is_slack & (scheduled | (grid.slack_q == "free"))
        self._units = units.with_values(free, qmin_pu=-np.inf, qmax_pu=np.inf, imax_pu=0.0)
        self._has_q_limits = not free.all() or has_any(units.capability)
        self._follows_p = has_any(units.capability) or has_any(units.imax_pu)
        self._parts = units.is_slack / self._sum(units.is_slack)[self._plant]
        stands_in = self._sum(units.stands_in) > 0
        self._has_stand_ins = has_any(stands_in)
        stays = ~units.is_slack & (np.isnan(units.pmin_pu) | (line_labels(units) != ""))
        self._p_room = [
            np.where(
                stands_in, self._sum(np.where(stays, 0.0, np.where(np.isnan(room), np.inf, room))), np.inf
            )
            for room in (units.p_pu - units.pmin_pu, units.pmax_pu - units.p_pu)
        ]
        supplied = grid.sum_at_buses(every.bus, every.p_pu + 1j * every.q_pu * ~every.holds_voltage)
        self._given = (supplied - constant_demand(grid))[self.buses]

    def excesses(self, vm_pu: Floats, sent_pu: Floats) -> list[Excess]:
        """Return qmin and qmax of each plant unless all are free, and pmin and pmax if one is a stand-in.

        `sent_pu` has the (P, Q) that each of `buses` sends to all but its constant load.
        """
        more_p, q = sent_pu[:, 0] - self._given.real, sent_pu[:, 1] - self._given.imag
        units, found = self._units, []
        if self._has_q_limits:
            if self._follows_p:
                units = replace(units, p_pu=units.p_pu + self._parts * more_p[self._plant])
            low, high = map(self._sum, units.q_limits_pu(vm_pu))
            found += [("qmin", low - q, "Mvar"), ("qmax", q - high, "Mvar")]
        if self._has_stand_ins:
            down, up = self._p_room
            found += [("pmin", -more_p - down, "MW"), ("pmax", more_p - up, "MW")]
        return [
            Excess("generator", self.ids, limit, self._mva * past, unit, self._base_mva)
            for limit, past, unit in found
        ]

    def _sum(self, values: Floats | Bools) -> Floats:
        return np.bincount(self._plant, values, len(self.buses)).astype(float, copy=False)
