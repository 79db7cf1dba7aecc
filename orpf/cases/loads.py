"""A grid's loads, and how they follow the voltage."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from orpf.arrays import Complexes, Floats, Ints
from orpf.cases.elements import Elements, optional, replace


@dataclass(frozen=True, eq=False)
class Loads(Elements):
    bus: Ints
    p_pu: Floats  # consumed
    q_pu: Floats
    current_pu: Complexes = optional(0j)  # the part of P + jQ, at 1 pu, that goes as |V|
    admittance_pu: Complexes = optional(0j)  # and the part that goes as |V|²

    @property
    def constant_pu(self) -> Complexes:
        return self.p_pu + 1j * self.q_pu - self.current_pu - self.admittance_pu

    @property
    def varies(self) -> bool:
        return bool(self.current_pu.any() or self.admittance_pu.any())

    def drawn_pu(self, vm_pu: Floats) -> Complexes:
        """At these voltages of all the buses."""
        vm = vm_pu[self.bus]
        return self.p_pu + 1j * self.q_pu + self.current_pu * (vm - 1) + self.admittance_pu * (vm**2 - 1)

    def with_powers(self, p_pu: Floats, q_pu: Floats) -> Self:
        """The parts keep their proportions."""
        if not self.varies:
            return replace(self, p_pu=p_pu, q_pu=q_pu)
        p, q = (
            np.divide(new, old, out=np.ones(len(new)), where=old != 0)
            for new, old in ((p_pu, self.p_pu), (q_pu, self.q_pu))
        )
        current, admittance = (
            p * part.real + 1j * q * part.imag for part in (self.current_pu, self.admittance_pu)
        )
        return replace(self, p_pu=p_pu, q_pu=q_pu, current_pu=current, admittance_pu=admittance)
