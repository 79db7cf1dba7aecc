"""Everything that a solve can be told, checked before any work starts."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from orpf.errors import InputError, unknown
from orpf.formulation.setup import Setup
from orpf.solvers.driver import Method, Stopping
from orpf.solvers.registry import MethodLike, find_method


@dataclass(frozen=True)
class Options:
    method: Method
    setup: Setup
    stopping: Stopping


def read_options(
    *,
    method: MethodLike = "pdir",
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
    optional = {"max_iterations": max_iterations, "time_limit": time_limit}
    optional |= {name: model.get(name) for name in ("vmin", "vmax", "tap_step")}
    for name, value in {"tol": tol, **optional}.items():
        if value is not None or name == "tol":
            _check_number(name, value)
    if "tap_range" in model:
        model["tap_range"] = _pair(model["tap_range"])
    return Options(
        find_method(method, merge_parameters(parameters, alpha=alpha, psi=psi)),
        Setup(**model),
        Stopping(tol, max_iterations, time_limit, close_gap=True),
    )


def merge_parameters(parameters: Mapping[str, Any] | None, **flags: Any) -> dict[str, Any]:
    """What `--set` gave, and the parameters that have a flag of their own."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name in given.keys() & (parameters or {}).keys():
        raise InputError(f"{name} is given twice: by --{name} and by --set")
    return {**(parameters or {}), **given}


def _check_number(name: str, value: Any) -> None:
    if not isinstance(value, Real) or isinstance(value, bool):
        raise InputError(f"{name} must be a number, not {value!r}")


def _pair(values: Any) -> tuple[float, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"tap_range must be a pair such as (0.9, 1.1), not {values!r}")
    values = tuple(values)
    for value in values:
        _check_number("each end of tap_range", value)
    return tuple(map(float, values))
