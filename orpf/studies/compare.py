"""Every method on every grid, from the same start and to the same stopping test."""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

from orpf.cases.grid import Grid
from orpf.errors import InputError
from orpf.formulation.model import GridProblem
from orpf.formulation.setup import with_limits
from orpf.solvers.driver import Method, optimize
from orpf.solvers.parameters import parameters_of
from orpf.solvers.plugins import describe_exception
from orpf.solvers.solution import LogEntry, Stop
from orpf.studies.contenders import told_apart
from orpf.studies.options import Options
from orpf.studies.posing import pose
from orpf.studies.results.compare import Attempt, Comparison
from orpf.studies.solve import solve_grid

_WARM_UP_STEPS = 3


def compare(
    cases: Sequence[Any],
    methods: Mapping[str, Method],
    options: Options,
    *,
    repeats: int = 1,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    """`methods` take the place of `options.method`. Ctrl-C gives the attempts that were finished."""
    if repeats < 1:
        raise InputError(f"--repeats must be 1 or more, not {repeats}")
    cases = [case for k, case in enumerate(cases) if not (isinstance(case, str) and case in cases[:k])]
    posed = [pose(case, options) for case in cases]
    # Bad input must surface before the first run, and not as a method's failure.
    problems = [GridProblem(with_limits(grid, own.setup), own.setup) for grid, own in posed]
    smallest = min(problems, key=lambda problem: problem.structure.size)
    typed = [
        os.fsdecode(case) if isinstance(case, str | os.PathLike) else f"case {k}"
        for k, case in enumerate(cases, 1)
    ]
    named = zip(told_apart([grid.name for grid, _ in posed], typed), posed, strict=True)
    pairs = list(product(named, methods))
    attempts: list[Attempt] = []
    with suppress(KeyboardInterrupt):
        for (case, (grid, own)), label in pairs:
            progress(len(attempts), len(pairs))
            chosen = replace(own, method=methods[label])
            if len(attempts) < len(methods):
                _warm_up(smallest, chosen)
            attempts.append(_attempt(case, grid, label, chosen, repeats))
    return Comparison(
        tuple(attempts), options.setup, options.stopping.tol, repeats, len(attempts) < len(pairs)
    )


def _warm_up(problem: GridProblem, options: Options) -> None:
    """A few untimed steps, so that no method pays for imports or for loading kernels."""

    def stop_early(entry: LogEntry, _iterate: object) -> None:
        if entry.newton_step >= _WARM_UP_STEPS:
            raise Stop("warm")

    stopping = replace(options.stopping, max_iterations=_WARM_UP_STEPS)
    with suppress(Exception):  # the real run will report it
        if optimize(problem, options.method, stopping, observer=stop_early).interrupted:
            raise KeyboardInterrupt


def _attempt(case: str, grid: Grid, label: str, options: Options, repeats: int) -> Attempt:
    parameters, best = parameters_of(options.method), None
    for _ in range(repeats):
        try:
            result = solve_grid(grid, options)
        except Exception as error:
            return Attempt(case, label, parameters, None, describe_exception(error))
        if result.solution.interrupted:
            raise KeyboardInterrupt
        if best is None or result.seconds["solve"] < best.seconds["solve"]:
            best = result
        if result.status != "optimal":
            break
    assert best is not None
    return Attempt(case, label, parameters, best, best.message)
