"""The digests by which a batch folder knows its grid."""

from collections.abc import Iterable
from dataclasses import fields
from hashlib import sha256
from typing import Any

import numpy as np

from orpf.cases.grid import Grid

_TABLES = ("buses", "aliases", "loads", "generators", "branches", "taps", "shunts")
_DETAILS = (  # this list is frozen too
    *("uneven", "min_fraction", "locked", "stepless", "magnetising_pu", "correction"),
    *("current_pu", "admittance_pu", "remote", "q_exponent", "q_per_p"),
)
_LABELS = ("area", "zone", "share", "source_holds", "no_exchange")


def describe_grid(grid: Grid) -> dict[str, Any]:
    return {"grid_sha256": digest(_grid_arrays(grid)), "details_sha256": digest(_detail_arrays(grid))}


def _grid_arrays(grid: Grid) -> Iterable[Any]:
    """Every release must find the same digest, so a new column is optional, and counts among the details."""
    yield grid.base_mva
    for table in (getattr(grid, name) for name in _TABLES):
        skipped = ("name", "x", "y", *table.optional_columns())
        yield from (getattr(table, each.name) for each in fields(table) if each.name not in skipped)


def _detail_arrays(grid: Grid) -> Iterable[Any]:
    for table in (getattr(grid, name) for name in _TABLES):
        for name in (*_DETAILS, *_LABELS):
            if name in table.optional_columns():
                yield getattr(table, name)


def digest(arrays: Iterable[Any]) -> str:
    total = sha256()
    for array in map(np.asarray, arrays):
        total.update(repr(array.tolist()).encode())
    return total.hexdigest()
