"""What the table says of each option."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from orpf.options.values import Reader, choice

OTHER_JOBS = ("certify", "check", "compare", "sweep", "evaluator", "a search", "problem")


@dataclass(frozen=True)
class Option:
    """An entry of the table. Its refusals count only when it is *in force*, with a value not the default."""

    help: str
    default: Any = None
    read: Reader | None = None  # checks a value; a Literal needs none
    metavar: str = "MODE"
    example: Any = None  # for `orpf init`, if there is no default
    flag: str = ""  # given only if it does not follow from the name
    refused_by: Mapping[str, str] = field(default_factory=dict)  # each job that cannot take it, and why
    needs: tuple[str, ...] = ()  # one of these options must be in force too
    excludes: Mapping[str, str] = field(default_factory=dict)  # each option that must not be, and why
    allows: Mapping[str, Any] = field(default_factory=dict)  # the one value of such an option that may be
    study: str = ""  # the folder under orpf/studies whose stage it runs on a verified optimum
    runs_on: tuple[str, ...] = ("optimal",)  # the statuses of the answers that the stage gets
    kinds: tuple[Any, ...] = ()  # the types that it may have, from its annotation


def flag_of(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def entries(keywords: type) -> dict[str, Option]:
    """Return the options of one part of the table, by name."""
    found = {}
    for name, annotation in keywords.__annotations__.items():
        kind, option = get_args(annotation)
        is_union = get_origin(kind) in (Union, UnionType)
        kinds = tuple(each for each in get_args(kind) if each is not NoneType) if is_union else (kind,)
        read = choice(*get_args(kinds[0])) if get_origin(kinds[0]) is Literal else option.read
        if option.study:
            refused_by = dict.fromkeys(OTHER_JOBS, "only a solve or a batch runs that study")
            excludes = {"hold": "that study needs an optimum", **option.excludes}
            option = replace(option, refused_by=refused_by | dict(option.refused_by), excludes=excludes)
        found[name] = replace(option, kinds=kinds, read=read, flag=option.flag or flag_of(name))
    return found
