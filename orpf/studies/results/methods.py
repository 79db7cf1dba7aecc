"""What can be named as a method."""

from typing import Any, NamedTuple


class MethodEntry(NamedTuple):
    name: str
    alias: str | None
    preset_of: str | None
    parameters: dict[str, Any]  # a method's defaults, or what a preset changes
    description: str
