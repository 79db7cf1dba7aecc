"""A batch as sections, from which the terminal, the workbook and the page are all made."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from orpf.formulation.emergency import LimitsUsed
from orpf.grid.tables import listing
from orpf.reports.sections import Item, Section, Sheet
from orpf.reports.tables.table import Column
from orpf.search.verdict import with_both_wordings
from orpf.studies.results.phrases import (
    amount,
    closing_sections,
    count,
    describe_extras,
    describe_start,
    is_unchanged,
    megawatts,
)
from orpf.studies.scenarios.findings import gathered_sections
from orpf.studies.scenarios.headline import alerts, charts, failed_islands, is_secured, tiles
from orpf.studies.scenarios.lists import row_sections, unsolved_section
from orpf.studies.scenarios.result import FILES, FINDINGS, Batch, Row
from orpf.wording import Worded, see, worded

_EVERY = {"all": "branch and generator", "branches": "branch"}


def batch_sections(
    given: Batch, found: Sequence[Section] = (), further_files: Iterable[str] = ()
) -> list[Section]:
    """Return the sections, among which are those that other studies have `found` in the rows."""
    batch, manifest = given.against_today(), given.manifest
    solved = [row for row in batch.rows if row.status != "islanded"]
    warm = sum(row.start == "warm" for row in solved)
    mean = sum(row.iterations for row in solved) / max(len(solved), 1)
    effort = f"{mean:.1f} a scenario; {warm} of {len(solved)} from a warm start"
    objective = () if batch.minimizes_losses else _spread(batch, "objective_value", "{:.6g}".format)
    notes = [Worded(note, manifest.get("plain_notes", {}).get(note, note)) for note in manifest["notes"]]
    files = [name for name in FILES if name != FINDINGS or batch.finding_lines]
    written = [Worded(f"{batch.folder}: {', '.join([*files, *further_files])}")] if batch.folder else []
    tasks = [section for section in found if section.place == "task"]
    tasks = [section._replace(items=list(section.items)) for section in tasks]
    is_told = any(isinstance(item, str) for section in tasks for item in section.items)
    return [
        Section("Case", [_describe_grid(batch)], "facts"),
        Section("Scenarios", [describe_scenarios(batch)], "facts"),
        Section("Profile", filter(None, [_describe_profile(batch)]), "facts"),
        Section("Set-up", [_describe_model(batch)], "facts"),
        Section("Limits", _describe_limits(batch), "facts"),
        Section("Method", [_describe_solver(batch)], "facts"),
        Section("Status", [describe_counts(batch) or "no scenario is done yet"], "facts"),
        *tasks,
        Section("What to do", _task(batch, is_told), "task"),
        Section("Energy", [describe_energy(batch)] if batch.is_timed else [], "lead"),
        Section("Objective", objective, "facts"),
        Section("Losses", _spread(batch, "losses_mw", megawatts), "facts"),
        Section("Iterations", [effort] if solved and not batch.is_held else [], "facts"),
        Section("Expected", _describe_expected(batch), "lead"),
        Section("Curtailment", _describe_curtailment(batch), "lead"),
        Section("Security", _describe_security(batch), "lead"),
        *_further_leads(batch),
        *(section for section in found if section.place != "task"),
        unsolved_section(batch),
        Section("Actions", _describe_actions(batch)),
        *gathered_sections(batch),
        Section("", charts(batch), is_detail=True),
        *row_sections(batch),
        Section("Written", written),
        *closing_sections(notes, manifest["versions"], keeps_q_limits=batch is not given),
        Section("Tables", _tables(given), "sheets"),
    ]


def _task(batch: Batch, is_told: bool) -> Iterator[Item]:
    """Yield the top of the page. `is_told` says that a study, such as a schedule, has said what to do."""
    if batch.is_timed and batch.solved and not batch.is_held:
        if not is_told:
            yield "follow the set-points of each step"
        _, after, before = batch.energy
        if after < before and not (is_unchanged(before, after) or batch.has_area):
            condition = "with the generators' set-points, " if is_told else ""
            yield f"{condition}this saves {amount(before - after)} MWh"
    yield from tiles(batch)
    yield from alerts(batch)


def _tables(batch: Batch) -> Iterator[Sheet]:
    yield Sheet("results", [Column(key, key) for key in Row._fields], batch.rows)
    columns = [Column(key, key) for key in ("scenario", *batch.setpoints)]
    yield Sheet("setpoints", columns, list(batch.setpoints.itertuples(name=None)))


def _describe_grid(batch: Batch) -> str:
    sizes = ", ".join(count(number, noun) for noun, number in batch.manifest["sizes"].items())
    return f"{batch.manifest['case']}: {sizes}"


def describe_scenarios(batch: Batch) -> str:
    total, source, done = batch.manifest["scenarios"], batch.manifest["source"], len(batch.rows)
    if batch.is_profile:
        text = f"{count(total, 'scenario' if batch.has_probabilities else 'time step')} from {source}"
    elif source in _EVERY:
        text = f"{count(total, 'single outage')} (every {_EVERY[source]})"
    else:
        text = f"{count(total, 'outage')} from {source}"
    return text if done == total else f"{text}; unfinished, with {done} done"


def _describe_profile(batch: Batch) -> str:
    """Say how the profile was understood. A folder of an earlier release has no record of that."""
    if not (profile := batch.manifest.get("profile")):
        return ""
    rows = f"{count(profile['rows'], 'row')} from {profile['first']} to {profile['last']}"
    if profile["has_probabilities"]:
        lengths = "each with a probability"
    else:
        lengths = f"{_range(*profile['step_hours'])} h each, {amount(profile['hours'])} h in all"
    return f"{rows}; {lengths}; load {_range(*profile['load_mw'])} MW"


def _range(least: float, most: float) -> str:
    return " to ".join(dict.fromkeys(map(amount, (least, most))))


def _describe_model(batch: Batch) -> str:
    setup = batch.manifest["setup"]
    low, high = batch.manifest["voltage_band_pu"]
    own = "" if None not in (setup.get("vmin"), setup.get("vmax")) else "each in its band, "
    band = f"voltages {own}within {low or 0:.4g}..{high or float('inf'):.4g} pu"
    modes = [f"{name.replace('_q', ' Q')} {setup.get(name)}" for name in ("slack_q", "taps", "shunts")]
    if rules := len(batch.manifest.get("rules", ())):  # they may free or hold any of them
        modes[1:] = [f"{name}: {number} free" for name, number in batch.manifest["free"].items()]
    modes.append(f"flow limits {'on' if setup.get('flow_limits') else 'off'}")
    if (start := setup.get("start", "case")) != "case":
        modes.append(describe_start(start, setup.get("seed")))
    if (moves := batch.manifest.get("max_moves")) is not None:
        modes.append(f"at most {count(moves, 'move')} a day")
    return "; ".join([band, *modes, *describe_extras(setup, rules)])


def _describe_limits(batch: Batch) -> Iterator[str]:
    """Say what outages were judged by. A folder of an earlier release has no record of that."""
    if used := batch.manifest.get("limits_used"):
        yield LimitsUsed(**used).sentence()


def _describe_solver(batch: Batch) -> str:
    manifest = batch.manifest
    if batch.is_held:
        return (
            "none: a power flow with the case's set-points, each held until its generator reaches a Q limit"
        )
    parameters = ", ".join(f"{name} {value}" for name, value in manifest["parameters"].items())
    name = f"{manifest['method']} ({parameters})" if parameters else manifest["method"]
    stop = "; stopped at the first iterate that passes" if manifest["stopping"].get("rule") == "first" else ""
    return f"{name}; tolerance {manifest['stopping'].get('tol')} pu on {manifest['base_mva']:g} MVA{stop}"


def describe_counts(batch: Batch) -> str:
    return ", ".join(f"{number} {status.replace('_', ' ')}" for status, number in batch.counts.items())


def describe_energy(batch: Batch) -> str:
    hours, after, before = energy = batch.energy
    if not hours:
        return "no step has both an optimum and a base power flow to compare it with"
    total = sum(row.hours or 0.0 for row in batch.rows)
    span = f"{amount(hours)} h" + (f" of {amount(total)}" if total - hours > 1e-6 else "")
    text = f"{amount(after)} MWh lost after, {amount(before)} MWh before, in {span}"
    if is_unchanged(before, after):
        return f"{text}: no saving"
    if energy.saved_mwh >= 0:
        share = f" ({energy.saved_mwh / before:.1%})" if before > 0 else ""
        return f"{text}: saves {amount(energy.saved_mwh)} MWh{share}"
    if not batch.minimizes_losses:
        return f"{text}: {amount(-energy.saved_mwh)} MWh more"
    if is_secured(batch):
        return f"{text}: {amount(-energy.saved_mwh)} MWh more, for the limits before and after outages"
    if broken := sum(bool(row.base_violations) for row in batch.rows):
        aim = "breaking them less" if "best_effort" in batch.counts else "meeting all"
        cost = f"{aim} costs {amount(-energy.saved_mwh)} MWh"
        return f"{text}: the base point breaks limits in {count(broken, 'step')}, and {cost}"
    return f"{text}: no saving"


def row_line(row: Row) -> str:
    """Return a row as one line of a log."""
    losses = "" if row.losses_mw is None else f", {megawatts(row.losses_mw)}"
    return f"{row.scenario}: {row.status}{losses}, {count(row.iterations, 'iteration')}"


def _with_subject(subject: str, text: str) -> str:
    """Prefix `subject` to a sentence for pages and workbooks; in the terminal, its heading says that."""
    return worded(Worded("", subject), text)


def _describe_security(batch: Batch) -> Iterator[str]:
    if not (judged := [row for row in batch.rows if row.security]):
        return
    verdicts = Counter(row.security for row in judged)
    counts = ", ".join(f"{count(number, 'step')} {verdict}" for verdict, number in verdicts.items())
    yield _with_subject("against the outages: ", counts)
    if (worst := max(judged, key=lambda row: row.outages_broken or 0)).outages_broken:
        yield f"at worst, {count(worst.outages_broken, 'outage')} broken ({worst.scenario})"


def _further_leads(batch: Batch) -> Iterator[Section]:
    """Yield sentences on the cost of generation, overloads, the slack's active limits and the islands."""
    costs = [(row.hours or 0.0) * row.dispatch_cost for row in batch.rows if row.dispatch_cost is not None]
    if costs and batch.is_timed:
        yield Section("Dispatch", [f"generation costs {sum(costs):,.2f} in all"], "lead")
    if overloaded := batch.overloaded:
        top = f"up to {overloaded[0].max_loading_percent:.1f}% ({overloaded[0].scenario})"
        text = f"ratings are exceeded in {count(len(overloaded), 'scenario')}, with loadings of {top}"
        yield Section("Overloads", [worded(text, ". They were not enforced", see("--flow-limits"))], "lead")
    if warned := [row for row in batch.rows if row.slack_warning]:
        worst = max(warned, key=lambda row: row.slack_excess_mw or 0.0)
        # The rows of an earlier release have no figure.
        which = "the worst" if all(row.slack_excess_mw for row in warned) else "one"
        text = f"outside its active limits in {count(len(warned), 'scenario')}. In {which} "
        text = worded(text, f"({worst.scenario}), ", with_both_wordings(worst.slack_warning))
        yield Section("Slack", [_with_subject("the slack is ", text)], "lead")
    if rests := Counter(row.remainder.replace("_", " ") for row in batch.rows if row.remainder):
        text = "what is left: " + ", ".join(f"{n} {status}" for status, n in rests.items())
        said = [_with_subject("where an outage splits the grid, ", text)]
        if failed := [row.scenario for row in failed_islands(batch)]:
            said.append(f"the rest does NOT keep its limits, or has no answer, after {listing(failed)}")
        yield Section("Islanding", said, "lead")


def _describe_actions(batch: Batch) -> Iterator[str]:
    if not (counts := {k: row.actions for k, row in enumerate(batch.rows) if row.actions is not None}):
        return
    least, most = min(counts.values()), max(counts.values())
    span = str(most) if least == most else f"from {least} to {most}"
    is_dispatched = batch.manifest["setup"].get("dispatch", "source") != "source"
    start = "its new dispatch" if is_dispatched else "the case's set-points"
    yield f"{span} a scenario, each counted from {start}"
    if lacking := [batch.rows[k].scenario for k in counts if k not in batch.finding_lines]:
        which = f"{count(len(lacking), 'scenario')} ({listing(lacking, 3)})"
        yield f"the actions of {which} were not recorded; run the batch into a new folder to list them"


def _describe_expected(batch: Batch) -> Iterator[str]:
    if not (expected := batch.expected):
        return
    text = f"losses of {megawatts(expected.losses_mw)}"
    if expected.base_losses_mw is not None:
        text += f" after, {megawatts(expected.base_losses_mw)} before"
    yield _with_subject("expect ", text) if batch.has_probabilities else f"{text}, as a mean over the hours"
    if not batch.minimizes_losses:
        yield _with_subject("expect ", f"an objective of {expected.objective_value:.6g}")
    if expected.dispatch_cost is not None:
        yield _with_subject("expect ", f"a generation cost of {expected.dispatch_cost:,.2f} an hour")
    if expected.probability < 1:
        yield f"these count only the solved rows, which have {100 * expected.probability:.4g}% of the weight"


def _describe_curtailment(batch: Batch) -> Iterator[str]:
    if not (rows := [row for row in batch.rows if row.curtailment_mw]):
        return
    yield f"overloads that no reactive control can clear, in {count(len(rows), 'scenario')}"
    if batch.is_timed:
        energy = sum((row.hours or 0.0) * (row.curtailment_mw or 0.0) for row in rows)
        yield f"curtailing {amount(energy)} MWh in all would clear them"
    worst = max(rows, key=lambda row: row.curtailment_mw or 0.0)
    most = amount(worst.curtailment_mw or 0.0)
    yield f"the most is {most} MW, at {worst.scenario} ({worst.curtailment_at})"


def _spread(batch: Batch, column: str, show: Callable[[float], str]) -> Iterator[str]:
    whole = (row for row in batch.rows if row.status != "islanded")
    if values := [(value, row.scenario) for row in whole if (value := getattr(row, column)) is not None]:
        (least, first), (most, last) = min(values), max(values)
        yield f"from {show(least)} ({first}) to {show(most)} ({last})"
