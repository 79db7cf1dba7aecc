"""A result in the few lines that an engineer reads first."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numpy import isfinite

from orpf.reports.summaries.limits import binding_table, describe_violation, worst_overloads
from orpf.reports.summaries.operation import action_sections, security_sections
from orpf.reports.summaries.phrases import (
    TOGETHER,
    count,
    describe_case,
    describe_context,
    describe_dispatch,
    describe_l_index,
    describe_losses,
    describe_method,
    describe_objective,
    describe_setup,
    digits,
    element_row,
    in_units,
    limit_words,
    megawatts,
    saving_unit,
)
from orpf.reports.tables.table import Column, Table
from orpf.reports.text.sections import Sections, lay_out
from orpf.studies.results.limits import Violation, label
from orpf.studies.results.solve import LogEntry, Result, records

_SHOWN, _DEAREST = 8, 5  # lines under a heading, and binding limits
_SET_POINTS = "--json, --out FILE.xlsx, --out DIR, or --save FILE"
LOG_HEADER = "iter  step       objective  stationarity  feasibility  complementarity  length"


def log_line(entry: LogEntry) -> str:
    length = f"{entry.step_length:.3f}" if isfinite(entry.step_length) else "-"
    return (
        f"{entry.iteration:4d}  {entry.newton_step:4d}  {entry.objective:14.8g}  {entry.stationarity:12.2e}  "
        f"{entry.feasibility:11.2e}  {entry.complementarity:15.2e}  {length:>6}  {entry.phase}"
    ).rstrip()


def summarize(result: Result) -> str:
    return lay_out(result_sections(result, _SET_POINTS))


def result_sections(result: Result, set_points: str) -> Sections:
    """A solution's losses come before its details; a failure's violations and remedies before all else."""
    case, status = {"Case": [describe_case(result)]}, {"Status": [f"{result.status}: {result.message}"]}
    posed = {"Set-up": [describe_setup(result)], "Method": [describe_method(result)]}
    losses = {
        "Objective": describe_objective(result),
        "Losses": [describe_losses(result), *describe_context(result)],
        "L-index": describe_l_index(result),
    }
    if result.security and result.status == "optimal" and (broken := result.security.counts.broken):
        status["Status"].append(f"but NOT secure against {count(broken, 'outage')}; see below")
    status["Dispatch"] = list(describe_dispatch(result))
    overloads = {"Overloads": _violations(result, worst_overloads(result))}
    residuals = ", ".join(f"{name} {value:.1e}" for name, value in result.residuals._asdict().items())
    effort = {"Iterations": [_effort(result)], "Residuals": [residuals]}
    operation = action_sections(result) | security_sections(result)
    if result.status != "optimal":
        blocked = {"Violations": _violations(result, result.violations), "Would help": result.advice}
        return {**case, **status, **blocked, **operation, **overloads, **posed, **losses, **effort}
    moves = {"Steps": _cost_of_steps(result), "Taps": _tap_moves(result), "Shunts": _shunt_moves(result)}
    moves["New shunts"] = _new_shunts(result)
    prices = {"Binding": _binding(result), "Capacitors": _capacitor_sites(result)}
    if result.steps is not None:
        return {**case, **posed, **status, **losses, **overloads, **operation, **effort}
    where = {"Set-points": [f"see {set_points}. They {TOGETHER}"]}
    return {
        **case,
        **posed,
        **status,
        **losses,
        **overloads,
        **operation,
        **effort,
        **moves,
        **prices,
        **where,
    }


def _violations(result: Result, violations: Sequence[Violation]) -> list[str]:
    def describe(each: Violation) -> str:
        loading = element_row(result, each.element, each.id).get("loading_percent")
        return describe_violation(result, each) + (
            f" (loaded {loading:.1f}%)" if each.limit == "rating" else ""
        )

    return _first([describe(each) if k <= _SHOWN else "" for k, each in enumerate(violations)])


def _effort(result: Result) -> str:
    work = [count(result.newton_steps, "Newton step")]
    work += [count(result.factorizations, "factorisation")] if result.factorizations else []
    work += [count(result.discrete["solves"], "solve")] if result.discrete else []
    return f"{result.iterations} ({', '.join(work)}) in {result.seconds['solve']:.3f} s"


def _first(lines: Sequence[str]) -> list[str]:
    rest = [f"and {len(lines) - _SHOWN} more (see --json)"] if len(lines) > _SHOWN + 1 else lines[_SHOWN:]
    return [*lines[:_SHOWN], *rest]


def _cost_of_steps(result: Result) -> Iterator[str]:
    if result.discrete:
        continuous, cost = result.discrete["continuous_objective_value"], result.discrete["cost"]
        optimum = (
            f"the continuous optimum of "
            f"{megawatts(continuous) if result.minimizes_losses else in_units(result, continuous)}"
        )
        if continuous > 0 and cost > result.tol * continuous:
            yield (
                f"cost {in_units(result, float(digits(cost)))} "
                f"({digits(100 * cost / continuous)}%) over {optimum}"
            )
        else:
            yield f"cost nothing over {optimum}"


def _moves(result: Result, table: str, describe: Callable[[dict[str, Any]], str]) -> list[str]:
    """The discrete controls that move, the largest move first."""
    rows = [row for row in records(result.columns[table]) if row["discrete"]]
    moved = sorted((row for row in rows if row["move"]), key=lambda row: -abs(row["move"]))
    lines = [f"{label(table[:-1], row['id'])}: {describe(row)}" for row in moved]
    return [f"{len(moved)} of {len(rows)} to move", *_first(lines)] if rows else []


def _tap_moves(result: Result) -> list[str]:
    return _moves(
        result,
        "taps",
        lambda tap: (
            f"position {round(tap['base_position'], 2):g} to {tap['position']:.0f}, "
            f"ratio {tap['base_ratio']:.5g} to {tap['ratio']:.5g}"
        ),
    )


def _shunt_moves(result: Result) -> list[str]:
    return _moves(
        result,
        "shunts",
        lambda shunt: (
            f"step {shunt['base_step']:g} to {shunt['step']:.0f} of {shunt['max_step']}, "
            f"{shunt['base_q_mvar'] + 0:.4g} to {shunt['q_mvar'] + 0:.4g} Mvar at bus {shunt['bus']}"
        ),
    )


def _new_shunts(result: Result) -> list[str]:
    """How many Mvar, and where."""
    rows = [row for row in records(result.columns["shunts"]) if row["new"]]
    used = [row for row in rows if abs(row["q_mvar"]) > 1e-3 * abs(row["full_q_mvar"])]
    lines = [
        f"{row['q_mvar']:.4g} Mvar at bus {row['bus']}"
        for row in sorted(used, key=lambda row: -abs(row["q_mvar"]))
    ]
    total = (
        f"{sum(abs(row['q_mvar']) for row in used):.4g} Mvar in all, at "
        f"{len(used)} of {count(len(rows), 'site')}"
    )
    return [total, *_first(lines)] if rows else []


def _binding(result: Result) -> Iterator[str | Table]:
    kinds = Counter((each.limit, each.element) for each in result.binding)
    found = ", ".join(f"{limit_words(limit)} at {count(n, element)}" for (limit, element), n in kinds.items())
    yield found + ". These cost most:" * (len(result.binding) > _DEAREST) or "no limit"
    if found:
        yield binding_table(result, _DEAREST)


def _capacitor_sites(result: Result) -> Iterator[str | Table]:
    if sites := records(result.capacitor_sites(3)):
        factor, saved = saving_unit(result)
        rows = [site | {"saving": digits(-factor * site["loss_mw_per_mvar"])} for site in sites]
        yield "would save most at:"
        yield Table("", (Column("id", "Bus"), Column("saving", f"Saves ({saved} per Mvar)", "s")), rows)
