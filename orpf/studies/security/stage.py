"""From the optimum that ignores outages to a secure one, with the verdict on every outage."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orpf.cases.profiles.outages import Outage, Outages
from orpf.cases.tables import listing
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.secure import SecureProblem
from orpf.solvers.driver import Observer
from orpf.studies.discrete import Answer
from orpf.studies.discrete.trials import STOPPED, Halt
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.regulated_solves import Runner
from orpf.studies.pipeline.run import Account
from orpf.studies.results.operation import BindingOutage, Security, Unsecured
from orpf.studies.security.screening import sort_outages
from orpf.studies.security.search import Securing, Standing

_LEAST_PRICE = 1e-3  # of a limit that binds, per unit
_NAMED = 10  # violations of one outage


def secure(
    plain: GridProblem,
    first: Answer,
    listed: Outages,
    options: Options,
    began: float,
    observer: Observer | None,
) -> tuple[Answer, Security]:
    outages, simple, islanding = sort_outages(plain.grid, listed.items)
    unchecked = Security(False, len(listed), (), (), (), (), _labels(islanding), (), _labels(outages), ())
    if first.solution.status != "optimal":
        return first, unchecked
    runner = Runner(options, Account(first.solution, options.stopping, began, observer, "secure"))
    search, failed, stopped = Securing(plain, first, outages, simple, runner), None, None
    try:
        failed = search.run()
    except (Halt, KeyboardInterrupt) as halt:
        stopped = halt.reason if isinstance(halt, Halt) else "interrupted"
    answer, security = failed or search.best.answer, unchecked
    if not failed and search.broken is not None:
        try:
            security = _verdicts(search, outages, unchecked, options.stopping.tol)
        except KeyboardInterrupt:
            stopped = "interrupted"
    solution = runner.account.with_totals(answer.solution)
    if security.verified:
        problem, before = answer.problem, first.problem.losses_mw(first.solution.x)
        security = security._replace(
            binding=tuple(sorted(_binding(search.best), key=lambda each: -each.saving_per_unit)),
            unsecured_losses_mw=before,
            price_mw=problem.losses_mw(solution.x) - before,
            price=problem.objective_value(solution) - first.problem.objective_value(first.solution),
        )
    elif not failed:
        cause = STOPPED[stopped] if stopped else "the independent replay did not pass"
        state = (
            f"{len(security.violated)} outages still break a limit"
            if security.violated
            else "no outage was checked"
        )
        solution = replace(
            solution,
            status="not_converged",
            message=f"{cause}: not secure, as {state}",
            stopped_by_request=True,
            interrupted=stopped == "interrupted",
        )
    notes = (*first.notes, *listed.notes) + (
        (f"not secured: {listing([each.outage for each in security.left_out])}",) if security.left_out else ()
    )
    return replace(answer, solution=solution, notes=tuple(dict.fromkeys(notes + answer.notes))), security


def _labels(outages: list[Outage] | tuple[Outage, ...]) -> tuple[str, ...]:
    return tuple(each.label for each in outages)


def _verdicts(search: Securing, outages: list[Outage], security: Security, tol: float) -> Security:
    """Every outage is replayed once more, and checked with none of the search's code."""
    answer = search.best.answer
    screen = search.screen(answer.problem, answer.solution)
    found = {each: screen.violations(each, tol) for each in outages}
    failing = [each for each in outages if found[each] != ()]
    left_out = [
        Unsecured(
            each.label,
            each.describe(screen.grid),
            reason,
            (found[each] or () if blocked is None else blocked)[:_NAMED],
        )
        for each in failing
        if each in search.left_out
        for reason, blocked in [search.left_out[each]]
    ]
    return security._replace(
        verified=len(left_out) == len(failing),
        secured=_labels([each for each in outages if found[each] == ()]),
        left_out=tuple(left_out),
        conflicts=tuple(map(_labels, search.conflicts)),
        violated=_labels([each for each in failing if each not in search.left_out]),
        unchecked=(),
        in_problem=_labels(search.best.held),
    )


def _binding(standing: Standing) -> Iterator[BindingOutage]:
    problem, multipliers = standing.answer.problem, standing.answer.solution.multipliers
    for k, outage in enumerate(standing.held):
        assert isinstance(problem, SecureProblem)
        (low, high, branches, ends), grid = problem.limit_entries(k), problem.grid
        buses = grid.buses.id
        kinds = (
            (-multipliers[low], "bus", buses, "vmin", "pu", 1.0),
            (multipliers[high], "bus", buses, "vmax", "pu", 1.0),
            (
                multipliers[ends].sum(axis=1),
                "branch",
                grid.branches.id[branches],
                "rating",
                "MVA",
                1 / problem.base_mva,
            ),
        )
        prices, element, ids, limit, unit, size = max(kinds, key=lambda kind: kind[0].max(initial=0.0))
        if prices.max(initial=0.0) > _LEAST_PRICE:
            saving = float(prices.max()) * size * problem.objective_scale
            yield BindingOutage(outage.label, element, ids[np.argmax(prices)].item(), limit, unit, saving)
