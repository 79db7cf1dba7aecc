"""The outages of a PSS/E contingency (.con) file. powerio parses what each contingency does.

An element that the RAW file has out of service is passed over, and so is a contingency with nothing left.
Closing a branch, adding a machine, changing or moving load or generation, DISPATCH blocks and buses by name
are refused.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from orpf.cases.cdf.read import parse_with_powerio
from orpf.errors import InputError, located
from orpf.grid import sizes
from orpf.grid.outages import Outage
from orpf.inputs.outages.automatic import automatic_outages
from orpf.inputs.outages.naming import Names
from orpf.inputs.outages.singles import together
from orpf.inputs.outages.statements import Contingency, statements
from orpf.inputs.outages.subsystems import Subsystems

_FLAGS = re.IGNORECASE | re.MULTILINE
# Spellings that powerio does not know, each with the equivalent that it does.
_SYNONYMS = (
    (r"^(?:OPEN|TRIP|REMOVE)(?= BUS\b)", "DISCONNECT"),
    (r"^(?:DISCONNECT|DROP|OPEN)(?= (?:MACHINE|UNIT|LOAD|SHUNT|SWSHUNT)\b)", "REMOVE"),
)
_FAMILIES = {
    "remove_machine": "machine",
    "remove_load": "load",
    "remove_shunt": "shunt",
    "remove_switched_shunt": "switched shunt",
}
_ONE_WINDING_NOTE = (
    "THREEWINDING is read as opening only the winding at its first bus, and not all three as in some "
    "programs, in"
)


def is_con(path: Path, text: str) -> bool:
    statement = re.search(r"^[ \t]*(?:CONTINGENCY|SINGLE|DOUBLE)[ \t]+\S", text, _FLAGS)
    return path.suffix.lower() == ".con" or bool(statement and re.search(r"^[ \t]*END[ \t]*$", text, _FLAGS))


def read_con(path: Path, text: str, names: Names) -> list[Outage]:
    sizes.PROFILE.check_text(text)
    found = list(statements(text))
    others = [each for each in found if not isinstance(each, Contingency)]
    automatic = automatic_outages(others, Subsystems(path, names), names) if others else []
    return _named([each for each in found if isinstance(each, Contingency)], names) + automatic


def _named(cases: list[Contingency], names: Names) -> list[Outage]:
    actions, outages = _parsed(text for case in cases for text in case.actions), []
    for case in cases:
        with located(f"contingency {case.name[:60]!r}"):
            parts = [
                part for text in case.actions for part in _taken_out(text, actions[text], names, case.name)
            ]
        if case.remark:
            names.note(
                "a name is one word or is in quotes, so the words after it are passed over in",
                repr(case.name),
            )
        if parts:
            outages.append(together(parts, case.name))
        else:
            names.note("left out, as they take out nothing that is in service", repr(case.name))
    return outages


def _parsed(texts: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Parse each action's text with powerio, by wrapping it in a CONTINGENCY block of its own."""
    if not (distinct := list(dict.fromkeys(texts))):
        return {}
    file = "".join(f"CONTINGENCY {number}\n{text}\nEND\n" for number, text in enumerate(distinct))
    for pattern, known in _SYNONYMS:
        file = re.sub(pattern, known, file, flags=_FLAGS)
    cases = parse_with_powerio(f"{file}END\n", "psse-con")[0]["cases"]
    return {text: case["actions"][0] for text, case in zip(distinct, cases, strict=True)}


def _taken_out(text: str, action: dict[str, Any], names: Names, case: str) -> list[Outage]:
    kind, places = action["kind"], names.places
    if kind == "disconnect_bus":
        return [names.bus(action["bus"])]
    if kind == "open_three_winding" and "THREEWINDING" in text.upper():
        found = places.winding(action["buses"], action["circuit"])
        names.note(_ONE_WINDING_NOTE, repr(case))
    elif kind in ("open_branch", "open_three_winding"):
        found = places.find(
            "branch", action.get("buses") or [action["from"], action["to"]], action["circuit"]
        )
    elif kind in _FAMILIES:
        found = places.find(_FAMILIES[kind], [action["bus"]], action.get("id", ""))
    elif kind == "change_load" and (action["change"]["op"], action["change"]["amount"]) == ("set", 0):
        found = places.find("load", [action["bus"]])
    else:
        raise InputError(
            f"{text[:80]!r} is not modelled; an outage only takes out elements, named by bus number"
        )
    if not found:
        names.note("an element that is out of service already is passed over in", repr(case))
    return found
