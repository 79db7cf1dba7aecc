"""Flags that several commands share. Those of the options come from their table."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, get_origin

from typer import Argument, Option

from orpf.errors import InputError
from orpf.options import entry
from orpf.options.table import MODEL_OPTIONS, OPTIONS, SCENARIO_OPTIONS

Case = Annotated[
    str, Argument(help="A built-in case (see 'orpf cases'), a grid file or a study.", show_default=False)
]
Format = Annotated[str, Option("--format", metavar="FORMAT", help="text, csv, markdown, latex or json.")]
Cases = Annotated[list[str], Argument(help="Built-in cases, grid files or studies.", show_default=False)]
Columns = Annotated[
    list[str] | None, Option("--columns", metavar="A,B,C", help="The table's columns, by their keys in CSV.")
]
Json = Annotated[bool, Option("--json", help="Short for --format json.")]
LIndex = Annotated[bool, Option("--l-index", help="Report each bus's L-index of voltage stability.")]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw a figure: .png, .svg or .pdf.")]

# The options whose repeats add up, each with what makes one value of them.
_ADDED: dict[str, Callable[[Any], Any]] = {"area": ",".join, "cap": ",".join, "limits": list}


def with_flags(keywords: type, job: str) -> Callable[[Any], Any]:
    """Give a command a flag for each of these keywords that it does not declare itself.

    It receives them in `**keywords`. Those that the job refuses are left out of its help, but are still
    read, so that the refusal can say why.
    """

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        own = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
        names = [name for name in keywords.__annotations__ if name not in signature.parameters]

        @functools.wraps(command)
        def wrapper(**given: Any) -> Any:
            return command(**given | {name: _parsed(name, given[name]) for name in names})

        parameters = own + [_flag(name, OPTIONS[name], job) for name in names]
        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
        return wrapper

    return decorate


def _flag(name: str, option: entry.Option, job: str) -> inspect.Parameter:
    flag, kind = option.flag, option.kinds[0]
    if kind is bool and name not in SCENARIO_OPTIONS:  # a study may have turned it on
        flag += f"/--no-{flag[2:]}"
    if kind not in (bool, int, float):
        kind = list[str] if get_origin(kind) is Mapping or name in _ADDED else str
    declared = Option(
        flag,
        metavar=None if kind is bool else option.metavar,
        help=option.help,
        show_default=False,
        hidden=job in option.refused_by,
    )
    # A model's option is left unset, so that it does not override a study's.
    default = None if name in MODEL_OPTIONS else option.default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind | None, declared]
    )


def _parsed(name: str, value: Any) -> Any:
    """Convert a flag's text to the value that its keyword takes."""
    if name in _ADDED:
        return _ADDED[name](value) if value else None
    option = OPTIONS[name]
    kind = get_origin(option.kinds[0])
    if kind is Mapping:
        return dict(map(_assignment, value or ()))
    if kind is tuple and value is not None:
        try:
            return tuple(float(part) for part in value.split(":"))
        except ValueError:
            raise InputError(f"{option.flag} takes numbers separated by ':', not {value!r}") from None
    return value


def read_format(format: str, as_json: bool) -> str:
    from orpf.reports.tables.table import check_format

    if as_json and format not in ("text", "json"):
        raise InputError(f"--json is short for --format json, so it cannot go with --format {format}")
    check_format(format)
    return "json" if as_json else format


def joined(texts: Sequence[str] | None) -> str | None:
    """Return the values of a flag that may be repeated as one list with commas, or None."""
    return ",".join(texts) if texts else None


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()
