"""The elements that a rule selects: those that match every selector, by any one of its values."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np

from orpf.arrays import Bools, Ints
from orpf.errors import nearest, shown
from orpf.formulation.rules.keys import PLACES, SOURCE_KINDS, Rule
from orpf.grid.elements import Elements
from orpf.grid.grid import Grid
from orpf.grid.tables import listing, numbered


class Selector:
    """Finds the rows of one table that a rule names. `buses` has an array for each end of its elements."""

    def __init__(self, grid: Grid, noun: str, table: Elements, *buses: Ints) -> None:
        self._grid, self._noun, self._table, self._buses = grid, noun, table, np.array(buses)
        self._ids: dict[str, int] = {}
        if len(buses) == 2:  # a branch also answers to its buses, either way round
            ends = grid.buses.id[self._buses].tolist()
            for first, second in (ends[::-1], ends):
                pairs = numbered(f"{a}-{b}" for a, b in zip(first, second, strict=True))
                self._ids |= {key: row for row, key in enumerate(pairs.tolist())}
        self._ids |= {_key(id_): row for row, id_ in enumerate(table.id.tolist())}
        self._names: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(table.name.tolist()):
            self._names[name.strip()].append(row)
        if table is grid.buses:
            aliases = grid.aliases
            for id_, name, row in zip(
                aliases.id.tolist(), aliases.name.tolist(), aliases.bus.tolist(), strict=True
            ):
                self._ids[_key(id_)] = row
                self._names[name.strip()].append(row)

    def find(self, id_: Any) -> int | None:
        """Return the row that has this id, or None."""
        return self._ids.get(key := _key(id_), self._ids.get(key.removeprefix(f"{self._noun} ")))

    def select(self, rule: Rule, usual: Bools | bool = True) -> Ints:
        """Return the rows that a rule selects. Those that are not `usual` must be named by id or name."""
        chosen = np.full(len(self._table), True if rule.content.keys() & {"id", "name"} else usual)
        selectors = [key for key in ("id", "name", "type", *PLACES) if key in rule.content]
        for key in selectors:
            found = np.zeros(len(chosen), bool)
            for value in rule.content[key]:
                if not len(rows := self._matching(key, value)):
                    raise rule.error(self._no_match_message(key, value))
                found[rows] = True
            chosen &= found
        if self._table is self._grid.buses:
            chosen &= ~self._grid.buses.is_internal
        if not chosen.any():
            given = " and ".join(f"{key} = {shown(rule.content[key])}" for key in selectors)
            hint = "; `id` or `name` can make one of any transformer" * (self._noun == "tap" and not given)
            raise rule.error(
                f"no {self._noun} matches {given}" if given else f"the grid has no {self._noun}{hint}"
            )
        return np.flatnonzero(chosen)

    def _matching(self, key: str, value: Any) -> Any:
        if key == "id":
            return [] if (row := self.find(value)) is None else [row]
        if key == "name":
            return [row for name in _fitting(value, self._names) for row in self._names[name]]
        if key == "type":
            types = self._grid.generators.type
            return np.flatnonzero(np.isin(types, _fitting(value, set(types.tolist()))))
        if key == "kind" and value in SOURCE_KINDS:
            return np.flatnonzero(np.char.startswith(self._table.id.astype(str), f"{value} "))
        return np.flatnonzero(self._buses_matching(key, value)[self._buses].any(axis=0))

    def _buses_matching(self, key: str, value: Any) -> Bools:
        grid, buses = self._grid, self._grid.buses
        if key == "kind":
            return buses.is_slack if value == "slack" else grid.regulated == (value == "generator")
        if key == "kv":
            return np.isclose(buses.base_kv, value, rtol=1e-6)
        if key != "bus":
            return getattr(buses, key) == str(value)
        if buses.id.dtype.kind == "U":
            return np.arange(len(buses)) == self._bus_ids.find(value)
        number = int(found[1]) if (found := re.fullmatch(r"(?:bus )?(-?[0-9]{1,18})", _key(value))) else 0.5
        at = (buses.id == number) & ~buses.is_internal
        at[grid.aliases.bus[grid.aliases.id == number]] = True
        return at

    @cached_property
    def _bus_ids(self) -> "Selector":
        return Selector(self._grid, "bus", self._grid.buses, np.arange(len(self._grid.buses)))

    def _no_match_message(self, key: str, value: Any) -> str:
        buses = self._grid.buses
        if key == "id":
            return (
                f"unknown id {shown(value)}: no such {self._noun} is in "
                f"service.{_suggestions(value, self._table.id)}"
            )
        if key == "type":
            types = np.unique(self._grid.generators.type)
            return f"no generator has the type {shown(value)}.{_suggestions(value, types)}"
        column = {"bus": buses.id, "kv": buses.base_kv, "area": buses.area, "zone": buses.zone}.get(key)
        valid: Any = (
            self._names if key == "name" else [] if column is None else np.unique(column[self._buses])
        )
        return f"no {self._noun} matches {key} = {shown(value)}.{_suggestions(value, valid)}"


def _fitting(pattern: str, texts: Collection[str]) -> list[str]:
    if pattern in texts:
        return [pattern]
    return [text for text in texts if fnmatchcase(text.lower(), pattern.lower())]


def _key(id_: Any) -> str:
    return " ".join(str(id_).lower().split())


def _suggestions(value: Any, valid: Iterable[Any]) -> str:
    """Return sentences that suggest the nearest valid value, and list a few."""
    values = [each for each in np.array(list(valid)).tolist() if each != ""]
    if not values:
        return ""
    texts = [f"{each:g}" if isinstance(each, float) else str(each) for each in values]
    if isinstance(value, str) or isinstance(values[0], str):
        hint = nearest(str(value), texts, 0.0)
    else:
        hint = f" Did you mean {texts[np.abs(np.array(values) - value).argmin()]}?"
    return f"{hint} There are: {listing(texts, 8)}."
