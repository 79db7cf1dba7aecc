"""The same chunks of scenarios, solved by Dask workers and handed back in order."""

import gc
import logging
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from math import inf
from time import monotonic
from typing import Any

from orpf._version import __version__
from orpf.errors import InputError
from orpf.studies.batch.folder import Lines, solve_lines
from orpf.studies.batch.scenarios import Scenarios, Solver

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2  # workers may join a cluster at any time
_TASKS_PER_THREAD = 3  # enough that no worker waits, and few enough that all finish together
_AHEAD_PER_THREAD = 64  # finished chunks held in memory while an earlier one is still running
_QUIET = {  # by default Dask samples its workers a hundred times a second, on the cores that should solve
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def check_cluster_options(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster and --scheduler joins one; give only one of them")
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise InputError(f"--workers must be 1 or more, not {workers}")
    if (workers is not None or scheduler is not None) and not find_spec("distributed"):
        raise InputError("--workers and --scheduler need Dask: install orpf with its 'cluster' extra")


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client of a new cluster on loopback, or of the scheduler at this address, which is left running."""
    import dask
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(dask.config.set(_QUIET))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",  # Dask always opens this port; it serves no route
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
            yield client
            client.run(gc.freeze, on_error="ignore")  # spares each worker a long collection as it exits
            return
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"--scheduler {scheduler}: cannot connect: {error}") from None
        yield stack.enter_context(client)


def solve_on(
    client: Any, solver: Solver, chunks: Iterable[Scenarios], note: Callable[[str], None]
) -> Iterator[Lines]:
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        note("waiting for a worker to join the scheduler")
        client.wait_for_workers(1)
    _check_workers(client)
    # A task rather than scattered data, so that the scheduler can make it again if its worker dies.
    shared = client.submit(_same, solver, pure=False)
    waiting, running = enumerate(chunks), as_completed(loop=client.loop)
    numbers: dict[Any, int] = {}
    finished: dict[int, list[Lines]] = {}
    wanted, threads, counted = 0, 1, -inf
    try:
        while True:
            if monotonic() - counted > _RECOUNT_SECONDS:
                threads, counted = max(1, sum(client.nthreads().values())), monotonic()
            while len(numbers) < _TASKS_PER_THREAD * threads and len(finished) < _AHEAD_PER_THREAD * threads:
                if (task := next(waiting, None)) is None:
                    break
                future = client.submit(_solve_chunk, shared, task[1], pure=False, priority=-task[0])
                numbers[future] = task[0]
                running.add(future)
            if not numbers:
                return
            future = next(running)
            finished[numbers.pop(future)] = future.result()
            while wanted in finished:
                yield from finished.pop(wanted)
                wanted += 1
    except (KilledWorker, OSError, CancelledError) as error:
        cause = "workers died again and again" if isinstance(error, KilledWorker) else "the scheduler is gone"
        raise InputError(f"the cluster failed: {cause}; the same command resumes the batch") from None


def _check_workers(client: Any) -> None:
    def installed() -> str:  # a local function travels as code, so it runs where orpf is missing
        try:
            import orpf
        except ImportError:
            return "no orpf"
        return f"orpf {orpf.__version__}"

    for address, found in client.run(installed, on_error="ignore").items():
        if found != f"orpf {__version__}":
            raise InputError(f"the worker at {address} has {found}; every worker needs orpf {__version__}")


def _same(solver: Solver) -> Solver:
    return solver


def _solve_chunk(solver: Solver, scenarios: Scenarios) -> list[Lines]:
    return list(solve_lines(solver, scenarios))
