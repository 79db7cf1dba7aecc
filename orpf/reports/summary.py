"""A result in the few lines that an engineer reads first."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from numpy import isfinite

from orpf.arrays import Bools, Floats
from orpf.reports import escape
from orpf.studies.results.limits import Violation, label
from orpf.studies.results.solve import LogEntry, Result, records

_SHOWN, _NAMED = 8, 4  # lines under a heading, and elements on a line
_DIFFERENT = 0.01  # of the losses
_HEADING = 12  # characters
_PLURALS = {"bus": "buses", "branch": "branches"}
LIMIT_WORDS = {
    "vmin": "minimum voltage",
    "vmax": "maximum voltage",
    "qmin": "minimum Q",
    "qmax": "maximum Q",
    "p_balance": "active power balance",
    "q_balance": "reactive power balance",
    "rating": "rating",
    "min_ratio": "lowest ratio",
    "max_ratio": "highest ratio",
    "off": "off position",
    "full": "full size",
    "range": "end of range",
    "step": "nearest position",
    "set_point": "held set-point",
}

LOG_HEADER = "iter  step       objective  stationarity  feasibility  complementarity  length"


def limit_words(limit: str) -> str:
    return LIMIT_WORDS.get(limit, limit.replace("_", " "))


def log_line(entry: LogEntry) -> str:
    length = f"{entry.step_length:.3f}" if isfinite(entry.step_length) else "-"
    return (
        f"{entry.iteration:4d}  {entry.newton_step:4d}  {entry.objective:14.8g}  {entry.stationarity:12.2e}  "
        f"{entry.feasibility:11.2e}  {entry.complementarity:15.2e}  {length:>6}  {entry.phase}"
    ).rstrip()


def count(number: int, noun: str) -> str:
    return f"{number} {noun if number == 1 else _PLURALS.get(noun, noun + 's')}"


def megawatts(value: float) -> str:
    return f"{value:.4f} MW" if abs(value) >= 1 else f"{value:.5g} MW"


def describe_case(result: Result) -> str:
    tables = {"bus": "buses", "branch": "branches", "generator": "generators"}
    sizes = (count(len(result.columns[table]["id"]), noun) for noun, table in tables.items())
    return f"{result.case}: {', '.join(sizes)}"


def describe_setup(result: Result) -> str:
    setup, buses, taps, shunts = result.setup, *(result.columns[name] for name in ("buses", "taps", "shunts"))
    parts = [f"voltages {_band(buses['vmin_pu'], buses['vmax_pu'])} pu", f"slack Q {setup.slack_q}"]
    if held := int(result.columns["generators"]["held"].sum()):
        parts.append(f"{count(held, 'generator')} held")
    ranges = f", {_band(taps['min_ratio'], taps['max_ratio'])}{_steps(result)}" if len(taps["id"]) else ""
    parts.append(f"taps {_modes(setup.taps, taps['discrete'], len(result.grid.taps), ranges)}")
    new = f", {shunts['new'].sum()} new" if shunts["new"].any() else ""
    parts.append(f"shunts {_modes(setup.shunts, shunts['discrete'], len(result.grid.shunts), new)}")
    parts.append(f"flow limits {'on' if setup.flow_limits else 'off'}")
    if setup.flow_limits:
        parts[-1] += f" ({isfinite(result.columns['branches']['loading_percent']).sum() or 'none'} rated)"
    return "; ".join([*parts, f"{setup.start} start", *describe_extras(setup.options, len(setup.rules))])


def describe_extras(options: Mapping[str, Any], rules: int) -> Iterator[str]:
    """The parts of a set-up that are worth a word only when they are used."""
    if options.get("load_scale", 1) != 1:
        yield f"load scale {options['load_scale']:g}"
    if options.get("objective", {"losses": 1}) != {"losses": 1}:
        yield f"minimising {name_objective(options['objective'])}"
    if rules:
        yield count(rules, "study rule")


def name_objective(weights: Mapping[str, float]) -> str:
    return " + ".join(
        f"{weight:g} × " * (weight != 1) + name.replace("_", " ") for name, weight in weights.items()
    )


def _modes(asked: str, discrete: Bools, total: int, details: str) -> str:
    """Of the free ones among `total` controls."""
    if not len(discrete):
        return "fixed" if total or asked == "fixed" else f"{asked} (there are none)"
    modes = " and ".join(
        mode for mode, used in (("continuous", ~discrete), ("discrete", discrete)) if used.any()
    )
    return f"{modes} ({len(discrete)}{f' of {total}' * (len(discrete) < total)}{details})"


def describe_objective(result: Result) -> Iterator[str]:
    """Nothing if that is the losses."""
    if result.minimizes_losses:
        return
    before, point = (
        result.base_objective_value,
        "after" if result.status == "optimal" else "at the reported point",
    )
    yield f"{in_units(result, result.objective_value)} {point}" + (
        "" if before is None else f", {in_units(result, before)} before"
    )
    if len(result.objective_terms) > 1:
        yield ", ".join(
            f"{name.replace('_', ' ')} {value:.6g}" for name, value in result.objective_terms.items()
        )


def in_units(result: Result, value: float) -> str:
    return f"{value:.6g} {result.objective_unit}".rstrip()


def saving_unit(result: Result) -> tuple[float, str]:
    """The factor from the objective to the unit in which sensitivities are shown, and that unit."""
    if result.minimizes_losses:
        return 1000.0, "kW"
    return 1.0, f"{result.objective_unit or 'units'} of the objective"


def describe_method(result: Result) -> str:
    parameters = ", ".join(f"{name} {value}" for name, value in result.parameters.items())
    name = f"{result.method} ({parameters})" if parameters else result.method
    return f"{name}; tolerance {result.tol:g} pu on {result.base_mva:g} MVA"


def describe_losses(result: Result) -> str:
    losses, (base, violations, _) = result.losses_mw, result.before
    before = "the base power flow does not converge" if base is None else f"{megawatts(base)} before"
    if result.status != "optimal":
        return f"{megawatts(losses)} at the reported point, which is no solution; {before}"
    if base is None:
        return f"{megawatts(losses)}; {before}"
    text, broken = f"{megawatts(losses)} after, {before}", count(violations, "limit")
    if losses <= base:
        return f"{text}: saves {megawatts(base - losses)}" + (
            f" ({1 - losses / base:.1%})" if base > 0 else ""
        )
    if not result.minimizes_losses:
        return f"{text}: {megawatts(losses - base)} more"
    if violations:
        return f"{text}: the base point breaks {broken}, and meeting all costs {megawatts(losses - base)}"
    return f"{text}: no saving"


def describe_context(result: Result) -> Iterator[str]:
    """What a reader must know before trusting the saving."""
    base, today, before = result.base_losses_mw, result.today_losses_mw, result.before.losses_mw
    if today is None and result.grid.enforces_q_limits:
        yield 'no power flow within the generators\' Q limits was found, so "before" ignores them'
    elif today is not None and (base is None or abs(today - base) > _DIFFERENT * abs(base)):
        if not result.grid.enforces_q_limits:
            yield f"{megawatts(today)} before, if the generators keep their Q limits"
        elif base is not None:
            yield f"before is with the generators' Q limits; ignoring them it is {megawatts(base)}"
    if result.grid.loads.varies and result.base_load_mw is not None and before is not None:
        more, both = (
            result.load_mw - result.base_load_mw,
            result.load_mw + result.losses_mw - result.base_load_mw - before,
        )
        yield (
            f"the load follows the voltage, and changes by {more:+.4g} MW; load plus losses by {both:+.4g} MW"
        )
    if held := result.if_held:
        names = ", ".join(label("generator", id_) for id_ in held["generators"][:_NAMED])
        outcome = f"it is {held['status'].replace('_', ' ')}"
        if held["losses_mw"] is not None:
            outcome = f"the losses are {megawatts(held['losses_mw'])}"
        yield f"this moves what the net holds ({names}); held, as by --controllable source, {outcome}"


def describe_violation(violation: Violation) -> str:
    element, id_, limit, amount, unit = violation
    side = "below" if "min" in limit or limit == "off" else "above"
    side = "off" if limit.endswith(("balance", "step", "set_point", "range")) else side
    return f"{label(element, id_)} is {amount:.4g} {unit} {side} its {limit_words(limit)}"


def summarize(result: Result) -> str:
    """A solution's losses come before its details; a failure's violations and remedies before all else."""
    case, status = {"Case": [describe_case(result)]}, {"Status": [f"{result.status}: {result.message}"]}
    posed = {"Set-up": [describe_setup(result)], "Method": [describe_method(result)]}
    losses = {
        "Objective": describe_objective(result),
        "Losses": [describe_losses(result), *describe_context(result)],
    }
    overloads = {"Overloads": [] if result.setup.flow_limits else _violations(result, result.overloads)}
    residuals = ", ".join(f"{name} {value:.1e}" for name, value in result.residuals._asdict().items())
    effort = {"Iterations": [_effort(result)], "Residuals": [residuals]}
    if result.status != "optimal":
        blocked = {"Violations": _violations(result, result.violations), "Would help": result.advice}
        return lay_out({**case, **status, **blocked, **overloads, **posed, **losses, **effort})
    moves = {"Steps": _cost_of_steps(result), "Taps": _tap_moves(result), "Shunts": _shunt_moves(result)}
    moves["New shunts"] = _new_shunts(result)
    prices = {"Binding": _binding(result), "Capacitors": _capacitor_sites(result)}
    return lay_out({**case, **posed, **status, **losses, **overloads, **effort, **moves, **prices})


def lay_out(sections: Mapping[str, Iterable[str]]) -> str:
    """Lines beside their headings. A heading with no lines is left out."""
    return "".join(
        f"{'' if number else heading:<{_HEADING}}{escape.terminal(line)}\n"
        for heading, lines in sections.items()
        for number, line in enumerate(lines)
    )


def _band(low: Floats, high: Floats) -> str:
    same = len(set(low)) == len(set(high)) == 1
    return f"{'' if same else 'each its own, within '}{min(low):.4g}..{max(high):.4g}"


def _steps(result: Result) -> str:
    taps = result.columns["taps"]
    if not (sizes := {f"{abs(step):.4g}" for step in taps["ratio_step"][taps["discrete"]]}):
        return ""
    steps = (
        ", uneven steps"
        if "nan" in sizes
        else f", step {sizes.pop()}"
        if len(sizes) == 1
        else ", each its own step"
    )
    return steps + (", independent" if result.setup.independent_taps else "")


def _effort(result: Result) -> str:
    work = [count(result.newton_steps, "Newton step")]
    work += [count(result.factorizations, "factorisation")] if result.factorizations else []
    work += [count(result.discrete["solves"], "solve")] if result.discrete else []
    return f"{result.iterations} ({', '.join(work)}) in {result.seconds['solve']:.3f} s"


def _first(lines: Sequence[str]) -> list[str]:
    rest = [f"and {len(lines) - _SHOWN} more (see --json)"] if len(lines) > _SHOWN + 1 else lines[_SHOWN:]
    return [*lines[:_SHOWN], *rest]


def _violations(result: Result, violations: Sequence[Violation]) -> list[str]:
    branches = result.columns["branches"]
    loading = (
        dict(zip(branches["id"].tolist(), branches["loading_percent"], strict=True)) if violations else {}
    )
    return _first(
        [
            describe_violation(item)
            + (f" (loaded {loading[item.id]:.1f}%)" if item.limit == "rating" else "")
            for item in violations
        ]
    )


def _cost_of_steps(result: Result) -> Iterator[str]:
    if result.discrete:
        continuous, cost = result.discrete["continuous_objective_value"], result.discrete["cost"]
        optimum = (
            f"the continuous optimum of "
            f"{megawatts(continuous) if result.minimizes_losses else in_units(result, continuous)}"
        )
        if continuous > 0 and cost > result.tol * continuous:
            yield (
                f"cost {in_units(result, float(_digits(cost)))} "
                f"({_digits(100 * cost / continuous)}%) over {optimum}"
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


def _binding(result: Result) -> Iterator[str]:
    limits, (factor, saved) = result.binding, saving_unit(result)
    yield f"the dearest first, with the {saved} that widening each would save" if limits else "no limit"
    for (element, limit, unit), group in groupby(limits, lambda item: (item.element, item.limit, item.unit)):
        per, size = ("0.01 pu", 0.01) if unit == "pu" else (unit, 1.0)
        items = [f"{item.id} ({_digits(factor * size * item.saving_mw_per_unit)})" for item in group]
        named = ", ".join(items[:_NAMED]) + (
            f" and {len(items) - _NAMED} more" if len(items) > _NAMED else ""
        )
        yield f"{limit_words(limit)} at {count(len(items), element)}, per {per}: {named}"


def _capacitor_sites(result: Result) -> Iterator[str]:
    if sites := records(result.capacitor_sites(3)):
        factor, saved = saving_unit(result)
        ranking = (f"bus {site['id']} ({_digits(-factor * site['loss_mw_per_mvar'])})" for site in sites)
        yield f"would save most, in {saved} per Mvar, at {', '.join(ranking)}"


def _digits(value: float) -> str:
    """Three significant digits, with no exponent on thousands."""
    return f"{float(f'{value:.3g}'):g}"
