"""A proved lower bound on the losses, to set beside a local optimum."""

from dataclasses import replace
from importlib.util import find_spec
from math import inf
from typing import Any

import numpy as np

from orpf.errors import InputError, install_advice
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.quadratic import QuadraticModel
from orpf.inputs.loading import load_case
from orpf.inputs.request import Options, read_options
from orpf.options.values import positive
from orpf.search.budget import RunControl
from orpf.solvers.driver import Stopping
from orpf.solvers.proofs.semidefinite import Relaxed, relax
from orpf.solvers.solution import Solution
from orpf.studies.certify.improving import Improver
from orpf.studies.certify.ranges import Ranges
from orpf.studies.certify.result import CLOSED_GAP_PERCENT, Certificate, Relaxation, Tree
from orpf.studies.certify.tightening import PATIENCE, has_stalled, tightenings
from orpf.studies.certify.tree import Search, proved_mw
from orpf.studies.discrete.finding import Steps
from orpf.studies.dispatch.stage import dispatched
from orpf.studies.pipeline import problem_of
from orpf.studies.results.phrases import count
from orpf.studies.solve.run import solve_grid

# An error in the multipliers enters the bound once for every bus, so they are worth a few more steps.
_POLISHED_TOL, _POLISHING_ITERATIONS = 1e-9, 30
#: Nodes × buses in the branch and bound of `certify` without `--gap`, where a large clique counts as many
#: buses. It then gives the best bound so far, and a note says so.
_TREE_WORK = 2000
_NODES_PER_REPORT = 20
_LEFT_TO_TREE = 0.25  # of the cost of the steps; this near the continuous optimum, splitting gains more
_SAYS_NOTHING = "the best bound that was reached is not above 0 MW, so it says nothing"


class WrongBound(InputError):
    """A fault of our own, which must never pass for a proof."""


def certify(case: Any = None, gap: float | None = None, **keywords: Any) -> Certificate:
    """Solve and prove a bound. With `gap`, in percent, it is tightened until it is that near the answer."""
    gap = None if gap is None else positive("--gap", gap)
    grid, options = load_case(case, read_options(**keywords), "certify")
    run = RunControl(options.method, options.stopping)
    problem = dispatched(problem_of(grid, options.setup), run)
    model = QuadraticModel(problem)
    result = solve_grid(grid, options, run.aside())
    run.pass_on_interrupt()
    solved = run.seconds
    certificate = Certificate(result, None, False, None, None, result.notes, {}, gap)
    root, is_discrete = None, problem.controls.discrete.any()
    with run.searching("bound"):
        if result.status == "optimal" and not problem.controls.free[problem.controls.devices].any():
            certificate = _raised(certificate, _bound_at(model, result.solution), "multipliers")
            if not _is_done(certificate) and run.seconds_left:
                bound = _bound_at(model, _polish(problem, result.solution, run))
                certificate = _raised(certificate, bound, "multipliers")
        if not _is_done(certificate):
            certificate, root = _relax(certificate, model, run)
        if root and gap and certificate.gap_percent is not None and not _is_done(certificate):
            certificate, why = _tighten(certificate, model, root, run)
            if not (_is_done(certificate) or is_discrete):
                certificate = _noting(certificate, f"the gap of {gap:g}% was not reached: {why}")
        elif root and root.status == "MaxTime":
            note = "the time limit stopped the relaxation, so its bound may be weak"
            certificate = _noting(certificate, note)
    if is_discrete:
        certificate = _branch(certificate, model, root, options, run)
    if run.stopped == "interrupted" and certificate.relaxation is None:  # later stages say so themselves
        certificate = _noting(certificate, "the proof was interrupted, so a better bound may exist")
    bound_mw = certificate.lower_bound_mw
    if bound_mw is not None and bound_mw <= 0 <= (certificate.losses_mw or 0) and not _is_done(certificate):
        certificate = _noting(replace(certificate, lower_bound_mw=None, proof=None), _SAYS_NOTHING)
    return replace(certificate, seconds={"solve": solved, "bound": run.seconds - solved})


def _is_done(certificate: Certificate) -> bool:
    gap = certificate.gap_percent
    return gap is not None and gap <= (certificate.wanted_gap_percent or CLOSED_GAP_PERCENT)


def _bound_at(model: QuadraticModel, solution: Solution) -> float:
    multipliers = model.multipliers(solution.x, solution.multipliers)
    return model.problem.base_mva * model.program.bound(multipliers).value


def _polish(problem: GridProblem, solution: Solution, run: RunControl) -> Solution:
    finer = run.aside(stopping=Stopping(min(_POLISHED_TOL, run.tol), close_gap=True))
    polished = finer.solve(
        problem.with_changes(start=solution.x), solution.multipliers, _POLISHING_ITERATIONS
    )
    run.pass_on_interrupt()
    return polished


def _raised(certificate: Certificate, bound_mw: float, proof: Any) -> Certificate:
    """Return the certificate with this bound, unless it has a better one."""
    if not bound_mw > (-inf if certificate.lower_bound_mw is None else certificate.lower_bound_mw):
        return certificate
    result = certificate.result
    if certificate.losses_mw is not None:
        # The answer is feasible only to the tolerance, which may gain it this much.
        prices = np.abs(result.solution.multipliers).sum()
        allowed = result.base_mva * (result.tol + 2 * prices * result.residuals.feasibility)
        if bound_mw > certificate.losses_mw + allowed:
            raise WrongBound(
                f"{result.case}: the bound of {bound_mw:.9g} MW lies above a feasible point with "
                f"{certificate.losses_mw:.9g} MW; that is a fault in orpf, and nothing is proved"
            )
    return replace(certificate, lower_bound_mw=bound_mw, proof=proof)


def _noting(certificate: Certificate, note: str) -> Certificate:
    return replace(certificate, notes=(*certificate.notes, note))


def _relax(
    certificate: Certificate, model: QuadraticModel, run: RunControl
) -> tuple[Certificate, Relaxed | None]:
    result, program = certificate.result, model.program
    if not run.seconds_left:
        return _noting(certificate, "no time was left for the relaxation"), None
    if find_spec("clarabel") is None:
        raise InputError(
            f"{result.case}: the answer's multipliers do not close the gap, and the semidefinite relaxation "
            f"needs Clarabel; {install_advice('clarabel>=0.11', 'certify')}"
        )
    run.report(f"solving the semidefinite relaxation of {len(program.largest)} nodes")
    relaxed = relax(program, run.seconds_left)
    return _with_relaxation(certificate, model, relaxed, [], "semidefinite"), relaxed


def _with_relaxation(
    certificate: Certificate, model: QuadraticModel, relaxed: Relaxed, raised: list[int], proof: str
) -> Certificate:
    bound_mw, ids = proved_mw(model, relaxed), model.problem.grid.buses.id[raised].tolist()
    described = replace(certificate, relaxation=Relaxation._make([*relaxed[1:5], tuple(ids)]))
    better = _raised(described, bound_mw, proof)
    if bound_mw == inf:
        return replace(better, lower_bound_mw=None, proved_infeasible=True)
    return certificate if raised and better is described else better


def _tighten(
    certificate: Certificate, model: QuadraticModel, first: Relaxed, run: RunControl
) -> tuple[Certificate, str]:
    """Raise the bound towards the wanted gap, and say why it ended. It cannot pass the continuous optimum."""
    result, wanted = certificate.result, certificate.wanted_gap_percent or 0.0
    goal = steps.continuous_losses_mw if (steps := result.finding(Steps)) else result.losses_mw
    gaps, why = [goal - (certificate.lower_bound_mw or 0.0)], "no further bus can be raised"
    enough = max(wanted / 100 * goal / 2, _LEFT_TO_TREE * (result.losses_mw - goal))
    if steps and gaps[0] <= enough:
        return certificate, why
    with run.searching("tighten"):
        for raised, relaxed in tightenings(model, first, goal, run):
            certificate = _with_relaxation(certificate, model, relaxed, raised, "moments")
            run.report(
                f"{len(raised)} buses are at the second order, and the gap is {certificate.gap_percent:.3g}%"
            )
            gaps.append(goal - (certificate.lower_bound_mw or 0.0))
            if _is_done(certificate) or gaps[-1] <= enough:
                break
            if has_stalled(gaps):
                why = f"the bound has hardly risen in {PATIENCE} rounds"
                break
    return certificate, why if run.seconds_left else _halted(run)


def _halted(run: RunControl) -> str:
    if run.seconds_left:
        return f"it was {run.cause}"
    return "it was interrupted" if run.stopped == "interrupted" else "the time ran out"


def _branch(
    certificate: Certificate, model: QuadraticModel, root: Relaxed | None, options: Options, run: RunControl
) -> Certificate:
    """Raise the bound past the continuous optimum, by branch and bound over the discrete controls."""
    ranges, solved, gap = Ranges(model), certificate.result, certificate.wanted_gap_percent
    search = Search(ranges, Improver(ranges, options, run), run, gap)
    bound_mw = -inf if certificate.lower_bound_mw is None else certificate.lower_bound_mw
    bound_mw = inf if certificate.proved_infeasible else bound_mw
    state, most_nodes = search.start(solved, bound_mw, nodes=int(root is not None)), inf
    if root and state.open:
        if not gap:
            most_nodes = _TREE_WORK // max(len(model.problem.grid.buses), root.largest_clique**6 // 10_000)
        with run.searching("branch"):
            reported = 0
            for state in search.steps(state, root, most_nodes):  # noqa: B020
                if state.nodes >= reported + _NODES_PER_REPORT:
                    reported = state.nodes
                    run.report(f"{reported} nodes are bounded, and the bound is {state.bound_mw:.7g} MW")

    best, left = state.best, state.open
    settings = ranges.named(best.grid) if best.status == "optimal" else None
    tree = Tree(state.nodes, len(left), not left, best is not solved, settings)
    certificate = replace(certificate, result=best, tree=tree)
    if tree.improved:
        found = f"{solved.losses_mw:.7g} MW" if solved.status == "optimal" else "none"
        note = f"the proof found this setting, and verified it; the solve had found {found}"
        certificate = replace(certificate, notes=(*best.notes, note, *certificate.notes[len(solved.notes) :]))
    proof = "branch-and-bound" if state.bound_mw > bound_mw else certificate.proof
    # The bound is set afresh, so that it is checked against a new answer too.
    certificate = _raised(replace(certificate, lower_bound_mw=None), state.bound_mw, proof)
    if state.bound_mw == inf:
        return replace(certificate, lower_bound_mw=None, proved_infeasible=True)
    if tree.finished or root is None:
        return certificate
    if run.stopped:
        why = _halted(run)
    elif all(leaf.is_spent for leaf in left):
        why = f"the bound stays weak at {count(len(left), 'setting')}" + (
            "" if gap else "; --gap tightens it"
        )
    else:
        why = f"without --gap it ends after {count(state.nodes, 'node')} on this grid"
    missed = f"the gap of {gap:g}% was not reached" if gap else "the branch and bound did not finish"
    return _noting(certificate, f"{missed}: {why}")
