"""The comparison of methods as a table."""

from collections.abc import Iterator
from typing import Any

from orpf.reports.tables import Column, Table
from orpf.reports.words import describe_setup
from orpf.studies.results.compare import Attempt, Comparison

ANSWER = ("losses_mw", "objective_value", "voltage_deviation_pu")
_COLUMNS = (
    Column("case", "Case"),
    Column("method", "Method"),
    Column("status", "Status"),
    Column("losses_mw", "Losses (MW)", ".6f"),
    Column("iterations", "Outer", "d"),
    Column("newton_steps", "Newton", "d"),
    Column("factorizations", "Fact.", "d"),
    Column("stationarity", "Stat.", ".1e", minor=True),
    Column("feasibility", "Feas.", ".1e", minor=True),
    Column("complementarity", "Compl.", ".1e", minor=True),
    Column("seconds", "Time (s)", ".4f"),
)


def comparison_table(comparison: Comparison) -> Table:
    timing = f" (the best of {comparison.repeats} runs)" if comparison.repeats > 1 else ""
    caption = (
        f"Methods at tolerance {comparison.tol:g} pu: outer iterations, Newton steps and factorisations; "
        f"the residuals of stationarity, feasibility and complementarity; the time to solve{timing}."
    )
    extra = {"setup": comparison.setup.options, "tol": comparison.tol, "repeats": comparison.repeats}
    rows = [comparison_row(attempt) for attempt in comparison.attempts]
    columns = list(_COLUMNS)
    if any(attempt.result and not attempt.result.minimizes_losses for attempt in comparison.attempts):
        columns.insert(3, Column("objective_value", "Objective", ".6f"))
    return Table(" ".join([caption, *_setups(comparison)]), columns, rows, extra, keys=2)


def comparison_notes(comparison: Comparison) -> Iterator[str]:
    for attempt in comparison.attempts:
        yield from (f"{attempt.case}: {note}" for note in (attempt.result.notes if attempt.result else ()))
        if attempt.status != "optimal":
            yield f"{attempt.case} by {attempt.method}: {attempt.status}: {attempt.message}"


def comparison_row(attempt: Attempt) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys([*(column.key for column in _COLUMNS), *ANSWER])
    row |= {"case": attempt.case, "method": attempt.method, "status": attempt.status}
    row |= {"alpha": attempt.parameters.get("alpha"), "parameters": attempt.parameters}
    if result := attempt.result:
        uncounted = result.newton_steps > 0 and result.factorizations == 0  # Ipopt keeps its count to itself
        row |= result.residuals._asdict() | {
            **{key: getattr(result, key) if result.status == "optimal" else None for key in ANSWER},
            "iterations": result.iterations,
            "newton_steps": result.newton_steps,
            "factorizations": None if uncounted else result.factorizations,
            "seconds": result.seconds["solve"],
        }
    return row | {"message": attempt.message}


def _setups(comparison: Comparison) -> Iterator[str]:
    """What all cases share, once; then what differs, by case."""
    results = {attempt.case: attempt.result for attempt in comparison.attempts if attempt.result}
    parts = {case: describe_setup(result).split("; ") for case, result in results.items()}
    shared = [part for part in next(iter(parts.values()), []) if all(part in own for own in parts.values())]
    if shared:
        yield f"Set-up: {'; '.join(shared)}."
    cases: dict[str, list[str]] = {}
    for case, own in parts.items():
        cases.setdefault("; ".join(part for part in own if part not in shared), []).append(case)
    yield from (f"{', '.join(names)}: {text}." for text, names in cases.items() if text)
