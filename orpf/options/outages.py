"""Outages as Python and TOML write them, turned into the one text for each that a file would hold."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any


def spelled(items: Iterable[Any]) -> list[str]:
    """A dictionary gives names, an inner list elements that go out together, and (2, 3) a branch's buses."""
    if isinstance(items, Mapping):
        return [f"{name}: {_elements(item)}" for name, item in items.items()]
    texts = []
    for item in items:
        texts += spelled(item) if isinstance(item, Mapping) else [_elements(item)]
    return texts


def _elements(item: Any) -> str:
    if not isinstance(item, list | tuple):
        return str(item)
    if len(item) in (2, 3) and all(isinstance(end, Integral) for end in item[:2]):
        return " circuit ".join([f"{item[0]}-{item[1]}", *map(str, item[2:])])
    return " + ".join(map(_elements, item))
