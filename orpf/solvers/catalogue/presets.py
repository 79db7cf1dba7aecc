"""Presets: a method and its parameters, in a TOML file."""

from pathlib import Path
from typing import Any, NamedTuple

from orpf.errors import InputError, shown, unknown
from orpf.files import shipped_folder
from orpf.toml_files import check_version, read_toml

FORMAT_VERSION = 1
_KEYS = {"format_version": int, "description": str, "method": str, "parameters": dict}
_KINDS = {int: "a whole number", str: "text in quotes", dict: "a table"}


class Preset(NamedTuple):
    method: str
    parameters: dict[str, Any]
    description: str


def shipped_presets() -> dict[str, Path]:
    return dict(sorted((path.stem, path) for path in shipped_folder("_presets", "solvers").glob("*.toml")))


def read_preset(path: Path) -> Preset:
    content = read_toml(path, "preset", f" A preset's keys: {', '.join(_KEYS)}.")[0]
    try:
        return _checked(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(content: dict[str, Any]) -> Preset:
    check_version(content, FORMAT_VERSION)
    for key, value in content.items():
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        if type(value) is not _KEYS[key]:
            raise InputError(f"{key} must be {_KINDS[_KEYS[key]]}, not {shown(value)}")
    for key, example in (("format_version", FORMAT_VERSION), ("method", '"pdir"')):
        if key not in content:
            raise InputError(f"a line such as {key} = {example} is missing. Valid keys: {', '.join(_KEYS)}.")
    return Preset(content["method"], content.get("parameters", {}), content.get("description", ""))
