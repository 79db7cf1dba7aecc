"""Methods by name, with their parameters."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from orpf.errors import unknown
from orpf.solvers.driver import Method
from orpf.solvers.pdir import IntegratedRescaling

METHODS = {"pdir": IntegratedRescaling}


def find_method(method: str | Method, parameters: Mapping[str, Any]) -> Method:
    """The method with this name, or the given one, with `parameters` changed."""
    if isinstance(method, str):
        if method not in METHODS:
            raise unknown("method", method, METHODS)
        method = METHODS[method]()
    valid = [field.name for field in fields(method)]  # type: ignore[arg-type]
    for name in parameters:
        if name not in valid:
            raise unknown(f"parameter of {method.name}", name, valid)
    return replace(method, **parameters)  # type: ignore[type-var]
