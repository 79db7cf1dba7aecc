"""A batch folder: files that grow a line at a time, in the scenarios' order, under a manifest.

A kill can leave half a line, or one file a line ahead of another. What counts is the whole lines that all
files have, so no other record of progress is needed. findings.jsonl begins at the first row that has a
finding. From there on it has a line for every row, which is written before the row's other two.

Rows before the manifest's `findings_from` were solved by a release that recorded no findings. A resumed
folder keeps the columns that it was begun with.
"""

import csv
import io
import json
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain, islice, repeat
from math import isfinite, nan
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from zlib import crc32

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError
from orpf.files import check_folder
from orpf.reports.text.escape import marked, unmarked
from orpf.studies.batch.manifest import other_version, read_manifest
from orpf.studies.scenarios.findings import Record
from orpf.studies.scenarios.result import FINDINGS, MANIFEST, RESULTS, SETPOINTS, STATUSES, Batch, Row
from orpf.studies.scenarios.solver import Outcome, Solver

EARLIER = "earlier-"  # before the name of a file whose rows were solved again

_FINDINGS_VERSION = 1
_CHANGED = "was changed after orpf wrote it"
_READERS: dict[Any, Any] = {
    str: lambda cell: sys.intern(unmarked(cell)),
    int: int,
    int | None: int,
    float | None: float,
}


class Lines(NamedTuple):
    """What one scenario adds to the files."""

    cells: list[str]  # of results.csv
    numbers: str  # of setpoints.csv, with commas between them
    findings: Record | None


def as_lines(solver: Solver, outcomes: Iterable[Outcome]) -> Iterator[Lines]:
    form = ",".join(["%.9g"] * len(solver.setpoints.columns))
    for row, setpoints, _, findings in outcomes:
        values = [nan] * len(solver.setpoints.columns) if setpoints is None else setpoints.tolist()
        numbers = form % tuple(values)
        if "n" in numbers:  # nan or inf
            numbers = ",".join([f"{value:.9g}" if isfinite(value) else "" for value in values])
        yield Lines(list(map(_cell, row)), numbers, findings)


def as_row(cells: Sequence[str]) -> Row:
    """Return the row that these cells of results.csv give. An older folder has fewer cells."""
    pairs = zip(cells, Row.__annotations__.values(), strict=False)
    values: Any = (_READERS[kind](cell) if cell or kind in (str, int) else None for cell, kind in pairs)
    return Row(*values)


@dataclass
class Folder:
    """The open files of a batch, which keep the columns that they were begun with."""

    path: Path
    files: Sequence[BinaryIO]  # results.csv and setpoints.csv
    done: int  # how many rows they have
    width: int  # how many columns results.csv has
    places: list[int] | None  # of the stored set-points among today's, if those differ; -1 for one that went
    has_findings: bool

    def append(self, lines: Lines) -> None:
        cells, numbers, findings = lines
        if self.places is not None:
            values = [*numbers.split(","), ""]
            numbers = ",".join(values[place] for place in self.places)
        texts = _line(cells[: self.width]), _opening(cells[0]) + f"{numbers}\n".encode()
        with _writing(self.path, "; the rows so far are kept, and the same command resumes the batch"):
            if findings or self.has_findings:
                self.has_findings = True
                with (self.path / FINDINGS).open("ab") as own:
                    own.write(_findings_line(self.done, unmarked(cells[0]), findings or {}))
            for file, text in zip(self.files, texts, strict=True):
                file.write(text)
                file.flush()
        self.done += 1


def stored_setpoints(path: Path, rows: int, columns: Sequence[str]) -> Iterator[Floats]:
    """Yield these set-points of each of the folder's first rows, with NaN for what it lacks."""
    with _writing(path), (path / SETPOINTS).open(encoding="utf-8") as file:
        lines = csv.DictReader(line for line in file if line.endswith("\n"))
        for row in islice(chain(lines, repeat({})), rows):
            try:
                yield np.array([float(row.get(_cell(column)) or nan) for column in columns])
            except ValueError:
                raise InputError(f"{path / SETPOINTS}: line {lines.line_num} {_CHANGED}") from None


def is_begun(path: Path) -> bool:
    """Return whether the folder holds a batch, and refuse it if other files are in the way of one."""
    with _writing(path):
        if (path / MANIFEST).exists():
            return True
        check_folder(path)
        for name in (RESULTS, SETPOINTS, FINDINGS):
            if (path / name).exists():
                raise InputError(f"{path}: it has a {name} that belongs to no batch; choose another --out")
    return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Make the folder, and hold it against other runs."""
    with ExitStack() as stack:
        with _writing(path):
            path.mkdir(parents=True, exist_ok=True)
            _lock(stack.enter_context((path / ".lock").open("ab")), path)
        yield


def keep_rows(path: Path, count: int, copy: bool) -> None:
    """Cut the CSV files after `count` rows, or empty them if that is 0. With `copy`, keep the old files."""
    with _writing(path):
        if copy and (path / FINDINGS).exists():  # `open_folder` cuts it to the rows that are left
            shutil.copyfile(path / FINDINGS, path / f"{EARLIER}{FINDINGS}")
        for name in (SETPOINTS, RESULTS):
            if (path / name).exists():
                if copy:
                    shutil.copyfile(path / name, path / f"{EARLIER}{name}")
                with (path / name).open("r+b") as file:
                    file.truncate(sum(map(len, islice(file, count and count + 1))))


@contextmanager
def open_folder(path: Path, labels: Sequence[str], setpoints: Sequence[str]) -> Iterator[Folder]:
    """Begin or resume the rows of a folder that is locked and has its manifest."""
    with ExitStack() as stack:
        with _writing(path):
            files = [stack.enter_context(_appending(path / name)) for name in (RESULTS, SETPOINTS)]
            width = _known_width(_header(files[0])) or len(Row._fields)
            names, stored = ["scenario", *map(_cell, setpoints)], _header(files[1])
            places = None
            if stored[:1] == ["scenario"] and stored != names and "resumed" in read_manifest(path):
                places = [names.index(name) - 1 if name in names else -1 for name in stored[1:]]
            headers = _line(Row._fields[:width]), _line(names if places is None else stored)
            ends = [_line_ends(file, header, labels) for file, header in zip(files, headers, strict=True)]
            done = _cut_findings(path, labels[: min(map(len, ends)) - 1])
            for file, end in zip(files, ends, strict=True):
                file.truncate(end[done])
        yield Folder(path, files, done, width, places, (path / FINDINGS).exists())


@contextmanager
def _appending(path: Path) -> Iterator[BinaryIO]:
    file = path.open("a+b")
    try:
        yield file
    finally:
        with suppress(OSError):  # every line was flushed, so this can only repeat an error that was reported
            file.close()


def read_batch(folder: str | Path) -> Batch:
    """Return a folder's whole rows so far, even while a run is writing more."""
    folder = Path(folder)
    manifest, path, rows = read_manifest(folder), folder / RESULTS, []
    try:
        with path.open(encoding="utf-8-sig") as file:
            lines = csv.reader(line for line in file if line.endswith("\n"))
            if not (width := _known_width(next(lines, Row._fields))):
                raise ValueError
            for cells in lines:
                rows.append(as_row(cells))
                if len(cells) != width or rows[-1].status not in STATUSES:
                    raise ValueError
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except (ValueError, TypeError, csv.Error):
        raise InputError(f"{path}: line {max(lines.line_num, 1)} {_CHANGED}") from None
    found = _whole_findings(folder, manifest, [row.scenario for row in rows])
    return Batch(folder, manifest, rows, {row: line for row, line, is_filled in found if is_filled})


def _findings_line(row: int, scenario: str, findings: Record) -> bytes:
    record = {"format_version": _FINDINGS_VERSION, "row": row, "scenario": scenario} | findings
    return f"{json.dumps(record | {'crc32': _checksum(record)}, separators=(',', ':'))}\n".encode()


def _checksum(record: Record) -> int:
    return crc32(json.dumps(record).encode())


def _whole_findings(
    folder: Path, manifest: dict[str, Any], labels: Sequence[str]
) -> Iterator[tuple[int, bytes, bool]]:
    """Yield the whole lines of these first rows: each one's row, its text, and whether it has a finding."""
    path, last = folder / FINDINGS, -1
    try:
        with suppress(FileNotFoundError), path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n") or last + 1 == len(labels):
                    return
                record = json.loads(line)
                if (version := record["format_version"]) != _FINDINGS_VERSION:
                    raise other_version(path, version, _FINDINGS_VERSION)
                checksum, row = record.pop("crc32"), record["row"]
                follows = number == 1 or last < row <= max(last + 1, manifest.get("findings_from", row))
                if checksum != _checksum(record) or not follows:
                    raise ValueError
                if row >= len(labels):
                    return
                if record["scenario"] != printable(labels[row]):
                    raise ValueError
                last = row
                yield row, line, "keys" in record
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except InputError:  # which is a ValueError too
        raise
    except (ValueError, TypeError, LookupError, RecursionError):
        raise InputError(f"{path}: line {number} {_CHANGED}") from None


def _cut_findings(folder: Path, labels: Sequence[str]) -> int:
    """Cut findings.jsonl after the rows that the CSV files have, and return how many all three have."""
    if not (path := folder / FINDINGS).exists():
        return len(labels)
    manifest, size, done = read_manifest(folder), 0, 0
    for row, line, _ in _whole_findings(folder, manifest, labels):
        size, done = size + len(line), row + 1
    if size:
        os.truncate(path, size)
    else:
        path.unlink()
    return max(done, min(manifest.get("findings_from", 0), len(labels)))


def _header(file: BinaryIO) -> list[str]:
    file.seek(0)
    line = file.readline()
    with suppress(csv.Error):
        return next(csv.reader([line.decode(errors="replace")])) if line.endswith(b"\n") else []
    return []


def _known_width(header: Sequence[str]) -> int:
    """Return how many of today's columns results.csv has, or 0 if this is not its header."""
    known = len(header) > Row._fields.index("message") and tuple(header) == Row._fields[: len(header)]
    return len(header) if known else 0


def _line_ends(file: BinaryIO, header: bytes, labels: Sequence[str]) -> list[int]:
    """Return the offset after the header and after each whole row. A file with no header gets one."""
    file.seek(0)
    ends = [0]
    for number, line in enumerate(file):
        if not line.endswith(b"\n"):
            break
        if number > len(labels) or not line.startswith(_openings(labels[number - 1]) if number else header):
            raise changed_line(Path(file.name), number + 1)
        ends.append(ends[-1] + len(line))
    if len(ends) == 1:
        file.truncate(0)
        file.write(header)
        file.flush()
        ends.append(len(header))
    return ends[1:]


def changed_line(path: Path, number: int) -> InputError:
    return InputError(f"{path}: line {number} {_CHANGED}, so the batch cannot resume")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.12g}" if isfinite(value) else ""
    if isinstance(value, str):
        return marked(printable(value))
    return "" if value is None else str(value)


def printable(text: str) -> str:
    """Return the text as a folder keeps it, on one line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _opening(cell: str) -> bytes:
    return _line([cell, ""])[:-1]


def _openings(label: str) -> tuple[bytes, bytes]:
    """Return how a scenario's line may begin. Earlier releases did not mark a name like a formula."""
    return _opening(_cell(label)), _opening(printable(label))


@contextmanager
def _writing(path: Path, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}{remedy}") from None


def _lock(file: BinaryIO, path: Path) -> None:
    """Lock the file against other runs. The system lifts the lock when the process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"{path}: another batch is writing to this folder") from None
    except OSError:
        pass  # some network file systems have no locks
