"""Whether a run belongs in a batch folder that exists."""

from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from orpf.cases.grid import Grid
from orpf.errors import InputError
from orpf.formulation.study.setup import Setup
from orpf.power_flow import power_flow
from orpf.studies.batch.digests import _DETAILS, _TABLES
from orpf.studies.batch.manifest import read_manifest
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
    "shared": "choice of --shared",
}
_SAME_LOSSES, _NEAR_LOSSES = 1e-7, 0.05


def check_same_inputs(folder: Path, inputs: dict[str, Any], grid: Grid) -> tuple[str, ...]:
    """Raise unless the folder is of these inputs. Returns notes on resuming it."""
    stored = {
        "rules": [],
        "hold": False,
        "max_moves": None,
        "shared": None,
        "details_sha256": inputs["details_sha256"],
    } | read_manifest(folder)
    stored["setup"] = (
        json_ready(Setup(controllable="all").options) | stored["setup"]
    )  # an option that it predates had its default
    notes: tuple[str, ...] = ()
    if "study" not in stored and (found := _as_first_read(stored, grid)) is not None:
        stored["grid_sha256"], notes = inputs["grid_sha256"], found
    for key, what in _INPUTS.items():
        old, new = stored[key], inputs.get(key)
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
