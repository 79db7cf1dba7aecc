"""A sweep's table. Over α it is laid out as in the paper."""

from dataclasses import replace
from typing import Any

from orpf.reports.summaries.phrases import describe_setup, name_objective
from orpf.reports.tables.compare import ANSWER
from orpf.reports.tables.methods import list_parameters
from orpf.reports.tables.table import Column, Table
from orpf.studies.results.solve import Result
from orpf.studies.results.sweep import Sweep

_FIGURES = (
    Column("iterations", "Iterations", "d"),
    Column("losses_mw", "Losses (MW)", ".6f"),
    Column("lagrangian_mw", "L (MW)", ".6f"),
    Column("residual", "Residual", ".2e"),
)


def key_title(sweep: Sweep) -> str:
    words = sweep.key.replace("_", " ")
    titles = {"weight": f"Weight of {words}", "load": "Load scale", "parameter": sweep.key}
    return "α" if sweep.key == "alpha" else titles[sweep.kind]


def sweep_table(sweep: Sweep) -> Table:
    first = sweep.results[0]
    others = {name: value for name, value in first.parameters.items() if name != sweep.key}
    method = f"{first.method} ({list_parameters(others)})" if others else first.method
    caption = f"{first.case} by {method}; tolerance {first.tol:g} pu; {_setup(sweep)}."
    iterations, losses, lagrangian, residual = _FIGURES
    columns = [
        Column(sweep.key if sweep.kind != "weight" else "weight", key_title(sweep), "g"),
        iterations,
        losses,
    ]
    if not all(result.minimizes_losses for result in sweep.results):
        columns.append(Column("objective_value", "Objective", ".6f"))
        lagrangian = replace(lagrangian, title="L")
    if sweep.kind == "parameter":
        caption += " L is the Lagrangian, and the residual the largest of the stopping test's three."
        columns += [lagrangian, residual]
    else:
        columns.append(Column("voltage_deviation_pu", "Deviation (pu)", ".4f"))
    if sweep.kind == "weight" and sweep.key not in ("losses", "voltage_deviation"):
        columns.append(Column(sweep.key, sweep.key.replace("_", " ").capitalize(), ".4f"))
    columns.append(Column("status", "Status"))
    if sweep.published:
        caption += f" Columns marked Preset are by {sweep.preset}, which is as near to the paper's method"
        caption += " as we can make it, and so the ones to compare with the paper's."
        caption += f" Columns marked Publ. are as published ({sweep.published_source}), not computed here;"
        caption += " the published residual is the norm of the Lagrangian's gradient."
        columns += [Column(f"preset_{c.key}", f"Preset {c.title}", c.spec) for c in _FIGURES]
        columns += [Column(f"published_{c.key}", f"Publ. {c.title}", c.spec) for c in _FIGURES]
    rows = [_row(sweep, *pair) for pair in zip(sweep.values, sweep.results, strict=True)]
    if sweep.published:
        for row, result in zip(rows, sweep.preset_results, strict=True):
            own = _row(sweep, row["alpha"], result)
            row |= {f"preset_{key}": own[key] for key in ("status", *(c.key for c in _FIGURES))}
    return Table(caption, columns, rows, {"setup": first.setup.options, "tol": first.tol, "vary": sweep.key})


def _setup(sweep: Sweep) -> str:
    """Without what varies."""
    first = sweep.results[0]
    if sweep.kind == "parameter":
        return describe_setup(first)
    if sweep.kind == "load":
        return describe_setup(replace(first, setup=first.setup.with_options(load_scale=1.0)))
    rest = {name: weight for name, weight in first.setup.objective.items() if name != sweep.key}
    parts = filter(None, [name_objective(rest), f"weight × {sweep.key.replace('_', ' ')}"])
    plain = replace(first, setup=first.setup.with_options(objective={"losses": 1.0}))
    return f"{describe_setup(plain)}; minimising {' + '.join(parts)}"


def _row(sweep: Sweep, value: float, result: Result) -> dict[str, Any]:
    solved = result.status == "optimal"
    row = {
        "case": result.case,
        "method": result.method,
        "alpha": result.parameters.get("alpha"),
        "weight" if sweep.kind == "weight" else sweep.key: value,
        "status": result.status,
        "message": result.message,
        "iterations": result.iterations,
        **{key: getattr(result, key) if solved else None for key in (*ANSWER, "lagrangian_mw")},
        "residual": result.residuals.worst,
    }
    if sweep.kind == "weight" and sweep.key not in ("losses", "voltage_deviation"):
        row[sweep.key] = result.measures[sweep.key] if solved else None
    if value in sweep.published:
        row |= {f"published_{key}": figure for key, figure in sweep.published[value]._asdict().items()}
    return row
