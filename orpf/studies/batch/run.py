"""Running a batch: reading its inputs, solving its scenarios in chunks, and filling its folder."""

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from orpf.errors import InputError
from orpf.grid.grid import Grid
from orpf.inputs.loading import load_case
from orpf.inputs.outages.reading import read_outages
from orpf.inputs.profiles.opening import CONTROLLERS, has_controllers
from orpf.inputs.profiles.time_steps import Profile
from orpf.inputs.request import read_options
from orpf.options.checks import read_values
from orpf.options.entry import flag_of
from orpf.options.table import SCENARIO_OPTIONS
from orpf.search.budget import Watcher
from orpf.studies.batch.cluster import check_cluster_options, connect, solve_on
from orpf.studies.batch.digests import Given
from orpf.studies.batch.folder import (
    Folder,
    Lines,
    as_lines,
    as_row,
    is_begun,
    locked,
    open_folder,
    read_batch,
    stored_setpoints,
)
from orpf.studies.batch.manifest import describe_inputs, describe_run
from orpf.studies.batch.matching import match_inputs
from orpf.studies.batch.resuming import claim
from orpf.studies.pipeline import prepared
from orpf.studies.scenarios.profile import open_steps
from orpf.studies.scenarios.result import Batch
from orpf.studies.scenarios.solver import Scenarios, Solver

if TYPE_CHECKING:
    from orpf.studies.moves.days import Days

#: Buses × solves in a chunk of a batch, which takes under a second, so that little is repeated after a break.
#: Rows start from each other only within a chunk, so on a large grid they take slightly more iterations.
_BATCH_CHUNK_WORK = 48_000
_LONGEST_CHUNK = 96  # scenarios
_SEARCH_SOLVES = 50  # a search, as over steps, takes about so many solves


def batch(case: Any, *, out: str | Path, watcher: Watcher = Watcher(), **keywords: Any) -> Batch:
    """Solve the scenarios that the folder `out` still lacks, and return all its rows."""
    own = read_values({name: keywords.pop(name, None) for name in SCENARIO_OPTIONS}, flag_of)
    if own.keys().isdisjoint(("profile", "outages")) and has_controllers(case):
        own["profile"] = CONTROLLERS
    profile, outages, max_moves = own.get("profile"), own.get("outages"), own.get("max_moves")
    workers, scheduler = own.get("workers"), own.get("scheduler")
    cold, hold, shared = own.get("cold", False), own.get("hold", False), own.get("shared")
    options, out = read_options(**keywords), Path(out)
    if profile is None and outages is None:
        raise InputError(
            "give either --profile FILE or --outages all|FILE; --profile controllers takes a net's own"
        )
    loaded, options = load_case(case, options, "batch", **own)
    check_cluster_options(workers, scheduler)
    scenarios: Scenarios
    if profile is None:
        grid = prepared(loaded, options.setup)
        scenarios = read_outages(outages, grid)
    else:
        scenarios, grid = open_steps(profile, loaded, options, own.get("step_hours"))
    secured = read_outages(options.setup.secure, grid) if options.setup.secure else None
    given = Given(loaded, grid, options, scenarios, secured, own | {"method": keywords.get("method")})
    inputs = describe_inputs(given)
    if is_begun(out):
        match_inputs(out, inputs, given)  # to refuse before anything is solved
    for text in inputs["notes"]:
        watcher.note(text)

    with ExitStack() as stack:
        solver = Solver(grid, options, cold=cold, hold=hold)
        days, season = None, None
        if max_moves is not None and isinstance(scenarios, Profile):
            from orpf.studies.moves.days import Days

            days = Days(solver, scenarios, max_moves)
        elif shared and isinstance(scenarios, Profile):
            from orpf.studies.shared.season import Season

            season = Season(solver, scenarios, shared)
        planner = days or season
        manifest: dict[str, Any] = (
            inputs | describe_run(given, solver) | (planner.describe() if planner else {})
        )
        for text in season.notes if season else ():
            manifest["notes"].append(text)
            watcher.note(text)
        stack.enter_context(locked(out))
        claim(out, manifest, given, solver, watcher.note)
        folder = stack.enter_context(open_folder(out, scenarios.labels, solver.setpoints.columns))
        total = len(scenarios)
        if folder.done:
            watcher.note(f"{out} already has {folder.done} of the {total} scenarios")
        if folder.done < total:
            parts = [
                part
                for part in (planner.parts if planner else _chunks(grid, scenarios, solver.is_plain or hold))
                if part.stop > folder.done
            ]
            # Warm starts stay within a chunk. Beginning with a whole one gives the rows of an unbroken run.
            chunks, repeated = (scenarios[part] for part in parts), folder.done - parts[0].start
            if days:
                solved: Any = _day_by_day(days, solver, parts, folder)
            elif season:
                solved = as_lines(solver, season.solve())
            elif workers is None and scheduler is None:
                solved = as_lines(solver, chain.from_iterable(map(solver.solve, chunks)))
            else:
                solved = solve_on(
                    stack.enter_context(connect(workers, scheduler)), solver, chunks, watcher.note
                )
            watcher.progress(folder.done, total)
            for lines in islice(solved, repeated, None):
                folder.append(lines)
                if watcher.row:
                    watcher.row(as_row(lines.cells))
                watcher.progress(folder.done, total)
    return read_batch(out)


def _day_by_day(days: "Days", solver: Solver, parts: list[slice], folder: Folder) -> Iterator[Lines]:
    """Yield the lines of these days. Each starts from the last solved row, as the folder stores it."""
    columns, last = solver.setpoints.columns, None
    for values in stored_setpoints(folder.path, parts[0].start, columns):
        last = values if np.isfinite(values).any() else last
    if folder.places is not None and not set(folder.places) >= set(range(len(columns))):
        last = None  # a correction has freed other devices
    for part in parts:
        stored = None if last is None else dict(zip(columns, last.tolist(), strict=True))
        for lines in as_lines(solver, days.solve(part, days.settings(stored))):
            if lines.numbers.strip(","):
                last = np.array([float(text or "nan") for text in lines.numbers.split(",")])
            yield lines


def _chunks(grid: Grid, scenarios: Scenarios, is_quick: bool) -> Iterator[slice]:
    """Yield the chunks. They depend on the inputs alone, so no row depends on the number of workers."""
    solves = _SEARCH_SOLVES if grid.taps.discrete.any() or grid.shunts.discrete.any() or not is_quick else 1
    most = min(_BATCH_CHUNK_WORK // (solves * len(grid.buses)), _LONGEST_CHUNK)
    first, total = 0, len(scenarios)
    while first < total:
        # Plain steps start from each other. Others do not, and small last chunks let workers end together.
        size = (
            max(most, 12)
            if isinstance(scenarios, Profile) and is_quick
            else max(1, min(most, (total - first) // 12))
        )
        yield slice(first, first + size)
        first += size
