"""A grid's sources of power: their set-points and their limits."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from orpf.arrays import Bools, Complexes, Floats, Ints, Objects, Texts, has_any
from orpf.grid.elements import Elements, optional, replace


@dataclass(frozen=True, eq=False)
class Generators(Elements):
    """The sources of power. Every slack bus has one, and one whose Q is no control has qmin = q = qmax.

    Q limits may depend on P, so P is changed by `with_powers` alone. A slack's P is a result: its `qmin_pu`
    and `qmax_pu` are the widest limits of its capability, and `q_limits_pu` gives those at its present P.
    """

    bus: Ints
    p_pu: Floats  # positive when produced
    q_pu: Floats
    qmin_pu: Floats  # infinite where the source gives none
    qmax_pu: Floats
    vm_pu: Floats  # the set-point, where it regulates
    regulates: Bools  # holds its `target` at `vm_pu` in a plain power flow; otherwise injects `q_pu`
    is_slack: Bools  # takes up its slack bus's active balance
    held: Bools = optional(False)  # keeps today's set-point: its voltage if it regulates, or else its Q
    source_holds: Bools = optional(False)  # the source marks its voltage as no control
    no_exchange: Bools = optional(False)  # a slack whose Q limits of 0..0 are real, not just missing
    remote: Ints = optional(-1)  # the bus that it regulates, if that is not its own
    share: Floats = optional(100.0)  # its plant's weight in the Q of all the plants that regulate one bus
    q_exponent: Floats = optional(0.0)  # its Q limits go as this power of |V|: 1 for a STATCOM, 2 for an SVC
    q_per_p: Floats = optional(np.nan)  # Q over P of a dispatchable load; NaN for other units
    capability: Objects = optional(None)  # a `Capability`, from which `qmin_pu` and `qmax_pu` then come
    pmin_pu: Floats = optional(np.nan)  # NaN where its P cannot be dispatched, or the source does not say
    pmax_pu: Floats = optional(np.nan)
    cost: Objects = optional(None)  # a `Cost`
    imax_pu: Floats = optional(0.0)  # a converter's largest current, which limits |P + jQ| / |V|; 0 for none
    current_share: Complexes = optional(0j)  # the share of its P (real) and Q (imaginary) that goes as |V|
    admittance_share: Complexes = optional(0j)  # the share that goes as |V|²
    type: Texts = optional("")  # as its source calls it, such as "PV"
    rating_pu: Floats = optional(np.nan)  # its nameplate's, which limits nothing unless a rule says so
    link: Texts = optional("")  # the DC line that it is an end of, where its id does not say
    key: Objects = optional(None)  # a `Key`, where `share` is made from the units of the plant
    vmin_pu: Floats = optional(np.nan)  # its own limits on its bus's voltage, which hold beside the bus's
    vmax_pu: Floats = optional(np.nan)
    stands_in: Bools = optional(False)  # an outage made it a slack, so its plant's limits on P count
    as_today: Bools = optional(False)  # if it is held, it leaves its voltage at a Q limit, as in a power flow

    @property
    def target(self) -> Ints:
        """The bus whose voltage each unit regulates: a remote one, or else its own."""
        is_remote = self.remote >= 0
        return np.where(is_remote, self.remote, self.bus) if has_any(is_remote) else self.bus

    @property
    def has_capability(self) -> Bools:
        return self.capability.astype(bool)

    def q_limits_pu(self, vm_pu: Floats) -> tuple[Floats, Floats]:
        low, high = self.qmin_pu, self.qmax_pu
        if has_any(self.capability[self.is_slack]):
            low, high = self._capability_limits(widest=np.zeros(len(self), bool))
        if has_any(self.q_exponent):
            factor = vm_pu[self.bus] ** self.q_exponent
            low, high = factor * low, factor * high
        if has_any(self.imax_pu):
            squared = np.maximum((self.imax_pu * vm_pu[self.bus]) ** 2 - self.p_pu**2, 0.0)
            room = np.where(self.imax_pu > 0, np.sqrt(squared), np.inf)
            low, high = np.clip(-room, low, high), np.clip(room, low, high)
        return low, high

    def with_powers(self, p_pu: Floats, unsettled: Bools | None = None) -> Self:
        """Return the units at these active powers, with the Q limits that go with them.

        Units whose P is `unsettled`, as a slack's always is, get the widest limits of their capability.
        """
        units = replace(self, p_pu=p_pu)
        if has_any(self.capability):
            low, high = units._capability_limits(self.is_slack if unsettled is None else unsettled)
            units = replace(units, qmin_pu=low, qmax_pu=high)
        return units._at_power_factors(self.qmin_pu == self.qmax_pu)

    def with_power_factors(self) -> Self:
        """Return the units with the Q of dispatchable loads tied to their P, instead of to their Q limits."""
        return self._at_power_factors(True)

    def with_capabilities(self, rows: Any, capabilities: Any) -> Self:
        return self.with_values(rows, capability=capabilities).with_powers(self.p_pu)

    def with_values(self, rows: Any, **values: Any) -> Self:
        """Return the units with these values in some rows. Giving both Q limits removes a capability."""
        if "qmin_pu" in values and "qmax_pu" in values:
            values.setdefault("capability", None)
        return super().with_values(rows, **values)

    def _capability_limits(self, widest: Bools) -> tuple[Floats, Floats]:
        """Return the Q limits that the capabilities give at today's P, or at any P for `widest` units."""
        rows, limits = np.flatnonzero(self.capability), np.array([self.qmin_pu, self.qmax_pu])
        units = zip(self.capability[rows], self.p_pu[rows].tolist(), widest[rows].tolist(), strict=True)
        limits.T[rows] = [area.widest() if wide else area.limits(p) for area, p, wide in units]
        return limits[0], limits[1]

    def _at_power_factors(self, which: Bools | bool) -> Self:
        """Return the units with the Q of the dispatchable loads among `which` fixed by their P."""
        if has_any(rows := which & ~np.isnan(self.q_per_p)):
            q = (self.q_per_p * self.p_pu)[rows]
            return self.with_values(rows, q_pu=q, qmin_pu=q, qmax_pu=q)
        return self

    @property
    def holds_voltage(self) -> Bools:
        return self.regulates | self.is_slack

    @property
    def yields(self) -> Bools:
        """Whether each unit keeps its voltage set-point only until it reaches a Q limit."""
        return self.as_today & self.held & self.regulates

    @property
    def pins_voltage(self) -> Bools:
        """Whether each unit keeps its voltage set-point whatever Q that takes."""
        return self.held & self.holds_voltage & ~self.as_today

    def with_fixed_q(self, rows: Bools) -> Self:
        """Return the units with these rows giving their present Q, whatever the voltage."""
        return self.with_values(rows, qmin_pu=self.q_pu[rows], qmax_pu=self.q_pu[rows], q_exponent=0.0)

    @property
    def adjustable(self) -> Bools:
        """Whether each unit has a set-point of voltage or Q, held or not."""
        return self.holds_voltage | self.held | (self.qmin_pu < self.qmax_pu) | self.has_capability
