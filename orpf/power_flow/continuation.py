"""The power flow followed as all loads and active powers grow together, up to the collapse of the voltages.

Each step predicts the voltages from the last two, and corrects them by Newton's method with the plants
switching at their Q limits. A step that fails is halved. So the path ends at the nose of the curve, or where
a plant reaches a limit and no steady state is left beyond it.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from math import inf
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, has_any
from orpf.formulation.network.admittances import Mesh
from orpf.formulation.network.equations import Network
from orpf.grid.grid import Grid
from orpf.grid.growth import growth_of
from orpf.power_flow import Flows
from orpf.power_flow.newton import Point
from orpf.power_flow.plants import Plants, wrong_sides

ACCURACY = 1e-6  # of a margin
LARGEST = 100.0  # a grid that bears this growth counts as never collapsing
_STRIDE = 0.05  # the longest step, as a share of the load that has been reached
_LEAP_PU = 0.1  # a step that moves a voltage further may have left the curve
_LOWEST_PU = 0.05
_WRONG_SIDE = 1e-7  # per unit of voltage
_LIGHTER = (0.0, -0.1, -0.3, -0.6, -0.9)  # the growths at which a first power flow is sought


class Curve(NamedTuple):
    """The power flows on the way to a collapse. A growth of 0.5 is 1.5 times the load."""

    margin: float  # the last growth; infinite if there is no collapse, and NaN if there is no power flow
    growths: Floats
    points: Sequence[Point]
    limiting_bus: int | None = None  # the row of the bus whose plant's Q limit brings the collapse at once

    @property
    def vm_pu(self) -> Floats:
        """The voltages, with a row for each point."""
        return np.array([point.voltages[1::2] for point in self.points])


class Growing:
    """The power flows of one grid at any growth. Plants keep their set-points and their Q limits."""

    def __init__(self, grid: Grid, mesh: Mesh | None = None) -> None:
        self.flows = Flows(grid, mesh or Mesh(grid))
        self._growth = self.flows.mesh.scale * np.array(growth_of(grid))

    def arrays(self, growth: float) -> tuple[Network, Plants]:
        network, plants = self.flows.network, self.flows.plants
        constant, current, admittance = growth * self._growth
        shunts, currents = network.bus_shunts + admittance, network.bus_currents + current
        return (
            network._replace(bus_shunts=shunts, bus_currents=currents),
            plants._replace(given=plants.given - constant.view(float)),
        )

    def at(self, growth: float) -> Flows:
        return self.flows.varied(self.flows.grid, *self.arrays(growth))

    @np.errstate(all="ignore")
    def curve(self, check: Callable[[], None] = lambda: None, enough: float = LARGEST) -> Curve:
        """Follow the curve from the present load, or from a lighter one if that has no power flow.

        The margin is infinite if the curve gets past a growth that is `enough`. `check` may end the work.
        """
        plants, starts = self.flows.plants, ((growth, self.at(growth).solve()) for growth in _LIGHTER)
        if not (path := list(islice((each for each in starts if is_steady(plants, each[1])), 1))):
            return Curve(np.nan, np.zeros(0), ())
        step, streak, refused, enough = _STRIDE, 0, None, min(enough, LARGEST)
        while step >= ACCURACY / 2 and path[-1][0] < enough:
            check()
            growth, last = path[-1]
            found = self.flows.continued(_predicted(path, step), *self.arrays(growth + step), _LOWEST_PU)
            if found and is_steady(plants, found) and _is_near(found, last):
                path.append((growth + step, found))
                streak += 1
                step = min(2 * step, _STRIDE * max(1 + growth, 1.0)) if streak > 1 else step
            else:
                step, streak, refused = step / 2, 0, found
        growths, points = zip(*path, strict=True)
        if growths[-1] >= enough:
            return Curve(inf, np.array(growths), points)
        return Curve(growths[-1], np.array(growths), points, _limiting_bus(plants, points[-1], refused))


def is_steady(plants: Plants, point: Point, within_pu: float = _WRONG_SIDE) -> bool:
    """Whether the flow converged, with no plant at a Q limit that its regulator would leave at once."""
    return point.converged and not has_any(wrong_sides(plants, point.side, point.voltages, within_pu))


def _is_near(point: Point, last: Point) -> bool:
    return bool(np.abs(point.voltages - last.voltages)[1::2].max() < _LEAP_PU)


def _predicted(path: list[tuple[float, Point]], step: float) -> Point:
    """Return the last point, moved on along the line through the last two."""
    growth, last = path[-1]
    if len(path) < 2:
        return last
    earlier, before = path[-2]
    return last._replace(
        voltages=last.voltages + step / (growth - earlier) * (last.voltages - before.voltages)
    )


def _limiting_bus(plants: Plants, last: Point, refused: Point | None) -> int | None:
    """Return the bus of the plant that holds its voltage at the end, and is stuck at a limit just beyond."""
    if refused is None:
        return None
    stuck = plants.bus[(last.side == 0) & (refused.side != 0)]
    return int(stuck[0]) if len(stuck) else None
