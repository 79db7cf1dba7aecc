"""Grids kept as plain arrays in the user's cache folder. Any fault here only costs a conversion."""

import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from orpf.cases.grid import Elements, Grid
from orpf.errors import InputError
from orpf.files import atomic

FORMAT_VERSION = 1

_TABLES: dict[str, Any] = {
    field.name: field.type
    for field in fields(Grid)
    if isinstance(field.type, type) and issubclass(field.type, Elements)
}


def write(grid: Grid, path: Path) -> None:
    """One record array to a table: each member of an archive costs time to open."""
    header = {field.name: getattr(grid, field.name) for field in fields(Grid) if field.name not in _TABLES}
    arrays: dict[str, Any] = {"header": np.array(json.dumps({"format_version": FORMAT_VERSION, **header}))}
    for key, kind in _TABLES.items():
        columns = {field.name: getattr(getattr(grid, key), field.name) for field in fields(kind)}
        arrays[key] = np.empty(len(columns["id"]), [(name, values.dtype) for name, values in columns.items()])
        for name, values in columns.items():
            arrays[key][name] = values
    with suppress(InputError), atomic(path) as scratch:
        np.savez(scratch, **arrays)


def read(path: Path) -> Grid | None:
    """The grid, or None if the file is missing, damaged (the archive has checksums) or of another version."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].item())
            if header.pop("format_version") != FORMAT_VERSION:
                return None
            for key, kind in _TABLES.items():
                records = archive[key]
                header[key] = kind(**{field.name: records[field.name].copy() for field in fields(kind)})
        return Grid(**header | {"notes": tuple(header["notes"])})
    except Exception:  # zipfile, numpy and json each have several ways to say "damaged"
        return None
