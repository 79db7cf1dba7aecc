"""Parsing the text of a RAW file into records, and writing it back with only the changed fields.

Sections are known by their position, so comments may say anything. The two title lines must be present, but
may be blank. A file of revision 36 may lack the sections that it added. If its branch records are those of
35, with no field BP, they are read as such, but switches and switched shunts in that layout are refused.
"""

import re
from collections.abc import Iterator
from math import ceil
from typing import Any

import numpy as np

from orpf.cases.raw.layouts import ADDED_IN_36, NEWEST, SUBSTATION, Section, sections
from orpf.cases.raw.records import Raw, Records
from orpf.errors import InputError
from orpf.text import lossless

_REVISIONS = range(20, NEWEST + 1)
# Commas or blanks part the fields, two commas leave one blank, and a slash starts a comment.
_FIELD = re.compile(r"""[ \t]*+('[^']*+'|"[^"]*+"|[^,/ \t\r\n]*+)[ \t]*+(,?)""")
_PLAIN = re.compile(r"""(?:[ \t]*+(?:'[^',]*+'|[^,/'" \t]*+)[ \t]*+(?:,|$))*+""")
_BUS_RECORD = re.compile(r"""\s*[1-9][0-9]*[\s,]+(?:'[^']*'|"[^"]*")[\s,]+[0-9.]+[\s,]+[1-4](?:[\s,]|$)""")
_BUS_TYPES = ("1", "2", "-2", "3", "4")
_CUT_SHORT_HINT = "is it cut short?"


def _spans(line: str) -> list[tuple[int, int]]:
    spans, at = [], 0
    while (match := _FIELD.match(line, at)) and (match[1] or match[2]):
        spans.append(match.span(1))
        at = match.end()
    return spans


def _fields(line: str) -> list[str]:
    if _PLAIN.fullmatch(line):  # most lines, and several times as fast
        return [part.strip() for part in line.split(",")]
    return [line[start:end] for start, end in _spans(line)]


def parse_raw(text: str, data: bytes) -> Raw:
    """Parse a RAW file's decoded `text`. Its bytes, `data`, are kept for writing it back."""
    reader = _Reader(text.replace("\xa0", " ").split("\n"))
    header, notes = Records("case", ("ic", "sbase", "rev", "xfrrat", "nxfrat")), []
    header.rows, header.lines = [reader.record()], [reader.at - 1]
    stated = re.search(r"PSS\S*?E[- ]([23][0-9])", reader.lines[header.lines[0]], re.IGNORECASE)
    reader.pass_titles()
    if not (revision := int(header.whole("rev", int(stated[1]) if stated else 0)[0])):
        revision = reader.guess_revision()
        notes.append(f"the file states no revision, and is read as revision {revision}")
    if revision not in _REVISIONS:
        raise InputError(
            f"this RAW file is of revision {revision}, and only {_REVISIONS[0]} to {_REVISIONS[-1]} are read"
        )
    if revision in (27, 28):  # programs disagree on what these two hold
        revision = reader.guess_revision(newest=28)
    tables = reader.tables(revision, notes)
    if revision >= 36:
        _settle_layouts_of_35(tables)
    return Raw(revision, header, tables, lambda: _rendered(data, revision, tables, reader.ends), notes=notes)


def _settle_layouts_of_35(tables: dict[str, Records]) -> None:
    """Guard against records of revision 35 in a file that states 36, whose fields would be misplaced."""
    for records, key in ((tables["sysswd"], "rsetnam"), (tables["swshunt"], "name")):
        numeric = [bool(re.fullmatch(r"[-+0-9.eE]+", cell or "")) for cell in records.cells(key)]
        cause = f"has a number where revision 36 has {key.upper()}; is the file of revision 35?"
        records.refuse(np.array(numeric, bool), cause)
    # BP, which is 0 or 1, now stands where MET did, which is 1 or 2. No grid has all its lines bypassed.
    lines = tables["acline"]
    flags, ends = ({cell or "" for cell in lines.cells(key)} for key in ("bp", "met"))
    if flags == {"1"} or not (flags <= {"", "0", "1"} and ends <= {"", "1", "2"}):
        del lines.places["met"], lines.places["bp"]


class _Reader:
    def __init__(self, lines: list[str]) -> None:
        self.lines, self.at, self.closed = lines, 0, False
        self.ends: dict[str, int] = {}  # the line that ends each section

    def record(self) -> list[str]:
        """Return the fields of the next line that has any, or none at the file's end or its closing Q."""
        while self.at < len(self.lines) and not self.closed:
            line, self.at = self.lines[self.at].strip(), self.at + 1
            if not line.startswith("@!") and (fields := _fields(line) if line else []):
                self.closed = fields[0] in ("Q", "q") and not any(fields[1:])
                return [] if self.closed else fields
        return []

    def continuation(self) -> list[str]:
        """Return the fields of a record's next line, which may be blank."""
        while self.at < len(self.lines):
            line, self.at = self.lines[self.at].strip(), self.at + 1
            if not line.startswith("@!"):
                return _fields(line)
        raise InputError(f"the file ends inside a record; {_CUT_SHORT_HINT}")

    def pass_titles(self) -> None:
        for _ in range(2):
            self.continuation()
            if _BUS_RECORD.match(self.lines[self.at - 1]):
                raise InputError(
                    f"line {self.at}: this is a bus record, but two title lines, which "
                    f"may be blank, must come first"
                )

    def peek(self) -> list[str]:
        at, fields = self.at, self.record()
        self.at, self.closed = at, False
        return fields

    def guess_revision(self, newest: int = 33) -> int:
        bus = [*self.peek(), *[""] * 10]
        if bus[9].startswith(("'", '"')) or (bus[1] in _BUS_TYPES and bus[3] not in _BUS_TYPES):
            return 23  # the type came second, and the name tenth
        # Up to revision 30, a bus's voltage is its ninth field, after its shunt. Later it is the eighth.
        if newest > 30 and ("." in bus[7] or not bus[8] or len(bus) > 21):
            return 33
        if self._branches_have_ratios():
            return 26
        # Revision 28 gave a switched shunt a name, and 30 put one more number before that.
        named = any(re.match(r"\s*([-0-9.]+\s*,\s*){5}'", line) for line in self.lines)
        if newest == 28:
            return 28 if named else 27
        return 29 if named else 30

    def _branches_have_ratios(self) -> bool:
        """Whether branch records hold a ratio and an angle, which move the status from field 14 to 16."""
        at = self.at
        branches = [list(self._records()) for _ in ("bus", "load", "generator", "acline")][-1]
        self.at, self.closed = at, False
        in_service = [any(fields[place : place + 1] == ["1"] for fields in branches) for place in (13, 15)]
        return in_service == [False, True]

    def tables(self, revision: int, notes: list[str]) -> dict[str, Records]:
        order = sections(revision)
        tables = {each.name: Records(each.name, " ".join(each.lines).split()) for each in order}
        tables |= {name: Records(name, fields.split()) for name, fields in SUBSTATION.items()}
        tables["swdratnam"] = self._settings()
        # Position tells the sections. Only in a file that lacks some can the comments say which.
        ends = sum(bool(re.fullmatch(r"\s*0[\s,]*(/.*)?", line)) for line in self.lines[self.at :])
        waiting, last = list(order), "owner" if revision in (29, 30) else "swshunt"
        optional = ("gne", "indmach", "sub", *ADDED_IN_36)
        by_comment = ends < sum(each.name not in optional for each in order) + 3 * (revision >= 34)
        while waiting:
            section = waiting.pop(0)
            if section.name in ADDED_IN_36 and re.fullmatch(r"[1-9][0-9]*", "".join(self.peek()[:1])):
                continue  # a number opens the next section, so the file lacks this one
            if not self._read(section, tables):
                break
            self.ends[section.name] = self.at - 1
            comment = self.lines[self.at - 1].upper().rpartition("BEGIN")
            named = [
                each
                for each in waiting
                if comment[1] and re.match(rf"\w*\s+(OF\s+)?({each.words})", comment[2])
            ]
            if named and by_comment:
                waiting.sort(
                    key=lambda each: (each is not named[0], order.index(each) < order.index(named[0]))
                )
        if revision < 27 and "acline" in self.ends and max(self.ends.values()) == self._last_line():
            if last not in self.ends:  # such files often stop after the last section that they use
                notes.append("the file stops before its switched shunts, and is read as having none")
        elif not self.closed and last not in self.ends:
            raise InputError(
                f"the file ends before its last section, and with no line 'Q'; {_CUT_SHORT_HINT}"
            )
        if any(fields[0] != "0" for fields in iter(self.record, [])):
            notes.append(f"what follows the last section of revision {revision} is not read")
        return tables

    def _last_line(self) -> int:
        return max(at for at, line in enumerate(self.lines) if line.strip(" \t\x1a"))

    def _settings(self) -> Records:
        """Skip the settings and the line 0 that open newer files, and return the units of switch ratings."""
        units = Records("swdratnam", ("keyword", "irate", "rnam", "rtyp"))
        while (fields := self.peek()) and fields[0][:1].isalpha():
            self.record()
            if fields[0].upper() == "SWDRATNAM":
                units.rows.append(fields)
                units.lines.append(self.at - 1)
        if self.peek()[:1] == ["0"]:
            self.record()
        return units

    def _records(self) -> Iterator[list[str]]:
        while (fields := self.record()) and fields[0] != "0":
            yield fields
        self._ended = bool(fields)

    def _read(self, section: Section, tables: dict[str, Records]) -> bool:
        """Read one section into `tables`. Return False if the file ends before the section does."""
        records, widths = tables[section.name], [len(line.split()) for line in section.lines]
        for fields in self._records():
            line, rows = self.at - 1, [fields]
            if section.name == "impcor":
                rows = self._corrections(fields, is_complex="sysswd" in tables)
            elif len(widths) > 1:
                two_windings = section.name == "transformer" and [*fields, "", ""][2] in ("", "0")
                lines = [fields, *(self.continuation() for _ in widths[1 + two_windings :])]
                rows = [[]]
                for cells, width in zip(lines, widths, strict=False):
                    rows[0] += (cells + [""] * width)[:width]
            records.rows += rows
            records.lines += [line] * len(rows)
            if section.name == "sub":
                self._substation(fields[0], tables)
            for _ in range(self._further_lines(section.name, fields)):
                self.continuation()
        return self._ended

    def _further_lines(self, name: str, fields: list[str]) -> int:
        """Return how many more lines belong to a record of a kind that is skipped."""
        try:
            if name == "ntermdc":
                return sum(int(each or 0) for each in fields[1:4])
            if name == "gne":
                return 1 + sum(ceil(int(each or 0) / 10) for each in fields[3 + int(fields[2] or 1) :][:3])
        except (ValueError, IndexError):
            raise InputError(f"line {self.at}: this record must give the counts of its parts") from None
        return 0

    def _corrections(self, fields: list[str], is_complex: bool) -> list[list[str]]:
        """Return one row for each point of an impedance correction table.

        A complex table runs on over several lines, with six points on each, until a point of zeros.
        """
        points, width = fields[1:], 2 + is_complex
        while is_complex and len(points) % 18 == 0 and any(cell.strip("0.+-") for cell in points[-3:]):
            if not _continues_table(self.peek()):
                break
            points += self.record()
        return [[fields[0], *points[k : k + width]] for k in range(0, len(points), width)]

    def _substation(self, number: str, tables: dict[str, Records]) -> None:
        for name in SUBSTATION:
            for fields in self._records():
                if name == "subterm":
                    buses = {"B": 1, "2": 1, "3": 2}.get([*fields, "", ""][2].strip("'\" ").upper(), 0)
                    fields = [*fields[:3], [*fields, *[""] * 6][3 + buses], *fields[3 : 3 + buses]]
                tables[name].rows.append([number, *fields])
                tables[name].lines.append(self.at - 1)


def _continues_table(fields: list[str]) -> bool:
    """Say whether a line has more points of an impedance table. Its last zeros may be omitted.

    A new table begins with a whole number, a tap and a factor that is not 0. A lone 0 ends the section.
    """
    if len(fields) % 3 == 0 or "." in fields[0]:
        return True
    return len(fields) > 1 and not "".join(fields[2:3]).strip("0.+-")


def _rendered(data: bytes, revision: int, tables: dict[str, Records], ends: dict[str, int]) -> bytes:
    text, encode = lossless(data)
    lines = re.findall(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++", text)
    for section in sections(revision):
        records = tables[section.name]
        places = {
            key: (k, place) for k, line in enumerate(section.lines) for place, key in enumerate(line.split())
        }
        for row, key in (each for each in records.changed if each[0] < len(records.lines)):
            at, (further, place) = records.lines[row], places[key]
            while further:
                at += 1
                further -= not lines[at].lstrip().startswith("@!")
            lines[at] = _with_field(lines[at], place, _cell(records.rows[row][records.places[key]]))
    for name, at in ends.items():
        ending = lines[0][len(lines[0].rstrip("\r\n")) :]
        new = (",".join(map(_cell, cells)) + ending for cells in tables[name].rows[len(tables[name].lines) :])
        lines[at] = "".join(new) + lines[at]
    return encode("".join(lines))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}'"
    return str(value) if isinstance(value, int) else repr(float(f"{value:.11g}"))


def _with_field(line: str, place: int, cell: str) -> str:
    spans = _spans(line)
    if place < len(spans):
        return line[: spans[place][0]] + cell + line[spans[place][1] :]
    end = spans[-1][1] if spans else 0
    return (
        line[:end]
        + "," * (place - max(len(spans) - 1, 0))
        + cell
        + line[end:].lstrip(" \t").removeprefix(",")
    )
