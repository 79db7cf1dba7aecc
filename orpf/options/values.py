"""Readers of the values that users give. Each returns the value, or raises with what it should have been."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from math import inf, isnan
from numbers import Integral, Real
from typing import Any

from orpf.errors import InputError, shown, unknown

Reader = Callable[[str, Any], Any]  # takes the name to use in a message, and the value

_HUGE = 1e15
_HIGHEST_PU = 2.0  # a higher voltage or ratio is taken for a slip
_LARGEST_MARGIN = 10.0  # a larger one is taken for a percentage


def limit(name: str, value: Any) -> float:
    """Read a number, which may be infinite."""
    if isinstance(value, str) and value in ("inf", "-inf"):
        return float(value)
    if not isinstance(value, Real) or isinstance(value, bool):
        raise InputError(f"{name} must be a number, not {shown(value)}")
    if _HUGE < abs(value) < inf or isnan(value):  # type: ignore[operator]
        raise InputError(f"{name} must be a number of ordinary size, not {shown(value)}")
    return float(value)


def number(name: str, value: Any) -> float:
    if abs(found := limit(name, value)) == inf:
        raise InputError(f"{name} must be a finite number, not {found}")
    return found


def positive(name: str, value: Any) -> float:
    if isinstance(value, Real) and not 0 < value < inf:  # type: ignore[operator]
        raise InputError(f"{name} must be a positive number, not {shown(value)}")
    return number(name, value)


def not_negative(name: str, value: Any) -> float:
    if (found := number(name, value)) < 0:
        raise InputError(f"{name} must be 0 or more, not {found:g}")
    return found


def price(name: str, value: Any) -> float:
    if (found := not_negative(name, value)) and not 1e-3 <= found <= 1e4:
        raise InputError(f"{name} must be 0, or between 0.001 and 10000, not {found:g}")
    return found


def margin(name: str, value: Any) -> float:
    if (found := not_negative(name, value)) >= _LARGEST_MARGIN:
        raise InputError(
            f"{name} is a share, and must be below {_LARGEST_MARGIN:g}; for {found:g}%, give {found / 100:g}"
        )
    return found


def per_unit(name: str, value: Any) -> float:
    """Read a voltage or a ratio, which must be near 1."""
    if (found := positive(name, value)) > _HIGHEST_PU:
        hint = f". Did you mean {found / 100:g}?" if 50 <= found <= 150 else ""
        raise InputError(f"{name} is per unit, so near 1 and at most {_HIGHEST_PU:g}, not {found:g}{hint}")
    return found


def wide_per_unit(name: str, value: Any) -> float:
    """Read a voltage or a ratio, or a large number for no limit. What looks like a percentage is refused."""
    found = positive(name, value)
    return per_unit(name, found) if 50 <= found <= 150 else found


def tap_step(name: str, value: Any) -> float:
    if (found := positive(name, value)) < 1e-6:  # finer steps drown in rounding
        raise InputError(f"{name} must be at least 1e-06; or make the taps continuous")
    return found


def count(name: str, value: Any) -> int:
    if not not_negative(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {shown(value)}")
    return int(value)


def truth(name: str, value: Any) -> bool:
    value = value.item() if hasattr(value, "dtype") and not value.shape else value  # one of numpy's
    if not (isinstance(value, Integral) and value in (0, 1)):
        raise InputError(f"{name} must be true or false, not {shown(value)}")
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {shown(value)}")
    return value


def identifier(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Real) and not isinstance(value, bool) and number(name, value).is_integer():
        return int(value)  # type: ignore[call-overload]
    raise InputError(f"{name} must be a whole number or text, not {shown(value)}")


def choice(*valid: str) -> Reader:
    def read(name: str, value: Any) -> str:
        if not (isinstance(value, str) and value.lower() in valid):
            raise unknown(f"{name} value", value, valid)
        return value.lower()

    return read


def some_of(*valid: str) -> Reader:
    """Return a reader of some of these words, as a list or with commas. It puts them in this order."""

    def read(name: str, value: Any) -> tuple[str, ...]:
        words = [word.strip() for word in value.split(",")] if isinstance(value, str) else value
        chosen = several(choice(*valid))(name, words)
        return tuple(word for word in valid if word in chosen)

    return read


def several(each: Reader) -> Reader:
    """Return a reader of a list with at least one value. A single value stands for a list of it."""

    def read(name: str, value: Any) -> list[Any]:
        values = list(value) if _is_list(value) else [value]
        if not values:
            raise InputError(f"{name} is an empty list")
        return [each(name, item) for item in values]

    return read


def span(each: Reader) -> Reader:
    def read(name: str, value: Any) -> tuple[float, float]:
        form = "LOW:HIGH" if name.startswith("--") else "[low, high]"
        if not _is_list(value):  # which the command line cannot give
            key = name.lstrip("-").replace("-", "_")
            raise InputError(f"{key} must be a pair of numbers, [low, high], not {shown(value)}")
        ends = [each(f"each end of {name} {form}", item) for item in value]
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"{name} must be {form}, two numbers with the lower first, not {shown(ends)}")
        return ends[0], ends[1]

    return read


def area(name: str, value: Any) -> list[str] | dict[str, list[Any]]:
    """Read some areas, as a list or with commas, or else a table that selects buses as a rule does."""
    if not isinstance(value, Mapping):
        names = several(identifier)(name, value.split(",") if isinstance(value, str) else value)
        return list(dict.fromkeys(str(each).strip() for each in names))
    readers: dict[str, Reader] = {"area": identifier, "zone": identifier, "bus": identifier, "kv": positive}
    check_keys(value, readers, f"key of {name}")
    if not value:
        raise InputError(f"{name} selects nothing; give one of {', '.join(readers)}")
    return {key: several(readers[key])(key, each) for key, each in value.items()}


def outages(name: str, value: Any) -> str | tuple[str, ...]:
    """Read the word branches or all, the path of a file, or the outages themselves."""
    if isinstance(value, str | os.PathLike):
        return str(value).lower() if str(value).lower() in ("branches", "all") else os.fsdecode(value)
    lines = outage_lines(value) if isinstance(value, list | tuple | Mapping) else value
    return tuple(several(text)(name, lines))


def check_keys(content: Iterable[Any], valid: Collection[str], kind: str = "key") -> None:
    for key in content:
        if key not in valid:
            raise unknown(kind, key, valid)


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def outage_lines(items: Iterable[Any]) -> list[str]:
    """Return each outage that Python or TOML gives as the line that a file of outages would hold.

    A dictionary gives names, an inner list elements that go out together, and (2, 3) a branch's buses.
    """
    if isinstance(items, Mapping):
        return [f"{name}: {_outage_text(item)}" for name, item in items.items()]
    texts = []
    for item in items:
        texts += outage_lines(item) if isinstance(item, Mapping) else [_outage_text(item)]
    return texts


def _outage_text(item: Any) -> str:
    if not isinstance(item, list | tuple):
        return str(item)
    if len(item) in (2, 3) and all(isinstance(end, Integral) for end in item[:2]):
        return " circuit ".join([f"{item[0]}-{item[1]}", *map(str, item[2:])])
    return " + ".join(map(_outage_text, item))
