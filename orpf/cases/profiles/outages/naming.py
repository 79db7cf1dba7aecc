"""From what a user writes, such as "storm: 2-3 + generator 4", to an outage."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from orpf.cases.grid import Aliases, Grid
from orpf.cases.profiles.elements import Directory, Element, is_worded
from orpf.cases.profiles.outages import singles
from orpf.cases.profiles.outages.outage import Outage
from orpf.cases.profiles.outages.places import BY_ENDS, TABLES, Places
from orpf.cases.profiles.sheet import words
from orpf.cases.tables import join, listing
from orpf.errors import InputError

BRANCH_WORD = "branch|line|trafo|transformer"
KIND_WORD = re.compile(rf"{BRANCH_WORD}|generator|gen|sgen|load|shunt|bus")
_ID = re.compile(rf"(?:{KIND_WORD.pattern}) \d")
_TO = r"(?:\s*[-\u2010-\u2015_]\s*|\s+to\s+(?:bus\s+)?)"
ENDS = re.compile(
    rf"(?:(?:{BRANCH_WORD})[\s_]*)?(?:from\s+)?(?:bus\s+)?(?P<buses>\d{{1,18}}(?:{_TO}\d{{1,18}}){{1,2}})"
    r"(?:\s*/\s*(?P<number>\d{1,9})|[\s,]+(?:circuit|ckt)\s*['\"]?(?P<circuit>[^\s'\"]+)\s*['\"]?)?",
    re.IGNORECASE,
)
_AT_BUS = re.compile(
    r"(generator|gen|machine|unit|load|shunt|fixed shunt) (at bus )?(\d{1,18})(?: id (\w+))?"
)
_FAMILIES = {"load": "load", "shunt": "switched shunt", "fixed shunt": "shunt"}


class Names:
    """It gathers `notes` on what it had to assume."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.singles = singles.branch_outages(grid) | singles.generator_outages(grid)
        self.singles |= singles.load_outages(grid) | singles.shunt_outages(grid)
        self.places = Places(grid, self.singles)
        whole = [*self.singles.values(), *singles.dc_line_outages(grid).values()]
        self._labels = {outage.label.casefold(): outage for outage in whole}
        for text, outage in list(self._labels.items()):  # an id in words needs no kind before it
            kind, _, id_ = text.partition(" ")
            if kind in ("branch", "dcline") and is_worded(id_) and grid.buses.id.dtype.kind == "U":
                for each in ("", "line ", "trafo ", "transformer "):
                    self._labels.setdefault(each + id_, outage)
        self._ids_are_ends = any(map(BY_ENDS.fullmatch, self._labels))
        self._assumed: dict[str, list[str]] = {}

    @property
    def notes(self) -> list[str]:
        return [f"{text}: {listing(dict.fromkeys(items))}" for text, items in self._assumed.items()]

    def note(self, text: str, item: str) -> None:
        """One note is made of all the items with the same text."""
        self._assumed.setdefault(text, []).append(item)

    def outage(self, text: str) -> Outage:
        """Elements joined by + or &, after a name and a colon if there is one."""
        marks = [mark for mark in "+&:" if mark in text]
        if not marks:
            return self._element(text.strip())
        # An element's own label or name may hold these marks.
        whole = self._labels.get(text.strip().casefold()) or self._look_up(text)
        if whole and all(mark in whole.label + whole.describe(self.grid) for mark in marks):
            return whole
        name, _, elements = text.rpartition(":")
        if KIND_WORD.fullmatch(words(name)):
            return self.outage(f"{name} {elements}")
        return singles.together(
            [self._element(part.strip()) for part in re.split("[+&]", elements)], name.strip()
        )

    def by_id(self, text: str) -> Outage | None:
        """The outage that this spells with ids or bus numbers, if it does. Nothing is noted."""
        first = re.split("[+&]", text)[0].strip()
        if not (ENDS.fullmatch(first) or _ID.match(words(first)) or words(first) in self._loose_labels):
            return None
        assumed, self._assumed = self._assumed, {}
        try:
            return self.outage(text)
        except InputError:
            return None
        finally:
            self._assumed = assumed

    def between(self, buses: Sequence[str], circuit: str) -> Outage:
        """The branch between these buses, each a number or a name."""
        numbers = [self._bus_id(bus) for bus in buses]
        found, place = self.places.find("branch", numbers, circuit.strip("'\" ")), "-".join(buses)
        if not found:
            raise InputError(f"the branch {place} is out of service already")
        if len(found) > 1:
            self.note("no circuit is given, so the first of the parallel branches is taken", place)
        return found[0]

    def bus(self, number: int | str) -> Outage:
        outage = self.places.bus(number)
        if outage.buses[0] in self.grid.aliases.bus:
            self.note("a bus goes out with those that closed switches or ties join to it", outage.label)
        return outage

    def _element(self, text: str) -> Outage:
        if not text:
            raise InputError("an element is missing; write one as in 'branch 3' or 'generator 2'")
        ends = ENDS.fullmatch(text)
        found = self._labels.get(text.casefold())
        if not found and not (ends and ends["circuit"]):
            found = self._look_up(text)
        found = found or (self._by_ends(ends) if ends else self._at_bus(text))
        if not found:
            raise self._directories[bool(re.match("load|shunt|bus", words(text)))].lacks(text)
        return found

    def _look_up(self, text: str) -> Outage | None:
        """By id, or else by name. A branch or a generator comes before a load, shunt or bus of its name."""
        if found := self._loose_labels.get(words(text)):
            return found
        if (bus := re.fullmatch(r"bus ?(\d{1,18})", words(text))) and int(bus[1]) in self.places.nodes:
            return self.bus(int(bus[1]))
        directory = next((each for each in self._directories if each.matches(text)), None)
        return self._of(directory.find(text), text) if directory else None

    def _of(self, element: Element, text: str) -> Outage:
        if element[0] == "bus":
            return self.bus(self._buses.id[element[1]].item())
        if element not in self.singles:
            raise InputError(f"{text!r} is part of an equivalent, and has no outage of its own")
        return self.singles[element]

    def _by_ends(self, ends: re.Match[str]) -> Outage:
        buses = re.findall(r"\d+", ends["buses"])
        if ends["circuit"]:
            return self.between(buses, ends["circuit"])
        if self._ids_are_ends and (len(buses) == 2 or ends["number"]):
            suffix = "" if ends["number"] in (None, "1") else f"/{ends['number']}"
            text = f"branch {'-'.join(buses)}{suffix}"
            return self._labels.get(text) or self._of(self._directories[0].find(text), text)
        return self.between(buses, ends["number"] or "")

    def _at_bus(self, text: str) -> Outage | None:
        """As in "generator at bus 6". A RAW file's fixed shunts have no other name."""
        if not (match := _AT_BUS.fullmatch(words(text))):
            return None
        kind, at, bus, tag = match.groups("")
        if not at and ("shunt" not in kind or self.grid.equipment is None):
            return None
        families = [_FAMILIES.get(kind, "machine"), *(["shunt"] if kind == "shunt" else [])]
        family = next((each for each in families if self.places.has(each, int(bus))), families[-1])
        found = self.places.find(family, [int(bus)], tag)
        if len(found) > 1:
            raise InputError(f"{text!r} could be {listing(each.label for each in found)}; use one of these")
        return found[0] if found else None

    def _bus_id(self, text: str) -> Any:
        if text in self.places.nodes:
            return text
        if re.fullmatch(r"\d{1,18}", text):
            return int(text)
        return self._buses.id[self._bus_names.find(text)[1]].item()

    @cached_property
    def _loose_labels(self) -> dict[str, Outage]:
        return {words(text): outage for text, outage in self._labels.items()}

    @cached_property
    def _buses(self) -> Aliases:
        """The user's own, with those that are fused into another."""
        buses, aliases = self.grid.buses, self.grid.aliases
        own = ~buses.is_internal
        return join(Aliases(buses.id[own], buses.name[own], own.nonzero()[0]), aliases)

    @cached_property
    def _bus_names(self) -> Directory:
        return Directory({"bus": self._buses})

    @cached_property
    def _directories(self) -> tuple[Directory, Directory]:
        tables = {kind: getattr(self.grid, name) for kind, name in TABLES.items()}
        return (
            Directory({kind: tables[kind] for kind in ("branch", "generator")}),
            Directory({"load": tables["load"], "shunt": tables["shunt"], "bus": self._buses}),
        )
