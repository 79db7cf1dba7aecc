"""How large each kind of input may be.

A reader needs many times a file's size in memory. Each limit keeps a densely written file of its kind
within 3 GB, and `ORPF_MEMORY_GB` moves them all in proportion.

The comment beside a limit gives the bytes of memory for each byte of the file. That is the growth of peak
resident memory while reading generated files of 0.2 to 7 MB, most of them with short numbers and no padding.
For CGMES and XIIDM it is that of a real grid of 87 and 34 MB. The highest figures come from very short lines,
which is why lines are limited too.
"""

import os
import zipfile
from io import BytesIO
from math import inf, isfinite
from pathlib import Path
from typing import NamedTuple

from orpf.errors import InputError

_USUAL_GB = 3.0
_MOST_BUSES = 300_000


class Size(NamedTuple):
    kind: str  # as a message names it
    megabytes: float
    lines: float = inf  # the most lines, for formats in which even a short line costs memory

    @property
    def most_bytes(self) -> int:
        return int(self.megabytes * 1e6 * _scale())

    def check(self, size: int) -> None:
        if size > self.most_bytes:
            raise _refusal(f"this is past the limit of {self.most_bytes / 1e6:.4g} MB for {self.kind}")

    def check_lines(self, count: int) -> None:
        if count > self.lines * _scale():
            raise _refusal(f"this is past the limit of {self.lines * _scale():,.0f} lines for {self.kind}")

    def check_text(self, text: str) -> None:
        self.check(len(text))
        self.check_lines(text.count("\n"))

    def check_archive(self, data: bytes) -> None:
        """Refuse a zip whose members' stated sizes are past the limit. `zipfile` never reads beyond them."""
        with zipfile.ZipFile(BytesIO(data)) as archive:
            self.check(sum(member.file_size for member in archive.infolist()))

    def read(self, path: Path) -> bytes:
        """Return a file's bytes, or refuse it if it is past the limit.

        A file that is too large is not opened, and a pipe, which has no size, is read only up to the limit.
        """
        self.check(path.stat().st_size)
        with path.open("rb") as file:
            data = file.read() if path.is_file() else file.read(self.most_bytes + 1)
        self.check(len(data))
        return data


MATPOWER = Size("a MATPOWER .m file", 50)  # 6 to 36
MAT_FILE = Size("a MAT-file, unpacked", 100)  # 10
PYPOWER = Size("a PYPOWER case", 3)  # 510
NET_JSON = Size("a pandapower JSON file", 70)  # 23
NET_WORKBOOK = Size("a pandapower workbook, unpacked", 150)  # 6
RAW = Size("a RAW file", 55, 600_000)  # 33 to 62
RAWX = Size("a RAWX file", 40)  # 22 to 39
CDF = Size("an IEEE CDF file", 20)  # 37
CGMES = Size("a CGMES set or another zip, unpacked", 170)  # 16
XIIDM = Size("an XIIDM file", 100)  # 16
UCTE = Size("a UCTE-DEF file", 20)  # not measured
ANY_GRID = Size("a grid file of any format", 100)
PROFILE = Size("a profile or an outage list", 150, 600_000)  # 9 to 126
PROFILE_WORKBOOK = Size("a workbook of a profile or an outage list, unpacked", 300, 600_000)  # 9
SETTINGS = Size("a table of settings", 30, 300_000)  # 125
SETTINGS_WORKBOOK = Size("a workbook of settings, unpacked", 100, 300_000)  # 10


def check_buses(count: int) -> None:
    if count > _MOST_BUSES * _scale():
        raise _refusal(f"{count:,} buses are past the limit of {_MOST_BUSES * _scale():,.0f}")


def _scale() -> float:
    text = os.environ.get("ORPF_MEMORY_GB") or str(_USUAL_GB)
    try:
        if isfinite(gigabytes := float(text)) and gigabytes > 0:
            return gigabytes / _USUAL_GB
    except ValueError:
        pass
    raise InputError(f"ORPF_MEMORY_GB must be a positive number, not {text[:40]!r}")


def _refusal(cause: str) -> InputError:
    gigabytes = _USUAL_GB * _scale()
    return InputError(f"{cause}; if you have more than {gigabytes:g} GB of memory, set ORPF_MEMORY_GB to it")
