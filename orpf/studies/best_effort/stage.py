"""The rule for limits that cannot be met, in the intact grid: which give way, and at what price."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from orpf.formulation.limits import limit_excesses
from orpf.formulation.links.held import HeldSettings
from orpf.formulation.network.state import state_of
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.grid.elements import replace
from orpf.grid.soft_limits import MARGIN, LimitId
from orpf.search.answer import Answer
from orpf.search.verify import verify
from orpf.wording import Worded, worded

Optimise = Callable[[Answer], Answer]

SOFT_LIMITS = worded(
    Worded("--soft-limits", "allowing soft limits"),
    " gives the best set-points that can be had",
)
_OBJECTIVE = 1e-4  # its weight in the least sum of breaches, where it only chooses among equally bad points
_LATER = 1e-2  # the factor on the weights of the limits on power, while voltages come first


def best_effort(posed: Answer, failed: Answer, optimise: Optimise, tol: float) -> tuple[Answer, Answer]:
    """Decide which limits give way, and return that problem and its optimum; else the arguments unchanged.

    The search for actions already ends where limits are broken least, so `failed` then says which they are.
    """
    least = failed if failed.replay else _least_breaching(posed, optimise, tol)
    if not (least.is_optimal or least.replay):
        return posed, least if least.solution.stopped_by_request else failed
    priced = giving_way(posed, least, tol)
    found = optimise(priced)
    if not (found.is_optimal or found.solution.stopped_by_request) and least.is_optimal:
        found = optimise(_on_same_steps(priced, least))  # the search may miss the few steps that are left
    return (priced, found) if found.is_optimal or found.solution.stopped_by_request else (posed, failed)


def giving_way(posed: Answer, least: Answer, tol: float) -> Answer:
    """Return `posed` with the limits that `least` breaks soft too, at the user's price."""
    problem = posed.problem
    prices = {each: problem.setup.price * each.weight for each in _broken(least, tol)}
    return _softened(posed, {**problem.grid.soft_limits, **prices}, 1.0, least)


def _least_breaching(posed: Answer, optimise: Optimise, tol: float) -> Answer:
    """Find the least sum of breaches: first of the voltages, and then of the others with those decided."""
    limits = list(_bands_and_ratings(posed.problem))
    least = optimise(_softened(posed, _weights(limits, _LATER), _OBJECTIVE))
    slacks = _slack_limits(posed.problem)
    if slacks and not (least.is_optimal or least.solution.stopped_by_request):
        limits += slacks
        least = optimise(_softened(posed, _weights(limits, _LATER), _OBJECTIVE))
    broken = _broken(least, tol) if least.is_optimal else []
    if not any(each.yields_first for each in broken):
        return least
    limits = [each for each in limits if each.yields_first or each in broken]
    second = optimise(_softened(posed, _weights(limits, 1.0), _OBJECTIVE, least))
    return second if second.is_optimal or second.solution.stopped_by_request else least


def _weights(limits: Iterable[LimitId], on_power: float) -> dict[LimitId, float]:
    return {each: each.weight * (on_power if each.yields_first else 1.0) for each in limits}


def _softened(
    posed: Answer, prices: Mapping[LimitId, float], weight: float, near: Answer | None = None
) -> Answer:
    problem = posed.problem
    start = near.solution.x[: problem.structure.variables] if near and not near.replay else None
    state = WeightedState(replace(problem.grid, soft_limits=prices), weight, start)
    return replace(posed, problem=problem.with_states([state]), warm=None)


def _on_same_steps(posed: Answer, other: Answer) -> Answer:
    problem = posed.problem
    devices = np.flatnonzero(problem.controls.discrete)
    held = HeldSettings(devices, other.solution.x[problem.scenario.variables[devices]])
    return replace(posed, problem=problem.with_states(problem.states, [held]))


def _bands_and_ratings(problem: GridProblem) -> Iterable[LimitId]:
    """Yield the limits that may give way, which are never a neighbour's.

    A slack keeps its band, or it would take a whole feeder's blame.
    """
    grid, buses = problem.grid, problem.grid.buses
    for id_ in buses.id[~(buses.is_slack | buses.is_internal | buses.is_outside)].tolist():
        yield from (LimitId("bus", id_, limit, "pu") for limit in ("vmin", "vmax"))
    if grid.stress is not None:
        yield MARGIN
    for excess in limit_excesses(problem.setup, state_of(grid, grid, problem.base_mva)):
        ids = excess.ids[grid.branches.area_share > 0] if excess.element == "branch" else excess.ids
        yield from (LimitId(excess.element, id_, excess.limit, excess.unit) for id_ in ids.tolist())


def _slack_limits(problem: GridProblem) -> list[LimitId]:
    """Return the Q limits at the slacks' buses, which give way only if no power flow keeps them."""
    grid, units = problem.grid, problem.grid.generators
    if grid.slack_q == "free":
        return []
    ids = units.id[(grid.buses.is_slack & ~grid.buses.is_outside)[units.bus]].tolist()
    return [LimitId("generator", id_, limit, "Mvar") for id_ in ids for limit in ("qmin", "qmax")]


def _broken(answer: Answer, tol: float) -> list[LimitId]:
    problem = answer.problem
    check = verify(answer.solved_grid(), problem.setup, tol, problem.base_mva)
    allowed = {*_bands_and_ratings(problem), *_slack_limits(problem)}
    return [each.key for each in check.violations if each.key in allowed or each.limit in ("vmin", "vmax")]
