"""When overloads make a grid infeasible: the active power that would have to give way, and where."""

from dataclasses import replace

import numpy as np

from orpf.formulation.problem.least_cost import GenerationCost, curtailable
from orpf.formulation.problem.model import GridProblem
from orpf.grid.names import Names
from orpf.options.ways import DEFAULT_WAY
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.continuous import continuous
from orpf.search.verdict import verified
from orpf.studies.diagnosis.finding import Curtailment, Cut
from orpf.studies.diagnosis.least_violation import Prober, excesses
from orpf.studies.discrete.finding import Steps
from orpf.studies.discrete.stage import on_steps

_SLIGHT = 10  # tolerances; a smaller cut is the method's distance from a bound


def with_curtailment(answer: Answer, run: RunControl) -> Answer:
    """Add the least curtailment to a diagnosed answer, if its least-violation point is overloaded."""
    problem, solution = answer.problem, answer.solution
    # In the last two cases, the grid itself has a continuous answer.
    if (
        solution.status != "infeasible"
        or problem.goal.dispatches
        or Steps in answer.findings
        or problem.states[0].rows
    ):
        return answer
    prober = Prober(run)
    with np.errstate(all="ignore"):
        overloads = (
            excesses(problem, solution.x)[problem.flow_entries].reshape(-1, 2).max(axis=1, initial=0.0)
        )
        rows = np.argsort(-overloads, kind="stable")[: np.count_nonzero(overloads > prober.tol)]
        if not len(rows):
            return answer
        cuts = () if run.limit_reached() else _least_cuts(problem, prober)
    ids = tuple(problem.grid.branches.id[problem.rated_branches[rows]].tolist())
    text = f"no reactive control can clear the overload of {Names(problem.grid).listed('branch', ids, 3)}"
    if cuts:
        found = Curtailment(sum(cut.mw for cut in cuts), ids, cuts)
        answer = answer.with_finding(found)
        text += f"; curtailing {found.mw:.4g} MW would ({found.where})"
    return replace(answer, solution=replace(solution, message=f"{solution.message}; {text}"))


def _least_cuts(problem: GridProblem, prober: Prober) -> tuple[Cut, ...]:
    """Return the least cuts in active power that clear the overloads, or none unless verified."""
    given, run = problem.grid, prober.run
    grid, shed = curtailable(replace(given, stress=None))
    setup = problem.setup.with_options(objective={"losses": 1.0}, discrete=DEFAULT_WAY, min_margin=None)
    answer = on_steps(
        continuous(Answer(GridProblem(grid, setup, problem.base_mva, GenerationCost())), run), run
    )
    if not answer.is_optimal:
        return ()
    answer, solved, _ = verified(answer, run.tol)
    if not answer.is_optimal:
        return ()
    mw = given.base_mva * np.abs(solved.generators.p_pu - grid.generators.p_pu) * ~grid.generators.is_slack
    kinds = ["generator"] * len(given.generators) + ["load"] * len(shed)
    ids = [*given.generators.id.tolist(), *given.loads.id[shed].tolist()]
    buses = given.buses.id[grid.generators.bus].tolist()
    rows = np.argsort(-mw, kind="stable")[: np.count_nonzero(mw > _SLIGHT * run.tol * problem.base_mva)]
    cells = Names(given).cells
    return tuple(Cut(kinds[k], ids[k], buses[k], float(mw[k]), cells(kinds[k], ids[k])["name"]) for k in rows)
