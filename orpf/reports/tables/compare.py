"""The comparison of methods as a table."""

from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import Any

from orpf.reports.summaries.phrases import describe_setup, name_objective
from orpf.reports.tables.table import Column, Table
from orpf.studies.results.compare import Attempt, Comparison, SearchRun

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
SEARCH_COLUMNS = (
    *_COLUMNS[:3],
    Column("best", "Best", ".4f"),
    Column("mean", "Mean", ".4f"),
    Column("std", "St. dev.", ".4f"),
    Column("worst", "Worst", ".4f"),
    Column("feasible_share", "Feasible", ".0%"),
    Column("evaluations", "Evaluations", ".0f"),
    _COLUMNS[-1],
)
_P_VALUE = Column("p_value", "p", ".2g")
_MEAN_RANK = Column("mean_rank", "Mean rank", ".2f")


def comparison_table(comparison: Comparison) -> Table:
    ranks = comparison.ranking.mean_ranks if comparison.ranking else {}
    rows = [comparison_row(each) | {"mean_rank": ranks.get(each.method)} for each in comparison.attempts]
    extra = {"setup": comparison.setup.options, "tol": comparison.tol, "repeats": comparison.repeats}
    if comparison.has_searches:
        sentences = list(_on_searches(comparison))
        tests = [
            column for column in (_P_VALUE, _MEAN_RANK) if any(row[column.key] is not None for row in rows)
        ]
        columns = [*SEARCH_COLUMNS, *tests]
        extra |= {"seeds": comparison.seeds, "budget": comparison.budget, "friedman": comparison.ranking}
    else:
        timing = f" (the best of {comparison.repeats} runs)" if comparison.repeats > 1 else ""
        sentences = [
            f"Methods at tolerance {comparison.tol:g} pu: outer iterations, Newton steps and factorisations; "
            f"the residuals of stationarity, feasibility and complementarity; the time to solve{timing}.",
            describe_objective(comparison),
        ]
        columns = list(_COLUMNS)
        if any(attempt.result and not attempt.result.minimizes_losses for attempt in comparison.attempts):
            columns.insert(3, Column("objective_value", "Objective", ".6f"))
    caption = " ".join(filter(None, [*sentences, *describe_setups(comparison)]))
    return Table(caption, columns, rows, extra, keys=2)


def _on_searches(comparison: Comparison) -> Iterator[str]:
    yield f"The objective that each method reaches, with limits kept to {comparison.tol:g} pu."
    yield describe_objective(comparison)
    yield describe_budget(comparison)
    yield (
        "Its figures are over the seeds that found a feasible point; its evaluations and time are those of "
        "one seed."
    )
    if any(attempt.p_value is not None for attempt in comparison.attempts):
        yield "p is from a two-sided rank-sum test against the best search, with Holm's correction."
    if ranking := comparison.ranking:
        test = "" if ranking.p_value is None else f" (p = {ranking.p_value:.2g})"
        yield f"The mean ranks are Friedman's, over {ranking.cases} cases{test}."


def describe_objective(comparison: Comparison) -> str:
    cases: dict[str, list[str]] = {}
    for case, (weights, unit) in comparison.goals.items():
        cases.setdefault(name_objective(weights) + (f" ({unit})" if unit else ""), []).append(case)
    parts = [text if len(cases) == 1 else f"{text} on {', '.join(names)}" for text, names in cases.items()]
    return f"Objective: {'; '.join(parts)}." if parts else ""


def describe_budget(comparison: Comparison) -> str:
    seeds = (
        "1 seed (0)" if comparison.seeds == 1 else f"{comparison.seeds} seeds (0 to {comparison.seeds - 1})"
    )
    return f"Each search ran with {seeds} and a budget of {comparison.budget} evaluations a run."


def comparison_notes(comparison: Comparison) -> Iterator[str]:
    for attempt in comparison.attempts:
        yield from (f"{attempt.case}: {note}" for note in (attempt.result.notes if attempt.result else ()))
        if attempt.status not in ("optimal", "feasible"):
            yield f"{attempt.case} by {attempt.method}: {attempt.status}: {attempt.message}"


def comparison_row(attempt: Attempt) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys([*(column.key for column in (*_COLUMNS, *SEARCH_COLUMNS)), *ANSWER])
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
        row |= {"best": row["objective_value"], "feasible_share": float(result.status == "optimal")}
    return row | _statistics(attempt.runs) | {"p_value": attempt.p_value, "message": attempt.message}


def _statistics(runs: Sequence[SearchRun]) -> dict[str, Any]:
    if not runs:
        return {}
    found = sorted(
        (run for run in runs if run.objective_value is not None), key=lambda run: run.objective_value or 0.0
    )
    values = [run.objective_value or 0.0 for run in found]
    row: dict[str, Any] = {
        key: fmean(getattr(run, key) for run in runs) for key in ("evaluations", "seconds")
    }
    row |= {
        "feasible_share": len(found) / len(runs),
        "runs": [{key: value for key, value in run._asdict().items() if key != "history"} for run in runs],
    }
    if found:
        row |= {key: getattr(found[0], key) for key in ANSWER}
        row |= {
            "best": values[0],
            "mean": fmean(values),
            "worst": values[-1],
            "std": stdev(values) if found[1:] else None,
        }
    return row


def describe_setups(comparison: Comparison) -> Iterator[str]:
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
