"""Newton's power flow at a grid's set-points, with the generators' Q limits or without."""

from dataclasses import dataclass, replace

import numpy as np

from orpf.arrays import Complexes, Floats
from orpf.cases.grid import Grid
from orpf.formulation.admittances import Mesh
from orpf.formulation.dispatch import share_generation
from orpf.formulation.start import starting_voltages
from orpf.studies.power_flow.newton import Point, newton
from orpf.studies.power_flow.plants import Plants

_SUSPECT_PU, _SUSPECT_RAD = 0.8, 0.8  # past these, the solution may be the collapsed twin of the true one
_COLLAPSED_PU = 0.4


@dataclass(frozen=True, eq=False)
class PowerFlow:
    converged: bool
    losses_mw: float
    given: Grid
    voltages: Floats  # (θ, |V|) at each bus
    sent_pu: Complexes  # from each bus to all but its constant load
    limited: bool  # some generator sits at a Q limit

    @property
    def vm_pu(self) -> Floats:
        return self.voltages[1::2]

    @property
    def voltage(self) -> Complexes:
        return self.vm_pu * np.exp(1j * self.voltages[0::2])

    @property
    def grid(self) -> Grid:
        """With these voltages, and the generation that they need."""
        buses = replace(self.given.buses, va_rad=self.voltages[0::2], vm_pu=self.vm_pu)
        return share_generation(replace(self.given, buses=buses), self.sent_pu)


def power_flow(
    grid: Grid, mesh: Mesh | None = None, *, q_limits: bool = False, start: Floats | None = None
) -> PowerFlow:
    """With `q_limits`, a generator holds its voltage until a limit, and returns to it when it can.

    A slack always holds its own. `mesh`, if given, is that of this grid in any state. If the flow fails or
    looks collapsed from `start`, or else from the grid's voltages, it is run again from a flat start.
    """
    mesh = mesh or Mesh(grid)
    network = mesh.network(grid, grid.shunts.fraction)

    def run(flat: bool) -> tuple[Point, Plants]:
        plants = Plants(grid, mesh.scale, q_limits, stored=not flat)
        if start is not None and not flat:
            return newton(mesh, network, plants, start), plants
        vm = np.where(plants.held[1::2], plants.set_points, grid.buses.vm_pu)
        voltages = starting_voltages(replace(grid, buses=replace(grid.buses, vm_pu=vm)), mesh, flat)
        return newton(mesh, network, plants, voltages), plants

    with np.errstate(all="ignore"):
        point, plants = run(flat=False)
        if not point.converged or _is_suspect(grid, point.voltages):
            point, plants = max((point, plants), run(flat=True), key=lambda each: _soundness(each[0]))
    converged = point.converged and bool(point.voltages[1::2].min() > _COLLAPSED_PU)
    sent = point.sent.view(complex) / mesh.scale
    return PowerFlow(
        converged, point.losses * mesh.base_mva, grid, point.voltages, sent, bool(plants.side.any())
    )


def _is_suspect(grid: Grid, voltages: Floats) -> bool:
    branches, va = grid.branches, voltages[0::2]
    twist = np.cos(va[branches.from_bus] - va[branches.to_bus] - branches.shift_rad)[
        np.isfinite(branches.impedance_pu)
    ]
    return bool(voltages[1::2].min() < _SUSPECT_PU or twist.min(initial=1.0) < np.cos(_SUSPECT_RAD))


def _soundness(point: Point) -> tuple[bool, float, float]:
    """Of two solutions, the true one has the higher voltages, or else the lower losses."""
    return point.converged, round(float(point.voltages[1::2].min()), 4), -round(point.losses, 6)
