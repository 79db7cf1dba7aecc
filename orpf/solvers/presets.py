"""Presets: a method and its parameters, in a TOML file."""

import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from orpf.errors import InputError, unknown

FORMAT_VERSION = 1
_KEYS = {"format_version": int, "description": str, "method": str, "parameters": dict}
_KINDS = {int: "a whole number", str: "text in quotes", dict: "a table"}


class Preset(NamedTuple):
    method: str
    parameters: dict[str, Any]
    description: str


def shipped_presets() -> dict[str, Path]:
    """By name. A wheel holds a copy of the checkout's top-level solvers/ folder."""
    package = Path(__file__).parents[1]
    folder = package / "_presets" if (package / "_presets").is_dir() else package.parent / "solvers"
    return dict(sorted((path.stem, path) for path in folder.glob("*.toml")))


def read_preset(path: Path) -> Preset:
    try:
        return _checked(tomllib.loads(path.read_text(encoding="utf-8-sig")))
    except OSError as error:
        raise InputError(f"{path}: cannot read the preset: {error.strerror or error}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid TOML: {error}. A preset's keys: {', '.join(_KEYS)}.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(content: dict[str, Any]) -> Preset:
    # Before the other keys, since a later format may have new ones.
    if (version := content.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"format_version is {version!r}, but this orpf reads version {FORMAT_VERSION}")
    for key, value in content.items():
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
        if type(value) is not _KEYS[key]:
            raise InputError(f"{key} must be {_KINDS[_KEYS[key]]}, not {value!r}")
    for key, example in (("format_version", FORMAT_VERSION), ("method", '"pdir"')):
        if key not in content:
            raise InputError(f"a line such as {key} = {example} is missing. Valid keys: {', '.join(_KEYS)}.")
    return Preset(content["method"], content.get("parameters", {}), content.get("description", ""))
