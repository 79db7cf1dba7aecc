"""Newton's power flow at a grid's set-points, with the generators' Q limits or without."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from orpf.arrays import Complexes, Floats, Ints, has_any, in_pairs
from orpf.formulation.network.admittances import Mesh
from orpf.formulation.network.equations import Network
from orpf.formulation.network.generator_outputs import share_generation
from orpf.formulation.network.start import starting_voltages
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.power_flow.newton import Newton, Point
from orpf.power_flow.plants import Plants, first_state, plants_of

_SUSPECT_PU, _SUSPECT_RAD = 0.8, 0.8  # past these, the solution may be the collapsed twin of the true one
_COLLAPSED_PU = 0.4  # a solution with a lower voltage counts as none
_SAG_PU = 0.02  # a voltage that was suspect at the start may fall by this much more


@dataclass(frozen=True, eq=False)
class PowerFlow:
    converged: bool
    losses_mw: float
    given: Grid
    voltages: Floats  # (θ, |V|) at each bus
    sent_pu: Complexes  # the power that each bus sends to all but its constant load
    limited: bool  # some generator sits at a Q limit

    @property
    def vm_pu(self) -> Floats:
        return self.voltages[1::2]

    @property
    def voltage(self) -> Complexes:
        return self.vm_pu * np.exp(1j * self.voltages[0::2])

    @property
    def grid(self) -> Grid:
        """The given grid with the solved voltages, and the generation that they need."""
        buses = replace(self.given.buses, va_rad=self.voltages[0::2], vm_pu=self.vm_pu)
        return share_generation(replace(self.given, buses=buses), self.sent_pu)


def power_flow(
    grid: Grid, mesh: Mesh | None = None, *, q_limits: bool = False, near: Grid | None = None
) -> PowerFlow:
    """Solve the grid's power flow, from the solved state `near` if given. `mesh` may be of any of its states.

    With `q_limits`, a generator holds its voltage until a limit, and returns to it when it can. A slack
    always holds its own.
    """
    if near is not None:
        grid = replace(grid, buses=replace(grid.buses, va_rad=near.buses.va_rad))
    flows = Flows(grid, mesh or Mesh(grid), q_limits)
    if near is not None and not q_limits and not has_any(flows.plants.shares):
        start, none = in_pairs(near.buses.va_rad, near.buses.vm_pu), np.zeros(len(flows.plants.bus))
        if point := flows.near(Point(True, 0.0, start, start, none.astype(np.int64), none)):
            return flows.conclude(point)
    return flows.conclude(flows.solve())


class Flows:
    """The power flow of one grid, ready to be run again with other admittances or set-points."""

    def __init__(self, grid: Grid, mesh: Mesh, q_limits: bool = True) -> None:
        self.grid, self.mesh, self.q_limits = grid, mesh, q_limits
        self._newton = Newton(mesh)
        self.network = mesh.network(grid, grid.shunts.fraction)
        self.plants = plants_of(grid, mesh.scale, q_limits)

    def varied(self, grid: Grid, network: Network, plants: Plants) -> "Flows":
        """Return a copy for another network and plants, safe for another thread. It starts from `grid`."""
        other = copy(self)
        other.mesh, other._newton = copy(self.mesh), Newton(self.mesh)
        other.grid, other.network, other.plants = grid, network, plants
        return other

    def solve(self) -> Point:
        """Solve from the grid's own state, and from other starts while that fails or looks collapsed."""
        with np.errstate(all="ignore"):
            points = []
            for start in self._starts():
                points.append(point := self._start(*start))
                if point.converged and not _is_suspect(self.grid, point.voltages):
                    break
            point = points[0] if len(points) == 1 else max(points, key=_soundness)
        return point._replace(converged=point.converged and bool(point.voltages[1::2].min() > _COLLAPSED_PU))

    def near(
        self, point: Point, network: Network | None = None, plants: Plants | None = None
    ) -> Point | None:
        """Solve from a neighbouring state. Return None if that fails or looks collapsed; then use `solve`."""
        found = self._newton(
            network or self.network, plants or self.plants, point.voltages, point.side, point.q
        )
        return found if found.converged and is_sound(found, point) else None

    def continued(
        self, point: Point, network: Network, plants: Plants, lowest_pu: float = _COLLAPSED_PU
    ) -> Point | None:
        """Take one step along a path of power flows, on which voltages may fall as far as a collapse."""
        found = self._newton(network, plants, point.voltages, point.side, point.q)
        return found if found.converged and found.voltages[1::2].min() > lowest_pu else None

    def conclude(self, point: Point, grid: Grid | None = None) -> PowerFlow:
        """Convert a point to a `PowerFlow` of `grid`, by default the one that these flows were made for."""
        losses_mw, sent = point.losses * self.mesh.base_mva, point.sent.view(complex) / self.mesh.scale
        given = grid or self.grid
        return PowerFlow(point.converged, losses_mw, given, point.voltages, sent, has_any(point.side))

    def _starts(self) -> Iterator[tuple[bool, Ints, Floats]]:
        """Yield whether each start is flat, and its plants' sides and Q."""
        stored, q = first_state(self.grid, self.plants, self.mesh.scale, stored=True)
        yield False, stored, q
        # Voltages that were stored before the set-points changed put plants at limits that they are not at.
        holding, q = first_state(self.grid, self.plants, self.mesh.scale, stored=False)
        if has_any(stored != holding):
            yield False, holding, q
        yield True, holding, q

    def _start(self, flat: bool, side: Ints, q: Floats) -> Point:
        grid, plants = self.grid, self.plants
        held = plants.slack.copy()
        held[plants.bus[(side == 0) & (plants.shares == 0)]] = True
        buses = replace(grid.buses, vm_pu=np.where(held, plants.set_points, grid.buses.vm_pu))
        return self._newton(
            self.network, plants, starting_voltages(replace(grid, buses=buses), self.mesh, flat), side, q
        )


def is_sound(point: Point, start: Point) -> bool:
    """Whether a flow looks uncollapsed: no voltage is very low, unless it was nearly as low at `start`."""
    vm, before = point.voltages[1::2], start.voltages[1::2]
    if vm.min() > _SUSPECT_PU:
        return True
    lowest = np.where(before > _SUSPECT_PU, _SUSPECT_PU, np.maximum(before - _SAG_PU, _COLLAPSED_PU))
    return start.converged and bool((vm > lowest).all())


def _is_suspect(grid: Grid, voltages: Floats) -> bool:
    branches, va = grid.branches, voltages[0::2]
    across = va[branches.from_bus] - va[branches.to_bus] - branches.shift_rad
    twist = np.cos(across[np.isfinite(branches.impedance_pu)])
    return bool(voltages[1::2].min() < _SUSPECT_PU or twist.min(initial=1.0) < np.cos(_SUSPECT_RAD))


def _soundness(point: Point) -> tuple[bool, float, float]:
    """Return a key that ranks solutions: the true one has the higher voltages, or else the lower losses."""
    return point.converged, round(float(point.voltages[1::2].min()), 4), -round(point.losses, 6)
