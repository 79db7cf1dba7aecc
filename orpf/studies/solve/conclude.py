"""The last steps, which a solve and each row of a batch share: explain, verify, and study the answer."""

from importlib import import_module

import numpy as np

from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.options.checks import studies_of
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.search.verdict import Verdict, verified, within_stand_ins
from orpf.studies.best_effort.finding import breaches_of
from orpf.studies.discrete.finding import Steps
from orpf.studies.dispatch.finding import Dispatch
from orpf.studies.results.result import refuse_taken_keys
from orpf.wording import Worded, worded


def explained(answer: Answer, run: RunControl, origin: Grid | None = None) -> Answer:
    """Return the answer with the whole run's effort, and with a diagnosis if it failed.

    The diagnosis gives advice only if it has `origin`, the grid as its source has it.
    """
    found = run.with_totals(answer.solution)
    if answer.is_optimal or found.stopped_by_request or answer.replay or answer.is_explained:
        return replace(answer, solution=found)
    from orpf.studies.diagnosis.curtailment import with_curtailment
    from orpf.studies.diagnosis.diagnose import diagnose
    from orpf.studies.security.finding import is_insecure

    if is_insecure(answer):  # the outages say why
        return replace(answer, solution=found)
    solution, advice = diagnose(answer.problem, found, run, origin)
    if answer.finding(Steps):  # the diagnosis saw one setting only, so the search's verdict on all stands
        solution = replace(solution, status=found.status, message=found.message)
    answer = replace(answer, solution=solution, advice=tuple(dict.fromkeys(answer.advice + advice)))
    answer = with_curtailment(answer, run)
    return answer.noting(f"the diagnosis was {run.cause}") if run.stopped else answer


def conclude(answer: Answer, tol: float) -> Verdict:
    """Verify an answer that has been `explained`. If it fails, no finding may still claim a success."""
    with np.errstate(all="ignore"):  # a failed run may end anywhere
        answer, solved, check = within_stand_ins(verified(answer, tol))
    solution = answer.solution
    if solution.status == "best_effort":  # its finding comes first, as a reader must see it first
        found = breaches_of(Verdict(answer, solved, check))
        answer = replace(answer, findings={type(found): found, **answer.findings})
    if answer.problem.setup.secure and not answer.is_solved:
        from orpf.studies.security.finding import Security

        if security := answer.finding(Security):
            answer = answer.with_finding(security._replace(verified=False))
    if answer.problem.goal.dispatches and (dispatch := answer.finding(Dispatch)):
        answer = answer.with_finding(dispatch._replace(status=solution.status, message=solution.message))
        message = f"no least-cost dispatch was found: {solution.message}"
        answer = replace(answer, solution=replace(solution, message=message))
    return Verdict(answer, solved, check)


def studied(verdict: Verdict, run: RunControl, is_row: bool = False) -> Verdict:
    """Rank the outages, and run the further studies that the options ask for on a verified optimum."""
    answer = verdict.answer
    if answer.guard:
        from orpf.studies.security.finding import Security
        from orpf.studies.security.ranking import with_ranking

        if answer.finding(Security):
            with run.searching("secure"):
                answer = with_ranking(answer, run, with_cured=not is_row)
    for name, option in studies_of(answer.problem.setup.options).items():
        what = Worded(option.flag, f"the study “{name.replace('_', ' ')}”")
        if answer.solution.status in option.runs_on:
            stage, found = import_module(f"orpf.studies.{option.study}.stage").stage, None
            with run.searching(name):
                found = stage(answer, run.aside())
            if found:
                refuse_taken_keys(answer.findings, found.findings, name)
                answer = found
            elif run.stopped:
                answer = answer.noting(worded(what, f" was {run.cause}, and found nothing"))
        elif answer.is_solved:
            answer = answer.noting(worded(what, " was not run, as no setting meets all limits"))
    return verdict._replace(answer=answer)
