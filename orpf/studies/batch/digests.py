"""The digests by which a batch folder knows its inputs."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orpf.cases.elements import Elements
from orpf.cases.formats import read_bytes
from orpf.cases.grid import Grid
from orpf.cases.profiles.profile import Profile
from orpf.cases.sources import is_builtin, is_net
from orpf.studies.batch.scenarios import Scenarios
from orpf.studies.inputs.request import Options

DEFAULT = ""  # in the place of the digest of a column that holds its default in every row
_COSMETIC = ("name", "x", "y")

# What versions 0.1 and 0.2 put into their digests. These lists are frozen.
_TABLES = ("buses", "aliases", "loads", "generators", "branches", "taps", "shunts")
DETAILS = (
    *("uneven", "min_fraction", "locked", "stepless", "magnetising_pu", "correction"),
    *("current_pu", "admittance_pu", "remote", "q_exponent", "q_per_p"),
)
_LABELS = ("area", "zone", "share", "source_holds", "no_exchange")


class Given(NamedTuple):
    grid: Grid  # as its source has it
    options: Options
    scenarios: Scenarios


def describe_digests(given: Given) -> dict[str, Any]:
    scenarios = given.scenarios
    elements = [] if isinstance(scenarios, Profile) else [_plain(outage) for outage in scenarios.items]
    return whole_digests(given.grid) | {
        "columns_sha256": column_digests(given.grid),
        "source_sha256": _source_digest(given.options.study.case),
        "scenarios_sha256": scenarios_digest(scenarios),
        "outages_sha256": _of_text(repr(elements)),
    }


def column_digests(grid: Grid) -> dict[str, str]:
    """By name, so that a column which a later release adds changes no other digest."""
    found = {name: _of_text(repr(float(getattr(grid, name)))) for name in ("base_mva", "enforces_q_limits")}
    for name, table in vars(grid).items():
        for column in fields(table) if isinstance(table, Elements) else ():
            if column.name not in _COSMETIC:
                found[f"{name}.{column.name}"] = _column_digest(getattr(table, column.name), column.default)
    return found


def whole_digests(grid: Grid) -> dict[str, str]:
    """The only ones that folders of versions 0.1 (the first) and 0.2 (both) have."""
    return {"grid_sha256": _digest(grid_arrays(grid)), "details_sha256": _digest(detail_arrays(grid))}


def scenarios_digest(scenarios: Scenarios) -> str:
    return _digest(_scenario_arrays(scenarios))


def grid_arrays(grid: Grid) -> Iterator[Any]:
    yield grid.base_mva
    for table in (getattr(grid, name) for name in _TABLES):
        skipped = (*_COSMETIC, *table.optional_columns())
        yield from (getattr(table, each.name) for each in fields(table) if each.name not in skipped)


def detail_arrays(grid: Grid, names: Iterable[str] = (*DETAILS, *_LABELS)) -> Iterator[Any]:
    for table in (getattr(grid, name) for name in _TABLES):
        yield from (getattr(table, name) for name in names if name in table.optional_columns())


def _scenario_arrays(scenarios: Scenarios) -> Iterator[Any]:
    yield list(scenarios.labels)
    if isinstance(scenarios, Profile):
        yield scenarios.hours
        if scenarios.probabilities is not None:
            yield from ("probability", scenarios.probabilities)
        for key, (columns, rows) in sorted(scenarios.targets.items()):
            for row, column in sorted(zip(rows.tolist(), columns.tolist(), strict=True)):
                yield from (f"{key} {row}", scenarios.values[:, column])


def _source_digest(case: Any) -> str | None:
    """Of what the user gave, before any reader. It tells a corrected reader from an edited grid."""
    if is_builtin(case):
        return _of_text(case)
    if isinstance(case, str | os.PathLike):
        path = Path(case).expanduser()
        return sha256(read_bytes(path)).hexdigest() if path.is_file() else None  # a pipe is spent
    if not is_net(case):
        return None
    parts = [case.get(key) for key in ("sn_mva", "f_hz", "user_pf_options")]
    for key, table in case.items():
        if hasattr(table, "columns") and len(table) and not key.startswith(("res_", "_")):
            cells = table.to_numpy(object).tolist()
            if "object" in table:  # a characteristic, whose points are among its attributes
                cells = [cells, [getattr(each, "__dict__", each) for each in table["object"]]]
            parts.append([key, table.index.tolist(), table.columns.tolist(), cells])
    return _of_text(repr(parts))


def _column_digest(values: Any, default: Any) -> str:
    if np.all((values == default) | ((values != values) & (default != default))):  # NaN equals nothing
        return DEFAULT
    if values.dtype.kind not in "fc":
        return _of_text(repr([_plain(value) for value in values.tolist()]))
    parts = np.array([values.real, values.imag], "<f8") + 0.0  # zeros and NaNs lose their signs
    return sha256(np.where(np.isnan(parts), np.nan, parts).tobytes()).hexdigest()


def _plain(value: Any) -> Any:
    """A record counts by the fields that are not at their default, so that it may gain more."""
    if is_dataclass(value):
        defaults = {each.name: each.default for each in fields(value)}
    elif hasattr(value, "_fields"):
        defaults = dict.fromkeys(value._fields) | value._field_defaults
    elif isinstance(value, tuple):
        return [_plain(each) for each in value]
    else:
        return value.item() if isinstance(value, np.generic) else value
    given = {name: getattr(value, name) for name in sorted(defaults)}
    return {name: _plain(each) for name, each in given.items() if each != defaults[name]}


def _of_text(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()


def _digest(arrays: Iterable[Any]) -> str:
    digest = sha256()
    for array in arrays:  # one at a time: the text of a year's profile is hundreds of MB
        digest.update(repr(np.asarray(array).tolist()).encode(errors="replace"))
    return digest.hexdigest()
