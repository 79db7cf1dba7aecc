"""Bounds and constraints as `scipy.optimize.minimize` takes them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from orpf.errors import InputError, unknown
from orpf.solvers.problems.callables import Bounds, Constraint

_UPPER = {"eq": 0.0, "ineq": np.inf}
_KEYS = ("type", "fun", "jac", "args")


def read_bounds(bounds: Any, x0: ArrayLike) -> Bounds | None:
    if not hasattr(bounds, "lb"):
        return bounds
    pairs = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub)).tolist()
    return pairs * np.size(x0) if len(pairs) == 1 else pairs


def read_constraints(constraints: Any) -> list[Constraint]:
    if constraints is None:
        return []
    single = isinstance(constraints, Mapping) or not isinstance(constraints, Iterable)
    return [_read(item) for item in ([constraints] if single else constraints)]


def _read(item: Any) -> Constraint:
    if isinstance(item, Mapping):
        return _from_dictionary(item)
    if hasattr(item, "A"):
        flat = np.zeros((item.A.shape[1],) * 2)
        return Constraint(lambda x: item.A @ x, item.lb, item.ub, lambda x: item.A, lambda x, v: flat)
    if hasattr(item, "lb"):
        # SciPy marks a derivative that it should estimate with a word or a quasi-Newton object.
        jac, hess = (part if callable(part) else None for part in (item.jac, item.hess))
        return Constraint(item.fun, item.lb, item.ub, jac, hess)
    return item  # an orpf.Constraint, or something that the problem will refuse


def _from_dictionary(item: Mapping[str, Any]) -> Constraint:
    for key in item:
        if key not in _KEYS:
            raise unknown("key of a constraint", key, _KEYS)
    if item.get("type") not in _UPPER or not callable(item.get("fun")):
        raise InputError("a constraint's dictionary needs a 'type' of 'eq' or 'ineq', and a function 'fun'")
    arguments = item.get("args", ())
    jac = (lambda x: item["jac"](x, *arguments)) if item.get("jac") else None
    return Constraint(lambda x: item["fun"](x, *arguments), 0.0, _UPPER[item["type"]], jac)
