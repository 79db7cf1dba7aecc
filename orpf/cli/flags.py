"""Flags that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from orpf.api.keywords import help_of
from orpf.errors import InputError, unknown

Case = Annotated[
    str, Argument(help="A built-in case (see 'orpf cases'), a grid file or a study.", show_default=False)
]
Format = Annotated[str, Option("--format", metavar="FORMAT", help="text, csv, markdown, latex or json.")]
Json = Annotated[bool, Option("--json", help="Short for --format json.")]
Tolerance = Annotated[float, Option("--tol", help=help_of("tol"))]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw a figure: .png, .svg or .pdf.")]


def _flag(
    name: str, kind: Any, metavar: str | None, default: Any = None, flag: str = "", help: str = ""
) -> inspect.Parameter:
    option = Option(
        flag or "--" + name.replace("_", "-"),
        metavar=metavar,
        help=help or help_of(name),
        show_default=default is not None,
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind | None, option]
    )


def _switch(name: str) -> inspect.Parameter:
    """With a form that turns it off, since a study may have turned it on."""
    flag = name.replace("_", "-")
    return _flag(name, bool, None, flag=f"--{flag}/--no-{flag}")


METHOD = (
    _flag("method", str, "NAME", "pdir"),
    _flag("alpha", float, "A"),
    _flag("psi", str, "NAME"),
    _flag(
        "parameters", list[str], "NAME=VALUE", flag="--set", help="Set a parameter of the method; repeatable."
    ),
)
LIMITS = (_flag("max_iterations", int, "N"), _flag("time_limit", float, "SECONDS"))
MODEL = (
    _flag("vmin", float, "PU"),
    _flag("vmax", float, "PU"),
    _flag("slack_q", str, "MODE"),
    _flag("taps", str, "MODE"),
    _flag("tap_range", str, "LOW:HIGH"),
    _flag("tap_step", float, "STEP"),
    _switch("independent_taps"),
    _flag("shunts", str, "MODE"),
    _switch("flow_limits"),
    _flag("start", str, "MODE"),
    _flag("load_scale", float, "FACTOR"),
    _flag("controllable", str, "MODE"),
    _flag("objective", str, "NAME"),
    _flag("secure", str, "branches|all|FILE"),
    _flag("emergency_band", str, "LOW:HIGH"),
    _flag("max_actions", int, "K"),
    _flag("dispatch", str, "MODE"),
    _flag("study", str, "FILE"),
)


def with_flags(*flags: inspect.Parameter, without: tuple[str, ...] = ()) -> Callable[[Any], Any]:
    """Give a command these flags. It receives them in `**keywords`, ready for `read_options`."""

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def wrapper(**keywords: Any) -> Any:
            for key in ("tap_range", "emergency_band"):
                if keywords.get(key) is not None:
                    keywords[key] = numbers("--" + key.replace("_", "-"), keywords[key], ":")
            if "parameters" in keywords:
                keywords["parameters"] = dict(map(_assignment, keywords["parameters"] or ()))
            return command(**keywords)

        signature = inspect.signature(command)
        own = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
        parameters = own + [flag for flag in flags if flag.name not in without]
        wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {item.name: item.annotation for item in parameters}
        return wrapper

    return decorate


def numbers(flag: str, text: str, separator: str) -> tuple[float, ...]:
    try:
        return tuple(float(part) for part in text.split(separator))
    except ValueError:
        raise InputError(f"{flag} takes numbers separated by '{separator}', not {text!r}") from None


def check_figure(figure: str | None, valid: Sequence[str], plot: Path | None) -> str:
    """The value of --figure, which by default is the first valid one."""
    if figure is not None and figure not in valid:
        raise unknown("figure", figure, valid)
    if figure is not None and plot is None:
        raise InputError("--figure needs --plot FILE")
    return figure or valid[0]


def read_format(format: str, as_json: bool) -> str:
    from orpf.reports.tables.table import check_format

    if as_json and format not in ("text", "json"):
        raise InputError(f"--json is short for --format json, so it cannot go with --format {format}")
    check_format(format)
    return "json" if as_json else format


def joined(texts: Sequence[str] | None) -> str | None:
    """The values of a flag that may be repeated, as one list with commas."""
    return ",".join(texts) if texts else None


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()
