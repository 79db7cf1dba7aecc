"""The grid drawn before and after, with its buses coloured by voltage on one scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.studies.results.result import Result

_WIDTH, _MARGIN, _LOWEST, _TALLEST = 1000, 55, 300, 900
_COLOURS = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")  # they stay apart for colour-blind readers
_SHADES = 8  # the steps from one colour to the next
_LEAST_SPAN = 0.004  # the narrowest range of voltages that the colours cover, per unit
#: The buses up to which each one on a report's map shows its name. Past it, only those outside their limits
#: do.
_MOST_TITLES = 3000


class Dot(NamedTuple):
    x: float
    y: float
    colour: str
    is_generator: bool
    is_outside: bool  # its voltage limits
    title: str


@dataclass(frozen=True)
class NetworkMap:
    width: int
    height: int
    radius: float
    branches: str  # an SVG path
    views: dict[str, list[Dot]]
    labels: list[tuple[float, float, str]]
    scale: list[float]  # the voltage at each of the colours
    is_geographic: bool
    colours: tuple[str, ...] = _COLOURS


def network_map(result: Result, after: str) -> NetworkMap:
    from matplotlib.colors import LinearSegmentedColormap, to_hex

    from orpf.reports.html.layout import positions

    buses, branches, table = result.grid.buses, result.grid.branches, result.columns["buses"]
    points, is_geographic = positions(buses.x, buses.y, branches.from_bus, branches.to_bus)
    wide, tall = np.ptp(points.real), np.ptp(points.imag)
    zoom = min((_WIDTH - 2 * _MARGIN) / (wide or 1e-9), (_TALLEST - 2 * _MARGIN) / (tall or 1e-9))
    height = max(_LOWEST, round(tall * zoom) + 2 * _MARGIN)
    x = (_WIDTH / 2 + zoom * (points.real - points.real.min() - wide / 2)).round(1).tolist()
    y = (height / 2 - zoom * (points.imag - points.imag.min() - tall / 2)).round(1).tolist()
    ends = sorted(set(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)))

    own = np.flatnonzero(~buses.is_internal)
    base = dict(zip(table["id"].tolist(), table[result.before.vm_column].tolist(), strict=True))
    voltages = {"Before": np.array([base[id_] for id_ in buses.id[own].tolist()]), after: buses.vm_pu[own]}
    voltages = {name: vm for name, vm in voltages.items() if np.isfinite(vm).all()}
    # An optimum crowds its voltages under their limit, so each colour covers a like share of the buses.
    places = np.linspace(0, 1, _SHADES * (len(_COLOURS) - 1) + 1)
    scale = np.quantile(np.concatenate([*voltages.values()] or [np.ones(1)]), places).round(4)
    scale = np.maximum.accumulate(scale - _LEAST_SPAN * places) + _LEAST_SPAN * places
    palette = LinearSegmentedColormap.from_list("voltage", _COLOURS)
    units = result.grid.generators
    generating = set(units.bus[units.qmin_pu < units.qmax_pu].tolist())

    def dots(vm: Floats) -> list[Dot]:
        outside = np.maximum(buses.vmin_pu[own] - vm, vm - buses.vmax_pu[own]) > 1.01 * result.tol
        colours = palette(np.interp(vm, scale, places))
        found = []
        for k in np.lexsort((np.abs(vm - 1), outside)):  # the telling ones are drawn last, on top
            bus = own[k]
            named = len(own) <= _MOST_TITLES or outside[k]
            title = f"bus {buses.id[bus]} {buses.name[bus]}".rstrip() + f": {vm[k]:.4f} pu" if named else ""
            found.append(Dot(x[bus], y[bus], to_hex(colours[k]), bus in generating, outside[k], title))
        return found

    return NetworkMap(
        width=_WIDTH,
        height=height,
        radius=round(float(np.clip(105 / np.sqrt(len(own)), 3, 15)), 1),
        branches="".join(f"M{x[a]} {y[a]}L{x[b]} {y[b]}" for a, b in ends),
        views={name: dots(vm) for name, vm in voltages.items()},
        labels=[(x[bus], y[bus], str(buses.id[bus])) for bus in own] if len(own) <= 60 else [],
        scale=scale[::_SHADES].tolist(),
        is_geographic=is_geographic,
    )
