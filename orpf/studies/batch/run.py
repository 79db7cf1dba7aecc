"""A batch from its inputs to its folder."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import read_outages
from orpf.cases.profiles.profile import Profile, read_profile
from orpf.errors import InputError
from orpf.formulation.study.setup import Setup, with_limits
from orpf.options.checks import read_values
from orpf.options.entry import flag_of
from orpf.options.table import SCENARIO_OPTIONS
from orpf.studies.batch.cluster import check_cluster_options, connect, solve_on
from orpf.studies.batch.days import Days
from orpf.studies.batch.folder import (
    Lines,
    as_lines,
    check_usable,
    last_setpoints,
    open_folder,
    read_batch,
    solve_lines,
)
from orpf.studies.batch.manifest import describe_inputs, describe_run
from orpf.studies.batch.scenarios import Scenarios, Solver
from orpf.studies.inputs.loading import load_case
from orpf.studies.inputs.request import read_options
from orpf.studies.results.batch import Batch

_CHUNK_BUSES = 48_000  # scenarios times buses in a chunk: under a second of work
_LONGEST_CHUNK = 96
_DISCRETE_SOLVES = 50  # roughly, in one search


@dataclass(frozen=True)
class Listener:
    note: Callable[[str], None] = lambda text: None
    progress: Callable[[int, int], None] = lambda done, total: None


def batch(case: Any, *, out: str | Path, listener: Listener = Listener(), **keywords: Any) -> Batch:
    own = read_values({name: keywords.pop(name, None) for name in SCENARIO_OPTIONS}, flag_of)
    profile, outages, step_hours, workers, scheduler, max_moves = map(
        own.get, ("profile", "outages", "step_hours", "workers", "scheduler", "max_moves")
    )
    cold, hold = own.get("cold", False), own.get("hold", False)
    options, out = read_options(**keywords), Path(out)
    if profile is None and outages is None:
        raise InputError("give either --profile FILE or --outages all|FILE")
    given, options = load_case(case, options, "batch", **own)
    check_cluster_options(workers, scheduler)
    _refuse_combinations(options.setup, profile is not None, hold)
    grid = with_limits(given, options.setup)
    scenarios = read_outages(outages, grid) if profile is None else read_profile(profile, grid, step_hours)
    inputs = describe_inputs(given, scenarios, options, cold) | {"hold": bool(hold), "max_moves": max_moves}
    for text in (*check_usable(out, inputs, given), *grid.notes, *scenarios.notes):
        listener.note(text)

    with ExitStack() as stack:
        check_interrupt = stack.enter_context(_watch_interrupts())
        solver = Solver(grid, options, cold=cold, hold=hold)
        days = (
            Days(solver, scenarios, max_moves)
            if max_moves is not None and isinstance(scenarios, Profile)
            else None
        )
        check_interrupt()
        manifest = inputs | describe_run(grid, scenarios, solver) | (days.describe() if days else {})
        folder = stack.enter_context(
            open_folder(out, manifest, given, scenarios.labels, solver.setpoints.columns)
        )
        total = len(scenarios)
        if folder.done:
            listener.note(f"{out} already has {folder.done} of the {total} scenarios")
        if folder.done < total:
            parts = [
                part for part in (days.parts if days else _parts(grid, scenarios)) if part.stop > folder.done
            ]
            # Warm starts stay within a chunk. Beginning with a whole one gives the rows of an unbroken run.
            chunks, repeated = (scenarios[part] for part in parts), folder.done - parts[0].start
            if days:
                solved: Any = _day_by_day(days, solver, parts, out)
            elif workers is None and scheduler is None:
                solved = chain.from_iterable(solve_lines(solver, chunk) for chunk in chunks)
            else:
                solved = solve_on(
                    stack.enter_context(connect(workers, scheduler)), solver, chunks, listener.note
                )
            listener.progress(folder.done, total)
            for lines in islice(solved, repeated, None):
                check_interrupt()
                folder.append(lines)
                listener.progress(folder.done, total)
    return read_batch(out)


def _refuse_combinations(setup: Setup, is_profile: bool, hold: bool) -> None:
    for wrong, message in (
        (
            setup.secure,
            "a batch cannot be combined with --secure; --outages with --hold checks given set-points",
        ),
        (
            setup.max_actions is not None,
            "a batch cannot be combined with --max-actions; --max-moves limits taps and shunts",
        ),
        (
            setup.dispatch != "source",
            "a batch cannot be combined with --dispatch; solve with --save first, and batch the saved grid",
        ),
        (hold and is_profile, "--hold goes with --outages"),
    ):
        if wrong:
            raise InputError(message)


def _day_by_day(days: Days, solver: Solver, parts: list[slice], out: Path) -> Iterator[Lines]:
    stored = last_setpoints(out, parts[0].start)
    for part in parts:
        for cells, numbers in as_lines(solver, days.solve(part, days.settings(stored))):
            if numbers.strip(","):
                stored = {
                    key: float(text or "nan")
                    for key, text in zip(solver.setpoints.columns, numbers.split(","), strict=True)
                }
            yield cells, numbers


def _parts(grid: Grid, scenarios: Scenarios) -> Iterator[slice]:
    """The chunks. They depend on the inputs alone, so the rows do not depend on the number of workers."""
    solves = _DISCRETE_SOLVES if grid.taps.discrete.any() or grid.shunts.discrete.any() else 1
    most, first, total = min(_CHUNK_BUSES // (solves * len(grid.buses)), _LONGEST_CHUNK), 0, len(scenarios)
    while first < total:
        # Steps need company to start from. Outages do not, and small last chunks let workers end together.
        size = max(most, 12) if isinstance(scenarios, Profile) else max(1, min(most, (total - first) // 12))
        yield slice(first, first + size)
        first += size


@contextmanager
def _watch_interrupts() -> Iterator[Callable[[], None]]:
    """A solve answers Ctrl-C by returning its last point, which must not be stored as a scenario's row."""
    pressed = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def check() -> None:
        if pressed.is_set():
            raise KeyboardInterrupt

    ours = threading.current_thread() is threading.main_thread()
    ours &= signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield check
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
