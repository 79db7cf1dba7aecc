"""The verdicts on a table's sets of settings, one to a row."""

from typing import Any

from orpf.reports.tables.table import Column, Table
from orpf.studies.referee.result import MEASURES, Check, Checks
from orpf.studies.referee.summary import broken_lines
from orpf.studies.results.phrases import describe_setup, in_units


def checks_table(checks: Checks) -> Table:
    first, best = checks[0], checks[0].optimum
    ours = f"is {in_units(best, best.objective_value)}" if best.status == "optimal" else "was not found"
    title = f"Settings put through a power flow of {best.case}."
    note = (
        f"A limit counts as broken past {first.tol:g} pu. The distance is from our optimum, which {ours}. "
        f"Set-up: {describe_setup(best)}."
    )
    extra = first.context() | {"status": checks.status, "tol": first.tol, "notes": checks.notes}
    return Table(title, _columns(checks), [_row(each) for each in checks], extra, note=note)


def _columns(checks: Checks) -> list[Column]:
    columns = [Column("column", "Settings"), Column("status", "Status")]
    for each in MEASURES:
        unit = f" ({each.unit})" if each.unit else ""
        is_claimed = any(each.objective in check.claims for check in checks)
        columns.append(Column(each.key, each.title + unit, ".4f"))
        if is_claimed:
            columns.append(Column(f"claimed_{each.key}", "Claimed" + (unit or f" {each.title}"), ".4f"))
    if not checks[0].optimum.minimizes_losses:
        columns.append(Column("objective_value", "Objective", ".4f"))
    return [
        *columns,
        Column("distance_percent", "Distance (%)", "z.3f"),
        Column("broken", "Broken", "d"),
        Column("worst", "Worst"),
    ]


def _row(check: Check) -> dict[str, Any]:
    lines = broken_lines(check)
    count = None if check.status == "not_converged" else len(lines)
    return check.figures() | {"broken": count, "worst": lines[0] if lines else None}
