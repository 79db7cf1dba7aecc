"""Single outages: which there are, and what each leaves of the grid."""

import re
from typing import Any

import numpy as np

from orpf.cases.grid import Grid
from orpf.cases.profiles.elements import Directory, Element
from orpf.cases.profiles.outages.outage import Outage, Outages
from orpf.cases.profiles.sheet import read_sheet, words
from orpf.cases.tables import label
from orpf.errors import InputError

EVERY = {"branches": ("branch",), "all": ("branch", "generator")}
_NAMING = re.compile(r"outages?|element|element type|type|kind|id|index|scenario")


def read_outages(source: Any, grid: Grid) -> Outages:
    """From "all", "branches", a list of labels such as "branch 3", or a file with one to a row."""
    outages = _every_outage(grid)
    if isinstance(source, str) and source in EVERY:
        return Outages(
            source, [each for each in dict.fromkeys(outages.values()) if each.branches or source == "all"]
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
        outage = Outage(min(stems) if shared else " + ".join(labels), tuple(rows))
        outages |= {("branch", row): outage for row in rows}
    for row in np.flatnonzero(~internal[generators.bus]).tolist():
        outages["generator", row] = Outage(label("generator", generators.id[row]), generators=(row,))
    return outages
