"""At most K changes from today's state, in an order in which they can be applied."""

from dataclasses import dataclass, replace
from math import isclose, isfinite
from typing import Any

import numpy as np

from orpf.errors import InputError
from orpf.formulation.problem.model import GridProblem
from orpf.power_flow.judge import Judge, Judged
from orpf.solvers.driver import Observer, optimize
from orpf.solvers.solution import Solution, Status
from orpf.studies.actions.search import Choice, Choosing, cost_of, restricted, settled
from orpf.studies.conclusion.tabulate import control_tables
from orpf.studies.conclusion.verify import ROUNDING
from orpf.studies.discrete.trials import STOPPED, Halt
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.regulated_solves import Runner
from orpf.studies.pipeline.run import Account
from orpf.studies.results.operation import Action, Stage
from orpf.studies.results.solve import Result

_ORDER_WORK = 400_000  # buses times the flows that finding the order may take, beyond a greedy one


@dataclass(frozen=True, eq=False)
class Actions:
    problem: GridProblem
    solution: Solution
    judge: Judge
    judged: Judged
    steps: tuple[Action, ...]
    curve: tuple[Stage, ...]
    notes: tuple[str, ...]

    def written_into(self, result: Result) -> Result:
        """The generators show their set-points, which those at a Q limit do not reach."""
        today, solved = self.judge.problem.grid, result.grid
        set_points = self.judge.knobs.grid(self.judged.values).generators.vm_pu
        units = replace(today.generators, p_pu=solved.generators.p_pu, q_pu=solved.generators.q_pu)
        units = replace(units, vm_pu=np.where(units.holds_voltage, set_points, solved.generators.vm_pu))
        flags: dict[str, Any] = {
            name: replace(
                getattr(solved, name), free=getattr(today, name).free, discrete=getattr(today, name).discrete
            )
            for name in ("taps", "shunts")
        }
        solved = replace(solved, generators=units, **flags)
        tables = control_tables(today, solved, result.columns["generators"]["base_vm_pu"])
        return replace(
            result,
            grid=solved,
            columns=result.columns | tables,
            steps=self.steps,
            saving_curve=self.curve,
            notes=result.notes + self.notes,
            advice=("a larger --max-actions, or more controls",) * (result.status == "infeasible"),
        )


def few_actions(plain: GridProblem, options: Options, began: float, observer: Observer | None) -> Actions:
    judge, tol, most = Judge(plain, q_limits=True), options.stopping.tol, plain.setup.max_actions or 0
    today = judge(judge.knobs.today)
    if not today.point.converged:
        raise InputError(
            f"{plain.grid.name}: --max-actions starts from today's state, and that has no power "
            f"flow within the generators' Q limits"
        )
    problem = restricted(judge, (), today, tol)
    problem = settled(problem, problem.regulation.sides(problem.start))
    first = optimize(problem, options.method, options.stopping, observer=observer)
    runner = Runner(options, Account(first, options.stopping, began, observer, "again"))
    search, stopped = Choosing(judge, runner, Choice((), today, problem, first)), None
    try:
        if not first.interrupted:
            search.run(most)
    except (Halt, KeyboardInterrupt) as halt:
        stopped = halt.reason if isinstance(halt, Halt) else "interrupted"
    choice = min(search.best, key=lambda each: search.cost(each.judged))
    steps, replayed = _in_order(judge, today, choice.judged, tol)
    solution = replace(
        runner.account.with_totals(choice.solution), interrupted=stopped == "interrupted" or first.interrupted
    )
    if broken := replayed.count(ROUNDING * tol):
        cause = (
            STOPPED[stopped]
            if stopped
            else f"no way was found to clear every violation in {most} action{'s' * (most != 1)}"
        )
        status: Status = "not_converged" if stopped else "infeasible"
        solution = replace(solution, status=status, message=f"{cause}; limits still broken: {broken}")
    elif solution.status == "optimal" and not isclose(
        replayed.losses_mw, choice.problem.losses_mw(solution.x), abs_tol=100 * tol * plain.base_mva
    ):
        solution = replace(
            solution, status="not_converged", message="a power flow of the actions does not give this answer"
        )
    notes = [f"the search for actions was {STOPPED[stopped]}; better ones may exist"] if stopped else []
    if replayed.point.side.any():
        notes.append(
            "some generators sit at a Q limit, so check these set-points by a power flow that keeps Q limits"
        )
    curve = (
        Stage(k, each.judged.losses_mw, each.judged.objective, each.judged.count(ROUNDING * tol))
        for k, each in enumerate(search.best)
    )
    return Actions(choice.problem, solution, judge, choice.judged, steps, tuple(curve), tuple(notes))


def _in_order(judge: Judge, today: Judged, final: Judged, tol: float) -> tuple[tuple[Action, ...], Judged]:
    """A beam search for the order that breaks limits least on the way, and then saves soonest."""
    changed = np.flatnonzero(np.abs(final.values - today.values) > 1e-9).tolist()
    width = int(np.clip(_ORDER_WORK // (judge.problem.mesh.buses * (1 + len(changed)) ** 2), 1, 20))
    beam: list[tuple[float, tuple[tuple[int, Judged], ...]]] = [(0.0, ())]
    for _ in changed:
        longer = {}
        for total, path in beam:
            done, last = {knob for knob, _ in path}, path[-1][1] if path else today
            for knob in (each for each in changed if each not in done):
                if (key := frozenset([*done, knob])) not in longer:
                    values = last.values.copy()
                    values[knob] = final.values[knob]
                    judged = judge(values, last)
                    longer[key] = total + cost_of(judge, judged, ROUNDING * tol), (*path, (knob, judged))
        beam = sorted(longer.values(), key=lambda each: each[0])[:width]
    path = beam[0][1]
    return tuple(_action(judge, *step, ROUNDING * tol) for step in path), path[-1][1] if path else today


def _action(judge: Judge, knob: int, judged: Judged, tol: float) -> Action:
    knobs, flows = judge.knobs, isfinite(judged.losses_mw)
    kind, ids, quantity = knobs.element(knob)
    position = None
    if knobs.discrete[knob]:
        table = getattr(knobs.with_settings(judged.values), f"{kind}s")
        position = float(table.position[table.id == ids[0]][0].round())
    before, after = (float(knobs.unit[knob] * values[knob]) + 0.0 for values in (knobs.today, judged.values))
    worst = float(np.abs(judged.past).max()) if judged.count(tol) else 0.0
    if not flows:
        return Action(kind, ids[0], quantity, before, after, tuple(ids[1:]), position, None, None, None, None)
    return Action(
        kind,
        ids[0],
        quantity,
        before,
        after,
        tuple(ids[1:]),
        position,
        judged.losses_mw,
        judged.objective,
        judged.count(tol),
        worst,
    )
