"""Everything that a solve can be told, checked before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from orpf.errors import unknown
from orpf.formulation.setup import Setup
from orpf.solvers.driver import Method, Stopping
from orpf.solvers.registry import find_method


@dataclass(frozen=True)
class Options:
    method: Method
    setup: Setup
    stopping: Stopping


def read_options(
    *,
    method: str | Method = "pdir",
    alpha: float | None = None,
    psi: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    **model: Any,
) -> Options:
    """From keywords that mirror the command line's flags; `parameters` stands for `--set`."""
    valid = [field.name for field in fields(Setup)]
    for name in model:
        if name not in valid:
            raise unknown("option", name, [*(read_options.__kwdefaults__ or ()), *valid])
    named = {name: value for name, value in (("alpha", alpha), ("psi", psi)) if value is not None}
    return Options(
        find_method(method, {**(parameters or {}), **named}),
        Setup(**model),
        Stopping(tol, max_iterations, time_limit, close_gap=True),
    )
