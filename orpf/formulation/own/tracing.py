"""Users' functions run once on CasADi's symbols, which gives their exact sparse derivatives."""

from collections.abc import Callable, Mapping
from math import isnan
from numbers import Real
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError, import_casadi, shown
from orpf.formulation.own.quantities import GridState, Missing, cause
from orpf.grid.grid import Grid
from orpf.silence import silenced

_LACKING = "a limit or an objective of your own needs CasADi"
_CORNERS = {
    "FABS": "abs; a limit may have a lower and an upper bound instead",
    "FMIN FMAX": "a minimum or a maximum; give a limit for each element instead",
    "LT LE EQ NE NOT AND OR IF_ELSE_ZERO SIGN COPYSIGN": "a comparison",
    "FLOOR CEIL FMOD REMAINDER": "rounding",
}
_PLAIN = "Use arithmetic, sum and functions such as numpy.sqrt or sin, but not if, max, float or math"


class Trace:
    """Some functions of the state, as functions of the vector u of the quantities that they read.

    `inputs` has the quantity and the row of each entry of u, and `jacobian_places` and `hessian_places` the
    rows and the columns of the derivatives. The Hessian lists each pair once.
    """

    def __init__(self, functions: Mapping[str, Callable[[Any], Any]], grid: Grid) -> None:
        """Trace each function. Its key says how a message names it."""
        casadi, symbols = import_casadi(_LACKING), dict[tuple[str, int], Any]()

        def read(quantity: str, row: int) -> Any:
            if (quantity, row) not in symbols:
                symbols[quantity, row] = casadi.SX.sym(quantity)
            return symbols[quantity, row]

        state = GridState(grid, read)
        found = [_traced(f"{grid.name}: {what}", function, state) for what, function in functions.items()]
        self.inputs, values = list(symbols), casadi.densify(casadi.vertcat(*found))
        u, weights = casadi.vertcat(casadi.SX(0, 1), *symbols.values()), casadi.SX.sym("w", len(found))
        jacobian = casadi.jacobian(values, u)
        hessian = casadi.triu(casadi.hessian(casadi.dot(weights, values), u)[0])
        self.jacobian_places, self.hessian_places = (
            np.array(each.sparsity().get_triplet(), np.int64).reshape(2, -1) for each in (jacobian, hessian)
        )
        self._first = casadi.Function("first", [u], [casadi.vertcat(values, *jacobian.nonzeros())])
        self._second = casadi.Function("second", [u, weights], [casadi.vertcat(*hessian.nonzeros())])
        self._count = len(found)

    def values_and_slopes(self, u: Floats) -> tuple[Floats, Floats]:
        found = self._first(u).full().ravel()
        return found[: self._count], _finite(found[self._count :])

    def curvature(self, u: Floats, weights: Floats) -> Floats:
        """Return the second derivatives of the functions' weighted sum."""
        return _finite(self._second(u, weights).full().ravel()) if self.hessian_places.size else np.zeros(0)


def _finite(derivatives: Floats) -> Floats:
    """Take a root at zero to be flat there, as it is for the flow of an open branch."""
    return np.where(np.isfinite(derivatives), derivatives, 0.0)


def _traced(what: str, function: Callable[[Any], Any], state: GridState) -> Any:
    """Return the function's value as a symbol, or raise if it has no derivatives."""
    casadi = import_casadi(_LACKING)
    try:
        with silenced(r"\s*casadi: a numpy function"):
            value = function(state)
    except (Missing, AttributeError, NameError) as error:
        raise InputError(f"{what}: {cause(error)}") from error
    except Exception as error:
        said = "" if "casadi" in str(error).lower() else f". It raised {cause(error)}"
        raise InputError(f"{what} cannot be differentiated. {_PLAIN}{said}") from error
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(value, bool) or not isinstance(value, Real | casadi.SX | casadi.DM):
        raise InputError(f"{what} must return one number, not {shown(value)}")
    if (value := casadi.SX(value)).numel() != 1:
        raise InputError(f"{what} must return one number, not {value.numel()}")
    if not (symbols := casadi.symvar(value)) and not isnan(float(value)):
        raise InputError(f"{what} does not depend on the state")
    steps = casadi.Function("steps", symbols, [value])
    corners = {getattr(casadi, f"OP_{op}"): words for ops, words in _CORNERS.items() for op in ops.split()}
    for step in range(steps.n_instructions()):
        if (op := steps.instruction_id(step)) in corners:
            raise InputError(f"{what} cannot be differentiated, as it has {corners[op]}")
        if op == casadi.OP_CONST and isnan(steps.instruction_constant(step)):  # a symbol went through float
            raise InputError(f"{what} cannot be differentiated. {_PLAIN}")
    return value
