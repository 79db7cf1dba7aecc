"""The parts of a grid that a .con file speaks of, from the subsystem (.sub) file beside it."""

import json
import re
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from orpf.arrays import Bools, Floats, Texts
from orpf.cases.profiles.outages.naming import Names
from orpf.cases.tables import listing
from orpf.errors import InputError
from orpf.files import companion
from orpf.text import decode


def parse(text: str, format: str) -> dict[str, Any]:
    """powerio's own records of a file."""
    import powerio

    text = text.replace("\xa0", " ")  # as pasted from a page or a mail
    try:
        module = powerio.parse(text.encode(errors="replace"), format=format)
        content: dict[str, Any] = json.loads(powerio.serialize(module).text or "")["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        raise InputError(re.sub(r"^[A-Z_.]+: ", "", str(error))[:300]) from None
    for entry in module.diagnostics:  # as when the words of a name after the first are dropped
        if "CONTINGENCY" in entry.message and entry.code.endswith("MALFORMED"):
            raise InputError(f"{entry.message[:200]}; put the name in quotes")
    return content


class Subsystems:
    def __init__(self, con: Path, names: Names) -> None:
        self._con, self._names, self._grid = con, names, names.grid

    def buses(self, scope: str, name: str, needed: bool) -> Bools:
        """Those in an area, a zone, a kV level or a subsystem.

        With no .sub file a subsystem is the whole grid, unless its border is `needed`.
        """
        everything = np.ones(len(self._grid.buses), bool)
        if scope == "grid":
            return everything
        if scope in ("area", "zone", "kv"):
            value = _numbers(np.array([name]))[0]
            return self._selected(
                {"kind": "kv_range" if scope == "kv" else scope, "from": value, "to": value}
            )
        if self._file is None:
            missing = f"there is no {self._con.stem}.sub beside it"
            if needed:
                raise InputError(f"{missing} to say what is in the subsystem {name!r}")
            self._names.note(f"{missing}, so the whole grid is taken for the subsystem", repr(name))
            return everything
        try:
            return self._subsystem(name)
        except InputError as error:
            raise InputError(f"{self._file.name}: {error}") from None

    @cached_property
    def _file(self) -> Path | None:
        return companion(self._con, ".sub")

    @cached_property
    def _stated(self) -> dict[str, Any]:
        assert self._file
        try:
            content = parse(decode(self._file.read_bytes(), "the file"), "psse-sub")
        except OSError as error:
            raise InputError(f"cannot read: {error.strerror or error}") from None
        return {each["name"].strip().upper(): each for each in content.get("subsystems", [])}

    def _subsystem(self, name: str) -> Bools:
        if (stated := self._stated.get(name.strip().upper())) is None:
            raise InputError(f"it has no subsystem {name!r}; it has {listing(self._stated) or 'none'}")
        inside = np.zeros(len(self._grid.buses), bool)
        for part in (stated, *stated.get("groups", [])):
            for statement in part.get("retained", []):
                raise InputError(f"line {statement['line']}: {statement['text'][:80]!r} is not modelled")
        for group in stated.get("groups", []):
            # In a JOIN a bus must meet each kind of selector. Elsewhere any place will do, at the right kV.
            conditions: dict[str, Any] = {}
            for selector in group.get("selectors", []):
                key = selector["kind"] if "join" in group or selector["kind"] == "kv_range" else "place"
                conditions[key] = conditions.get(key, False) | self._selected(selector)
            if conditions:
                inside |= np.all(list(conditions.values()), axis=0)
        return inside

    def _selected(self, selector: dict[str, Any]) -> Bools:
        kind, buses, aliases = selector["kind"], self._grid.buses, self._grid.aliases
        low, high = (
            (selector["lo"], selector["hi"]) if "lo" in selector else (selector["from"], selector["to"])
        )
        if kind == "bus":
            chosen: Bools = (buses.id >= low) & (buses.id <= high)
            chosen[aliases.bus[(aliases.id >= low) & (aliases.id <= high)]] = True
            return chosen
        if kind not in ("area", "zone", "kv_range"):
            raise InputError(f"a selection by {kind.upper()} is not modelled; use areas, zones, buses or kV")
        values = buses.base_kv if kind == "kv_range" else _numbers(getattr(buses, kind))
        return (values >= low) & (values <= high)


def _numbers(texts: Texts) -> Floats:
    distinct, places = np.unique(texts, return_inverse=True)
    return np.array([float(text) if re.fullmatch(r"\d+\.?\d*", text) else np.nan for text in distinct])[
        places
    ]
