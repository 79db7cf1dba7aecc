"""A user's own rescaling function ψ: its derivatives, and how it continues at either end."""

from collections.abc import Callable
from functools import partial
from math import inf, isnan
from numbers import Real
from typing import Any, Self

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError, import_casadi, shown
from orpf.silence import silenced
from orpf.solvers.parts.psi import OWN, PSI, BuiltIn
from orpf.solvers.parts.psi_checks import (
    Formula,
    check_far_slope,
    check_properties,
    check_slopes,
    last_accurate,
)

Function = Callable[[Any], Any]
_PLAIN = "Use arithmetic and NumPy's smooth functions, such as numpy.log, but not if, max, float or math"


class Psi(str):
    """A rescaling function of your own, for `psi=`. It prints as its name.

    `function(t)` must be strictly convex and increasing, with ψ(0) = 0, ψ'(0) = 1 and ψ'(−∞) = 0, which is
    checked here. `slope` and `curvature` are ψ' and ψ'', for arrays of t; CasADi finds them if both are left
    out. Past t = `joint`, ψ continues as a quadratic, which a function with a pole needs.
    """

    kind = OWN
    reload: Callable[[], "Psi"] | None = None  # how another process gets one that a file defines
    _given: tuple[Function, Function | None, Function | None]
    _formula: Formula
    _joint: float
    _tail: tuple[float, float, float, float] | None  # its first t, ψ' and ψ'/ψ'' there, and the last's growth

    def __new__(
        cls,
        name: str,
        function: Function,
        slope: Function | None = None,
        curvature: Function | None = None,
        *,
        joint: float | None = None,
    ) -> Self:
        what = _check_arguments(name, function, slope, curvature, joint)
        self = super().__new__(cls, name)
        self._given, self._joint = (function, slope, curvature), inf if joint is None else float(joint)
        self._formula = partial(_called, what, self._given) if slope else _traced(what, function)
        with np.errstate(all="ignore"):
            self._tail, end = None, last_accurate(self._formula)
            check_properties(what, self._continued, end)
            if slope:
                check_slopes(what, self._continued, end)
            if end > -inf:
                _, first, second = self._formula(np.array([end, 0.9 * end]))
                reach = first / second
                self._tail = end, first[0], reach[0], max(np.diff(reach)[0] / (0.1 * end), 1e-100)
            check_far_slope(what, self.slopes)
        return self

    @property
    def name(self) -> str:
        return str(self)

    @property
    def fingerprint(self) -> list[float]:
        """Its values at a few points, by which a stored batch can tell an edit."""
        return self.value(np.array([-90.0, -7.0, -1.3, -0.2, 0.2, 0.7, 3.0, 90.0])).tolist()

    def value(self, t: Floats) -> Floats:
        return self._everywhere(t)[0]

    def slopes(self, t: Floats) -> tuple[Floats, Floats]:
        """Return ψ' and ψ''/ψ'."""
        return self._everywhere(t)[1:]

    def _continued(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ψ, ψ' and ψ'', which are those of a quadratic past the joint."""
        s = np.minimum(t, self._joint)
        value, slope, curvature = self._formula(s)
        return value + (t - s) * (slope + curvature * (t - s) / 2), slope + curvature * (t - s), curvature

    def _everywhere(self, t: Floats) -> tuple[Floats, Floats, Floats]:
        """Return ψ, ψ' and ψ''/ψ'.

        A small μ sends t to −1e10, where a formula may cancel or underflow. Beyond its last accurate point,
        ψ'/ψ'' continues as a straight line, as it does in every power, logarithm and exponential.
        """
        if self._tail is None:
            value, slope, curvature = self._continued(t)
            return value, slope, curvature / slope
        from scipy.special import exprel

        end, end_slope, reach, growth = self._tail
        value, slope, curvature = self._continued(np.maximum(t, end))
        stretch = growth * np.maximum(end - t, 0.0) / reach
        decay = np.log1p(stretch) / growth
        value = value - end_slope * reach * decay * exprel((growth - 1) * decay)
        return value, slope * np.exp(-decay), curvature / slope / (1 + stretch)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Psi) and self is not other and self.fingerprint != other.fingerprint:
            return False
        return isinstance(other, str) and str(self) == str(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        if self.reload:
            return self.reload, ()
        return partial(Psi, joint=None if self._joint == inf else self._joint), (str(self), *self._given)


def function_of(psi: str) -> BuiltIn | Psi:
    """Return the ψ that a method's parameter `psi` stands for."""
    return psi if isinstance(psi, Psi) else PSI[psi]


def _check_arguments(name: Any, function: Any, slope: Any, curvature: Any, joint: Any) -> str:
    """Check the arguments of a `Psi`, and return how a message names it."""
    if not (isinstance(name, str) and name.strip()):
        raise InputError(f"each psi needs a name first, as text, not {shown(name)}")
    what = f"the psi {name!r}"
    if name in PSI:
        raise InputError(f"{what} needs another name, as that is a built-in one's")
    if (slope is None) != (curvature is None):
        raise InputError(f"{what} needs both slope and curvature, or neither")
    for each in (function,) if slope is None else (function, slope, curvature):
        if not callable(each):
            raise InputError(f"{what} needs a function of t, not {shown(each)}")
    if joint is not None and (isinstance(joint, bool) or not (isinstance(joint, Real) and float(joint) >= 0)):
        raise InputError(f"{what}: joint must be a number, 0 or more, not {shown(joint)}")
    return what


def _called(what: str, functions: tuple[Any, ...], t: Floats) -> tuple[Floats, Floats, Floats]:
    try:
        value, slope, curvature = (np.zeros(len(t)) + np.asarray(each(t.copy()), float) for each in functions)
    except Exception as error:
        raise InputError(
            f"{what} and its derivatives must take an array of t, and return one like it. "
            f"They raised {type(error).__name__}: {error}"
        ) from error
    return value, slope, curvature


def _traced(what: str, function: Function) -> Formula:
    """Run the function once on a symbol of CasADi's, which gives its exact derivatives."""
    casadi = import_casadi(f"{what} needs its slope and curvature, or else CasADi")
    refusal = f"{what} cannot be differentiated. {_PLAIN}; or give its slope and curvature"
    symbol = casadi.SX.sym("t")
    try:
        with silenced(r"\s*casadi: a numpy function"):
            value = casadi.SX(function(symbol))
        curvature, slope = casadi.hessian(value, symbol)
        traced = casadi.Function("psi", [symbol], [casadi.densify(casadi.vertcat(value, slope, curvature))])
    except Exception as error:
        said = "" if "casadi" in str(error).lower() else f". It raised {type(error).__name__}: {error}"
        raise InputError(refusal + " ".join(said.split())) from error
    for step in range(traced.n_instructions()):  # a symbol that went through float has become NaN
        if traced.instruction_id(step) == casadi.OP_CONST and isnan(traced.instruction_constant(step)):
            raise InputError(refusal)

    def formula(t: Floats) -> tuple[Floats, Floats, Floats]:
        value, slope, curvature = np.array(traced(t[None]).full() if len(t) else np.empty((3, 0)), order="C")
        return value, slope, curvature

    return formula
