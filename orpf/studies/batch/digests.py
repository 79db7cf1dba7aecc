"""The inputs of a batch, with digests of each as it was given and as it was read.

Together they tell an edited input from a corrected reader. Folders store them, so no formula may change.

A grid counts by each column that was read, but by its names only if a study has rules. A profile or a list of
outages, with its .sub file, counts by what was read from it. A study or a preset counts by its options, rules
and parameters. So these may be moved or saved anew. A user's method counts by its file, and by the files
beside it that it imports.
"""

import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from hashlib import file_digest, sha256
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from orpf.cases.powsybl.files import is_set
from orpf.cases.sources import is_builtin, is_net
from orpf.files import outage_files
from orpf.formulation.own.quantities import fingerprint
from orpf.grid.elements import Elements
from orpf.grid.grid import Grid
from orpf.grid.outages import Outages
from orpf.inputs.outages.reading import EVERY
from orpf.inputs.own_files import FileWay
from orpf.inputs.profiles.opening import CONTROLLERS
from orpf.inputs.profiles.time_steps import Profile
from orpf.inputs.request import Options
from orpf.options.ways import OwnWay
from orpf.solvers.catalogue.parameters import psi_fingerprints
from orpf.solvers.catalogue.plugins import origin
from orpf.studies.batch.functions import as_written
from orpf.studies.scenarios.solver import Scenarios

Entry = dict[str, str | None]  # a name, and a digest if one can be had

DEFAULT = ""  # in the place of the digest of a column that holds its default in every row

# The columns in the two digests of a whole grid, which are all that versions 0.1 and 0.2 stored.
# These lists are frozen: a new column gets a digest of its own.
WHOLE = {
    "grid_sha256": {
        "buses": "id base_kv vm_pu va_rad vmin_pu vmax_pu fixed_shunt_pu is_slack is_internal",
        "aliases": "id bus",
        "loads": "id bus p_pu q_pu",
        "generators": "id bus p_pu q_pu qmin_pu qmax_pu vm_pu regulates is_slack",
        "branches": "id from_bus to_bus impedance_pu reverse_impedance_pu from_shunt_pu to_shunt_pu "
        "from_ratio to_ratio shift_rad from_rating_pu to_rating_pu rates_current",
        "taps": "id branch at_to_end min_ratio max_ratio step position",
        "shunts": "id bus full_pu fraction steps",
    },
    "details_sha256": {
        "buses": "area zone",
        "loads": "current_pu admittance_pu",
        "generators": "remote q_exponent q_per_p share source_holds no_exchange",
        "taps": "uneven locked magnetising_pu correction",
        "shunts": "uneven min_fraction locked stepless",
    },
}


class Given(NamedTuple):
    """The inputs of a batch, as the user gave them and as they were read."""

    loaded: Grid  # as its source has it
    grid: Grid  # with the options and the rules written into it
    options: Options
    scenarios: Scenarios
    secured: Outages | None  # the list of --secure
    keywords: dict[str, Any]  # the batch's own options and the method, before any file was read


def describe_digests(given: Given) -> dict[str, Any]:
    """Return the manifest's digests of what was read: the grid, the scenarios and the outages."""
    grid, scenarios, secured = given.loaded, given.scenarios, given.secured
    return {
        "grid_sha256": _digest([grid.base_mva, *_arrays(grid, WHOLE["grid_sha256"])]),
        "details_sha256": _digest(_arrays(grid, WHOLE["details_sha256"])),
        "columns_sha256": _column_digests(grid, with_names=bool(given.options.setup.rules)),
        "scenarios_sha256": _digest(_scenario_arrays(scenarios)),
        "outages_sha256": _outages_digest(None if isinstance(scenarios, Profile) else scenarios),
        "net_steps_sha256": _digest(_net_arrays(scenarios)),
        "secure_sha256": _outages_digest(secured),
        "code_sha256": _code_digest(),
        "own_functions": {
            what: fingerprint(function, given.grid)
            for what, function in given.options.setup.own_functions.items()
        }
        | psi_fingerprints(given.options.method),
    }


def _column_digests(grid: Grid, with_names: bool) -> dict[str, str]:
    """Digest each column, so that a later release may add more. A study's rules can select by name."""
    found = {
        name: _text_digest(repr(float(getattr(grid, name)))) for name in ("base_mva", "enforces_q_limits")
    }
    cosmetic = ("x", "y") if with_names else ("x", "y", "name")
    for name, table in vars(grid).items():
        for column in fields(table) if isinstance(table, Elements) else ():
            if column.name not in cosmetic:
                found[f"{name}.{column.name}"] = _column_digest(getattr(table, column.name), column.default)
    return found


@cache
def _code_digest() -> str:
    """Digest orpf itself, as a correction need not come with a new version number."""
    package, digest = Path(__file__).parents[2], sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _arrays(grid: Grid, columns: dict[str, str]) -> Iterator[Any]:
    for table, names in columns.items():
        yield from (getattr(getattr(grid, table), name) for name in names.split())


def _scenario_arrays(scenarios: Scenarios) -> Iterator[Any]:
    yield list(scenarios.labels)
    if isinstance(scenarios, Profile):
        yield scenarios.hours
        if scenarios.probabilities is not None:
            yield from ("probability", scenarios.probabilities)
        for key, (columns, rows) in sorted(scenarios.targets.items()):
            for row, column in sorted(zip(rows.tolist(), columns.tolist(), strict=True)):
                yield from (f"{key} {row}", scenarios.values[:, column])


def _net_arrays(scenarios: Scenarios) -> Iterator[Any]:
    """Yield a net's cells and tables, if each step reads it anew: they may count beyond today's grid."""
    if isinstance(scenarios, Profile) and scenarios.net:
        for cell in sorted(scenarios.net.cells):
            yield from (" ".join(map(str, cell)), scenarios.net.cells[cell])
        for key, table in sorted(scenarios.net.net.items()):
            if hasattr(table, "columns") and len(table) and not key.startswith(("res_", "_")):
                yield table.drop(columns=["object", "geo"], errors="ignore").to_csv(lineterminator="\n")


def _outages_digest(outages: Outages | None) -> str:
    return _text_digest(repr([] if outages is None else [_plain(outage) for outage in outages.items]))


def _column_digest(values: Any, default: Any) -> str:
    if np.all((values == default) | ((values != values) & (default != default))):  # NaN equals nothing
        return DEFAULT
    if values.dtype.kind not in "fc":
        return _text_digest(repr([_plain(value) for value in values.tolist()]))
    parts = np.array([values.real, values.imag], "<f8") + 0.0  # zeros and NaNs lose their signs
    return sha256(np.where(np.isnan(parts), np.nan, parts).tobytes()).hexdigest()


def _plain(value: Any) -> Any:
    """Return a value as plain data. A record leaves out fields at their default, so it may gain more."""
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


def _text_digest(text: str) -> str:
    return sha256(text.encode(errors="replace")).hexdigest()


def _digest(arrays: Iterable[Any]) -> str:
    digest = sha256()
    for array in arrays:  # one at a time: the text of a year's profile is hundreds of MB
        digest.update(repr(np.asarray(array).tolist()).encode(errors="replace"))
    return digest.hexdigest()


def describe_originals(given: Given) -> dict[str, Any]:
    """Return the manifest's digests of what the user gave, before any reader saw it."""
    study, profile = given.options.study, given.keywords.get("profile")
    case = _case_entry(study.case, given.loaded.name)
    if profile is None:
        scenarios = _outage_entries(given.keywords["outages"])
    elif _is_path(profile) and os.fsdecode(profile) == CONTROLLERS and not os.path.exists(profile):
        scenarios = [_held_entry(study.case["controller"]) if is_net(study.case) else case]
    else:
        scenarios = [_file_entry(profile) if _is_path(profile) else _held_entry(profile)]
    method = given.keywords.get("method")
    is_preset = _is_path(method) and os.fsdecode(method).lower().endswith(".toml")
    return {
        "source_sha256": case["sha256"],
        "files": {
            "case": [case],
            "scenarios": scenarios,
            "secure": _outage_entries(study.setup.secure) if study.setup.secure else [],
            "studies": [_file_entry(path) for path in study.files],
            "method": _method_entries(type(given.options.method)),
            "way": _way_entries(study.setup.discrete),
            "preset": [_file_entry(method)] if is_preset else [],
        },
    }


def _is_path(source: Any) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike)


def _case_entry(case: Any, name: str) -> Entry:
    if is_builtin(case):
        return {"name": case, "sha256": _text_digest(case)}
    if not _is_path(case):
        return {"name": name, "sha256": _net_digest(case) if is_net(case) else None}
    path = Path(case).expanduser()
    if is_set(path):
        members = [_file_entry(each)["sha256"] for each in sorted(path.iterdir()) if each.is_file()]
        return {"name": path.name, "sha256": _text_digest(repr(members))}
    return _file_entry(path)


def _outage_entries(source: Any) -> list[Entry]:
    if isinstance(source, str) and source in EVERY:
        return [{"name": source, "sha256": _text_digest(source)}]
    return [_file_entry(path) for path in outage_files(source)] if _is_path(source) else [_held_entry(source)]


def _method_entries(kind: type) -> list[Entry]:
    """Return the entries of a user's method: its file, and the files beside it that it imports."""
    digest = origin(kind)[1]
    if digest is None or kind.__module__.startswith("orpf."):
        return []
    return _code_entries(Path(inspect.getfile(kind)), digest)


def _way_entries(way: str) -> list[Entry]:
    """Return the entries of a user's way: those of its file, or else its code and the values bound to it."""
    if not isinstance(way, OwnWay):
        return []
    if isinstance(way.function, FileWay):
        module = way.function.module
        return _code_entries(Path(str(module.__file__)), _file_entry(module.__file__)["sha256"])
    return [{"name": str(way), "sha256": _text_digest(repr(as_written(way.function)))}]


def _code_entries(path: Path, digest: str | None) -> list[Entry]:
    finder = ModuleFinder([str(path.parent)])
    finder.run_script(str(path))
    imported = {getattr(module, "__file__", None) for module in finder.modules.values()} - {None, str(path)}
    return [{"name": path.name, "sha256": digest}, *map(_file_entry, sorted(map(str, imported)))]


def _file_entry(source: Any) -> Entry:
    path = Path(source).expanduser()
    try:
        if path.is_file():  # a pipe is spent
            with path.open("rb") as file:
                return {"name": path.name, "sha256": file_digest(file, "sha256").hexdigest()}
    except OSError:
        pass
    return {"name": path.name, "sha256": None}


def _held_entry(source: Any) -> Entry:
    """Return the entry of a table, a list or controllers that are in memory."""
    return {"name": None, "sha256": _held_digest(source)}


def _held_digest(value: Any) -> str:
    parts: Iterable[Any]
    if hasattr(value, "items"):  # also a DataFrame, by its columns, and each column, by its rows
        parts = value.items()
        if hasattr(value, "dtype") and value.dtype != object:
            return _text_digest(repr([value.index.tolist(), value.tolist()]))
    elif isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
        parts = value
    elif hasattr(value, "data_source") or hasattr(value, "get_time_step_values"):
        parts = vars(value).items()
    else:
        return _text_digest(repr(value))
    return _text_digest("".join(map(_held_digest, parts)))


def _net_digest(net: Mapping[str, Any]) -> str:
    """Digest a net. Stored folders hold this, so it must stay the same for the same net."""
    parts = [net.get(key) for key in ("sn_mva", "f_hz", "user_pf_options")]
    for key, table in net.items():
        if hasattr(table, "columns") and len(table) and not key.startswith(("res_", "_")):
            cells = table.to_numpy(object).tolist()
            if "object" in table:  # a characteristic, whose points are among its attributes
                cells = [cells, [getattr(each, "__dict__", each) for each in table["object"]]]
            parts.append([key, table.index.tolist(), table.columns.tolist(), cells])
    return _text_digest(repr(parts))
