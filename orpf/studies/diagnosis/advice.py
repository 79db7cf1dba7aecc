"""What would make an infeasible grid feasible. Every remedy is tried before it is offered."""

from collections.abc import Iterator
from functools import partial
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.errors import InputError
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.rules.keys import Rule
from orpf.formulation.terms.stressed import Stressed
from orpf.grid.grid import Grid
from orpf.grid.names import Names
from orpf.grid.tables import listing
from orpf.options.entry import flag_of
from orpf.power_flow.continuation import Growing
from orpf.search.answer import Answer
from orpf.search.verdict import slack_warnings
from orpf.solvers.solution import Solution
from orpf.studies.best_effort.stage import SOFT_LIMITS
from orpf.studies.diagnosis.least_violation import Prober, excesses
from orpf.studies.pipeline import posed, prepared
from orpf.studies.results.phrases import digits
from orpf.wording import Worded, worded

_SLIGHT = 0.1  # a limit with less than this share of the largest multiplier is not worth naming
_NEGLIGIBLE = 1e-3  # nor is a bus that lacks less than this share of what the neediest one does
_OPTION_WORDS = {
    "dispatch": "a {} dispatch",
    "taps": "{} taps",
    "shunts": "{} shunts",
    "slack_q": "leaving the slack's Q {}",
    "min_margin": "a load margin of {}",
    "vmin": "a lower voltage limit of {} pu",
    "vmax": "an upper voltage limit of {} pu",
}


class Adviser(NamedTuple):
    origin: Grid  # as its source has it, for trying other options
    problem: GridProblem

    def redispatch(self, prober: Prober) -> Iterator[str]:
        return _other_dispatch(self.origin, self.problem, prober)

    def advise(self, nearest: Solution, prober: Prober, is_power_flow: bool) -> Iterator[str]:
        """Yield the remedies that `nearest`, the least-violation point, suggests.

        If that point is no power flow, it breaks the balances in the place of the limits.
        """
        problem, excess = self.problem, excesses(self.problem, nearest.x)
        excess[np.abs(excess) <= prober.tol] = 0.0
        voltages, overloaded = excess[problem.magnitude_entries], excess[problem.flow_entries].any()
        strained = slack_warnings(problem.solved_grid(nearest.x), "source", prober.tol * problem.base_mva)
        yield from _missing_q_limits(problem.grid)
        if suspect := overloaded or not is_power_flow or any(strained):
            yield from self.redispatch(prober)
        if not is_power_flow:
            yield f"the grid would hold with {_injections(problem, excess)}"
        elif voltages.any():
            yield _worst_voltage(problem, voltages, prober)
        if overloaded:
            yield from _overloads(problem, excess)
        if is_power_flow and voltages.any():
            yield from _opposing_limits(problem, nearest, excess)
        if is_power_flow and problem.grid.stress is not None:
            yield from _lower_margin(problem, nearest, excess)
        freed = list(_freed_controls(self.origin, problem, prober))
        yield from freed if freed or suspect else self.redispatch(prober)
        if is_power_flow and voltages.any() and not overloaded:
            yield _wider_band(problem, nearest, voltages)
        if is_power_flow and not problem.setup.soft_limits:
            yield SOFT_LIMITS


def _missing_q_limits(grid: Grid) -> Iterator[str]:
    """Yield a warning if most generators have no range of Q, which is a fault in the data."""
    units = grid.generators.take(grid.generators.regulates & ~grid.generators.is_slack)
    stuck = (units.qmin_pu == units.qmax_pu) & ~units.has_capability
    if stuck.sum() > max(1, len(units) / 2):
        yield (
            "most regulating generators have Q limits of 0..0, or no range, so their limits are probably "
            "missing: mend the source, or give qmin_mvar and qmax_mvar in a study's [[generator]] rule"
        )


def _worst_voltage(problem: GridProblem, voltages: Floats, prober: Prober) -> str:
    worst = int(np.abs(voltages).argmax())
    low, others = voltages[worst] < 0, np.count_nonzero(voltages) - 1
    id_ = problem.grid.buses.id[worst]
    bus = Names(problem.grid).full("bus", id_)
    fault = f"stays {abs(voltages[worst]):.3g} pu {'below its minimum' if low else 'above its maximum'}"
    added = prober.add_power(problem, active=False)
    if added is None:
        return f"{bus} {fault}"
    needed = excesses(problem, added.x)
    needed[np.abs(needed) <= prober.tol] = 0.0
    if not needed[problem.q_entries].any():
        return f"{bus} {fault}"
    remedy = _injections(problem, needed)
    effect = "hold all voltages" if others else "lift it" if low else "lower it"
    subject = f"bus {id_}" if f"at {bus}" in remedy else bus  # its name stands once
    return f"{subject} {fault}; {remedy} would {effect}"


def _injections(problem: GridProblem, excess: Floats) -> str:
    """Say how much power each bus lacks or has too much of, by the excess on its balances."""
    ids, names, parts = problem.grid.buses.id, Names(problem.grid), []
    for entries, kinds in (
        (problem.p_entries, ("MW less load", "MW less generation")),
        (problem.q_entries, ("Mvar of capacitors", "Mvar of reactors")),
    ):
        for sign, kind in zip((1, -1), kinds, strict=True):
            amounts = np.maximum(sign * excess[entries], 0.0) * problem.base_mva
            if len(rows := _largest(amounts * (amounts > _NEGLIGIBLE * amounts.max()))) == 1:
                parts.append(f"{digits(amounts.sum())} {kind} at {names.full('bus', ids[rows[0]])}")
            elif len(rows):
                sites = listing([f"{digits(amounts[row])} at {names.full('bus', ids[row])}" for row in rows])
                parts.append(f"{digits(amounts.sum())} {kind} ({sites})")
    return " and ".join(parts)


def _overloads(problem: GridProblem, excess: Floats) -> Iterator[str]:
    rows = problem.rated_branches[_largest(excess[problem.flow_entries].reshape(-1, 2).max(axis=1))]
    branches = Names(problem.grid).listed("branch", problem.grid.branches.id[rows])
    if problem.goal.dispatches:
        yield f"a higher rating: no dispatch relieves {branches}"
    else:
        yield f"a higher rating or another active dispatch: reactive power cannot relieve {branches}"


def _opposing_limits(problem: GridProblem, nearest: Solution, excess: Floats) -> Iterator[str]:
    """Yield the limits that hold, but whose widening would shrink the violation most."""
    slopes = np.where((excess == 0) & (problem.lower < problem.upper), nearest.multipliers, 0.0)
    parts = []
    for entries, quantity in ((problem.magnitude_entries, "voltage"), (problem.q_limit_entries, "Q")):
        for sign, side in ((1, "maximum"), (-1, "minimum")):
            gain = sign * slopes[entries]
            least = max(_SLIGHT * np.abs(slopes[entries]).max(), 1e-3)
            if len(rows := _largest(np.where(gain > least, gain, 0.0))):
                buses = Names(problem.grid).listed("bus", problem.grid.buses.id[rows])
                parts.append(f"the {side} {quantity} at {buses}")
    if parts:
        yield f"widening the limits that stand in the way: {'; '.join(parts)}"


def _attempt(
    origin: Grid, problem: GridProblem, prober: Prober, changes: dict[str, Any], remedy: str = ""
) -> list[str]:
    """Solve with these options changed, and return the advice to change them if that works."""
    setup = problem.setup.with_options(**changes)
    try:
        found = posed(Answer(GridProblem(prepared(origin, setup), setup, problem.base_mva)), prober.run)
    except InputError:  # the source lacks the limits or the costs
        return []
    other = found.problem
    solution = None if other.goal.dispatches else prober.solve(other, found.warm)
    if solution is None or solution.status != "optimal":
        return []
    remedy = remedy or _worded_options(changes)
    return [worded("try ", remedy, f": that is feasible, with {other.describe(solution)}")]


def _worded_options(options: dict[str, Any]) -> Worded:
    flags = (f"{flag_of(name)} {value}" for name, value in options.items())
    words = (_OPTION_WORDS[name].format("least-cost" if v == "cost" else v) for name, v in options.items())
    return Worded(" ".join(flags), " and ".join(words))


def _other_dispatch(origin: Grid, problem: GridProblem, prober: Prober) -> Iterator[str]:
    """Yield the gentlest other dispatch that is feasible, or say that generation is short."""
    if problem.goal.dispatches:
        units, load = problem.grid.generators, problem.grid.loads.p_pu.sum()
        if (most := units.pmax_pu.sum()) < load:
            mva = problem.grid.base_mva
            yield (
                f"more generation: the active limits add up to {mva * most:.6g} MW, "
                f"and the load to {mva * load:.6g} MW"
            )
    elif not (problem.controls.discrete.any() or problem.setup.secure or problem.setup.area):
        for mode in {"source": ("shared", "cost"), "shared": ("cost",), "cost": ()}[problem.setup.dispatch]:
            if found := _attempt(origin, problem, prober, {"dispatch": mode}):
                yield from found
                return


def _freed_controls(origin: Grid, problem: GridProblem, prober: Prober) -> Iterator[str]:
    """Yield each kind of held control that is enough if freed, or else all of them together."""
    grid, setup, generators = problem.grid, problem.setup, problem.grid.generators
    if problem.controls.discrete.any():
        return  # a continuous answer would promise nothing
    limited = np.isfinite(generators.qmin_pu) | np.isfinite(generators.qmax_pu)
    choices: dict[str, Any] = {
        name: value
        for name, value, applies in (
            ("taps", "continuous", not grid.taps.free.all()),
            ("shunts", "continuous", not grid.shunts.free.all()),
            ("slack_q", "free", (limited & generators.is_slack).any()),
        )
        if applies and getattr(setup, name) != value
    }

    attempt = partial(_attempt, origin, problem, prober)

    found = [line for name, value in choices.items() for line in attempt({name: value})]
    if generators.held.any():
        rules = (*setup.rules, Rule("generator", {"control": "continuous"}, ""))
        found += attempt({"rules": rules}, "freeing the held generators")
    yield from found or (attempt(choices) if len(choices) > 1 else [])


def _lower_margin(problem: GridProblem, nearest: Solution, excess: Floats) -> Iterator[str]:
    """Yield the margin that can be had, if no other limit is in the way."""
    if np.flatnonzero(excess).tolist() == problem.entries(problem.term(Stressed).row).tolist():
        margin = Growing(problem.solved_grid(nearest.x), problem.mesh).curve().margin
        if 0 <= margin < np.inf:
            remedy = _worded_options({"min_margin": f"{floor(1000 * margin) / 1000:g}"})
            yield worded("try ", remedy, ": the reported point has that margin")


def _wider_band(problem: GridProblem, nearest: Solution, voltages: Floats) -> str:
    vm = nearest.x[problem.magnitude_entries][~problem.grid.buses.is_internal]
    ends = {"vmin": floor(1000 * vm.min()) / 1000} if voltages.min() < 0 else {}
    ends |= {"vmax": ceil(1000 * vm.max()) / 1000} if voltages.max() > 0 else {}
    if any(rule.content.keys() & ends for rule in problem.setup.rules):  # they would override the flags
        remedy = "a last [[bus]] rule with " + " and ".join(f"{key} = {end:g}" for key, end in ends.items())
    else:
        remedy = _worded_options({key: f"{end:g}" for key, end in ends.items()})
    return worded("try ", remedy, ": the reported point lies in that band")


def _largest(amounts: Floats) -> Ints:
    """Return the rows whose amounts are not 0, the largest first."""
    return np.argsort(-amounts, kind="stable")[: np.count_nonzero(amounts)]
