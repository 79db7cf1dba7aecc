"""Flags that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from orpf.errors import InputError, unknown

Case = Annotated[
    str, Argument(help="A built-in case (see 'orpf cases'), a grid file or a study.", show_default=False)
]
Format = Annotated[str, Option("--format", metavar="FORMAT", help="text, csv, markdown, latex or json.")]
Tolerance = Annotated[float, Option("--tol", help="Bound on each of the three residuals, per unit.")]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw a figure: .png, .svg or .pdf.")]


def _flag(
    name: str, kind: Any, default: Any, metavar: str | None, help: str, flag: str = ""
) -> inspect.Parameter:
    option = Option(
        flag or "--" + name.replace("_", "-"), metavar=metavar, help=help, show_default=default is not None
    )
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


def _switch(name: str, help: str) -> inspect.Parameter:
    """With a form that turns it off, since a study may have turned it on."""
    flag = name.replace("_", "-")
    return _flag(name, bool | None, None, None, help, f"--{flag}/--no-{flag}")


METHOD = (
    _flag("method", str, "pdir", "NAME", "A method or a preset (see 'orpf methods'), FILE.toml or FILE.py."),
    _flag("alpha", float | None, None, "A", "The rescaling's α, in [0, 1]. Default: 0.5."),
    _flag(
        "psi", str | None, None, "NAME", "The rescaling function: log-quadratic, log, inverse or exponential."
    ),
    _flag(
        "parameters",
        list[str] | None,
        None,
        "NAME=VALUE",
        "Set a parameter of the method; repeatable.",
        "--set",
    ),
)
LIMITS = (
    _flag("max_iterations", int | None, None, "N", "Stop after this many outer iterations."),
    _flag("time_limit", float | None, None, "SECONDS", "Stop a solve after this long."),
)
MODEL = (
    _flag("vmin", float | None, None, "PU", "Minimum voltage at every bus. Default: the source's."),
    _flag("vmax", float | None, None, "PU", "Maximum voltage at every bus. Default: the source's."),
    _flag(
        "slack_q", str | None, None, "MODE", "limits or free. Default: free for built-in cases, else limits."
    ),
    _flag("taps", str | None, None, "MODE", "fixed (the default), continuous or discrete."),
    _flag(
        "tap_range",
        str | None,
        None,
        "LOW:HIGH",
        "Range of ratios, where the source gives none. Default: 0.9:1.1.",
    ),
    _flag("tap_step", float | None, None, "STEP", "Step of discrete ratios, likewise. Default: 0.0125."),
    _switch("independent_taps", "Let parallel transformers take different discrete positions."),
    _flag("shunts", str | None, None, "MODE", "fixed (the default), continuous or discrete."),
    _switch("flow_limits", "Enforce branch ratings at both ends."),
    _flag(
        "start",
        str | None,
        None,
        "MODE",
        "case (the source's voltages; the default) or flat (1 pu, DC angles).",
    ),
    _flag("load_scale", float | None, None, "FACTOR", "Multiply every load, and every generator's P."),
    _flag(
        "controllable",
        str | None,
        None,
        "MODE",
        "all (the default), or source: hold what a net marks as no control.",
    ),
    _flag(
        "objective",
        str | None,
        None,
        "NAME",
        (
            "losses (the default), voltage-deviation, reactive-reserve or "
            "consumption; or NAME=WEIGHT,NAME=WEIGHT."
        ),
    ),
    _flag("study", str | None, None, "FILE", "Apply this study's options and rules to the case."),
)


def with_flags(*flags: inspect.Parameter, without: tuple[str, ...] = ()) -> Callable[[Any], Any]:
    """Give a command these flags. It receives them in `**keywords`, ready for `read_options`."""

    def decorate(command: Any) -> Any:
        @functools.wraps(command)
        def wrapper(**keywords: Any) -> Any:
            if keywords.get("tap_range") is not None:
                keywords["tap_range"] = numbers("--tap-range", keywords["tap_range"], ":")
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


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name for part in text.split(",") if (name := part.strip())]


def _assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, not {text!r}")
    return name.strip(), value.strip()
