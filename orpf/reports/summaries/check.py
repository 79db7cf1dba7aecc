"""The verdict on a table of settings."""

from collections.abc import Iterator

from orpf.reports.summaries.limits import describe_violation
from orpf.reports.summaries.phrases import count, describe_case, describe_setup, in_units, megawatts
from orpf.reports.text.sections import Sections
from orpf.studies.results.check import Check


def check_sections(check: Check) -> Sections:
    best = check.optimum
    verdicts = {
        "feasible": f"feasible: every limit is kept to {check.tol:g} pu",
        "infeasible": f"infeasible: these settings break {count(len(check.violations), 'limit')}",
        "not_converged": "no power flow was found at these settings",
    }
    figures = check.losses_mw, check.voltage_deviation_pu, check.objective_value
    return {
        "Case": [describe_case(best)],
        "Set-up": [describe_setup(best)],
        "Verdict": [verdicts[check.status]],
        "Broken": [describe_violation(best, each) for each in check.violations],
        "Losses": []
        if figures[0] is None
        else [f"{megawatts(figures[0])}; voltage deviation {figures[1]:.4f} pu"],
        "Objective": [] if figures[2] is None or best.minimizes_losses else [in_units(best, figures[2])],
        "Optimum": _distance(check),
    }


def _distance(check: Check) -> Iterator[str]:
    best = check.optimum
    if best.status != "optimal":
        yield f"our own solve ended {best.status.replace('_', ' ')}"
        return
    yield f"ours is {in_units(best, best.objective_value)}"
    if check.distance is not None and check.distance_percent is not None:
        side = (
            "above it"
            if check.distance >= 0
            else "below it, but not within limits"
            if check.violations
            else "below it"
        )
        yield (
            f"these are {in_units(best, float(f'{abs(check.distance):.4g}'))} "
            f"({abs(check.distance_percent):.3f}%) {side}"
        )
