"""A solution stays "optimal" only if the independent verification passes too."""

from math import isclose
from typing import NamedTuple

import numpy as np

from orpf.arrays import has_any
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.names import Names
from orpf.search.answer import Answer
from orpf.search.verify import Verification, over, stand_in_excesses, verify
from orpf.solvers.solution import Solution, Status
from orpf.wording import Worded, plain, worded

_P_LEEWAY = 10  # a factor on the tolerance, as a slack's P gathers the errors of every balance
_BEST_EFFORT = (
    "no setting was found that meets all limits. This is the best one, and is verified as a power flow"
)


class Verdict(NamedTuple):
    answer: Answer  # with the status that it has earned
    solved: Grid
    check: Verification

    @property
    def solution(self) -> Solution:
        return self.answer.solution

    @property
    def slack_warnings(self) -> dict[str, float]:
        problem = self.answer.problem
        if self.solution.status == "not_converged" or problem.goal.dispatches:
            return {}
        mode = "area" if problem.setup.area else problem.setup.dispatch
        return slack_warnings(self.solved, mode, _P_LEEWAY * self.check.tol * problem.base_mva)


def verified(answer: Answer, tol: float) -> Verdict:
    problem, solution, solved = answer.problem, answer.solution, answer.solved_grid()
    # A least-violation point was never meant to sit on the steps.
    on_steps = solution.status != "infeasible"
    check = verify(solved, problem.setup, tol, problem.base_mva, problem.grid, on_steps=on_steps)
    if further := over(problem.goal.excess(check.state), tol):
        check = replace(check, violations=check.violations + further)
    if solution.status != "optimal":
        return Verdict(answer, solved, check)
    # Actions are verified on their own power flow, which only nearly is the point of their problem.
    allowed = 100 * tol if answer.replay else tol
    agree = isclose(
        problem.goal.measure(check.state),
        problem.objective_value(solution),
        rel_tol=problem.goal.accuracy,
        abs_tol=allowed * problem.objective_scale,
    )
    if agree and not check.violations:
        solution = replace(solution, message="the stopping test and the independent verification passed")
    elif agree and all(each.key in problem.grid.soft_limits for each in check.violations):
        solution = replace(solution, status="best_effort", message=_BEST_EFFORT)
    else:
        message = "the stopping test passed, but the independent verification did not"
        solution = replace(solution, status="not_converged", message=message)
    return Verdict(replace(answer, solution=solution), solved, check)


def within_stand_ins(verdict: Verdict) -> Verdict:
    """Add the breach of a plant that stands in for a slack, if it is past its active limits at the answer."""
    answer, solved, check = verdict
    if not (answer.is_solved and has_any(solved.generators.stands_in)):
        return verdict
    broken = over(stand_in_excesses(solved, solved.generators, check.state.base_mva), _P_LEEWAY * check.tol)
    if not broken:
        return verdict
    message = "the stand-in's plant cannot balance the grid within its active limits"
    status: Status = "best_effort" if answer.problem.setup.soft_limits else "infeasible"
    solution = replace(answer.solution, status=status, message=message)
    check = replace(check, violations=check.violations + broken)
    return Verdict(replace(answer, solution=solution), solved, check)


_SHARED = Worded("try --dispatch shared", "try a shared dispatch")
_EITHER = worded(_SHARED, Worded(" or --dispatch cost", " or a least-cost dispatch"))
_REMEDIES = {
    "shared": "the generators have no more room, or the steps or outages changed the losses",
    "cost": "it takes up the change in the losses, so move that much to another generator",
    "area": "set the dispatch of the whole grid first, and study the area in the saved grid",
}


def with_both_wordings(stored: str) -> Worded:
    """Return slack warnings that were stored as text, with their remedies' plain wording restored."""
    return Worded(stored, stored.replace(_EITHER, plain(_EITHER)).replace(_SHARED, plain(_SHARED)))


def slack_warnings(solved: Grid, mode: str, tolerance_mw: float) -> dict[str, float]:
    """Return a warning, with the MW, on each slack whose plant or else own unit is past its limits of P."""
    units, found = solved.generators, dict[str, float]()
    known = ~np.isnan(units.pmin_pu) & ~np.isnan(units.pmax_pu)
    limited = known & (np.isfinite(units.pmin_pu) | np.isfinite(units.pmax_pu))
    for slack in (units.is_slack & limited).nonzero()[0].tolist():
        plant = ((units.bus == units.bus[slack]) & limited).nonzero()[0].tolist()
        for rows, name in ((plant, "the slack"), ([slack], "the slack's unit")):
            p, low, high = (
                solved.base_mva * sum(map(each.item, rows))
                for each in (units.p_pu, units.pmin_pu, units.pmax_pu)
            )
            if low <= high and (beyond := max(low - p, p - high)) > tolerance_mw:
                where = f"{name} at {Names(solved).full('bus', solved.buses.id[units.bus[slack]])}"
                limits = f"its active limits of {low:g}..{high:g} MW"
                remedy = _REMEDIES.get(mode, _EITHER if any(units.cost) else _SHARED)
                text = f"{where} gives {p:.6g} MW, {beyond:.4g} MW outside {limits}: "
                found[worded(text, remedy)] = beyond
                break
    return found
