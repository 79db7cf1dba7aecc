"""Text to powerio's network, with guards where powerio would pass over part of a file in silence."""

import json
import re
from dataclasses import dataclass
from typing import Any

from orpf.errors import InputError

# fmt: off
_SECTIONS = (
    "SYSTEM-WIDE", "BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "SYSTEM SWITCHING DEVICE",
    "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC",
    "MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT",
    "GNE DEVICE", "INDUCTION MACHINE", "SUBSTATION",
)
# fmt: on
_REVISIONS = ("32", "33", "34", "35")
_END = re.compile(r"\s*0[\s,]*(?:/.*)?")
_METERED_END = re.compile(r"^(\s*[0-9]+[\s,]+)-(?=[0-9])")
_UNREAD = re.compile(r"PSS/E (.*) section")
_BOOKKEEPING = re.compile("AREA|ZONE|OWNER|MULTI-SECTION|SYSTEM-WIDE|SUBSTATION")
_DEVICES = re.compile("DC|VOLTAGE SOURCE|FACTS|GNE|INDUCTION")
_CDF_TRIVIA = re.compile(
    "header declares|outside a section|states no active power limits|no controlled quantity"
)


@dataclass(frozen=True, eq=False)
class Network:
    tables: dict[str, Any]  # powerio's own records, in MW and degrees
    notes: list[str]


def parse_raw(text: str) -> Network:
    tables, warnings = _parse(_with_named_sections(text), "psse")
    notes = []
    for warning in warnings:
        if not (unread := _UNREAD.match(warning)):
            notes.append(warning)
        elif _DEVICES.search(unread[1]):
            notes.append(f"left out, as they are not modelled: the records of the {unread[1]} section")
        elif not _BOOKKEEPING.search(unread[1]):
            raise InputError(f"the section named {unread[1]} is not one of the RAW format's")
    return Network(tables, notes)


def parse_cdf(text: str) -> Network:
    if len(re.findall(r"^[ \t]*-999", text, re.MULTILINE)) < 2:
        raise InputError("the bus and branch data must each end with -999; is the file cut short?")
    lines = text.expandtabs().split("\n")
    start = next(row for row, line in enumerate(lines) if "BUS DATA FOLLOWS" in line.upper())
    title = next((row for row in reversed(range(start)) if lines[row].strip()), start)
    tables, warnings = _parse("\n".join(lines[title:]), "ieee-cdf")
    _check_cdf_columns(lines, title, start, tables["base_mva"])
    if invented := [warning for warning in warnings if "no voltage limits" in warning]:
        for bus in tables["buses"]:
            if (bus["vmin"], bus["vmax"]) == (0.9, 1.1):
                bus["vmin"] = bus["vmax"] = None
    return Network(tables, [w for w in warnings if w not in invented and not _CDF_TRIVIA.search(w)])


def _check_cdf_columns(lines: list[str], title: int, start: int, base_mva: float) -> None:
    """Two fields still read as numbers after they slip: the base as a part of itself, a bus's type as 0."""
    card = lines[title][:45]
    numbers = re.findall(r"(?<![0-9./])[0-9]+\.[0-9]*", card) or re.findall(r"[0-9]+", card)
    if base_mva not in map(float, numbers):
        raise InputError(f"line {title + 1}: the MVA base must stand in columns 32 to 37")
    for row in range(start + 1, len(lines)):
        if lines[row].lstrip().startswith("-999"):
            break
        if re.fullmatch("  [1-3] ", lines[row][24:28]):
            raise InputError(f"line {row + 1}: the bus's type must stand in columns 25 to 26")


def _parse(text: str, format: str) -> tuple[dict[str, Any], list[str]]:
    import powerio

    try:
        module = powerio.parse(text.encode(errors="replace"), format=format)
        # Names, circuit ids and shunt blocks are only in the serialised form.
        tables = json.loads(powerio.serialize(module).text or "", object_hook=_with_floats)["value"]["data"]
    except (powerio.PowerIOError, ValueError) as error:
        cause = re.sub(r"^[A-Z_.]+: ", "", str(error))[:300]
        hint = "; this format needs its fixed columns" if format == "ieee-cdf" and "not a" in cause else ""
        raise InputError(cause + hint) from None
    return tables, [entry.message for entry in module.diagnostics if entry.severity in ("warning", "error")]


def _with_floats(record: dict[str, Any]) -> dict[str, Any]:
    """JSON has no infinity or NaN, so they come as texts."""
    return {
        key: float(value) if key != "name" and value in ("Infinity", "-Infinity", "NaN") else value
        for key, value in record.items()
    }


def _with_named_sections(text: str) -> str:
    """powerio finds a section by the comment that opens it, which the format does not ask for."""
    lines = [line for line in text.lstrip().split("\n") if not line.startswith("@!")]
    header = [*re.split(r"[\s,]+", lines[0].split("/")[0].strip()), "", ""]
    if header[0] == "1":
        raise InputError("this RAW file holds changes to another case (IC = 1); save the whole case")
    if (revision := header[2].removesuffix(".0")) not in _REVISIONS:
        stated = f"revision {revision[:10]}" if revision else "an unstated revision"
        raise InputError(f"this RAW file is of {stated}, and only {', '.join(_REVISIONS)} are read")
    body = [row for row in range(3, len(lines)) if lines[row].strip()]
    if closing := [place for place, row in enumerate(body) if lines[row].strip() in ("Q", "q")]:
        body = body[: closing[0]]
    ends = [row for row in body if _END.fullmatch(lines[row])]
    first_record = next((row for row in body if lines[row].lstrip()[0].isdigit()), None)
    sections = [name for name in _SECTIONS if "SWITCHING" not in name or revision >= "34"]
    sections = sections[1:] if ends[:1] == [first_record] else sections[2:]
    if not closing and len(ends) <= sections.index("SWITCHED SHUNT") + 1:
        raise InputError("the file ends before its last section, and with no line 'Q'; is it cut short?")
    if not all("BEGIN" in lines[row].upper() for row in ends[:-1]):
        for row, name in zip(ends, sections, strict=False):
            lines[row] = f"0 / BEGIN {name} DATA"
        lines[ends[-1]] = "0 / END OF SUBSTATION DATA" if len(ends) > len(sections) else lines[ends[-1]]
    # A minus sign on a branch's second bus only marks the metered end.
    place = sections.index("BRANCH")
    for row in range(*ends[place : place + 2]) if len(ends) > place + 1 else ():
        lines[row] = _METERED_END.sub(r"\1", lines[row])
    return "\n".join(lines)
