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
from orpf.studies.results.operation import Action, Security, Unsecured
from orpf.studies.results.solve import Result

_NAMED = 5
_UNITS = {"vm_pu": " pu", "q_mvar": " Mvar", "ratio": ""}


def some(labels: Sequence[str]) -> str:
    return ", ".join(labels[:_NAMED]) + f" and {len(labels) - _NAMED} more" * (len(labels) > _NAMED)


def describe_security(result: Result, security: Security) -> Iterator[str]:
    if not security.verified:
        yield "NOT secure" + "".join(
            f"; {words} {some(labels)}"
            for words, labels in (
                ("limits are broken after", security.violated),
                ("not checked:", security.unchecked),
            )
            if labels
        )
        return
    yield (
        f"{len(security.secured)} of {count(security.outages, 'outage')} keep their "
        f"limits, each replayed and verified"
    )
    if security.price is not None and security.unsecured_losses_mw is not None:
        price = megawatts(security.price) if result.minimizes_losses else in_units(result, security.price)
        if security.binding:
            yield (
                f"that costs {price}; the optimum that ignores outages loses "
                f"{megawatts(security.unsecured_losses_mw)}"
            )
        else:
            yield "that costs nothing" if not security.in_problem else f"that costs {price}"


def describe_unsecured(result: Result, each: Unsecured) -> str:
    return each.reason + "".join(f": {describe_violation(result, worst)}" for worst in each.blocked_by[:1])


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
    binding = [binding_outages(result, security, _NAMED)] if security.binding else []
    more = [f"and {len(security.binding) - _NAMED} more"] * (len(security.binding) > _NAMED)
    left_out = [f"{each.outage}: {describe_unsecured(result, each)}" for each in security.left_out[:_NAMED]]
    left_out += [f"and {len(security.left_out) - _NAMED} more (see --json)"] * (
        len(security.left_out) > _NAMED
    )
    islanding = [f"left out, as they cut buses off: {some(security.islanding)}"] * bool(security.islanding)
    return {
        "Security": [*describe_security(result, security), *binding, *more],
        "Not secured": [*left_out],
        "Islanding": [*islanding],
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
    today = f"today's state breaks {count(result.saving_curve[0].violations, 'limit')}"
    if not result.steps:
        return {"Actions": [f"none; {today}"]}
    return {
        "Actions": [
            f"{today}; in this order, with the state after each:",
            actions_table(result, result.steps),
        ]
    }
