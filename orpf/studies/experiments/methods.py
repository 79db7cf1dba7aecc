"""What can be named as a method: the list that `orpf methods` prints."""

from dataclasses import fields
from typing import Any, NamedTuple

from orpf.reports.tables.table import Column, Table
from orpf.reports.text.terminal_width import terminal_width, wrapped
from orpf.solvers.catalogue.presets import read_preset, shipped_presets
from orpf.solvers.catalogue.registry import ALIASES, METHODS, built_in
from orpf.studies.experiments.runs import list_parameters
from orpf.studies.referee.searches import SEARCHES, baseline


class MethodEntry(NamedTuple):
    """One line of the list: a method or a preset."""

    name: str
    alias: str | None
    preset_of: str | None
    parameters: dict[str, Any]  # a method's defaults, or what a preset changes
    description: str


def catalogue() -> list[MethodEntry]:
    """List the built-in methods and the presets that ship with them."""
    aliases = {name: alias for alias, name in ALIASES.items()}
    entries = []
    for name in METHODS:
        kind = built_in(name)
        defaults = {field.name: field.default for field in fields(kind)}  # type: ignore[arg-type]
        summary = " ".join((kind.__doc__ or "").split("\n\n")[0].split())
        entries.append(MethodEntry(name, aliases.get(name), None, defaults, summary))
    for name, path in shipped_presets().items():
        method, parameters, description = read_preset(path)
        entries.append(MethodEntry(name, None, ALIASES.get(method, method), parameters, description))
    return entries


def methods_table() -> Table:
    columns = (
        Column("name", "Name"),
        Column("alias", "Alias"),
        Column("preset_of", "Preset of"),
        Column("settings", "Parameters"),
        Column("description", "Description"),
    )
    rows = [entry._asdict() | {"settings": list_parameters(entry.parameters)} for entry in catalogue()]
    return Table("Methods with their defaults, and presets with what they change.", columns, rows)


def list_methods() -> str:
    """Return the list as text for a terminal, where `methods_table` would be too wide."""
    entries, lines, width = catalogue(), [], terminal_width()
    for title, presets in (("Methods, with their defaults:", False), ("\nPresets:", True)):
        lines.append(title)
        for entry in entries:
            if bool(entry.preset_of) == presets:
                settings = list_parameters(entry.parameters) or "no parameters"
                lines.append(f"  {entry.name} ({entry.alias})" if entry.alias else f"  {entry.name}")
                for text in (entry.description, f"{entry.preset_of} with " * presets + settings):
                    lines += wrapped(f"      {text}", width, " " * 6)
    lines.append("\nSearches, for 'orpf compare' only:")
    for name, alias in SEARCHES.items():
        search = baseline(name)
        lines.append(f"  {name} ({alias})")
        for text in (" ".join((search.function.__doc__ or "").split()), list_parameters(search.parameters)):
            lines += wrapped(f"      {text}", width, " " * 6)
    return "\n".join(lines) + "\n"
