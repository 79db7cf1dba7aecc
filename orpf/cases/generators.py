"""A grid's sources of power: their set-points and their limits."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from orpf.arrays import Bools, Floats, Ints, Objects
from orpf.cases.elements import Elements, optional


@dataclass(frozen=True, eq=False)
class Generators(Elements):
    """Every slack bus has at least one. A source whose Q is no control has qmin = q = qmax."""

    bus: Ints
    p_pu: Floats  # produced
    q_pu: Floats
    qmin_pu: Floats  # infinite where the source gives none
    qmax_pu: Floats
    vm_pu: Floats  # the set-point, where it regulates
    regulates: Bools  # holds its `target` at `vm_pu` in a plain power flow; otherwise injects `q_pu`
    is_slack: Bools  # takes up its slack bus's active balance
    held: Bools = optional(False)  # keeps today's set-point: its voltage if it regulates, or else its Q
    source_holds: Bools = optional(False)  # the source marks its voltage as no control
    no_exchange: Bools = optional(False)  # a slack whose Q limits of 0..0 its source means as such
    remote: Ints = optional(-1)  # the bus that it regulates, if that is not its own
    share: Floats = optional(100.0)  # its plant's weight in the Q of all the plants that regulate one bus
    q_exponent: Floats = optional(0.0)  # its Q limits go as this power of |V|: 1 for a STATCOM, 2 for an SVC
    q_per_p: Floats = optional(np.nan)  # of a dispatchable load, which keeps its power factor
    pmin_pu: Floats = optional(np.nan)  # NaN where its P cannot be dispatched, or the source does not say
    pmax_pu: Floats = optional(np.nan)
    cost: Objects = optional(None)  # a `Cost`

    @property
    def target(self) -> Ints:
        return np.where(self.remote < 0, self.bus, self.remote)

    def q_limits_pu(self, vm_pu: Floats) -> tuple[Floats, Floats]:
        """At these voltages of all the buses."""
        if not self.q_exponent.any():
            return self.qmin_pu, self.qmax_pu
        factor = vm_pu[self.bus] ** self.q_exponent
        return factor * self.qmin_pu, factor * self.qmax_pu

    def with_power_factors(self) -> Self:
        """With the Q of dispatchable loads following their P."""
        if (rows := ~np.isnan(self.q_per_p)).any():
            q = (self.q_per_p * self.p_pu)[rows]
            return self.with_values(rows, q_pu=q, qmin_pu=q, qmax_pu=q)
        return self

    @property
    def holds_voltage(self) -> Bools:
        return self.regulates | self.is_slack

    def with_fixed_q(self, rows: Bools) -> Self:
        return self.with_values(rows, qmin_pu=self.q_pu[rows], qmax_pu=self.q_pu[rows])

    @property
    def adjustable(self) -> Bools:
        """Those that have a set-point, whether it is held or not."""
        return self.holds_voltage | self.held | (self.qmin_pu < self.qmax_pu)
