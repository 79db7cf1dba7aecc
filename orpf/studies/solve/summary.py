"""A solve's result as sections, from which the terminal, the workbook and the page are all made."""

from collections.abc import Iterator
from itertools import chain

from numpy import isfinite

from orpf.grid.tables import listing
from orpf.reports.records import records
from orpf.reports.sections import Alert, Drawing, Item, Listing, Section, Sheet
from orpf.reports.tables.table import Column
from orpf.search.verify import Violation
from orpf.solvers.solution import LogEntry
from orpf.studies.actions.finding import Actions
from orpf.studies.discrete.finding import Steps
from orpf.studies.results import phrases as words
from orpf.studies.results.limits import (
    describe_binding,
    describe_violation,
    is_users_own,
    ranked,
    violations_listing,
    worst_overloads,
)
from orpf.studies.results.phrases import count, digits, saving_unit
from orpf.studies.results.result import Result
from orpf.studies.security.finding import Security
from orpf.studies.solve.changes import TOGETHER, change_sections, switching_sheet
from orpf.studies.solve.charts import convergence, voltage_profile
from orpf.studies.solve.headline import counted_changes, describe_task, tiles
from orpf.studies.solve.network_map import network_map
from orpf.wording import Worded, in_words, worded

_WITH_BREACHES = "these savings include the price of the breaches after outages, and not the objective alone"
_POINTS = {"optimal": "After", "best_effort": "After", "infeasible": "Least violation"}  # in the charts
_LIMITS = {
    "time_limit": ("the time limit", "--time-limit"),
    "max_iterations": ("the limit on iterations", "--max-iterations"),
}
_SENSITIVE_BUSES = 10
_TOO_FEW = "the sheet actions has the best actions that were found, but they are not enough"
LOG_HEADER = "iter  step       objective  stationarity  feasibility  complementarity  length"


def log_line(entry: LogEntry) -> str:
    length = f"{entry.step_length:.3f}" if isfinite(entry.step_length) else "-"
    return (
        f"{entry.iteration:4d}  {entry.newton_step:4d}  {entry.objective:14.8g}  {entry.stationarity:12.2e}  "
        f"{entry.feasibility:11.2e}  {entry.complementarity:15.2e}  {length:>6}  {entry.phase}"
    ).rstrip()


def result_sections(result: Result, set_points: str = "") -> list[Section]:
    """Return the sections. `set_points` tells a terminal's reader where to find those.

    A solution's losses come before its details, and a failure's violations and remedies before all else.
    """
    case = Section("Case", [words.describe_case(result)], "facts")
    status = Section("Status", _status(result), "facts")
    strained = [Alert("slack outside its active limits")] if result.slack_warnings else []
    slack = Section("Dispatch", [*result.slack_warnings, *strained], "lead")
    rules = (
        f"[[{each.kind}]] " + ", ".join(f"{key} = {value}" for key, value in each.content.items())
        for each in result.setup.rules
    )
    posed = [
        Section("Set-up", [words.describe_setup(result)], "facts"),
        Section("Study", rules, "facts", is_detail=True),
        Section("Method", [words.describe_method(result)], "facts"),
    ]
    losses = [
        Section("Objective", words.describe_objective(result), "facts"),
        Section("Losses", [words.describe_losses(result)], "facts"),
        Section("Losses", words.describe_context(result), "lead"),
        Section("L-index", words.describe_l_index(result), "facts"),
    ]
    overloads = worst_overloads(result)
    found = [section for finding in result.findings.values() for section in finding.sections(result)]
    found += _overload_sections(result, overloads)
    if not result.is_solved:
        return [case, status, slack, *_blocked(result), *found, *posed, *losses, *_closing(result)]
    task = Section("What to do", _task(result, len(overloads)), "task")
    opening = [case, *posed, status, task, slack, *losses]
    if result.setup.max_actions is not None:  # most controls are held, which is then what limits the saving
        return [*opening, *found, *_closing(result)]
    changes = f"change {in_words(moved)}; " if (moved := counted_changes(result)) else ""
    where = Section("Set-points", [Worded(f"{changes}see {set_points}. They {TOGETHER}")])
    return [*opening, *change_sections(result), *found, *_closing(result), *_prices(result), where]


def _status(result: Result) -> Iterator[str]:
    yield f"{result.status}: {result.message}"
    if result.is_solved and result.stopped in _LIMITS:
        yield f"but {_LIMITS[result.stopped][0]} cut the work short, so a better answer may exist"


def first_look(result: Result, sections: list[Section]) -> list[Section]:
    """Return a solution's sections without what few readers ask for. A failure keeps them all."""
    if not result.is_solved:
        return sections
    folded = {"Residuals", "Capacitors"}
    if not any(map(is_users_own, result.binding)):
        folded.add("Binding")
    kept = [each for each in sections if each.heading not in folded]
    return [*kept, Section("More", ["--details adds the residuals, and any hints on how to save more"])]


def _prices(result: Result) -> list[Section]:
    """Return what would save more. A best effort has none, as its multipliers mix losses with breaches."""
    if result.status != "optimal":
        return []
    security = result.finding(Security)
    mixed = [_WITH_BREACHES] * bool(security and security.prices_breaches(result))
    return [
        Section("Binding", chain(describe_binding(result), mixed), "prices", "Binding limits"),
        Section("Capacitors", _sensitivities(result, "Mvar", 3), "prices", "Sensitivities"),
        Section("Generation", _sensitivities(result, "MW", 0), "prices", "Sensitivities", is_detail=True),
    ]


def _task(result: Result, overloads: int) -> Iterator[Item]:
    yield from describe_task(result)
    yield from tiles(result, overloads)


def _blocked(result: Result) -> list[Section]:
    """Return the sections that say why there is no solution."""
    violations = ranked(result, result.violations)
    if result.status == "infeasible":
        title = "What blocks a solution"
        cause = [
            f"at the point that comes closest, {describe_violation(result, each)}" for each in violations[:1]
        ]
    else:
        title = "No solution was reached"
        cause = [
            "this does not show that there is none",
            "the figures describe the last point, and are not set-points to apply",
        ]
    broken = violations_listing(result, violations, "Limits that are not met")
    actions, advice = result.finding(Actions), list(result.advice)
    if result.stopped in _LIMITS:
        name, flag = _LIMITS[result.stopped]
        advice.append(
            worded("raising ", Worded(flag, name), ", which ended the run before it could tell more")
        )
    return [
        Section("What to do", [_TOO_FEW] if actions and actions.steps else [], "sheets"),
        Section("Cause", [result.message], title=title, is_detail=True, is_repeat=True),
        Section("Cause", cause, title=title, is_detail=True, is_alarm=True),
        Section("Violations", [broken], title=title),
        Section("Would help", [Listing(title="What would help", lines=advice)], title=title),
    ]


def _overload_sections(result: Result, overloads: list[Violation]) -> list[Section]:
    if not overloads:
        return []
    table = violations_listing(result, overloads)
    worst = listing(f"{row['element']} at {row['loading']:.1f}%" for row in table.rows)
    alert = Alert(f"{count(len(overloads), 'branch')} overloaded")
    lead: list[Item] = [alert, f"overloaded: {worst}. This study did not enforce the ratings"]
    return [
        Section("Overloads", lead, "lead", is_detail=True, is_alarm=True),
        Section(
            "Overloads",
            [Worded("ratings are enforced only with --flow-limits:"), table],
            title="Overloaded branches",
        ),
    ]


def _closing(result: Result) -> list[Section]:
    """Return the sections that end the report of any solve, whatever its status."""
    point = _POINTS.get(result.status, "Last point")
    work = [count(result.newton_steps, "Newton step")]
    if result.factorizations:
        work.append(count(result.factorizations, "factorisation"))
    if steps := result.finding(Steps):
        work.append(count(steps.solves, "solve"))
    seconds = Worded(f" in {result.seconds['solve']:.3f} s")  # without it, a run always gives the same page
    effort = worded(f"{result.iterations} ({', '.join(work)})", seconds)
    residuals = ", ".join(f"{name} {value:.1e}" for name, value in result.residuals._asdict().items())
    notes = [note for note in result.notes if note not in result.slack_warnings]
    return [
        Section("Network map", [Drawing("map.html", lambda: network_map(result, point))]),
        Section("", _charts(result, point), "solver"),
        Section("Iterations", [effort], "facts"),
        Section("Residuals", [residuals], "facts"),
        *words.closing_sections(notes, None, result.before.vm_column == "today_vm_pu"),
        Section("Set-points", switching_sheet(result), "sheets"),
        Section("Set-points", _element_sheets(result), "sheets"),
    ]


def _charts(result: Result, point: str) -> Iterator[Item]:
    yield voltage_profile(result, point.lower())
    yield convergence(result)


def _sensitivities(result: Result, unit: str, most: int) -> Iterator[Item]:
    """Yield the buses at which one more "Mvar", or one more "MW", would save most."""
    key, (factor, saved) = f"loss_mw_per_{unit.lower()}", saving_unit(result)
    if not (buses := records(result.best_buses(key, _SENSITIVE_BUSES))):
        return
    rows = [bus | {"saving": digits(-factor * bus[key])} for bus in buses]
    columns = (
        Column("id", "Bus"),
        Column("name", "Name"),
        Column("vm_pu", "V (pu)", ".4f", minor=True),
        Column("saving", f"Saves ({saved} per {unit})", "s"),
    )
    title = f"Where {'a capacitor' if unit == 'Mvar' else 'generation, or less load,'} helps most"
    if most:
        yield Worded("would save most at:")
    yield Listing(columns, rows, title, most=most, counts_rest=False, is_narrow=True)


def _element_sheets(result: Result) -> Iterator[Sheet]:
    """Yield the five tables. If the buses have names, those follow each table's own columns."""
    names = result.names.of_buses
    keys = ("bus", "from_bus", "to_bus") if any(names.values()) else ()
    for table, arrays in result.columns.items():
        columns = {key: values.tolist() for key, values in arrays.items()}
        columns |= {
            f"{key}_name": [names.get(bus, "") for bus in columns[key]] for key in keys if key in arrays
        }
        rows = list(zip(*columns.values(), strict=True))
        has_set_points = result.is_solved and rows and table not in ("buses", "branches")
        remark = "has their set-points" if has_set_points else ""
        yield Sheet(table, [Column(key, key) for key in columns], rows, remark)
