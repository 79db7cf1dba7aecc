"""What each kind of rule may say."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from orpf.errors import InputError, shown
from orpf.options import values as v

DEFAULT_BAND = (0.95, 1.05)  # where nothing gives a voltage limit
FREEDOM: dict[str, dict[str, Any]] = {  # the columns that each mode sets
    "fixed": {"free": False, "discrete": False},
    "continuous": {"free": True, "discrete": False},
    "discrete": {"free": True, "discrete": True},
}
MODE = v.choice(*FREEDOM)

AREA_KEYS = ("power_factor", "rating_mva", "q_curve")
BUS_KINDS = ("generator", "load", "slack")
SOURCE_KINDS = ("sgen", "gen", "ext_grid")  # a net's tables


def _power_factor(name: str, value: Any) -> float:
    if not 0.01 <= (found := v.number(name, value)) <= 1:
        raise InputError(f"{name} must be from 0.01 to 1, as 0.95 is, not {found:g}; it holds both ways")
    return found


def _rating(name: str, value: Any) -> float | str:
    return v.choice("source")(name, value) if isinstance(value, str) else v.positive(name, value)


def _q_curve(name: str, value: Any) -> list[list[float]]:
    points = v.several(v.several(v.number))(name, value)
    for point in points:
        if len(point) != 3:
            raise InputError(
                f"{name} is a list of points [P, Qmin, Qmax], as in [[0, 0, 0], [0.2, -0.3, 0.3]]"
            )
        if point[1] > point[2]:
            raise InputError(f"{name}: Qmin is above Qmax in {shown(point)}")
        if max(map(abs, point)) > 2:
            raise InputError(f"{name} is in shares of the rating, so near 1 at most, not {shown(point)}")
    if any(after[0] <= before[0] for before, after in pairwise(points)):
        raise InputError(f"{name}: P must rise from point to point; for a step, use two that are close")
    return points


PLACES: dict[str, v.Reader] = {  # selectors that go by the bus
    "bus": v.several(v.identifier),
    "kind": v.several(v.choice(*BUS_KINDS)),
    "kv": v.several(v.positive),
    "area": v.several(v.identifier),
    "zone": v.several(v.identifier),
}
SELECTORS: dict[str, v.Reader] = {"id": v.several(v.identifier), "name": v.several(v.text), **PLACES}
_SOURCES = {"kind": v.several(v.choice(*BUS_KINDS, *SOURCE_KINDS)), "type": v.several(v.text)}
_SELECTORS_OF = {"new_shunt": PLACES, "generator": SELECTORS | _SOURCES}
_SIZES = {"control": MODE, "range_mvar": v.span(v.number), "steps_mvar": v.several(v.number)}
EDITS: dict[str, dict[str, v.Reader]] = {  # in the order in which the kinds apply
    "generator": {
        "control": v.choice("fixed", "today", "continuous"),
        "vm_pu": v.per_unit,
        **dict.fromkeys(("p_mw", "q_mvar"), v.number),
        **dict.fromkeys(("qmin_mvar", "qmax_mvar"), v.limit),
        "power_factor": _power_factor,
        "rating_mva": _rating,
        "q_curve": _q_curve,
        "in_service": v.truth,
    },
    "branch": {"in_service": v.truth, "rating_mva": v.limit, "r_pu": v.number, "x_pu": v.number},
    "tap": {
        "control": MODE,
        "ratio": v.per_unit,
        "range": v.span(v.per_unit),
        "step": v.tap_step,
        "ratios": v.several(v.per_unit),
    },
    "shunt": {**_SIZES, "q_mvar": v.number, "in_service": v.truth},
    "new_shunt": _SIZES,
    "bus": dict.fromkeys(("vmin", "vmax", "target"), v.per_unit),
}


@dataclass(frozen=True)
class Rule:
    kind: str
    content: dict[str, Any]
    where: str = field(compare=False)  # the file and the rule, for a message

    def error(self, cause: object) -> InputError:
        return InputError(f"{self.where}: {cause}")


def read_rules(kind: str, tables: Any, source: str) -> list[Rule]:
    """Check the tables of one kind in a study, and return them as rules. `source` names the study."""
    if isinstance(tables, Mapping):  # [bus] in the place of [[bus]]
        tables = [tables]
    if not isinstance(tables, list | tuple) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(f"{source}: {kind} holds rules, each under a line [[{kind}]], not {shown(tables)}")
    readers, rules = _SELECTORS_OF.get(kind, SELECTORS) | EDITS[kind], []
    for number, table in enumerate(tables, 1):
        rule = Rule(kind, {}, f"{source}: [[{kind}]] {number}")
        try:
            v.check_keys(table, readers)
            rule.content.update({key: readers[key](key, value) for key, value in table.items()})
            _check(kind, rule.content)
        except InputError as error:
            raise rule.error(error) from None
        rules.append(rule)
    return rules


def _check(kind: str, content: Mapping[str, Any]) -> None:
    if content.keys().isdisjoint(EDITS[kind]):
        raise InputError(f"it changes nothing; give one of {', '.join(EDITS[kind])}")
    for low, high in (("vmin", "vmax"), ("qmin_mvar", "qmax_mvar")):
        if low in content and high in content and content[low] > content[high]:
            raise InputError(f"{low} {content[low]:g} is above {high} {content[high]:g}")
    if "step" in content and "ratios" in content:
        raise InputError("give either step or ratios")
    if kind == "branch" and content.get("rating_mva", 1) <= 0:
        raise InputError("rating_mva must be positive; inf means no rating")
    if kind == "new_shunt" and content.keys().isdisjoint(PLACES):
        raise InputError("it needs a place, as in bus = 5")
    if kind == "new_shunt" and not any([*content.get("range_mvar", ()), *content.get("steps_mvar", ())]):
        raise InputError("it needs a size, as in range_mvar = [0, 30] or steps_mvar = [0, 10, 25]")
