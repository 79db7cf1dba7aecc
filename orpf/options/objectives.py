"""The objectives by name. Each is the module of that name in `orpf/formulation/objectives/`."""

from collections.abc import Mapping
from typing import Any

from orpf.errors import InputError, shown, unknown
from orpf.options.own_terms import Objective, OwnName
from orpf.options.values import not_negative, number

WEIGHTS = {  # what a weight of each means
    "losses": "per MW",
    "area_losses": "per MW lost in the area; with an area, a weight on the losses alone means this",
    "voltage_deviation": "per pu of the sum of |V - target| over the load buses",
    "l_index": "per unit of the largest L-index, where 0 is no load and 1 is voltage collapse",
    "reactive_reserve": "draws each generator's Q to the middle of its range",
    "consumption": "per MW of load plus losses",
    "movement": "per pu by which set-points move from today's",
    "new_shunts": "per Mvar of new shunts",
}
AS_FLAG_VALUES = [name.replace("_", "-") for name in WEIGHTS]


def read_objective(name: str, value: Any) -> dict[str, float]:
    """Return the positive weights, from a name, a mapping, or text such as "losses=1,movement=20"."""
    given = _by_name(name, {value: 1.0} if isinstance(value, Objective) else value, "weights", bare=1.0)
    weights = {key: not_negative(f"the weight of {key}", each) for key, each in given}
    if not any(weights.values()):
        raise InputError(f"{name} needs a weight above 0, such as losses = 1")
    return {key: weight for key, weight in weights.items() if weight}


def read_caps(name: str, value: Any) -> dict[str, float] | None:
    """Return the most that each objective may be, from a mapping or text such as "l_index=0.1"."""
    caps = {}
    for key, most in _by_name(name, value, "caps", bare=None):
        if most is None:
            raise InputError(f"{name} needs the most that {key} may be, as in {key}=0.2")
        caps[key] = number(f"the cap on {key}", most)
    return caps or None


def pairs(name: str, text: str, bare: float | None) -> list[tuple[str, float | None]]:
    """Split text such as "losses,movement=20" into names and their numbers. A name alone gets `bare`."""
    parts = [part.partition("=") for part in text.split(",")]
    try:
        return [(key.strip(), float(value) if equals else bare) for key, equals, value in parts]
    except ValueError:
        raise InputError(f"{name} takes NAME=NUMBER,NAME=NUMBER, not {shown(text)}") from None


def _by_name(name: str, value: Any, what: str, bare: float | None) -> list[tuple[str, Any]]:
    """Return each objective's name with its number: the built-in ones in order, and then the user's."""
    if not isinstance(value, str | Mapping):
        raise InputError(f"{name} must be a name or a table of {what}, not {shown(value)}")
    found = {}
    for key, figure in pairs(name, value, bare) if isinstance(value, str) else value.items():
        own = OwnName(key) if isinstance(key, Objective) else key
        if isinstance(own, OwnName):
            if own.replace("-", "_") in WEIGHTS:
                raise InputError(f"{name}: {own!r} is the name of a built-in objective; give yours another")
        elif (own := str(key).replace("-", "_")) not in WEIGHTS:
            raise unknown("objective", key, AS_FLAG_VALUES if "-" in name else WEIGHTS)
        if own in found:
            raise InputError(f"{name} names {own} twice")
        found[own] = figure
    order = {key: place for place, key in enumerate(WEIGHTS)}
    return sorted(found.items(), key=lambda each: order.get(each[0], len(order)))
