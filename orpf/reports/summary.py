"""A result in the few lines that an engineer reads first."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby

from orpf.reports import escape
from orpf.studies.results.limits import BindingLimit, Violation
from orpf.studies.results.solve import LogEntry, Result, records

_SHOWN = 8  # elements named on a line, or lines under a heading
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
}

LOG_HEADER = "iter  step       objective  stationarity  feasibility  complementarity  length"


def log_line(entry: LogEntry) -> str:
    return (
        f"{entry.iteration:4d}  {entry.newton_step:4d}  {entry.objective:14.8g}  {entry.stationarity:12.2e}  "
        f"{entry.feasibility:11.2e}  {entry.complementarity:15.2e}  {entry.step_length:6.3f}  {entry.phase}"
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
    setup, buses, taps = result.setup, result.columns["buses"], result.columns["taps"]
    parts = [f"voltages {_band(buses['vmin_pu'], buses['vmax_pu'])} pu", f"slack Q {setup.slack_q}"]
    parts.append(f"taps {setup.taps}")
    if len(taps["id"]):
        parts[-1] += f" ({len(taps['id'])}, {_band(taps['min_ratio'], taps['max_ratio'])})"
    elif setup.taps != "fixed":
        parts[-1] += " (there are none)"
    parts.append(f"shunts {setup.shunts}")
    if setup.shunts != "fixed":
        parts[-1] += f" ({len(result.columns['shunts']['id']) or 'there are none'})"
    return "; ".join([*parts, f"flow limits {'on' if setup.flow_limits else 'off'}", f"{setup.start} start"])


def describe_method(result: Result) -> str:
    parameters = ", ".join(f"{name} {value}" for name, value in result.parameters.items())
    name = f"{result.method} ({parameters})" if parameters else result.method
    return f"{name}; tolerance {result.tol:g} pu on {result.base_mva:g} MVA"


def describe_losses(result: Result) -> str:
    losses, base = result.losses_mw, result.base_losses_mw
    before = "the base power flow does not converge" if base is None else f"{megawatts(base)} before"
    if result.status != "optimal":
        return f"{megawatts(losses)} at the reported point, which is no solution; {before}"
    if base is None:
        return f"{megawatts(losses)}; {before}"
    text, broken = f"{megawatts(losses)} after, {before}", count(result.base_violations, "limit")
    if losses <= base:
        return f"{text}: saves {megawatts(base - losses)}" + (
            f" ({1 - losses / base:.1%})" if base > 0 else ""
        )
    if result.base_violations:
        return f"{text}: the base point breaks {broken}, and meeting all costs {megawatts(losses - base)}"
    return f"{text}: no saving"


def describe_violation(violation: Violation) -> str:
    element, id_, limit, amount, unit = violation
    side = "off" if limit.endswith("balance") else "below" if "min" in limit or limit == "off" else "above"
    return f"{element} {id_} is {amount:.4g} {unit} {side} its {LIMIT_WORDS[limit]}"


def summarize(result: Result) -> str:
    work = f"{count(result.newton_steps, 'Newton step')}, {count(result.factorizations, 'factorisation')}"
    sections: dict[str, Iterable[str]] = {
        "Case": [describe_case(result)],
        "Set-up": [describe_setup(result)],
        "Method": [describe_method(result)],
        "Status": [f"{result.status}: {result.message}"],
        "Losses": [describe_losses(result)],
        "Iterations": [f"{result.iterations} ({work}) in {result.seconds['solve']:.3f} s"],
        "Residuals": [", ".join(f"{name} {value:.1e}" for name, value in result.residuals._asdict().items())],
        "Binding": _binding(result.binding) if result.status == "optimal" else [],
        "Violations": _first(result.violations),
        "Overloads": [] if result.setup.flow_limits else _first(result.overloads),
        "Would help": result.advice,
        "Capacitors": _capacitor_sites(result),
    }
    return lay_out(sections)


def lay_out(sections: Mapping[str, Iterable[str]]) -> str:
    """Lines beside their headings. A heading with no lines is left out."""
    return "".join(
        f"{'' if number else heading:<12}{escape.terminal(line)}\n"
        for heading, lines in sections.items()
        for number, line in enumerate(lines)
    )


def _band(low: Sequence[float], high: Sequence[float]) -> str:
    same = len(set(low)) == len(set(high)) == 1
    return f"{'' if same else 'each its own, within '}{min(low):.4g}..{max(high):.4g}"


def _binding(limits: Sequence[BindingLimit]) -> Iterator[str]:
    if not limits:
        yield "no limit"
    for (element, limit), group in groupby(limits, lambda item: (item.element, item.limit)):
        ids = [str(item.id) for item in group]
        named = ", ".join(ids[:_SHOWN]) + (f" and {len(ids) - _SHOWN} more" if len(ids) > _SHOWN else "")
        yield f"{LIMIT_WORDS[limit]} at {count(len(ids), element)}: {named}"


def _first(violations: Sequence[Violation]) -> Iterator[str]:
    yield from map(describe_violation, violations[:_SHOWN])
    if len(violations) > _SHOWN:
        yield f"and {len(violations) - _SHOWN} more (see --json)"


def _capacitor_sites(result: Result) -> Iterator[str]:
    if sites := records(result.capacitor_sites(3)):
        ranking = ", ".join(f"bus {site['id']} ({-1000 * site['loss_mw_per_mvar']:.3g})" for site in sites)
        yield f"would save most, in kW per Mvar, at {ranking}"
