"""The independent check of a replayed outage: plain complex arithmetic on its voltages."""

import math
from collections.abc import Sequence

import numpy as np

from orpf.arrays import Bools, Complexes, Floats, Ints, has_any, in_pairs
from orpf.compiled import kernel
from orpf.formulation.network.state import Excess
from orpf.grid.demand import demand
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.search.verify import slack_q_excesses, stand_in_excesses


class ReplayCheck:
    def __init__(self, grid: Grid, base_mva: float) -> None:
        """Prepare the check for `grid`, which has the set-points and the band to keep."""
        self._grid, self._base_mva = grid, base_mva
        units, shunts = grid.generators, grid.shunts
        self._plants = units.take(units.regulates & ~grid.buses.is_slack[units.bus])
        loads, branches = demand(grid), grid.branches
        varies = (loads.current_pu != 0) | (loads.admittance_pu != 0) | loads.bridges.astype(bool)
        self._varying, steady = loads.take(varies), loads.take(~varies)
        self._ends = in_pairs(branches.from_bus, branches.to_bus).reshape(-1, 2)
        self._branches = np.column_stack(
            [
                np.exp(-1j * branches.shift_rad) / branches.from_ratio,
                1 / branches.to_ratio,
                1 / branches.impedance_pu,
                1 / branches.reverse_impedance_pu,
                branches.from_shunt_pu,
                branches.to_shunt_pu,
            ]
        )
        self._slacks = units.take(units.is_slack)
        self._at_slacks = units.take(units.holds_voltage & grid.buses.is_slack[units.bus])
        self._supplied = grid.sum_at_buses(units.bus, units.p_pu + 1j * units.q_pu * ~units.holds_voltage)
        self._supplied -= grid.sum_at_buses(steady.bus, steady.at_one_pu)
        self._to_ground = np.conj(
            grid.buses.fixed_shunt_pu + grid.sum_at_buses(shunts.bus, shunts.full_pu * shunts.fraction)
        )

    def __call__(
        self, voltages: Floats, tol: float, opened: Sequence[int] = (), dead: Ints | None = None
    ) -> list[Excess]:
        """Return how far these voltages break each limit, with these branches open and these buses dead."""
        grid, plants, vm, mva = self._grid, self._plants, voltages[1::2], self._grid.base_mva
        buses, branches = grid.buses, grid.branches
        closed, needed = np.ones(len(branches), bool), -self._supplied
        closed[list(opened)] = False
        if dead is not None:
            live = np.ones(len(vm), bool)
            live[dead] = False
            closed &= live[branches.from_bus] & live[branches.to_bus]
        _add_sent(
            self._ends, self._branches, closed, self._to_ground, voltages, np.empty_like(needed), needed
        )
        if len(self._varying):
            np.add.at(needed, self._varying.bus, self._varying.drawn_pu(vm))
        of_slacks = self._slack_excesses(needed, vm)
        needed[buses.is_slack] = 0.0
        # A plant above its set-point must be at its lowest Q, and one below it at its highest.
        off, (low, high) = vm[plants.target] - plants.vm_pu, plants.q_limits_pu(vm)
        least = grid.sum_at_buses(plants.bus, np.where(off < -tol, high, low))
        most = grid.sum_at_buses(plants.bus, np.where(off > tol, low, high))
        lacking = np.maximum(least - needed.imag, needed.imag - most)
        by_bus = (
            ("vmin", buses.vmin_pu - vm, "pu", 1.0),
            ("vmax", vm - buses.vmax_pu, "pu", 1.0),
            ("p_balance", mva * np.abs(needed.real), "MW", self._base_mva),
            ("q_balance", mva * lacking, "Mvar", self._base_mva),
        )
        slacks = np.abs(vm[self._slacks.bus] - self._slacks.vm_pu)
        if dead is not None:
            slacks *= live[self._slacks.bus]
            for _, past, _, _ in by_bus:
                past[dead] = 0.0
        return [
            *(Excess("bus", buses.id, *each) for each in by_bus),
            Excess("generator", self._slacks.id, "set_point", slacks, "pu"),
            *of_slacks,
        ]

    def _slack_excesses(self, needed: Complexes, vm: Floats) -> list[Excess]:
        """Return how far the slack plants pass their limits, if they give what their buses still need."""
        grid, units = self._grid, self._at_slacks
        if grid.slack_q == "free" and not has_any(units.stands_in):
            return []
        slacks = grid.sum_at_buses(units.bus, 1.0 * units.is_slack)[units.bus]
        units = replace(units, p_pu=units.p_pu + units.is_slack * needed.real[units.bus] / slacks)
        return [
            *slack_q_excesses(grid, units, needed.imag, vm, self._base_mva),
            *stand_in_excesses(grid, units, self._base_mva),
        ]


@kernel
def _add_sent(
    ends: Ints,
    branches: Complexes,
    closed: Bools,
    to_ground: Complexes,
    voltages: Floats,
    phasors: Complexes,
    sent: Complexes,
) -> None:
    """Add the power that each bus sends into its shunts and its closed branches."""
    for bus in range(len(sent)):
        angle, vm = voltages[2 * bus], voltages[2 * bus + 1]
        phasors[bus] = complex(vm * math.cos(angle), vm * math.sin(angle))
        sent[bus] += to_ground[bus] * vm * vm
    for k in range(len(ends)):
        if closed[k]:
            start, end = phasors[ends[k, 0]] * branches[k, 0], phasors[ends[k, 1]] * branches[k, 1]
            sent[ends[k, 0]] += start * ((start - end) * branches[k, 2] + start * branches[k, 4]).conjugate()
            sent[ends[k, 1]] += end * ((end - start) * branches[k, 3] + end * branches[k, 5]).conjugate()
