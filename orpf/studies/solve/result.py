"""Building a `Result` from a verified answer, with its tables and the power flows to compare it with."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from orpf.formulation.network.state import State
from orpf.formulation.objectives import OBJECTIVES, objective_named, objective_unit
from orpf.formulation.objectives.l_index import by_bus
from orpf.formulation.problem.exchange import exchange_mvar
from orpf.formulation.setup import Setup
from orpf.grid.grid import Grid
from orpf.inputs.request import Options
from orpf.power_flow import PowerFlow, power_flow
from orpf.search.answer import Answer
from orpf.search.verdict import Verdict
from orpf.search.verify import Verification, verify
from orpf.solvers.catalogue.parameters import parameters_of
from orpf.studies.results.result import Result
from orpf.studies.solve.binding import binding_limits
from orpf.studies.solve.tabulate import reported_buses, tabulate


class Measures(Mapping[str, float]):
    """Every objective's value, each worked out when it is first asked for."""

    def __init__(self, state: State, own: Iterable[str] = ()) -> None:
        """The names in `own` add the user's objectives to the built-in ones."""
        self._state, self._names = state, {name: name for name in (*OBJECTIVES, *own)}
        self._known: dict[str, float] = {}

    def __getitem__(self, name: str) -> float:
        if name not in self._known:
            objective = objective_named(self._names.get(name, name))  # an OwnName carries its function
            with np.errstate(all="ignore"):
                self._known[name] = objective.measure(self._state)
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@np.errstate(all="ignore")  # a failed run may end anywhere
def as_result(verdict: Verdict, options: Options, seconds: dict[str, float]) -> Result:
    answer, solved, check = verdict
    problem, solution, setup = answer.problem, answer.solution, options.setup
    base = power_flow(answer.today, problem.mesh)
    plain = _checked(answer, base, check.tol)
    today, limited = base, plain
    if (
        not plain
        or solved.enforces_q_limits
        or any(each.limit in ("qmin", "qmax") for each in plain.violations)
    ):
        today = power_flow(answer.today, problem.mesh, q_limits=True)
        limited = _checked(answer, today, check.tol)
    before = limited if solved.enforces_q_limits and limited else plain
    # A bus's multiplier misses what its injection does to the breaches after outages, which are dear.
    has_prices = answer.is_optimal and not (answer.guard and answer.guard.paid)
    multipliers = solution.multipliers if has_prices else np.full(problem.structure.size, np.nan)
    warnings = tuple(verdict.slack_warnings)
    # The least cost keeps the ratings unasked, and its overloads are among the violations.
    overloads = check.overloads if problem.setup.flow_limits == setup.flow_limits else ()
    return Result(
        case=solved.name,
        method=options.method.name,
        parameters=parameters_of(options.method),
        setup=as_solved(setup, solved),
        tol=check.tol,
        base_mva=problem.base_mva,
        status=solution.status,
        message=solution.message,
        losses_mw=check.losses_mw,
        base_losses_mw=base.losses_mw if base.converged else None,
        base_violations=len(plain.violations) if plain else 0,
        today_losses_mw=today.losses_mw if today.converged else None,
        today_violations=len(limited.violations) if limited else 0,
        base_load_mw=before.state.grid.load_mw if before else None,
        violations=check.violations,
        overloads=overloads,
        binding=binding_limits(problem, solution) if answer.is_optimal else (),
        advice=answer.advice,
        notes=solved.notes + warnings + answer.notes,
        slack_warnings=warnings,
        seconds=seconds,
        columns=tabulate(problem, answer.today, solved, check, base, today, multipliers),
        solution=solution,
        grid=solved,
        source=options.study.case,
        measures=Measures(check.state, [*setup.objective, *(setup.cap or ())]),
        objective_unit=objective_unit(setup.objective),
        objective_scale=problem.objective_scale,
        base_objective_value=before.objective_value(setup) if before else None,
        study_files=options.study.files,
        findings=answer.findings,
        slack_q_mvar=exchange_mvar(solved),
        base_slack_q_mvar=exchange_mvar(before.state.grid) if before else None,
    )


def as_solved(setup: Setup, grid: Grid) -> Setup:
    """Return the set-up with the choices that it left to the grid's source filled in."""
    return setup.with_options(slack_q=grid.slack_q, controllable=setup.controllable or "all")


def _checked(answer: Answer, flow: PowerFlow, tol: float) -> Verification | None:
    """Return the verification of a power flow at today's set-points, or None if it did not converge."""
    if not flow.converged:
        return None
    return verify(flow.grid, answer.problem.setup, tol, answer.problem.base_mva, answer.today, on_steps=False)


@np.errstate(all="ignore")  # a failed run may end anywhere
def with_l_index(result: Result) -> Result:
    """Return the result with each bus's L-index. That takes a factorisation, so it is on request."""
    buses = result.columns["buses"] | {"l_index": by_bus(result.grid)[reported_buses(result.grid)[2]]}
    return replace(result, columns=result.columns | {"buses": buses})
