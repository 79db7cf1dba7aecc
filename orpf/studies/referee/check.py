"""A table of settings, put through a plain power flow and the verification."""

from typing import Any

from orpf.cases.profiles.settings import read_settings
from orpf.cases.tables import listing
from orpf.options.values import positive
from orpf.studies.inputs.loading import load_case
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.solve import solve_grid
from orpf.studies.referee.evaluator import Evaluator, judge_of, verified
from orpf.studies.referee.naming import Naming
from orpf.studies.results.check import Check, Compared


def check(case: Any, source: Any, column: str | None, tol: float, options: Options) -> Check:
    grid, options = load_case(case, options, "check")
    evaluator = Evaluator(grid, options, positive("--tol", tol))
    knobs, (listed, notes) = judge_of(evaluator).knobs, read_settings(source, column)
    values, unnamed = Naming(knobs).values(listed)
    if unnamed:
        notes.append(f"not in the table, so left as today: {listing(evaluator.names[k] for k in unnamed)}")
    found, optimum = verified(evaluator, values * knobs.unit), solve_grid(grid, options)
    if optimum.solution.interrupted:
        raise KeyboardInterrupt
    ours = (
        (knobs.values(optimum.grid) * knobs.unit).tolist()
        if optimum.status == "optimal"
        else [None] * len(values)
    )
    settings = tuple(map(Compared, evaluator.names, (values * knobs.unit + 0.0).tolist(), ours))
    rest: Any = settings, tol, (*optimum.notes, *notes), optimum
    if found is None:
        return Check("not_converged", None, None, None, (), *rest)
    figures = found.losses_mw, found.objective_value(optimum.setup), found.measure("voltage_deviation")
    return Check(
        "infeasible" if found.violations else "feasible",
        figures[0],
        figures[1],
        figures[2],
        found.violations,
        *rest,
    )
