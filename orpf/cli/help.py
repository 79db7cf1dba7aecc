"""Help that leads with what most users need, and groups the rest by job."""

from collections.abc import Mapping
from typing import Any

from typer.core import TyperCommand, TyperGroup

# What is named in no group comes first, so a new flag or command is never hidden.
_FLAGS = {
    "The grid and its limits": (
        "study slack_q load_scale dispatch controllable area limits min_margin soft_limits violation_price"
    ),
    "What to minimise": "objective cap",
    "Steps of taps and shunts": "tap_range tap_step independent_taps discrete",
    "Outages and few actions": "secure emergency_band emergency_limits islands max_actions",
    "Further findings and figures": "margin q_range l_index plot figure",
    "The method and its limits": "psi parameters start seed tol stop max_iterations time_limit verbose",
}
_COMMANDS = {
    "Start here": "solve cases examples report",
    "For studies of a grid": "batch init export",
    "For research on methods": "compare sweep methods textbook certify check",
}
GROUPED = "solve", "batch", "report", "compare", "sweep"  # the commands that take most of those flags


class GroupedFlags(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        shown = [each for each in self.get_params(ctx) if each.get_help_record(ctx)]
        for kind, first, groups in (("argument", "Arguments", {}), ("option", "Main options", _FLAGS)):
            rows = {each.name: each.get_help_record(ctx) for each in shown if each.param_type_name == kind}
            _write(formatter, rows, first, groups)


class GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (name, each.get_short_help_str(200)) for name, each in self.commands.items()}
        _write(formatter, rows, "Commands", _COMMANDS)


def _write(formatter: Any, rows: Mapping[Any, Any], first: str, groups: Mapping[str, str]) -> None:
    """Write the rows, which are given by name, under the titles of their groups."""
    named = {title: names.split() for title, names in groups.items()}
    rest = [name for name in rows if not any(name in names for names in named.values())]
    for title, names in ({first: rest} | named).items():
        if own := [rows[name] for name in names if name in rows]:
            with formatter.section(title):
                formatter.write_dl(own)
