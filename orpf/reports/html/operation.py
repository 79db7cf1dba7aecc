"""The parts of a page on actions and on outages."""

from typing import Any

from orpf.reports.html import charts
from orpf.reports.html.page import Listing
from orpf.reports.summaries.operation import (
    actions_table,
    binding_outages,
    describe_security,
    describe_unsecured,
)
from orpf.reports.tables.table import Column
from orpf.studies.results.solve import Result


def actions_part(result: Result) -> dict[str, Any] | None:
    if result.steps is None:
        return None
    table, curve = actions_table(result, result.steps, in_full=True), result.saving_curve
    remark = "Apply them in this order. Each row gives the state after it."
    unit = f" ({result.objective_unit})" * bool(result.objective_unit)
    savings = [curve[0].objective_value - stage.objective_value for stage in curve]
    return {
        "listing": Listing("", remark, table.columns, table.rows, folds=False),
        "chart": charts.saving_curve(curve, savings, f"Saving{unit}"),
    }


def security_part(result: Result) -> dict[str, Any] | None:
    if not (security := result.security):
        return None
    outage, binding = Column("outage", "Outage"), binding_outages(result, security)
    left_out = [each._asdict() | {"reason": describe_unsecured(result, each)} for each in security.left_out]
    listings = (
        Listing(
            "Not secured",
            "",
            (outage, Column("location", "Where", minor=True), Column("reason", "What blocks")),
            left_out,
        ),
        Listing("Binding outages", "", binding.columns, binding.rows),
        Listing(
            "Islanding",
            "These cut buses off, and are left out.",
            (outage,),
            [{"outage": each} for each in security.islanding],
        ),
    )
    return {
        "lines": list(describe_security(result, security)),
        "listings": [each for each in listings if each.rows],
    }
