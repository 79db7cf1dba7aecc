"""Signatures and docstrings that list the keywords of the table of options."""

import inspect
from typing import Any, TypeVar, get_args, get_type_hints

from orpf.options.table import OPTIONS

Function = TypeVar("Function")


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
        [inspect.cleandoc(own.__doc__ or ""), "", *(f"{name}: {OPTIONS[name].help}" for name in names)]
    )
    return function
