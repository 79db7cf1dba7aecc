"""A user's own limits and objectives, each a function of the grid's state."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from math import inf
from types import FunctionType
from typing import Any, Self

from orpf.errors import InputError, shown
from orpf.options import values as v


@dataclass(frozen=True)
class Limit:
    """A limit of your own: lower ≤ function(state) ≤ upper.

    The function runs on symbols to get its derivatives, and the verification runs it again on plain numbers.
    So it must be smooth. Write a lower and an upper bound in the place of `abs`, and one limit for each
    element in the place of `max`. It cannot read `q_mvar` at a bus whose Q follows the voltage, as an SVC's
    does, or is not shared in fixed parts.

    `unit` is printed with its values. A limit in "MW", "Mvar" or "MVA" is kept to the tolerance per unit of
    the result's `base_mva`. In any other unit, 1 pu is the power of ten nearest to the smaller bound, and at
    least 1.

    The limit holds after each outage too, with the same bounds, unless it reads a bus that the outage cuts
    off. If `after_outages` is false, it holds only for the intact grid of `secure` or `hold`.

    In a result's `binding` and `violations`, its `element` is "limit", its `id` is its name, and its `limit`
    is "lower" or "upper". A batch's folder keeps a few values of each function, and refuses to resume if they
    have changed.
    """

    name: str
    function: Callable[[Any], Any]
    lower: float | None = None
    upper: float | None = None
    _: KW_ONLY
    unit: str = ""
    after_outages: bool = True

    def __post_init__(self) -> None:
        what = _check("limit", self.name, self.function)
        low, high = (
            side * inf if end is None else v.limit(f"{what}: {key}", end)
            for key, end, side in (("lower", self.lower, -1), ("upper", self.upper, 1))
        )
        if low == -inf and high == inf:
            raise InputError(f"{what} needs a lower or an upper bound")
        if low > high or low == inf or high == -inf:
            raise InputError(f"{what}: no value lies between lower = {low:g} and upper = {high:g}")
        v.text(f"{what}: unit", self.unit)
        v.truth(f"{what}: after_outages", self.after_outages)
        object.__setattr__(self, "lower", None if low == -inf else low)
        object.__setattr__(self, "upper", None if high == inf else high)

    def as_json(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "function"}


@dataclass(frozen=True)
class Objective:
    """An objective of your own: function(state) is minimised.

    The function follows the rules of a `Limit`'s. At a bus that an outage cuts off, it reads 1 pu and a stale
    angle. The objective itself is its key in `objective` and `cap`, as in `cap={tilt: 3}`.
    """

    name: str
    function: Callable[[Any], Any]

    def __post_init__(self) -> None:
        _check("objective", self.name, self.function)


class OwnName(str):
    """The name of a user's objective, which carries it wherever a built-in one goes by its name alone."""

    objective: Objective

    def __new__(cls, objective: Objective) -> Self:
        name = super().__new__(cls, objective.name)
        name.objective = objective
        return name

    def __getnewargs__(self) -> tuple[Any]:
        return (self.objective,)


def _check(kind: str, name: Any, function: Any) -> str:
    """Check what limits and objectives share, and return how a message names this one."""
    if not (isinstance(name, str) and name.strip()):
        raise InputError(f"each {kind} needs a name first, as text, not {shown(name)}")
    if not callable(function):
        raise InputError(f"the {kind} {name!r} needs a function of the state, not {shown(function)}")
    return f"the {kind} {name!r}"


def read_limits(name: str, value: Any) -> tuple[Limit, ...] | None:
    limits = tuple(value) if isinstance(value, Sequence) and not isinstance(value, str) else (value,)
    names = set()
    for each in limits:
        if not isinstance(each, Limit):
            raise InputError(
                f"{name} takes orpf.Limit objects or, outside a study, Python files, not {shown(each)}"
            )
        if each.name in names:
            raise InputError(f"{name}: two limits are named {each.name!r}")
        names.add(each.name)
    _refuse_late_binding(limits)
    return limits or None


def _refuse_late_binding(limits: Sequence[Limit]) -> None:
    """Refuse functions from one loop that all read the last value of its variable."""
    seen: dict[tuple[Any, ...], Limit] = {}
    for each in limits:
        function = getattr(each.function, "__wrapped__", each.function)
        if isinstance(function, FunctionType) and not (function.__defaults__ or function.__kwdefaults__):
            cells = tuple(map(id, function.__closure__ or ()))
            first = seen.setdefault((id(function.__code__), cells or (each.lower, each.upper)), each)
            if getattr(first.function, "__wrapped__", first.function) is not function:
                raise InputError(
                    f"the limits {first.name!r} and {each.name!r} are the same function. "
                    "In a loop, bind the variable, as in lambda s, bus=bus: s.vm_pu[bus]"
                )
