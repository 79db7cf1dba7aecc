"""Security against outages, and actions, as sentences and tables."""

from collections.abc import Iterator, Sequence
from typing import Any

from orpf.reports.summaries.limits import describe_violation
from orpf.reports.summaries.phrases import (
    count,
    digits,
    element_row,
    in_units,
    limit_words,
    megawatts,
    name_element,
    saving_unit,
)
from orpf.reports.tables.table import Column, Table
from orpf.studies.results.operation import Action, Island, Security, Unsecured
from orpf.studies.results.solve import Result

_NAMED = 5
_UNITS = {"vm_pu": " pu", "q_mvar": " Mvar", "ratio": ""}


def some(labels: Sequence[str]) -> str:
    named = ", ".join(labels[:_NAMED])
    return f"{named} and {len(labels) - _NAMED} more" if len(labels) > _NAMED else named


def security_headline(security: Security) -> str:
    secure, broken, unchecked = security.counts
    return (
        f"of {count(security.outages, 'outage')}, {secure} secure, {broken} broken and {unchecked} unchecked"
    )


def describe_security(result: Result, security: Security) -> Iterator[str]:
    yield security_headline(security)
    if not security.verified:
        broken = [f"limits are broken after {some(security.violated)}"] if security.violated else []
        unchecked = [f"not checked: {some(security.unchecked)}"] if security.unchecked else []
        yield "; ".join(["NOT secure", *broken, *unchecked])
        return
    yield "each was replayed by a power flow, and verified"
    if security.price is not None and security.unsecured_losses_mw is not None:
        price = megawatts(security.price) if result.minimizes_losses else in_units(result, security.price)
        if security.binding:
            yield (
                f"security costs {price}; the optimum that ignores outages loses "
                f"{megawatts(security.unsecured_losses_mw)}"
            )
        else:
            yield "security costs nothing" if not security.in_problem else f"security costs {price}"


def describe_unsecured(result: Result, each: Unsecured) -> str:
    return each.reason + "".join(f": {describe_violation(result, worst)}" for worst in each.blocked_by[:1])


def describe_island(result: Result, island: Island) -> str:
    """What is broken in the part that keeps a slack."""
    if island.status == "broken":
        return (
            describe_violation(result, island.violations[0]) if island.violations else "it has no power flow"
        )
    return "it keeps its limits" if island.status == "secure" else "no part keeps a slack"


def describe_islands(result: Result, security: Security) -> Iterator[str]:
    if not security.islands:
        return
    broken = [each for each in security.islands if each.status == "broken"]
    load, generation = (max(each[k] for each in security.islands) for k in (3, 4))
    yield (
        f"buses are cut off by {count(len(security.islands), 'outage')}, "
        f"with up to {load:.5g} MW of load and "
        f"{generation:.5g} MW of generation. The rest breaks a limit after {len(broken) or 'none'} of them"
    )
    if security.islanding and broken:
        yield from _first([f"{each.outage}: {describe_island(result, each)}" for each in broken])
        yield "they did not move the optimum; --islands secure makes them count"


def _first(lines: Sequence[str]) -> list[str]:
    more = [f"and {len(lines) - _NAMED} more (see --json)"] if len(lines) > _NAMED else []
    return [*lines[:_NAMED], *more]


def binding_outages(result: Result, security: Security, most: int | None = None) -> Table:
    factor, saved = saving_unit(result)
    rows = [
        {
            "outage": each.outage,
            "limit": f"{limit_words(each.limit)} of {name_element(result, each.element, each.id)}",
            "step": f"{step:g} {each.unit}",
            "saving": digits(factor * step * each.saving_per_unit),
        }
        for each in security.binding[:most]
        for step in [0.01 if each.unit == "pu" else 1]
    ]
    columns = Column("outage", "Binding outage"), Column("limit", "Limit"), Column("step", "Widened by", "s")
    return Table("", (*columns, Column("saving", f"Saves ({saved})", "s")), rows)


def security_sections(result: Result) -> dict[str, list[str | Table]]:
    if not (security := result.security):
        return {}
    lines: list[str | Table] = [*describe_security(result, security)]
    if security.binding:
        lines.append(binding_outages(result, security, _NAMED))
    if len(security.binding) > _NAMED:
        lines.append(f"and {len(security.binding) - _NAMED} more")
    failing = (*security.violations, *security.left_out)
    return {
        "Security": lines,
        "Not secured": [*_first([f"{each.outage}: {describe_unsecured(result, each)}" for each in failing])],
        "Islanding": [*describe_islands(result, security)],
    }


def actions_table(result: Result, actions: Sequence[Action], in_full: bool = False) -> Table:
    def row(number: int, action: Action) -> dict[str, Any]:
        others = f" (with {', '.join(map(str, action.together_with))})" * bool(action.together_with)
        spec, unit = ".2f" if action.quantity == "q_mvar" else ".4f", _UNITS[action.quantity]
        units = result.columns["generators"]
        kv = units["vm_kv"][units["id"] == action.id][0] if action.quantity == "vm_pu" else None
        return action._asdict() | {
            "number": number,
            "control": name_element(result, action.element, action.id) + others,
            "name": element_row(result, action.element, action.id).get("name"),
            "before": format(action.before, spec),
            "to": f"{action.to:{spec}}{unit}",
            "kv": kv,
        }

    columns = [Column("number", "No.", "d"), Column("control", "Control")]
    columns += [Column("name", "Name", minor=True)] * in_full
    columns += [Column("before", "From", "s"), Column("to", "To", "s")]
    columns += [Column("kv", "To (kV)", "#.5g", minor=True)] * in_full
    columns += [Column("position", "Position", ".0f")] * any(each.position is not None for each in actions)
    columns += [Column("objective_value", "Objective", ".5g")] * (not result.minimizes_losses)
    columns += [Column("losses_mw", "Losses (MW)", "#.7g"), Column("violations", "Limits broken", "d")]
    return Table("", columns, [row(*pair) for pair in enumerate(actions, 1)])


def action_sections(result: Result) -> dict[str, list[str | Table]]:
    if result.steps is None:
        return {}
    broken = result.saving_curve[0].violations
    today = (
        "today's state has no power flow"
        if broken is None
        else f"today's state breaks {count(broken, 'limit')}"
    )
    if not result.steps:
        return {"Actions": [f"none; {today}"]}
    return {
        "Actions": [
            f"{today}; in this order, with the state after each:",
            actions_table(result, result.steps),
        ]
    }
