"""The main job: one grid through the pipeline, to a result."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from orpf.compiled import clock, compiling_ahead
from orpf.grid.grid import Grid
from orpf.inputs.loading import load_case
from orpf.inputs.request import Options
from orpf.search.answer import Answer
from orpf.search.budget import RunControl, Watcher
from orpf.solvers.catalogue.parameters import idle_notes
from orpf.studies.pipeline import problem_of, run_stages
from orpf.studies.results.result import Ending, Result
from orpf.studies.solve.conclude import conclude, explained, studied
from orpf.studies.solve.result import as_result, with_l_index

_MOVED = 1e-4  # a control has moved if it changes by more than this, per unit


def solve(case: Any, options: Options, watcher: Watcher = Watcher()) -> Result:
    began = perf_counter()
    grid, options = load_case(case, options, "solve")
    loading, stood = perf_counter() - began, perf_counter() - clock()
    run = RunControl(options.method, options.stopping, watcher)
    with compiling_ahead("orpf.power_flow"):
        result = solve_grid(grid, options, run)
    kernels = max(perf_counter() - clock() - stood, 0.0)
    seconds = result.seconds | {"load": loading + kernels}
    solved = clock()
    if if_held := _if_held(grid, options, result, run):
        seconds["if_held"] = clock() - solved
    return replace(result, seconds=seconds, if_held=if_held)


def solve_grid(grid: Grid, options: Options, run: RunControl | None = None) -> Result:
    """Solve a loaded grid. Ctrl-C gives the last point if a `run` is passed, and is raised otherwise."""
    own = run or RunControl(options.method, options.stopping)
    answer = run_stages(Answer(problem_of(grid, options.setup)), own)
    solving, solves, ended, stopped = own.seconds, own.solves, answer.solution, own.stopped
    answer = explained(answer, own, grid)
    explaining = own.seconds
    verdict = conclude(answer, own.tol)
    verifying = own.seconds
    verdict = studied(verdict, own)
    seconds = {
        "load": 0.0,
        "solve": solving + own.seconds - verifying,
        "diagnose": explaining - solving,
        "verify": verifying - explaining,
    }
    if run is None:
        own.pass_on_interrupt()
    result = as_result(verdict, options, seconds)
    result = replace(
        result,
        notes=(*result.notes, *idle_notes(options.method)),
        stop=options.stopping.rule,
        solves=solves,
        stopped=stopped,
        ending=Ending(ended.status, ended.message, ended.residuals),
    )
    return with_l_index(result) if "l_index" in options.setup.objective else result


def _if_held(grid: Grid, options: Options, result: Result, run: RunControl) -> dict[str, Any] | None:
    """Return the figures under `controllable="source"`, if the result moves what the source holds."""
    if options.setup.controllable or not result.is_solved:
        return None
    generators, table = result.grid.generators, result.columns["generators"]
    moved = generators.source_holds & (np.abs(table["vm_pu"] - table["base_vm_pu"]) > _MOVED)
    if result.setup.slack_q != "free":
        moved |= generators.no_exchange & (np.abs(table["q_mvar"]) > _MOVED * result.base_mva)
    if not moved.any():
        return None
    setup = options.with_model(controllable="source").setup
    aside = run.aside()
    # Two figures are wanted, so this stops short of the tables and of today's power flows.
    answer = run_stages(Answer(problem_of(grid, setup)), aside)
    held = conclude(explained(answer, aside), aside.tol)
    found = {"generators": generators.id[moved].tolist(), "status": held.solution.status}
    if not held.answer.is_solved:
        return found | {"losses_mw": None, "objective_value": None}
    if setup.secure:
        from orpf.studies.security.finding import Security

        found["outages_broken"] = (
            security.counts.broken if (security := held.answer.finding(Security)) else None
        )
    return found | {"losses_mw": held.check.losses_mw, "objective_value": held.check.objective_value(setup)}
