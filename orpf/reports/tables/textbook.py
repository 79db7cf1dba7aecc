"""The textbook problems and the runs on them, as tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from orpf.reports.tables.methods import list_parameters
from orpf.reports.tables.table import Column, Table
from orpf.studies.results.textbook import Statement, TextbookRun, TextbookStudy

_STATEMENT_COLUMNS = (
    Column("problem", "Problem"),
    Column("minimize", "Minimise"),
    Column("subject_to", "Subject to"),
    Column("solution", "Solution", ".4g"),
    Column("multipliers", "Multipliers", ".4g"),
    Column("feasible_start", "Feasible start", "g"),
    Column("infeasible_start", "Infeasible start", "g"),
)
_RUN_COLUMNS = (
    Column("problem", "Problem"),
    Column("method", "Method"),
    Column("start", "Start"),
    Column("status", "Status"),
    Column("x", "x", "z.4f"),
    Column("multipliers", "Multipliers", "z.4f"),
    Column("iterations", "Outer", "d"),
    Column("newton_steps", "Inner", "d"),
    Column("primal_error", "Primal error", ".1e"),
    Column("dual_error", "Dual error", ".1e"),
)
_CLASSIC_PARAMETERS = ("rule", "psi", "rho", "c")


def statements_table(statements: Sequence[Statement]) -> Table:
    caption = "The textbook problems. p1 to p5 are from Schittkowski's 1987 collection. "
    caption += "The start points are chosen here, except the feasible one of polytope."
    return Table(caption, _STATEMENT_COLUMNS, [statement._asdict() for statement in statements])


def textbook_table(study: TextbookStudy) -> Table:
    title = "The augmented Lagrangian against the modified barrier" if study.classic else "Textbook problems"
    caption = f"{title}, at tolerance {study.tol:g}. Inner iterations are Newton steps, and the errors are "
    caption += "distances from the known solution and multipliers in the max norm."
    if study.classic:
        settings = {run.method: _classic_settings(run.parameters) for run in study.runs}
        caption += f" Settings: {'; '.join(f'{label} has {text}' for label, text in settings.items())}."
    starts = [
        f"{s.problem} {_point(s.feasible_start)} and {_point(s.infeasible_start)}" for s in study.statements
    ]
    caption += f" Feasible and infeasible starts: {'; '.join(starts)}."
    return Table(caption, _RUN_COLUMNS, [_row(run) for run in study.runs], {"tol": study.tol}, keys=3)


def textbook_notes(study: TextbookStudy) -> Iterator[str]:
    for run in study.runs:
        if _status(run) != "optimal":
            yield f"{run.problem} by {run.method} from the {run.start} start: {_status(run)}: {run.message}"


def _classic_settings(parameters: dict[str, Any]) -> str:
    names = [*_CLASSIC_PARAMETERS, *(["beta"] if parameters.get("rule") == "growing" else [])]
    return list_parameters({name: parameters[name] for name in names if name in parameters})


def _point(x: Sequence[float]) -> str:
    return f"({', '.join(f'{value:g}' for value in x)})"


def _status(run: TextbookRun) -> str:
    return run.solution.status if run.solution else "error"


def _row(run: TextbookRun) -> dict[str, Any]:
    row = {column.key: getattr(run, column.key, None) for column in _RUN_COLUMNS}
    row |= {"status": _status(run), "message": run.message, "parameters": run.parameters}
    if solution := run.solution:
        row |= {"x": tuple(solution.x.tolist()), "objective": solution.objective}
        row |= {"iterations": solution.effort.iterations, "newton_steps": solution.effort.newton_steps}
        row |= solution.residuals._asdict()
    return row
