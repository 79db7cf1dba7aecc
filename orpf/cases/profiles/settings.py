"""A table of settings, as papers print it or as we export it, to a list of names and numbers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from math import isfinite
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

from orpf.cases.profiles.sheet import Sheet, read_whole, words
from orpf.cases.tables import label, listing
from orpf.errors import InputError, unknown

_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?) ?(p\.?u\.?|mvar|kv)?", re.IGNORECASE)
_OUTCOME = re.compile(
    r"(total |active |real |power |p ?)*loss.*|p ?l( mw)?|"
    r"t?vd( .*)?|.*deviation.*|.*time.*|objective.*|.*saving.*|.*reduction.*"
)
_LIMIT = re.compile(r"(min|max|lower|upper|minimum|maximum)( limit| bound)?|no|number")
_EXPORTED = {"vm pu": "generator", "ratio": "tap", "q mvar": "shunt"}  # the column that marks each table
_OTHER_TABLES = ("va degree", "p from mw")

Row = tuple[int, list[Any]]


class Setting(NamedTuple):
    where: str  # the file and the line
    name: str
    value: float
    is_exported: bool = False  # such a table also lists what is no control


def read_settings(source: Any, column: str | None) -> tuple[list[Setting], list[str]]:
    """The settings, and notes on what was passed over."""
    if isinstance(source, Mapping) or hasattr(source, "to_frame"):
        sheets = [
            Sheet("the settings", [], enumerate(([str(key), value] for key, value in source.items()), 1))
        ]
    elif isinstance(source, str | Path) and Path(source).is_dir():
        files = [Path(source) / f"{name}.csv" for name in ("generators", "taps", "shunts", "setpoints")]
        sheets = [sheet for file in files if file.exists() for sheet in read_whole(file, _is_cell)]
    else:
        sheets = read_whole(source, _is_cell)
    tables = [(sheet, [(line, list(cells)) for line, cells in sheet.rows]) for sheet in sheets]
    notes: list[str] = []
    found = [each for sheet, rows in tables for each in _exported(sheet, rows)]
    if found and column is not None:
        raise InputError(f"{source}: it holds one set of settings, so --column has nothing to choose")
    found = found or [each for sheet, rows in tables for each in _typed(sheet, rows, column, notes)]
    if not found:
        name = source if isinstance(source, str | Path) else "the settings"
        raise InputError(
            f"{name}: no settings were found; write a control and its value in each row, as in V2,1.04"
        )
    return found, notes


def _number(cell: Any) -> float | None:
    """No setting is in the thousands, so a comma is a decimal mark."""
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return float(cell) if isfinite(cell) else None
    found = _NUMBER.fullmatch(str(cell).replace("−", "-"))
    return (
        float(found[1].replace(",", ".")) if found and isfinite(float(found[1].replace(",", "."))) else None
    )


def _is_name(cell: Any) -> bool:
    return isinstance(cell, str) and _number(cell) is None and cell[:1].isalpha()


def _is_cell(cell: str) -> bool:
    return _number(cell) is not None or bool(re.fullmatch(r"[^\W\d][^,;\t|]*", cell))


def _value(sheet: Sheet, line: int, name: str, cell: Any, exported: bool = False) -> Setting:
    if (value := _number(cell)) is None:
        raise sheet.error(line, f"{name} is {str(cell)[:40]!r}, which is not a number")
    unit = found[2] if (found := _NUMBER.fullmatch(str(cell))) else None
    return Setting(
        str(sheet.error(line, "")).rstrip(": "), f"{name} {unit}" if unit else name, value, exported
    )


def _under_header(rows: Sequence[Row], wanted: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """The rows below one that has this column, each by its columns' words."""
    header: list[str] = []
    for line, cells in rows:
        if wanted in (keys := [words(cell) for cell in cells]):
            header = keys
        elif header:
            yield line, dict(zip(header, [*cells, *[""] * len(header)], strict=False))


def _exported(sheet: Sheet, rows: Sequence[Row]) -> Iterator[Setting]:
    """A table of one kind of element, or a list of actions."""
    for line, row in _under_header(rows, "id"):
        id_ = re.sub(r"^(\d+)[.,]0+$", r"\1", str(row["id"]))
        if "element" in row and row.keys() & {"to", "value"}:
            name = f"{label(str(row['element']), id_)} {row.get('quantity', '')}"
            yield _value(sheet, line, name, row.get("to", row.get("value")))
        elif not row.keys() & _OTHER_TABLES and (
            key := next((each for each in _EXPORTED if each in row), None)
        ):
            for quantity in (key, *(["q mvar"] if key == "vm pu" and "q mvar" in row else [])):
                yield _value(sheet, line, f"{label(_EXPORTED[key], id_)} {quantity}", row[quantity], True)


def _typed(sheet: Sheet, rows: Sequence[Row], column: str | None, notes: list[str]) -> Iterator[Setting]:
    """Names down a column, perhaps in several blocks side by side; or along a row."""
    header: list[Any] = []
    numeric = [cells for _, cells in rows if any(_number(cell) is not None for cell in cells)]
    if numeric and all(_is_control(cells[-1]) and not any(map(_is_control, cells[:-1])) for cells in numeric):
        rows = [(line, [cells[-1], *cells[:-1]]) for line, cells in rows]  # the names stand last
    for k, (line, cells) in enumerate(rows):
        names = [place for place, cell in enumerate(cells) if _is_name(cell)]
        if all(_number(cell) is None for cell in cells):
            numbered = [cell for cell in cells if _is_name(cell) and re.search(r"\d", cell)]
            below = rows[k + 1][1] if k + 1 < len(rows) else []
            if (
                numbered
                and _is_control(numbered[-1])
                and not any(map(_is_control, below[1:]))
                and not _is_control(below[0] if below else "V1")
            ):
                yield from _along_a_row(sheet, cells, rows[k + 1 :], column, notes)
                return
            if not (names and _is_control(cells[names[0]])):
                header = cells
                continue
        if not names:
            raise sheet.error(line, "it has numbers but names no control")
        starts = [place for place in names if place == names[0] or _is_control(cells[place])]
        for first, end in zip(starts, [*starts[1:], len(cells)], strict=True):
            if _OUTCOME.fullmatch(words(cells[first])):
                notes.append(f"{sheet.name}: {cells[first]} is no control, and was passed over")
                continue
            titles = {
                place: str(header[place]) if place < len(header) else "" for place in range(first + 1, end)
            }
            places = {place: title for place, title in titles.items() if not _LIMIT.fullmatch(words(title))}
            unit = " ".join(
                str(cells[place])
                for place, title in places.items()
                if words(title) in ("unit", "units", "quantity")
            )
            sets = {at: title for at, title in places.items() if column or _number(cells[at]) is not None}
            chosen = _chosen(sheet, line, sets, column) or first + 1
            yield _value(sheet, line, f"{cells[first]} {unit}".strip(), cells[chosen] if chosen < end else "")


def _is_control(cell: Any) -> bool:
    """By its looks: a short word and a number, as in V2, Qc 10, T6-9 or "generator 2 vm_pu"."""
    return _is_name(cell) and bool(
        re.match(r"([vutqb]\w{0,3}|gen|generator|sgen|ext grid|tap|trafo\w*|shunt) ?\d", words(cell))
    )


def _chosen(sheet: Sheet, line: int, titles: dict[int, str], column: str | None) -> int | None:
    if column is not None:
        if not (found := [place for place, title in titles.items() if words(title) == words(column)]):
            raise InputError(f"{sheet.name}: {unknown('--column', column, filter(None, titles.values()))}")
        return found[0]
    if len(titles) > 1:
        choose = (
            f"choose with --column: {listing(titles.values())}"
            if all(titles.values())
            else "keep one, or head each and choose with --column"
        )
        raise sheet.error(line, f"there are several sets of settings; {choose}")
    return next(iter(titles), None)


def _along_a_row(
    sheet: Sheet, names: list[Any], rows: Sequence[Row], column: str | None, notes: list[str]
) -> Iterator[Setting]:
    rows = [row for row in rows if row[1] != names]
    titles = {k: "" if _is_control(names[0]) else str(cells[0]) for k, (_, cells) in enumerate(rows)}
    line, cells = rows[_chosen(sheet, rows[0][0], titles, column) or 0]
    exported = words(names[0]) == "scenario"
    for name, cell in zip(names, [*cells, *[""] * len(names)], strict=False):
        if _OUTCOME.fullmatch(words(name)):
            notes.append(f"{sheet.name}: {name} is no control, and was passed over")
        elif name != "" and (name != names[0] or _is_control(name)) and not (exported and cell == ""):
            yield _value(sheet, line, str(name), cell, exported)
