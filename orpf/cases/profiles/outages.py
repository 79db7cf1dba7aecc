"""Single outages: which there are, and what each leaves of the grid."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Bools
from orpf.cases.generators import Generators
from orpf.cases.grid import Grid
from orpf.cases.profiles.elements import Directory, Element
from orpf.cases.profiles.sheet import read_sheet, words
from orpf.cases.tables import join, label, table
from orpf.cases.topology import components
from orpf.errors import InputError

EVERY = {"branches": ("branch",), "all": ("branch", "generator")}
_NAMING = re.compile(r"outages?|element|element type|type|kind|id|index|scenario")


class Outage(NamedTuple):
    label: str
    kind: str  # branch or generator
    rows: tuple[int, ...]  # several for the windings of one transformer

    def describe(self, grid: Grid) -> str:
        """Where the element is, and its name."""
        buses, branches, rows = grid.buses, grid.branches, list(self.rows)
        if self.kind == "generator":
            place, name = f"at bus {buses.id[grid.generators.bus[rows[0]]]}", grid.generators.name[rows[0]]
        else:
            ends = np.r_[branches.from_bus[rows], branches.to_bus[rows]]
            place = "bus " + " to ".join(map(str, buses.id[ends[~buses.is_internal[ends]]].tolist()))
            name = branches.name[rows[0]]
        return f"{place} ({name})" if name else place

    def apply(self, grid: Grid) -> tuple[Grid, Bools]:
        """The grid without the element but in the same shape, and the buses left with no path to a slack."""
        rows = list(self.rows)
        grid = _open(grid, rows) if self.kind == "branch" else stop_generators(grid, rows)
        buses, closed = grid.buses, np.isfinite(grid.branches.impedance_pu)
        island = components(len(buses), grid.branches.from_bus[closed], grid.branches.to_bus[closed])
        dead = ~np.isin(island, island[buses.is_slack])
        if (dead & buses.is_internal).any():
            grid = _idle(grid, dead & buses.is_internal)
        return grid, dead & ~buses.is_internal


@dataclass(frozen=True, eq=False)
class Outages:
    name: str
    items: Sequence[Outage]
    notes: tuple[str, ...] = ()

    @property
    def labels(self) -> list[str]:
        return [outage.label for outage in self.items]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, part: slice) -> "Outages":
        return replace(self, items=self.items[part])


def read_outages(source: Any, grid: Grid) -> Outages:
    """From "all", "branches", a list of labels such as "branch 3", or a file with one to a row."""
    outages = _every_outage(grid)
    if isinstance(source, str) and source in EVERY:
        return Outages(
            source, [each for each in dict.fromkeys(outages.values()) if each.kind in EVERY[source]]
        )
    name, entries = _entries(source)
    directory = Directory({"branch": grid.branches, "generator": grid.generators})
    whole = {words(outage.label): outage for outage in outages.values()}
    listed = []
    for place, text in entries:
        try:
            element = None if words(text) in whole else directory.find(text)
            if element and element not in outages:
                raise InputError(f"{text!r} is part of an equivalent, and has no outage of its own")
        except InputError as error:
            raise InputError(f"{name}: {place}: {error}") from None
        listed.append(outages[element] if element else whole[words(text)])
    if not listed:
        raise InputError(f"{name}: it lists no outage; write one to a row, as in 'branch 3' or 'generator 2'")
    distinct = list(dict.fromkeys(listed))
    repeats = (f"{name}: an outage that is listed more than once runs once",) * (len(distinct) < len(listed))
    return Outages(name, distinct, repeats)


def _entries(source: Any) -> tuple[str, list[tuple[str, str]]]:
    """The source's name, and each entry with its place."""
    if isinstance(source, list | tuple):
        return "the list", [(f"item {number}", str(text)) for number, text in enumerate(source, 1)]
    sheet = read_sheet(source, lambda key: bool(_NAMING.fullmatch(key)))
    keys = [words(cell) for cell in sheet.header]
    places = [place for place, key in enumerate(keys) if _NAMING.fullmatch(key)]
    places.sort(key=lambda place: keys[place] in ("id", "index"))
    entries = []
    for line, cells in sheet.rows:
        chosen = [cells[place] for place in places] if places else cells
        text = " ".join(re.sub(r"^(\d+)[.,]0+$", r"\1", str(cell)) for cell in chosen).strip()
        entries.append((f"{'line' if sheet.delimiter else 'row'} {line}", text))
    return sheet.name, entries


def _every_outage(grid: Grid) -> dict[Element, Outage]:
    """Branches that meet at a star point go out together. A ward equivalent's source never does."""
    branches, generators, internal = grid.branches, grid.generators, grid.buses.is_internal
    sources = set(generators.bus[internal[generators.bus]].tolist())
    groups: dict[tuple[str, int], list[int]] = {}
    for row, ends in enumerate(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)):
        if sources.isdisjoint(ends):
            groups.setdefault(
                next((("star", bus) for bus in ends if internal[bus]), ("own", row)), []
            ).append(row)
    outages: dict[Element, Outage] = {}
    for rows in groups.values():
        labels = [label("branch", branches.id[row]) for row in rows]
        stems = {text.rpartition(" ")[0] for text in labels}
        shared = len(rows) > 1 and len(stems) == 1 and " " in min(stems)
        outage = Outage(min(stems) if shared else " + ".join(labels), "branch", tuple(rows))
        outages |= {("branch", row): outage for row in rows}
    for row in np.flatnonzero(~internal[generators.bus]).tolist():
        outages["generator", row] = Outage(label("generator", generators.id[row]), "generator", (row,))
    return outages


def _open(grid: Grid, rows: list[int]) -> Grid:
    series = dict.fromkeys(("impedance_pu", "reverse_impedance_pu"), np.inf)
    return replace(grid, branches=grid.branches.with_values(rows, **series, from_shunt_pu=0, to_shunt_pu=0))


def stop_generators(grid: Grid, rows: Any) -> Grid:
    """They keep their rows. Another regulating generator at a slack bus takes over the balance."""
    off = dict.fromkeys(("p_pu", "q_pu", "qmin_pu", "qmax_pu", "regulates", "is_slack", "held"), 0)
    generators = grid.generators.with_values(rows, **off)
    for bus in np.setdiff1d(np.flatnonzero(grid.buses.is_slack), generators.bus[generators.is_slack]):
        if len(heirs := np.flatnonzero((generators.bus == bus) & generators.regulates)):
            generators.is_slack[heirs[0]] = True
        else:
            grid = replace(grid, buses=grid.buses.with_values(bus, is_slack=False))
    return replace(grid, generators=generators)


def _idle(grid: Grid, nodes: Bools) -> Grid:
    """A star point or line end that nothing reaches any more is held at 1 pu by a source of its own."""
    bus = np.flatnonzero(nodes)
    still = {"p_pu": 0, "q_pu": 0, "qmin_pu": -np.inf, "qmax_pu": np.inf, "vm_pu": 1}
    sources = table(Generators, grid.buses.id[bus], bus=bus, regulates=True, is_slack=True, **still)
    buses = grid.buses.with_values(bus, is_slack=True, vm_pu=1, vmin_pu=1, vmax_pu=1)
    return replace(grid, buses=buses, generators=join(grid.generators, sources))
