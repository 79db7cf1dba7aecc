"""Finding an element by what a user calls it."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from difflib import get_close_matches

from orpf.errors import InputError
from orpf.grid.elements import Elements
from orpf.grid.tables import label, listing
from orpf.inputs.sheets.sheet import words

Element = tuple[str, int]  # the kind and the row

CHOSEN = "of the elements that fit, these are taken"
_SYNONYMS = {"generator": ("gen",), "branch": ("line", "trafo", "transformer")}
_KIND_WORDS = {"bus", "load", "shunt", "generator", "gen", "sgen", "branch", "line", "trafo", "transformer"}
_LIKE_AN_ID = re.compile(rf"({'|'.join(_KIND_WORDS)}|storage|ext grid) \d+")


def is_worded(id_: str) -> bool:
    """Whether an id is more than numbers, and so can stand without its kind."""
    return any(map(str.isalpha, id_))


def leading_words(text: str, count: int) -> str:
    """Return the first `count` words of a header as they are spelled, with any closing bracket or sign."""
    found = re.match(rf"(?:[\W_]*[^\W_]+(?![^\W_])){{{count}}}(?:[)\]%'\"]| %(?= \w))*", text)
    plain = " ".join(words(text).split()[:count])
    return found[0] if found and words(found[0]) == plain else plain


class Directory:
    """An index of elements by id ("load 3", "sgen 0") and by name, each with or without its kind.

    Where a text fits several, an id exactly as we print it comes first, and then an exact name.

    The same holds for a bus within a longer text, as in "load at Bus 4" or "Bus 1 to Bus 2".
    """

    def __init__(self, tables: Mapping[str, Elements]) -> None:
        self._tables = tables
        self._by_id: dict[str, list[Element]] = defaultdict(list)
        self._by_name: dict[str, list[Element]] = defaultdict(list)
        self._by_alias: dict[str, list[Element]] = defaultdict(list)  # other spellings of an id
        self._miscounted: set[str] = set()  # such as "line", if "Line 1" is the name of line 0
        for kind, table in tables.items():
            for row, (id_, name) in enumerate(zip(table.id.tolist(), table.name.tolist(), strict=True)):
                kinds = {kind, *_SYNONYMS.get(kind, ())}
                # An id such as "trafo 3" says its own kind, and "line 3" must not find it.
                for key in {f"{each} {id_}" for each in kinds} if label(kind, id_) != id_ else {id_}:
                    self._by_id[words(key)].append((kind, row))
                if label(kind, id_) == id_:
                    for each in kinds:
                        self._by_alias[words(f"{each} {id_}")].append((kind, row))
                elif is_worded(str(id_)) and words(id_) not in _KIND_WORDS:
                    self._by_id[words(id_)].append((kind, row))
                if ends := re.fullmatch(r"(\d+)-(\d+)(/\d+)?", str(id_)):  # either end may come first
                    for each in kinds:
                        self._by_alias[words(f"{each} {ends[2]} {ends[1]} {ends[3] or ''}")].append(
                            (kind, row)
                        )
                like_an_id = _LIKE_AN_ID.fullmatch(words(name))
                if like_an_id and (kind, row) not in self._by_id.get(like_an_id[0], ()):
                    self._miscounted.add(like_an_id[1])
                for prefix in {"", *kinds, label(kind, id_).split()[0]} if words(name) else ():
                    self._by_name[words(f"{prefix} {name}")].append((kind, row))

    def label(self, element: Element) -> str:
        kind, row = element
        return label(kind, self._tables[kind].id[row])

    def matches(self, text: str) -> list[Element]:
        key = words(text)
        by_id = self._by_id.get(key, [])
        return list(dict.fromkeys([*(by_id or self._by_alias.get(key, [])), *self._by_name.get(key, [])]))

    def is_exact(self, text: str) -> bool:
        """Say whether this is an id as we print it, or a name as the grid spells it."""
        return any(text in (self.label(each), self._column(each, "name")) for each in self.matches(text))

    def is_doubtful(self, text: str) -> bool:
        """Say whether this could be the exact id or name of an element that is out of service."""
        found = _LIKE_AN_ID.fullmatch(words(text))
        return bool(found and found[1] in self._miscounted) and not self.is_exact(" ".join(text.split()))

    def find(self, text: str, note: Callable[[str, str], None]) -> Element:
        """Return the element that a text names. If several fit, `note` is told which one was taken."""
        if not (found := self.matches(text)):
            raise self.lacks(text)
        if len(found) == 1 and self.is_doubtful(text):
            raise InputError(
                f"{text!r} could be an id or a name, and this grid numbers them differently; write "
                f"{self.label(found[0])} if that is meant"
            )
        if len(found) == 1:
            return found[0]
        text, by_id = " ".join(text.split()), self._by_id.get(words(text), [])
        printed = [each for each in found if text in (self.label(each), self._column(each, "id"))]
        named = [each for each in found if text == self._column(each, "name")]
        # A name that is only a number, such as "3", is no rival to an id that says its kind.
        is_rival = any(
            words(self._column(each, "name")) == words(text) for each in found if each not in by_id
        )
        chosen = printed or named or ([] if is_rival else by_id)
        if len(chosen) != 1:
            raise InputError(f"{text!r} could be {listing(map(self.label, found))}; use one of these ids")
        how = "name" if named and not printed else "id"
        others = listing(self.label(each) for each in found if each != chosen[0])
        note(CHOSEN, f"for {text!r}, {self.label(chosen[0])} by its {how} (not {others})")
        return chosen[0]

    def _column(self, element: Element, column: str) -> str:
        return " ".join(str(getattr(self._tables[element[0]], column)[element[1]]).split())

    def lacks(self, text: str) -> InputError:
        """Return the error for a text that names no element, with some that it could have meant."""
        near = get_close_matches(words(text), self._by_id, n=3, cutoff=0.5) or list(self._by_id)[:3]
        like = listing(dict.fromkeys(self.label(self._by_id[each][0]) for each in near))
        return InputError(f"the grid has no {text[:60]!r} in service; it has, for example, {like}")
