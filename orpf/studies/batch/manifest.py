"""What a batch folder says of itself, and whether a run belongs in it."""

import json
import platform
from collections.abc import Iterable
from dataclasses import fields
from hashlib import sha256
from importlib.metadata import version
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from orpf._version import __version__
from orpf.cases.grid import Grid
from orpf.cases.profiles.profile import Profile
from orpf.errors import InputError
from orpf.formulation.study.files import as_content
from orpf.formulation.study.setup import Setup
from orpf.power_flow import power_flow
from orpf.solvers.catalogue.parameters import parameters_of
from orpf.studies.batch.scenarios import Scenarios, Solver
from orpf.studies.batch.today import todays_settings
from orpf.studies.inputs.request import Options
from orpf.studies.results.batch import FORMAT_VERSION, MANIFEST
from orpf.studies.results.solve import json_ready

_INPUTS = {  # what must agree for a run to resume, and its name in a message
    "grid_sha256": "grid",
    "details_sha256": "grid",
    "scenarios_sha256": "list of scenarios",
    "method": "method",
    "parameters": "choice of the method's parameters",
    "setup": "model set-up",
    "rules": "set of study rules",
    "stopping": "tolerance or limit",
    "cold": "choice of --cold",
    "hold": "choice of --hold",
    "max_moves": "--max-moves",
}
_TABLES = ("buses", "aliases", "loads", "generators", "branches", "taps", "shunts")
_DETAILS = (  # this list is frozen too
    *("uneven", "min_fraction", "locked", "stepless", "magnetising_pu", "correction"),
    *("current_pu", "admittance_pu", "remote", "q_exponent", "q_per_p"),
)
_LABELS = ("area", "zone", "share", "source_holds", "no_exchange")
_SAME_LOSSES, _NEAR_LOSSES = 1e-7, 0.05
_KINDS: dict[str, Any] = {
    **dict.fromkeys(("case", "kind", "source", "method", "grid_sha256", "scenarios_sha256"), str),
    **dict.fromkeys(("parameters", "setup", "stopping", "versions", "unchanged", "sizes"), dict),
    **{"scenarios": int, "cold": bool, "base_mva": int | float, "notes": list, "voltage_band_pu": list},
}


def describe_inputs(grid: Grid, scenarios: Scenarios, options: Options, cold: bool) -> dict[str, Any]:
    """`grid` is as loaded. Files count by what was read from them, so they may be moved or saved anew."""
    is_profile = isinstance(scenarios, Profile)
    content = {
        "format_version": FORMAT_VERSION,
        "case": grid.name,
        "kind": "profile" if is_profile else "outages",
        "source": Path(scenarios.name).name,
        "scenarios": len(scenarios),
        "method": options.method.name,
        "parameters": parameters_of(options.method),
        "setup": options.setup.options
        | {
            "slack_q": options.setup.slack_q or grid.slack_q,
            "controllable": options.setup.controllable or "all",
        },
        "rules": [[rule.kind, repr(sorted(rule.content.items()))] for rule in options.setup.rules],
        "study": as_content(None, options.setup),
        "stopping": {
            name: getattr(options.stopping, name) for name in ("tol", "max_iterations", "time_limit")
        },
        "cold": cold,
        "grid_sha256": _digest(_grid_arrays(grid)),
        "details_sha256": _digest(_detail_arrays(grid)),
        "scenarios_sha256": _digest(_scenario_arrays(scenarios)),
    }
    return json.loads(json.dumps(json_ready(content), default=str))


def describe_run(grid: Grid, scenarios: Scenarios, solver: Solver) -> dict[str, Any]:
    """What a report needs besides the rows. `grid` has its limits filled in."""
    buses, own = grid.buses, ~grid.buses.is_internal
    figures = ("status", "losses_mw", "base_losses_mw")
    return json_ready(
        {
            "base_mva": solver.base_mva,
            "sizes": {
                "bus": int(own.sum()) + len(grid.aliases),
                "branch": len(grid.branches),
                "generator": len(grid.generators),
            },
            "voltage_band_pu": [buses.vmin_pu[own].min(), buses.vmax_pu[own].max()],
            "free": {name: int(getattr(grid, name).free.sum()) for name in ("taps", "shunts")},
            "today": todays_settings(solver.problem.grid) if isinstance(scenarios, Profile) else {},
            "unchanged": {name: getattr(solver.unchanged.row, name) for name in figures},
            "notes": [*grid.notes, *scenarios.notes],
            "versions": {"orpf": __version__, "Python": platform.python_version()}
            | {name: version(name) for name in ("numpy", "scipy", "numba", "pandapower")},
        }
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{folder}: this is not a batch folder: it has no {MANIFEST}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except ValueError:
        manifest = None
    if not isinstance(manifest, dict) or "format_version" not in manifest:
        raise InputError(f"{path}: this is damaged, or is not the manifest of a batch")
    if manifest["format_version"] != FORMAT_VERSION:
        found = manifest["format_version"]
        raise InputError(
            f"{path}: its format is version {found}, and this orpf reads version {FORMAT_VERSION}"
        )
    for key, kind in _KINDS.items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f"{path}: this is damaged: {key!r} is missing or of the wrong type")
    return manifest


def check_same_inputs(folder: Path, inputs: dict[str, Any], grid: Grid) -> tuple[str, ...]:
    """Raise unless the folder is of these inputs. Returns notes on resuming it."""
    stored = {
        "rules": [],
        "hold": False,
        "max_moves": None,
        "details_sha256": inputs["details_sha256"],
    } | read_manifest(folder)
    stored["setup"] = (
        json_ready(Setup(controllable="all").options) | stored["setup"]
    )  # an option that it predates had its default
    notes: tuple[str, ...] = ()
    if "study" not in stored and (found := _as_first_read(stored, grid)) is not None:
        stored["grid_sha256"], notes = inputs["grid_sha256"], found
    for key, what in _INPUTS.items():
        old, new = stored[key], inputs[key]
        if isinstance(old, dict):
            # A parameter that only one version of orpf has cannot have been given to both.
            changes = [
                f"{name} {old[name]}, not {new[name]}"
                for name in old
                if old[name] != new.get(name, old[name])
            ]
            old, new, what = changes, [], f"{what} ({'; '.join(changes)})"
        if old != new:
            raise InputError(
                f"{folder}: it holds a batch of {stored['case']} with another {what}; "
                "choose another --out, or delete that folder"
            )
    return notes


def _as_first_read(stored: dict[str, Any], grid: Grid) -> tuple[str, ...] | None:
    """Version 0.1 read RAW files and some kinds of element into other arrays, and so into another digest.

    Such a grid is known by its name, its buses and its base losses. Returns notes, or None if it is not one.
    """
    detailed = any(
        not np.array_equal(
            values, np.full(len(values), table.__dataclass_fields__[name].default), values.dtype.kind == "f"
        )
        for table in (getattr(grid, name) for name in _TABLES)
        for name, values in vars(table).items()
        if name in _DETAILS
    )
    buses, then = (
        int((~grid.buses.is_internal).sum()) + len(grid.aliases),
        stored["unchanged"].get("base_losses_mw"),
    )
    if not (
        (detailed or grid.enforces_q_limits)
        and then
        and (stored["case"], stored["sizes"].get("bus")) == (grid.name, buses)
    ):
        return None
    now = power_flow(grid).losses_mw
    if isclose(now, then, rel_tol=_SAME_LOSSES):
        return ()
    if (detailed or grid.notes) and isclose(now, then, rel_tol=_NEAR_LOSSES):
        return (
            f"the rows so far are of an earlier reading of this grid, with base "
            f"losses of {then:.6g} MW, not {now:.6g}",
        )
    return None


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


def _scenario_arrays(scenarios: Scenarios) -> Iterable[Any]:
    yield list(scenarios.labels)
    if isinstance(scenarios, Profile):
        yield scenarios.hours
        for key, (columns, rows) in sorted(scenarios.targets.items()):
            for row, column in sorted(zip(rows.tolist(), columns.tolist(), strict=True)):
                yield from (f"{key} {row}", scenarios.values[:, column])


def _digest(arrays: Iterable[Any]) -> str:
    digest = sha256()
    for array in map(np.asarray, arrays):
        digest.update(repr(array.tolist()).encode())
    return digest.hexdigest()
