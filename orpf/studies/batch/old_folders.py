"""Folders of versions 0.1 and 0.2, which know their grid only by digests of all that they read."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum, auto
from math import isclose
from pathlib import Path
from typing import Any

import numpy as np

from orpf.cases.earlier import as_read_earlier
from orpf.cases.elements import replace
from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import Outages, read_outages
from orpf.cases.profiles.outages.outage import Outage
from orpf.cases.profiles.profile import Profile
from orpf.cases.sources import is_builtin
from orpf.errors import InputError
from orpf.power_flow import power_flow
from orpf.studies.batch import digests
from orpf.studies.batch.digests import DEFAULT, DETAILS, Given
from orpf.studies.batch.manifest import read_manifest
from orpf.studies.batch.scenarios import Scenarios, Solver
from orpf.studies.inputs.loading import source_of
from orpf.studies.pipeline.stages import prepared
from orpf.studies.results.batch import MANIFEST, RESULTS

_NEW_IN_0_3 = (  # columns that change answers
    *("generators.capability", "generators.imax_pu", "loads.bridges"),
    *("generators.current_share", "generators.admittance_share"),
)
_SAME_FLOW, _SAME_OPTIMUM, _NEAR_FLOW = 1e-7, 1e-4, 0.05  # relative, of losses


class Match(Enum):
    SAME = auto()
    REREAD = auto()  # the same source, whose reading has been corrected
    OTHER = auto()


def is_old(manifest: dict[str, Any]) -> bool:
    return not isinstance(manifest.get("columns_sha256"), dict)


def match_old_grid(folder: Path, stored: dict[str, Any], given: Given) -> Match:
    grid, is_first = given.grid, "details_sha256" not in stored
    earlier = grid if _has_digests(stored, grid) else _read_earlier(given, stored)
    if not _has_digests(stored, earlier):
        match = _match_by_figures(folder, stored, given._replace(grid=earlier), is_first)
        if match is not Match.SAME:
            return match
    changed = _changed_columns(grid)
    names = [*DETAILS, "source_holds"] if given.options.setup.controllable == "source" else DETAILS
    is_same = _are_close(earlier, grid, names) and changed.isdisjoint(_NEW_IN_0_3)
    return Match.SAME if is_same and not (is_first and _has_details(grid)) else Match.REREAD


def scenarios_as_begun(folder: Path, given: Given) -> Scenarios:
    """A corrected reader may find other elements than those of an old folder's "all" or "branches"."""
    scenarios = given.scenarios
    if isinstance(scenarios, Profile) or scenarios.name not in ("all", "branches"):
        return scenarios
    try:
        stored = read_manifest(folder) if (folder / MANIFEST).exists() else None
    except OSError:  # the folder's own check says why
        return scenarios
    if (
        stored is None
        or not is_old(stored)
        or stored["scenarios_sha256"] == digests.scenarios_digest(scenarios)
    ):
        return scenarios
    begun = read_outages(scenarios.name, _read_earlier(given, stored))
    if stored["scenarios_sha256"] != digests.scenarios_digest(begun):
        return scenarios
    now = {outage.label: outage for outage in scenarios.items}
    items = [now.get(label) or _by_id(label, given.grid) for label in begun.labels]
    note = f"{folder}: it keeps the list of outages that it was begun with, which differs from today's"
    return Outages(scenarios.name, items, (note,))


def _by_id(label: str, grid: Grid) -> Outage:
    """A fixed STATCOM is now a source behind a branch, which has its id."""
    branches = tuple(np.flatnonzero(grid.branches.id.astype(str) == label).tolist())
    if not branches:
        raise InputError(f"{label} is in the folder's list of outages, but is no longer read as an element")
    return Outage(label, branches=branches)


def _has_digests(stored: dict[str, Any], grid: Grid) -> bool:
    return all(stored.get(key, digest) == digest for key, digest in digests.whole_digests(grid).items())


def _read_earlier(given: Given, stored: dict[str, Any]) -> Grid:
    """Or as it is read today, if that version could not read it."""
    with suppress(InputError):
        if source := source_of(given.options.study):
            return as_read_earlier(source, is_first="details_sha256" not in stored)
    return given.grid


def _changed_columns(grid: Grid) -> set[str]:
    return {name for name, digest in digests.column_digests(grid).items() if digest != DEFAULT}


def _has_details(grid: Grid) -> bool:
    """Of a kind that version 0.1 left out or approximated."""
    changed = {name for name in _changed_columns(grid) if not name.startswith("spare_taps")}
    return any(name in _NEW_IN_0_3 or name.partition(".")[2] in DETAILS for name in changed)


def _are_close(first: Grid, second: Grid, details: Sequence[str]) -> bool:
    arrays = ([*digests.grid_arrays(grid), *digests.detail_arrays(grid, details)] for grid in (first, second))
    for old, new in zip(*(map(np.asarray, each) for each in arrays), strict=True):
        if old.dtype.kind in "fc" and old.shape == new.shape:
            if not np.allclose(old, new, rtol=1e-12, atol=1e-14, equal_nan=True):
                return False
        elif old.tolist() != new.tolist():
            return False
    return True


def _match_by_figures(folder: Path, stored: dict[str, Any], given: Given, is_first: bool) -> Match:
    """For the two kinds of grid whose other digests need not mean an edit.

    Nobody edits a built-in, but the last bit of its start's angles depends on the processor.
    And not all that version 0.1 read can be made again: it took RAW files from another library.

    Such a grid must have the same name, buses, load and band of voltages. Its losses before and at the
    optimum must be the same too, or near if it has elements that were then read otherwise.
    """
    grid, then = given.grid, stored["unchanged"]
    unlocked = replace(
        grid, taps=grid.taps.with_values(..., locked=False), shunts=grid.shunts.with_values(..., locked=False)
    )
    was_misread = _has_details(unlocked) or len(grid.aliases) > 0
    is_unrepeatable = is_first and (was_misread or grid.enforces_q_limits)
    if not (is_builtin(given.options.study.case) or is_unrepeatable) or not then.get("base_losses_mw"):
        return Match.OTHER
    ready = prepared(unlocked, given.options.setup)
    own = ~ready.buses.is_internal
    band = [ready.buses.vmin_pu[own].min(), ready.buses.vmax_pu[own].max()]
    if (
        (stored["case"], stored["sizes"].get("bus")) != (grid.name, int(own.sum()) + len(grid.aliases))
        or (band != stored["voltage_band_pu"] and not len(grid.aliases))
        or _has_other_load(folder, given)
    ):
        return Match.OTHER
    flow = power_flow(grid).losses_mw
    if isclose(flow, then["base_losses_mw"], rel_tol=_SAME_FLOW):
        optimum = Solver(ready, given.options, cold=True).unchanged.row.losses_mw
        is_searched = ready.taps.discrete.any() or ready.shunts.discrete.any()  # the search has changed
        if is_searched or isclose(optimum or 0, then.get("losses_mw") or 0, rel_tol=_SAME_OPTIMUM):
            return Match.SAME
    is_near = isclose(flow, then["base_losses_mw"], rel_tol=_NEAR_FLOW)
    return Match.REREAD if is_near and was_misread else Match.OTHER


def _has_other_load(folder: Path, given: Given) -> bool:
    """Than the folder's first row, which counted no constant admittance, and DC lines by another rule."""
    try:
        with (folder / RESULTS).open(encoding="utf-8") as file:
            then = float(next(csv.DictReader(file))["load_mw"])
    except (OSError, StopIteration, KeyError, TypeError, ValueError, csv.Error):
        return False
    grid, scenarios = given.grid, given.scenarios
    loads = (scenarios.apply(grid, 0) if isinstance(scenarios, Profile) else grid).loads
    if loads.bridges.any():
        return False
    totals = loads.p_pu.sum(), (loads.p_pu - loads.admittance_pu.real).sum()
    return not any(isclose(then, grid.base_mva * total, rel_tol=1e-9) for total in totals)
