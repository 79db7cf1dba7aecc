"""A grid's problem, whose results print and draw themselves."""

from typing import Any

from orpf.api.results import Result, shown
from orpf.studies.posed import problem


class Posed(problem.Posed):
    """A grid's problem, per unit. Its objective times `objective_scale` is that of the study."""

    def result(self, solution: Any) -> Result:
        """Return the result at an `orpf.Solution`, a vector, or anything with an `x`.

        It is optimal only if the point passes the stopping test and the verification, to the `tol` of
        `orpf.problem`. A point that is merely feasible is "not_converged", with no `violations`. Unless a
        `Solution` gives the multipliers, they are fitted by least squares.
        """
        return shown(Result, super().result(solution))
