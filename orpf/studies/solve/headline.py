"""What a solution asks an operator to do and what that saves: the top of its page."""

from collections.abc import Iterator

from orpf.reports.sections import Tile
from orpf.studies.actions.finding import Actions
from orpf.studies.best_effort.finding import BestEffort
from orpf.studies.results.phrases import (
    count,
    in_units,
    is_unchanged,
    loss_tiles,
    name_objective,
    pays_for_security,
)
from orpf.studies.results.result import Result
from orpf.studies.solve.changes import changes_by_kind
from orpf.wording import in_words


def tiles(result: Result, overloads: int) -> Iterator[Tile]:
    violations = result.before.violations
    before, after = result.before.losses_mw, result.losses_mw
    first, second, saving = loss_tiles(
        before or 0.0, after, "MW", violations > 0, result.minimizes_losses, pays_for_security(result)
    )
    if not result.minimizes_losses:
        earlier = "" if result.base_objective_value is None else f"; {result.base_objective_value:.5g} before"
        remark = name_objective(result.setup.objective) + earlier
        yield Tile("Objective", f"{result.objective_value:.5g}", result.objective_unit, remark, "good")
    within = "whole grid; area within limits" if result.setup.area else "within limits"
    broken = f"{count(violations, 'limit')} broken" if violations else within
    if before is None:
        yield Tile(first.title, "unknown", "", "the base power flow does not converge")
    else:
        yield from () if result.setup.area else [saving]
        yield first._replace(remark=broken)
    if result.violations:
        yield second._replace(remark=f"{count(len(result.violations), 'limit')} still broken", tone="bad")
    elif overloads:
        yield second._replace(
            remark=f"{count(overloads, 'rating')} exceeded; other limits verified", tone="bad"
        )
    else:
        yield second._replace(remark=f"{within}, verified")
    if not (result.setup.secure or result.violations):  # their tiles take its place
        vm = result.columns["buses"]["vm_pu"]
        yield Tile("Voltages after (pu)", f"{vm.min():.3f}–{vm.max():.3f}", "", "lowest to highest")


def describe_task(result: Result) -> Iterator[str]:
    """Yield what to do to reach a solution, and what that gains."""
    actions = result.finding(Actions)
    start = "set the generators as the table “The new dispatch” says"
    is_dispatched = result.setup.dispatch != "source"
    if actions and actions.steps:
        order = ", in the order given" if len(actions.steps) > 1 else ""
        yield f"{start}, and then " * is_dispatched + f"take {count(len(actions.steps), 'action')}{order}"
    elif actions and is_dispatched:
        yield start
    elif not actions and (changes := counted_changes(result)):
        yield f"change {in_words(changes)}"
    else:
        yield "leave the set-points as they are"
        return
    if gains := list(_gains(result)):
        yield f"this {in_words(gains)}"


def _power(megawatts: float, losses_mw: float) -> str:
    """Return a power in the unit that suits the grid's losses, as the tiles beside it do."""
    if losses_mw < 1:
        return f"{float(f'{1000 * megawatts:.3g}'):g} kW"
    return f"{megawatts:,.0f} MW" if megawatts >= 100 else f"{megawatts:.3g} MW"


def counted_changes(result: Result) -> list[str]:
    """Return how many controls of each kind change, as in "9 taps"."""
    kinds = changes_by_kind(result).values()
    return [count(number, kind.noun) for kind in kinds if (number := len(kind.changed))]


def _gains(result: Result) -> Iterator[str]:
    before, violations, _ = result.before
    if not result.minimizes_losses and result.base_objective_value is not None:
        yield (
            f"takes the {name_objective(result.setup.objective)} from {result.base_objective_value:.4g} "
            f"to {in_units(result, float(f'{result.objective_value:.4g}'))}"
        )
    if before is None:
        return
    if restored := best.restored if (best := result.finding(BestEffort)) else violations:
        yield f"restores {count(restored, 'broken limit')}"
    if is_unchanged(before, result.losses_mw) or result.setup.area:  # its own section has the whole grid's
        return
    saved = before - result.losses_mw
    size = _power(abs(saved), max(before, result.losses_mw))
    if saved > 0:
        baseline = " after the new dispatch" if result.setup.dispatch != "source" else ""
        yield f"saves {size}, or {saved / before:.1%} of the losses{baseline}"
    else:
        yield f"adds {size} of losses"
