"""The power flows of many cases of one grid: in lanes, on threads, and one by one where they are hard.

The lanes have no line search, so a case that they give up goes to the single flow. If that fails too, the
case is solved afresh as a grid of its own. So is a case with a voltage below 0.8 pu, which may be the
collapsed twin of the true solution. It is trusted only if that voltage was nearly as low at the start, or is
above 0.6 pu while the Jacobian's pivots have the signs of the start's.

The single flow remains, since it is quicker for one case, and a plain solve should not wait for the lanes to
compile. The lanes would save a batch little, as the arithmetic of an hour's power flow is under a tenth of
its time.

One factorisation could serve all outages, with a dense system among the generators that switch. That does not
pay at an optimum, which leaves hundreds of them on a limit. After a median outage of `case_ACTIVSg10k` 343
switch, and factorising their system once takes a third of the time that the lanes need for the whole outage.
"""

import math
import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.errors import InputError
from orpf.grid.elements import replace
from orpf.power_flow import Flows, is_sound
from orpf.power_flow.case import Case, arrays_of, live_plants, opened_in
from orpf.power_flow.lanes.job import Job, Posed
from orpf.power_flow.lanes.rounds import solve_in_lanes
from orpf.power_flow.lanes.vectors import WIDTH
from orpf.power_flow.newton import Point
from orpf.power_flow.plants import Plants, wrong_sides
from orpf.power_flow.slopes import turns

#: Buses × the power flows in a chunk, which one call of a kernel solves. It bounds the memory and the wait
#: for Ctrl-C, and changes nothing in the answer.
_MOST_FLOW_CHUNK_WORK = 1_000_000
#: The same work, below which no further thread is used.
_LEAST_FLOW_CHUNK_WORK = 20_000
_CHUNK_CASES = 4 * WIDTH, 64 * WIDTH  # fewer leave lanes empty, and more gain nothing
_LOWEST_TRUSTED_PU = 0.6  # a case with a lower voltage is always solved again from other starts
_MOST_THREADS = 16  # by default; each needs memory, and one thread poses the cases for all

Chunk = list[tuple[Case, Posed]]


def solve_many(
    flows: Flows, start: Point, cases: Iterable[Case], *, tol: float = 1e-8, threads: int | None = None
) -> Iterator[Point]:
    """Yield each case's power flow, in order, from `start`, which is a point of `flows`.

    `tol` bounds the mismatch and the error of the voltage at each bus. A case's answer depends neither on the
    other cases nor on the number of threads. Its `side` and `q` follow the case's own plants.
    """
    threads = thread_count() if threads is None else threads
    if threads < 1:
        raise InputError(f"threads is {threads}, and must be at least 1")
    chunks = _chunks(((case, _posed(flows, start, case)) for case in cases), flows.mesh.buses, threads)
    first = list(islice(chunks, 2 if threads > 1 else 0))
    if len(first) < 2:
        for chunk in chain(first, chunks):
            yield from _solve(flows, start, chunk, tol)
        return
    # Any compiling then happens in this thread, where Ctrl-C can stop it.
    solve_in_lanes(flows.mesh, start.voltages, [first[0][0][1]], np.inf)
    pending: deque[Future[list[Point]]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for chunk in chain(first, chunks):
            pending.append(pool.submit(_solve, flows, start, chunk, tol))
            if len(pending) > threads:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def thread_count() -> int:
    """Return ORPF_THREADS, or else the number of cores that this process may use."""
    if text := os.environ.get("ORPF_THREADS", "").strip():
        if not (text.isdecimal() and int(text) > 0):
            raise InputError(f"ORPF_THREADS is {text!r}, and must be a whole number of at least 1")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def _chunks(cases: Iterator[tuple[Case, Posed]], buses: int, threads: int) -> Iterator[Chunk]:
    """Yield the cases in chunks. A few cases are shared evenly among the threads, if that is worth it."""
    largest = min(max(_MOST_FLOW_CHUNK_WORK // buses, _CHUNK_CASES[0]), _CHUNK_CASES[1])
    smallest = min(max(_LEAST_FLOW_CHUNK_WORK // buses, WIDTH), largest)
    while ahead := list(islice(cases, threads * largest)):
        parts = min(max(len(ahead) // smallest, 1), threads)
        for k in range(parts):
            yield ahead[k * len(ahead) // parts : (k + 1) * len(ahead) // parts]


def _solve(flows: Flows, start: Point, chunk: Chunk, tol: float) -> list[Point]:
    job, points = solve_in_lanes(flows.mesh, start.voltages, [posed for _, posed in chunk], tol), []
    for k, (case, posed) in enumerate(chunk):
        point = _solve_singly(flows, start, case, posed) if math.isnan(job.losses[k]) else _point(job, k)
        if point is None or not (is_sound(point, start) or _is_before_the_nose(flows, start, case, point)):
            point = _solve_afresh(flows, start, case)
        if len(case.dead):
            point.sent.view(complex)[np.asarray(case.dead)] = 0.0
        points.append(point)
    return points


def _is_before_the_nose(flows: Flows, start: Point, case: Case, point: Point) -> bool:
    """Whether a flow with a low voltage is on the same side of every collapse as its start."""
    if not start.converged or point.voltages[1::2].min() < _LOWEST_TRUSTED_PU:
        return False
    if wrong_sides(live_plants(flows, case, point.voltages), point.side, point.voltages, 1e-6).any():
        return False
    own = turns(flows, case, point)
    return own is not None and own == turns(flows, Case(), start)


def _posed(flows: Flows, start: Point, case: Case) -> Posed:
    plants = live_plants(flows, case, start.voltages)
    side, q = starting_state(flows.plants, start, plants)
    return Posed(case.network or flows.network, opened_in(flows, case), plants, side, q)


def starting_state(own: Plants, start: Point, plants: Plants) -> tuple[Ints, Floats]:
    """Return each plant's side and Q at the start, found by its bus. None stays at a limit that is gone."""
    side, q = start.side, start.q
    if plants.bus is not own.bus:
        sides, outputs = np.zeros(len(own.slack), np.int64), np.zeros(len(own.slack))
        sides[own.bus], outputs[own.bus] = side, q
        side, q = sides[plants.bus], outputs[plants.bus]
    if plants.limits is not own.limits:
        side = side * np.isfinite(np.where(side > 0, plants.limits[:, 1, 0], plants.limits[:, 0, 0]))
    return side, q


def _point(job: Job, k: int) -> Point:
    """Return case k's answer in arrays of its own, so that keeping it does not keep its whole chunk."""
    plants = slice(job.side_starts[k], job.side_starts[k + 1])
    side, q = job.side[plants].copy(), job.q[plants].copy()
    return Point(True, float(job.losses[k]), job.voltages[k].copy(), job.sent[k].copy(), side, q)


def _solve_singly(flows: Flows, start: Point, case: Case, posed: Posed) -> Point | None:
    """Solve a case that the lanes gave up by the single flow, from the same start."""
    own = flows.varied(flows.grid, *arrays_of(flows, case, start))
    return own.near(start._replace(side=posed.side, q=posed.q))


def _solve_afresh(flows: Flows, start: Point, case: Case) -> Point:
    """Solve a case as if it were a grid of its own, from that grid's starts."""
    network, plants = arrays_of(flows, case, start)
    grid, dead = case.grid or flows.grid, np.asarray(case.dead, np.int64)
    buses = replace(grid.buses, is_slack=plants.slack)
    buses = buses.with_values(dead, va_rad=start.voltages[0::2][dead])
    open_rows = np.flatnonzero(~network.mutual.any(axis=1))
    branches = grid.branches.with_values(open_rows, impedance_pu=np.inf, reverse_impedance_pu=np.inf)
    return flows.varied(replace(grid, buses=buses, branches=branches), network, plants).solve()
