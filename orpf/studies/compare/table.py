"""A comparison's tables, with a row for each run, each grid or each outer iteration."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import fmean, median, stdev
from typing import Any

from orpf.formulation.objectives import objective_unit
from orpf.reports.tables.table import Column, Table
from orpf.studies.compare.result import Attempt, Comparison, StartRun
from orpf.studies.experiments import iterations, runs
from orpf.studies.experiments.columns import COMPARE, ITERATIONS, with_columns
from orpf.studies.experiments.runs import MethodRecord
from orpf.studies.referee.result import SearchRun
from orpf.studies.results.phrases import name_objective

_CASE, _METHOD = Column("case", "Case"), Column("label", "Method")
_WAY = Column("discrete", "Way")
_SPREAD = "best", "mean", "std", "worst"
_MEANS = tuple(f"mean_{key}" for key in (*runs.WORK, "seconds"))
# The columns that do not depend on how one run ended.
_OF_ALL_RUNS = {"case", "label", "discrete", "changed_parameters", "feasible_share", "success_share"}
_OF_ALL_RUNS |= {*_SPREAD, *_MEANS}
_TIMES = {"seconds": "Best", "seconds_median": "Median", "seconds_worst": "Worst"}


def comparison_table(comparison: Comparison) -> Table:
    rows = _rows(comparison)
    own_ending, solves = runs.further_keys(rows)
    times = list(_TIMES) if comparison.repeats > 1 else ["seconds"]
    if comparison.has_searches:
        title = f"The objective that each method reaches, with limits kept to {comparison.tol:g} pu."
        tests = [key for key in ("p_value", "mean_rank") if any(row[key] is not None for row in rows)]
        keys = stored = ["status", *_SPREAD, "feasible_share", "evaluations", "seconds", *tests]
    elif comparison.has_starts:
        title = f"Methods from random starts, at tolerance {comparison.tol:g} pu."
        keys = ["success_share", "best", "worst", *_MEANS]
        stored = ["status", *keys, "mean", "std"]
    else:
        title = f"Methods at tolerance {comparison.tol:g} pu."
        is_losses = all(each.objective == {"losses": 1.0} for each in comparison.setups.values())
        answer = ["losses_mw"] if is_losses else ["objective_value", "losses_mw"]
        keys = ["status", *own_ending, *answer, *solves, *runs.WORK, *runs.RESIDUALS, *times]
        stored = ["status", *answer, *runs.WORK, *runs.RESIDUALS, *times, "method_status", "solves"]
    ways = [_WAY] * comparison.has_ways
    if ways and not comparison.has_starts:
        title = f"Ways onto the steps, at tolerance {comparison.tol:g} pu."
        keys = [key for key in keys if key not in ("iterations", "newton_steps", *runs.RESIDUALS)]
    table = Table(
        title,
        [_CASE, _METHOD, *ways, *(COMPARE[key] for key in keys)],
        rows,
        context(comparison),
        keys=2 + len(ways),
        csv_keys=["case", "method", *(each.key for each in ways), *stored, "changed_parameters"],
    )
    table = with_columns(table, COMPARE, comparison.columns)
    shown = [column.key for column in table.columns]
    note = [
        *runs.describe_columns(table.columns),
        *_describe_figures(comparison, shown),
        *describe_runs(comparison),
    ]
    if "status" not in shown and not (comparison.has_starts and _OF_ALL_RUNS.issuperset(shown)):
        note += _describe_failures(comparison)
    columns = table.columns
    if len(_TIMES.keys() & set(shown)) > 1:
        columns = [
            replace(c, group="Time (s)", title=_TIMES[c.key]) if c.key in _TIMES else c for c in columns
        ]
    return replace(table, columns=columns, note=" ".join(note))


def grids_table(comparison: Comparison) -> Table:
    """Return a table with a row for each grid, and for each method one column, or a group of them."""
    usual = (
        "best" if comparison.has_searches else "success_share" if comparison.has_starts else "factorizations"
    )
    figures = [COMPARE[key] for key in comparison.columns or [usual]]
    records = _records(comparison)
    rows: dict[str, dict[str, Any]] = {case: {"case": case} for case in comparison.cases}
    changes = "; ".join(
        f"{label}: {runs.list_parameters(each.changed)}" for label, each in records.items() if each.changed
    )
    cut_short: dict[str, Any] = {}
    for attempt, row in zip(comparison.attempts, _rows(comparison), strict=True):
        own = {f"{attempt.name} {key}": row[key] for key in runs.cut_short_keys([row])}
        cut_short |= own
        rows[row["case"]] |= own
        is_solved = row["status"] in ("optimal", "feasible")
        rows[row["case"]] |= {
            f"{attempt.name} {each.key}": row[each.key]
            if is_solved or each.key in ("status", "method_status", *_OF_ALL_RUNS)
            else None
            for each in figures
        }
    columns = [_CASE]
    for method, label in _labels(comparison).items():
        for each in figures:
            heading = {"group": label} if len(figures) > 1 else {"title": label}
            columns.append(replace(each, key=f"{method} {each.key}", minor=False, **heading))
    if len(figures) == 1:
        note = [f"In each cell: {runs.meaning(figures[0])}."]
    else:
        note = [*runs.describe_columns(figures)]
    note += [*_describe_figures(comparison, [each.key for each in figures]), *describe_runs(comparison)]
    is_summary = comparison.has_starts and _OF_ALL_RUNS.issuperset(each.key for each in figures)
    if not is_summary and (failures := list(_describe_failures(comparison))):
        note += ["A run with no answer has a dash.", *failures]
    return Table(
        f"Grids by methods, at tolerance {comparison.tol:g} pu.",
        columns,
        [
            row | {"changed_parameters": changes, "study": comparison.studies[case]}
            for case, row in rows.items()
        ],
        context(comparison) | {"columns": [each.key for each in figures]},
        note=" ".join(note),
        csv_keys=[*(column.key for column in columns), "changed_parameters", *cut_short],
    )


def grid_iterations_table(comparison: Comparison) -> Table:
    rows: list[dict[str, Any]] = [
        {"case": attempt.case, **_naming_cells(attempt)}
        | iterations.cells(entry, attempt.record, result.solution)
        | {"status": result.status, "study": result.study}
        | {"objective": entry.objective * result.objective_scale}
        for attempt in comparison.attempts
        if (result := attempt.result)
        for entry in attempt.outer
    ]
    names = [_CASE, _METHOD, *[_WAY] * comparison.has_ways]
    names += [Column("solve", "Solve", "d")] * any(row["solve"] > 1 for row in rows)
    sentences = [*describe_runs(comparison), *_describe_failures(comparison)]
    sentences += describe_first_start(comparison)
    if any(each.objective.keys() != {"losses"} for each in comparison.setups.values()):
        sentences.append(
            "An objective with absolute values or a maximum is minimised through extra variables. The rows "
            "give it by those, so it is true to the grid only once an iterate is feasible."
        )
    if comparison.has_searches:
        sentences.append("Searches have no outer iterations, and are left out.")
    table = Table(
        f"The outer iterations of each method, at tolerance {comparison.tol:g} pu.",
        [*names, iterations.ITERATION],
        rows,
        context(comparison),
    )
    figures = "parameter", "objective", *runs.RESIDUALS, "newton_steps"
    return iterations.completed(
        table, ITERATIONS, figures, comparison.columns, _records(comparison), sentences
    )


def _records(comparison: Comparison) -> dict[str, MethodRecord]:
    return {attempt.method: attempt.record for attempt in comparison.attempts}


def labelled(comparison: Comparison, by_method: Mapping[str, Any]) -> dict[str, Any]:
    """Return the mapping with each method's name replaced by the label that the tables print for it."""
    labels = _labels(comparison)
    return {labels.get(key, key): each for key, each in by_method.items()}


def _labels(comparison: Comparison) -> dict[str, str]:
    return {attempt.name: attempt.label for attempt in comparison.attempts}


def _naming_cells(attempt: Attempt) -> dict[str, Any]:
    way = {"discrete": attempt.way} if attempt.way else {}
    return runs.method_cells(attempt.method, attempt.record) | way


def context(comparison: Comparison) -> dict[str, Any]:
    """Return the keys of the JSON beside its rows."""
    found = {
        "setup": runs.shared_setup([setup.options for setup in comparison.setups.values()]),
        **runs.provenance(comparison.stopping, _records(comparison)),
        "repeats": comparison.repeats,
        "studies": comparison.studies,
    }
    if comparison.has_searches or comparison.has_starts:
        found["seeds"] = comparison.seeds
    if comparison.has_searches:
        found |= {"budget": comparison.budget, "friedman": comparison.ranking}
    return found


def describe_runs(comparison: Comparison) -> Iterator[str]:
    """Yield the sentences that every table of a comparison ends on."""
    yield from _describe_objective(comparison)
    yield from runs.describe_changes(_records(comparison))
    if not all(attempt.runs for attempt in comparison.attempts):
        yield from runs.describe_stopping(comparison.stopping)
    elif comparison.stopping.time_limit is not None:
        yield f"The time limit is {comparison.stopping.time_limit:g} s a run."
    yield from runs.describe_solves(
        (each.result for each in comparison.attempts if each.result), _records(comparison)
    )
    parts = {case: runs.setup_parts(result) for case, result in comparison.unsolved.items()}
    parts = {case: [part for part in own if not part.endswith(" start")] for case, own in parts.items()}
    parts |= {each.case: runs.setup_parts(each.result) for each in comparison.attempts if each.result}
    for attempt in comparison.attempts:
        if attempt.result and attempt.starts:
            seeds = f"random starts (seeds {attempt.starts[0].seed} to {attempt.starts[-1].seed})"
            parts[attempt.case] = [seeds if "random start" in part else part for part in parts[attempt.case]]
    if comparison.has_ways:
        parts = {
            case: [part for part in own if not part.startswith("steps by ")] for case, own in parts.items()
        }
    yield from runs.describe_setups(parts)
    yield from runs.describe_cut_short(
        (f"{each.case} by {each.name}", comparison_row(each)) for each in comparison.attempts
    )
    yield from runs.describe_insecure(
        (f"{each.case} by {each.name}", each.result) for each in comparison.attempts if each.result
    )


def _describe_failures(comparison: Comparison) -> Iterator[str]:
    return runs.describe_failures(
        (f"{each.case} by {each.name}", runs.ending(each.result) if each.result else each.status)
        for each in comparison.attempts
    )


def _describe_figures(comparison: Comparison, shown: Sequence[str]) -> Iterator[str]:
    if comparison.has_searches:
        yield from _describe_searches(comparison)
    if {"factorizations", "mean_factorizations"} & set(shown):
        results = ((each.method, each.result) for each in comparison.attempts if each.result)
        silent = {name: None for name, each in results if each.solution.effort.counted_factorizations is None}
        yield from (f"{name} does not count its factorisations." for name in silent)
    if comparison.has_starts:
        yield (
            f"Each gradient method ran from the same {comparison.seeds} starts, and has solved those from "
            "which it ended optimal. The spread of the objective and the means are over the solved ones."
        )
        if not _OF_ALL_RUNS.issuperset(shown):
            yield from describe_first_start(comparison)
    if comparison.repeats > 1 and set(shown) & {*_TIMES, "mean_seconds"}:
        if not all(each.runs for each in comparison.attempts):
            is_spread = set(shown) & {"seconds_median", "seconds_worst"}
            which = "Times are over" if is_spread else "A solve's time is the best of"
            yield f"{which} {comparison.repeats} repeats; a run that fails is not repeated."
        if comparison.has_searches:
            yield "Searches are not repeated."


def describe_first_start(comparison: Comparison) -> Iterator[str]:
    for seed in dict.fromkeys(each.starts[0].seed for each in comparison.attempts if each.starts):
        yield f"The figures of a single run are those from the first start, with seed {seed}."


def _describe_searches(comparison: Comparison) -> Iterator[str]:
    yield describe_budget(comparison)
    yield (
        "Its figures are over the seeds that found a feasible point; its evaluations and time are the mean "
        "over all seeds."
    )
    if any(attempt.p_value is not None for attempt in comparison.attempts):
        yield "p is from a two-sided rank-sum test against the best search, with Holm's correction."
    if ranking := comparison.ranking:
        test = "" if ranking.p_value is None else f" (p = {ranking.p_value:.2g})"
        yield f"The mean ranks are Friedman's, over {ranking.cases} cases{test}."


def _describe_objective(comparison: Comparison) -> Iterator[str]:
    cases: dict[str, list[str]] = {}
    for case, setup in comparison.setups.items():
        cases.setdefault(name_objective(setup.objective) + unit_in_brackets(setup.objective), []).append(case)
    parts = [text if len(cases) == 1 else f"{text} on {', '.join(names)}" for text, names in cases.items()]
    if parts:
        yield f"Objective: {'; '.join(parts)}."


def unit_in_brackets(weights: Mapping[str, float]) -> str:
    return f" ({unit})" if (unit := objective_unit(weights)) else ""


def describe_budget(comparison: Comparison) -> str:
    seeds = (
        "1 seed (0)" if comparison.seeds == 1 else f"{comparison.seeds} seeds (0 to {comparison.seeds - 1})"
    )
    return f"Each search ran with {seeds} and a budget of {comparison.budget} evaluations a run."


def comparison_notes(comparison: Comparison) -> Iterator[str]:
    """Yield the notes that the command prints beside the table, such as why a run has no answer."""
    if comparison.repeats > 1 and comparison.has_searches:
        yield "--repeats has no effect on a search, whose time is the mean over its --seeds"
    for attempt in comparison.attempts:
        result, run = attempt.result, f"{attempt.case} by {attempt.name}"
        notes = {
            each.name: each.result.notes
            for each in comparison.attempts
            if each.case == attempt.case and each.result
        }
        for note in result.notes if result else ():
            names = [name for name, own in notes.items() if note in own]
            if names[0] == attempt.name:
                yield attempt.case + f" by {', '.join(names)}" * (len(names) < len(notes)) + f": {note}"
        if attempt.status not in ("optimal", "feasible"):
            yield f"{run}: {attempt.status}: {attempt.message}"
            if result and result.method_message != result.message:
                yield f"{run}: the method itself ended {result.method_status}: {result.method_message}"


def _rows(comparison: Comparison) -> list[dict[str, Any]]:
    ranks = comparison.ranking.mean_ranks if comparison.ranking else {}
    rows = [comparison_row(each) for each in comparison.attempts]
    for row in rows:
        row["mean_rank"] = ranks.get(row["method"])
        row["study"] = row.get("study") or comparison.studies.get(row["case"])
    return rows


def comparison_row(attempt: Attempt) -> dict[str, Any]:
    row = {"case": attempt.case, "method": attempt.method, **dict.fromkeys(COMPARE)}
    row |= _naming_cells(attempt)
    row |= {"alpha": attempt.parameters.get("alpha"), "parameters": attempt.parameters}
    if result := attempt.result:
        row |= runs.solve_cells(result) | {"timings": attempt.timings}
        share = float(result.status == "optimal")
        row |= {"best": row["objective_value"], "feasible_share": share, "success_share": share}
    if len(attempt.timings) > 1:
        row |= {"seconds_median": median(attempt.timings), "seconds_worst": max(attempt.timings)}
    if attempt.runs:
        row |= _search_cells(attempt)
    if attempt.starts:
        row |= _starts_cells(attempt.starts)
    return row | {"status": attempt.status, "p_value": attempt.p_value, "message": attempt.message}


def _search_cells(attempt: Attempt) -> dict[str, Any]:
    row = _spread(attempt.runs)
    row |= {key: fmean(getattr(run, key) for run in attempt.runs) for key in ("evaluations", "seconds")}
    row |= {key: getattr(attempt.best_run, key, None) for key in runs.ANSWER}
    listed = [
        {key: value for key, value in run._asdict().items() if key != "history"} for run in attempt.runs
    ]
    return row | {"runs": listed}


def _starts_cells(starts: Sequence[StartRun]) -> dict[str, Any]:
    row = _spread(starts) | {"runs": [start._asdict() for start in starts]}
    row["stopped"] = next((start.stopped for start in starts if start.stopped), None)
    for key in (*runs.WORK, "seconds"):
        values = [getattr(start, key) for start in starts if start.status == "optimal"]
        row[f"mean_{key}"] = fmean(values) if values and None not in values else None
    return row


def _spread(seeds: Sequence[SearchRun] | Sequence[StartRun]) -> dict[str, Any]:
    """Return the share of the seeds that have an objective, and the statistics of those."""
    values = sorted(run.objective_value for run in seeds if run.objective_value is not None)
    row: dict[str, Any] = dict.fromkeys(("feasible_share", "success_share"), len(values) / len(seeds))
    if values:
        row |= {"best": values[0], "mean": fmean(values), "worst": values[-1]}
    return row | ({"std": stdev(values)} if values[1:] else {})
