"""The keywords that the functions share, each with its type and its help, which is also its flag's."""

import inspect
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_args, get_type_hints

Function = TypeVar("Function")
Mode = Literal["fixed", "continuous", "discrete"]


class LimitKeywords(TypedDict, total=False):
    tol: Annotated[float, "Bound on each of the three residuals, per unit."]
    max_iterations: Annotated[int | None, "Stop after this many outer iterations."]
    time_limit: Annotated[float | None, "Stop a solve after this many seconds."]


class ParameterKeywords(LimitKeywords, total=False):
    alpha: Annotated[float | None, "The rescaling's α, in [0, 1]. Default: 0.5."]
    psi: Annotated[str | None, "The rescaling function: log-quadratic, log, inverse or exponential."]
    parameters: Annotated[Mapping[str, Any] | None, "The method's parameters, by name."]


class ModelKeywords(TypedDict, total=False):
    vmin: Annotated[float | None, "Minimum voltage at every bus, per unit. Default: the source's."]
    vmax: Annotated[float | None, "Maximum voltage at every bus, per unit. Default: the source's."]
    slack_q: Annotated[
        Literal["limits", "free"] | None, "limits or free. Default: free for built-in cases, else limits."
    ]
    taps: Annotated[Mode, "fixed (the default), continuous or discrete."]
    tap_range: Annotated[
        tuple[float, float], "Range of ratios, where the source gives none. Default: 0.9 to 1.1."
    ]
    tap_step: Annotated[float, "Step of discrete ratios, where the source gives none. Default: 0.0125."]
    independent_taps: Annotated[bool, "Let parallel transformers take different discrete positions."]
    shunts: Annotated[Mode, "fixed (the default), continuous or discrete."]
    flow_limits: Annotated[bool, "Enforce branch ratings at both ends."]
    start: Annotated[
        Literal["case", "flat"], "case (the source's voltages; the default) or flat (1 pu, DC angles)."
    ]
    load_scale: Annotated[float, "Multiply every load, and every generator's P."]
    controllable: Annotated[
        Literal["all", "source"] | None, "all (the default), or source: hold what a net marks as no control."
    ]
    objective: Annotated[
        str | Mapping[str, float],
        (
            "losses (the default), voltage-deviation, reactive-reserve or "
            "consumption; or NAME=WEIGHT,NAME=WEIGHT."
        ),
    ]
    secure: Annotated[
        str | Path | Sequence[str] | None,
        "Keep the emergency band after each outage: branches, all, or those that a file lists.",
    ]
    emergency_band: Annotated[
        tuple[float, float] | None,
        "The voltages allowed after an outage. Default: the band, widened by 0.05.",
    ]
    max_actions: Annotated[int | None, "Change at most this many controls from today's."]
    dispatch: Annotated[
        Literal["source", "shared", "cost"],
        "The active powers: source (the default), shared (spread the imbalance) or cost (least cost).",
    ]
    study: Annotated[
        str | PathLike[str] | Mapping[str, Any] | None, "Apply this study's options and rules to the case."
    ]


class CompareKeywords(ParameterKeywords, ModelKeywords, total=False):
    pass


class Keywords(CompareKeywords, total=False):
    method: Annotated[str | Path | Any, "A method or a preset (see 'orpf methods'), FILE.toml or FILE.py."]


def help_of(keyword: str) -> str:
    return str(Keywords.__annotations__[keyword].__metadata__[0])


class _Usual:
    def __repr__(self) -> str:
        return "..."


def spelled_out(function: Function) -> Function:
    """Let `help` and notebooks list what `**keywords` takes, as editors do from its annotation."""
    own: Any = function
    *named, rest = inspect.signature(own).parameters.values()
    hints = get_type_hints(get_args(rest.annotation)[0])
    names = [name for name in hints if name not in {each.name for each in named}]
    more = [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=_Usual(), annotation=hints[name]) for name in names
    ]
    own.__signature__ = inspect.signature(own).replace(parameters=[*named, *more])
    own.__doc__ = "\n".join(
        [inspect.cleandoc(own.__doc__ or ""), "", *(f"{name}: {help_of(name)}" for name in names)]
    )
    return function
