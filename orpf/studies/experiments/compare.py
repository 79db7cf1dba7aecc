"""Every method on every grid, from the same start and to the same stopping test."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import read_outages
from orpf.errors import InputError, shown
from orpf.formulation.objectives import objective_unit
from orpf.formulation.problem.model import GridProblem
from orpf.options.values import count
from orpf.solvers.catalogue.parameters import parameters_of
from orpf.solvers.catalogue.plugins import describe_exception
from orpf.solvers.driver import Method
from orpf.solvers.solution import LogEntry, Stop
from orpf.studies.experiments.contenders import told_apart
from orpf.studies.experiments.rank_tests import friedman, with_p_values
from orpf.studies.inputs.loading import load_case
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.run import RunControl, Watcher
from orpf.studies.pipeline.stages import problem_of
from orpf.studies.referee.evaluator import Evaluator
from orpf.studies.referee.searches import BUDGET, Search, run_search
from orpf.studies.results.compare import Attempt, Comparison, Goal
from orpf.studies.solve import solve_grid

_WARM_UP_STEPS = 3


def compare(
    cases: Sequence[Any],
    methods: Mapping[str, Method | Search],
    options: Options,
    *,
    repeats: int = 1,
    seeds: int | None = None,
    budget: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    """`methods` take the place of `options.method`. Ctrl-C gives the attempts that were finished."""
    if repeats < 1:
        raise InputError(f"--repeats must be 1 or more, not {repeats}")
    searches = [method for method in methods.values() if isinstance(method, Search)]
    for flag, value in (("--seeds", seeds), ("--budget", budget)):
        if value is not None and not searches:
            raise InputError(
                f"{flag} is for search methods, such as --methods de,pso; the others draw no random numbers"
            )
        if value is not None and count(flag, value) < 1:
            raise InputError(f"{flag} must be 1 or more, not {value}")
    if searches and options.stopping.max_iterations is not None and len(searches) == len(methods):
        raise InputError("a search has no --max-iterations; give it a --budget")
    cases = [case for k, case in enumerate(cases) if not (isinstance(case, str) and case in cases[:k])]
    posed = [load_case(case, options, "a search" if searches else "compare") for case in cases]
    # Bad input must surface before the first run, and not as a method's failure.
    problems = [problem_of(grid, own.setup) for grid, own in posed]
    for problem in problems:
        if problem.setup.secure:
            read_outages(problem.setup.secure, problem.grid)
    for grid, own in posed if searches else ():
        Evaluator(grid, own, own.stopping.tol)
    smallest = min(problems, key=lambda problem: problem.structure.size)
    typed = [
        os.fsdecode(case) if isinstance(case, str | os.PathLike) else f"case {k}"
        for k, case in enumerate(cases, 1)
    ]
    loaded = dict(zip(told_apart([grid.name for grid, _ in posed], typed), posed, strict=True))
    pairs = list(product(loaded.items(), methods))
    seeds, budget = int(seeds or 1), int(budget or BUDGET)
    attempts: list[Attempt] = []
    with suppress(KeyboardInterrupt):
        for (case, (grid, own)), label in pairs:
            progress(len(attempts), len(pairs))
            if isinstance(method := methods[label], Search):
                attempts.append(_search(case, grid, label, method, own, seeds, budget))
                continue
            chosen = replace(own, method=method)
            if len(attempts) < len(methods):
                _warm_up(smallest, chosen)
            attempts.append(_attempt(case, grid, label, chosen, repeats))
    objectives = {case: own.setup.objective for case, (_, own) in loaded.items()}
    return Comparison(
        with_p_values(attempts),
        options.setup,
        options.stopping.tol,
        repeats,
        interrupted=len(attempts) < len(pairs),
        goals={case: Goal(weights, objective_unit(weights)) for case, weights in objectives.items()},
        seeds=seeds,
        budget=budget,
        ranking=friedman(attempts),
        loaded=loaded,
    )


def _warm_up(problem: GridProblem, options: Options) -> None:
    """A few untimed steps, so that no method pays for imports or for loading kernels."""

    def stop_early(entry: LogEntry, _iterate: object) -> None:
        if entry.newton_step >= _WARM_UP_STEPS:
            raise Stop("warm")

    run = RunControl(options.method, options.stopping, Watcher(stop_early))
    with suppress(Exception):  # the real run will report it
        run.solve(problem, most=_WARM_UP_STEPS)
    run.pass_on_interrupt()


def _search(
    case: str, grid: Grid, label: str, search: Search, options: Options, seeds: int, budget: int
) -> Attempt:
    evaluator, runs = Evaluator(grid, options, options.stopping.tol), []
    parameters = {name: _plain(value) for name, value in search.parameters.items()}
    parameters |= {"seeds": seeds, "budget": budget}
    for seed in range(seeds):
        logging.getLogger("orpf").info(f"{case} by {label}: seed {seed + 1} of {seeds}")
        try:
            runs.append(run_search(search, evaluator, seed, budget, options.stopping.time_limit))
        except Exception as error:
            return Attempt(case, label, parameters, None, describe_exception(error))
    found = sum(run.settings is not None for run in runs)
    return Attempt(
        case, label, parameters, None, f"{found} of {seeds} runs found a feasible point", tuple(runs)
    )


def _plain(value: Any) -> Any:
    """A search's parameter may be any object, and JSON must hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else shown(value)


def _attempt(case: str, grid: Grid, label: str, options: Options, repeats: int) -> Attempt:
    parameters, best = parameters_of(options.method), None
    for _ in range(repeats):
        try:
            result = solve_grid(grid, options)
        except Exception as error:
            return Attempt(case, label, parameters, None, describe_exception(error))
        if best is None or result.seconds["solve"] < best.seconds["solve"]:
            best = result
        if result.status != "optimal":
            break
    assert best is not None
    return Attempt(case, label, parameters, best, best.message)
