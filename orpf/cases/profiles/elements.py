"""Finding an element by what a user calls it."""

import re
from collections import defaultdict
from collections.abc import Mapping
from difflib import get_close_matches

from orpf.cases.elements import Elements
from orpf.cases.profiles.sheet import words
from orpf.cases.tables import label, listing
from orpf.errors import InputError

Element = tuple[str, int]  # the kind and the row

_SYNONYMS = {"generator": ("gen",), "branch": ("line", "trafo", "transformer")}
_KIND_WORDS = {"bus", "load", "shunt", "generator", "gen", "sgen", "branch", "line", "trafo", "transformer"}


def is_worded(id_: str) -> bool:
    """Whether an id is more than numbers, and so can stand without its kind."""
    return any(map(str.isalpha, id_))


class Directory:
    """An element answers to its id ("load 3", "sgen 0"), or else to its name, with or without its kind."""

    def __init__(self, tables: Mapping[str, Elements]) -> None:
        self._tables = tables
        self._by_id: dict[str, list[Element]] = defaultdict(list)
        self._by_name: dict[str, list[Element]] = defaultdict(list)
        for kind, table in tables.items():
            for row, (id_, name) in enumerate(zip(table.id.tolist(), table.name.tolist(), strict=True)):
                kinds = {kind, *_SYNONYMS.get(kind, ())}
                # An id such as "trafo 3" says its own kind, and "line 3" must not find it.
                for key in {f"{each} {id_}" for each in kinds} if label(kind, id_) != id_ else {id_}:
                    self._by_id[words(key)].append((kind, row))
                if label(kind, id_) == id_:
                    for each in kinds:
                        self._by_name[words(f"{each} {id_}")].append((kind, row))
                elif is_worded(str(id_)) and words(id_) not in _KIND_WORDS:
                    self._by_id[words(id_)].append((kind, row))
                if ends := re.fullmatch(r"(\d+)-(\d+)(/\d+)?", str(id_)):  # either end may come first
                    for each in kinds:
                        self._by_name[words(f"{each} {ends[2]} {ends[1]} {ends[3] or ''}")].append(
                            (kind, row)
                        )
                for prefix in {"", *kinds, label(kind, id_).split()[0]} if words(name) else ():
                    self._by_name[words(f"{prefix} {name}")].append((kind, row))

    def label(self, element: Element) -> str:
        kind, row = element
        return label(kind, self._tables[kind].id[row])

    def matches(self, text: str) -> list[Element]:
        key = words(text)
        return self._by_id.get(key) or list(dict.fromkeys(self._by_name.get(key, [])))

    def find(self, text: str) -> Element:
        if not (found := self.matches(text)):
            raise self.lacks(text)
        if len(found) > 1:
            raise InputError(f"{text!r} could be {listing(map(self.label, found))}; use one of these ids")
        return found[0]

    def lacks(self, text: str) -> InputError:
        near = get_close_matches(words(text), self._by_id, n=3, cutoff=0.5) or list(self._by_id)[:3]
        like = listing(dict.fromkeys(self.label(self._by_id[each][0]) for each in near))
        return InputError(f"the grid has no {text[:60]!r} in service; it has, for example, {like}")
