"""A first point inside the limits, for a method that never leaves them."""

from orpf.solvers.driver import Run
from orpf.solvers.parts.psi import PSI
from orpf.solvers.parts.subproblem import Subproblem
from orpf.solvers.parts.terms import Rescaled
from orpf.solvers.solution import Stop
from orpf.solvers.standard_form import Iterate, max_norm

_FIRST_C, _GROWTH, _LARGEST_C = 10.0, 5.0, 1e10
_TOLERANCE, _NEARLY_BALANCED = 1e-2, 1e-3


def move_inside(run: Run, iterate: Iterate, mu: float) -> Iterate:
    """Minimise f + μ Σ ψ(c·h) subject to g = 0, with c growing, until the iterate is inside the limits.

    This is a logarithmic barrier moved out by 1/c, and defined everywhere.
    """
    c = _FIRST_C
    while not _is_inside(iterate):
        if c > _LARGEST_C:
            raise Stop("found no point inside the limits to start from")
        subproblem = Subproblem(run, Rescaled(PSI["log"], c, mu * c), phase="start")
        iterate = subproblem.minimize(iterate, _TOLERANCE, until=_is_inside)
        c *= _GROWTH
    return iterate


def _is_inside(iterate: Iterate) -> bool:
    return bool((iterate.point.h < 0).all()) and max_norm(iterate.point.g) <= _NEARLY_BALANCED
