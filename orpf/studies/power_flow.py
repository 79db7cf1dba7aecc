"""A plain Newton power flow at a grid's set-points, with Q limits off."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from orpf.arrays import Bools, Complexes, Floats
from orpf.cases.grid import Grid
from orpf.formulation import equations
from orpf.formulation.admittances import Mesh
from orpf.formulation.dispatch import share_generation
from orpf.formulation.start import starting_voltages
from orpf.formulation.terms.network import NO_TAPS
from orpf.solvers.kkt.pairs import PairLU
from orpf.solvers.standard_form import max_norm

_TOLERANCE = 1e-9
_ROUNDING = 1e-6  # very stiff branches stall the mismatch somewhere below this
_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class PowerFlow:
    converged: bool
    losses_mw: float
    given: Grid
    voltages: Floats  # (θ, |V|) at each bus
    sent_pu: Complexes  # from each bus into its branches and shunts

    @property
    def voltage(self) -> Complexes:
        return self.voltages[1::2] * np.exp(1j * self.voltages[0::2])

    @property
    def grid(self) -> Grid:
        """With these voltages, and the generation that they need."""
        buses = replace(self.given.buses, va_rad=self.voltages[0::2], vm_pu=self.voltages[1::2])
        return share_generation(replace(self.given, buses=buses), self.sent_pu)


class _Point(NamedTuple):
    voltages: Floats
    sent: Floats
    losses: float
    jacobian: Floats
    mismatch: Floats


def power_flow(grid: Grid, mesh: Mesh | None = None) -> PowerFlow:
    """`mesh`, if given, is that of this grid in any state."""
    mesh, generators, loads = mesh or Mesh(grid), grid.generators, grid.loads
    regulates = generators.regulates | generators.is_slack
    buses = grid.buses.with_values(generators.bus[regulates], vm_pu=generators.vm_pu[regulates])
    supplied = grid.sum_at_buses(generators.bus, generators.p_pu + 1j * generators.q_pu)
    wanted = mesh.scale * (supplied - grid.sum_at_buses(loads.bus, loads.p_pu + 1j * loads.q_pu))
    held = np.column_stack([buses.is_slack, grid.regulated]).ravel()
    with np.errstate(all="ignore"):
        start = starting_voltages(replace(grid, buses=buses), mesh)
        start[1::2] = np.where(held[1::2], buses.vm_pu, start[1::2])
        point = _newton(mesh, mesh.network(grid, grid.shunts.fraction), wanted.view(float), held, start)
    converged = max_norm(point.mismatch) <= _ROUNDING
    return PowerFlow(
        converged, point.losses * mesh.base_mva, grid, point.voltages, point.sent.view(complex) / mesh.scale
    )


def _newton(mesh: Mesh, network: equations.Network, wanted: Floats, held: Bools, start: Floats) -> _Point:
    """Where an angle or a magnitude is `held`, that bus's P or Q is free."""
    factors, phasors, unused = PairLU(mesh.pattern), np.empty(mesh.buses, complex), np.zeros(len(start))

    def evaluate(voltages: Floats) -> _Point:
        sent, jacobian = np.zeros(len(start)), np.empty(4 * mesh.buses + 8 * len(mesh.ends))
        losses = equations.evaluate(network, NO_TAPS, voltages, phasors, 0.0, sent, unused, unused, jacobian)
        return _Point(voltages, sent, losses, jacobian, np.where(held, 0.0, wanted - sent))

    point = evaluate(start)
    for _ in range(_ITERATIONS):
        if max_norm(point.mismatch) <= _TOLERANCE or not factors.factorize(point.jacobian, held):
            break
        step, size = factors.solve(point.mismatch), point.mismatch @ point.mismatch
        trials = (evaluate(point.voltages + length * step) for length in (1.0, 0.5, 0.25, 0.1, 0.03))
        better = next((trial for trial in trials if trial.mismatch @ trial.mismatch < size), None)
        if better is None:
            break
        point = better
    return point
