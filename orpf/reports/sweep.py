"""The α table, laid out as in the paper."""

from dataclasses import asdict
from typing import Any

from orpf.reports.methods import list_parameters
from orpf.reports.summary import describe_setup
from orpf.reports.tables import Column, Table
from orpf.studies.results.solve import Result
from orpf.studies.results.sweep import PublishedRow, Sweep

_FIGURES = (
    Column("iterations", "Iterations", "d"),
    Column("losses_mw", "Losses (MW)", ".6f"),
    Column("lagrangian_mw", "L (MW)", ".6f"),
    Column("residual", "Residual", ".2e"),
)


def sweep_table(sweep: Sweep) -> Table:
    first = sweep.results[0]
    others = {name: value for name, value in first.parameters.items() if name != "alpha"}
    method = f"{first.method} ({list_parameters(others)})" if others else first.method
    caption = f"{first.case} by {method}; tolerance {first.tol:g} pu; {describe_setup(first)}."
    caption += " L is the Lagrangian, and the residual the largest of the stopping test's three."
    columns = [Column("alpha", "α", "g"), *_FIGURES, Column("status", "Status")]
    if sweep.published:
        caption += f" Columns marked Publ. are as published ({sweep.published_source}), not computed here;"
        caption += " the published residual is the norm of the Lagrangian's gradient."
        columns += [Column(f"published_{c.key}", f"Publ. {c.title}", c.spec) for c in _FIGURES]
    rows = [_row(result, sweep.published) for result in sweep.results]
    return Table(caption, columns, rows, {"setup": asdict(first.setup), "tol": first.tol})


def _row(result: Result, published: dict[float, PublishedRow]) -> dict[str, Any]:
    alpha, solved = result.parameters["alpha"], result.status == "optimal"
    row = {
        "case": result.case,
        "method": result.method,
        "alpha": alpha,
        "status": result.status,
        "message": result.message,
        "iterations": result.iterations,
        "losses_mw": result.losses_mw if solved else None,
        "lagrangian_mw": result.lagrangian_mw if solved else None,
        "residual": result.residuals.worst,
    }
    if alpha in published:
        row |= {f"published_{key}": value for key, value in published[alpha]._asdict().items()}
    return row
