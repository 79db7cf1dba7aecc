"""Can one outage be secured at all? A copy of the network after it, beside the intact one, decides."""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.cases.elements import replace
from orpf.formulation.links.shared import Shared
from orpf.formulation.links.softened import Softened
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.formulation.terms.regulation import Regulation
from orpf.formulation.terms.soft import Soft
from orpf.solvers.solution import Solution
from orpf.studies.pipeline.run import RunControl
from orpf.studies.security.screening import Replay, Screen

_FIRST, _PATH = (1e-3, 1e-2), (1e-4, 1e-5, 1e-6)  # of ε
_PRICES = (30.0, 3000.0)  # of a broken limit, per unit
_BROKEN, _GRAVE, _NEAR = 2e-5, 0.02, 0.002  # per unit
_ROUGH, _ITERATIONS = 1e-5, 150


class Alone(NamedTuple):
    """The setting that suits an outage best."""

    problem: GridProblem
    solution: Solution

    @property
    def excess(self) -> float:
        return (
            self.problem.term(Soft).excess(self.solution.x) if self.solution.status == "optimal" else np.inf
        )

    @property
    def keeps_limits(self) -> bool:
        return self.excess <= _BROKEN


def secure_alone(screen: Screen, replay: Replay, x: Floats, run: RunControl) -> Alone:
    """From x, the point of the intact problem that `screen` stands for."""
    found = _at_price(screen, replay, x, _PRICES[0], run)
    if found.keeps_limits or found.excess > _GRAVE:
        return found
    dearer = _at_price(screen, replay, x, _PRICES[1], run)
    return dearer if dearer.solution.status == "optimal" else found


def _at_price(screen: Screen, replay: Replay, x: Floats, price: float, run: RunControl) -> Alone:
    states = [WeightedState(screen.problem.grid, start=x), outage_state(screen, replay)]
    problem = screen.problem.with_states(
        states, [Shared(), Softened(price, -_NEAR, not replay.point.converged)]
    )
    regulation = problem.term(Regulation)
    for epsilon in _FIRST:
        found = Alone(problem, run.trial(regulation.relaxed(problem, epsilon), None, _ITERATIONS, _ROUGH))
        if found.solution.status == "optimal":
            break
    # The relaxation errs in the outage's favour, so only a limit that it keeps needs a tighter one.
    for epsilon in _PATH:
        if not found.keeps_limits:
            break
        near = found.solution
        tighter = run.trial(
            regulation.relaxed(problem, epsilon, near.x), near.multipliers, _ITERATIONS, epsilon / 10
        )
        if tighter.status != "optimal":
            break
        found = Alone(problem, tighter)
    return found


def outage_state(screen: Screen, replay: Replay) -> WeightedState:
    """After an outage nothing limits a slack's Q, and no generator is held but by its set-point."""
    after = screen.after(replay.outage, replay.point if replay.point.converged else None)
    units, before = after.generators, screen.grid.generators
    # A source keeps its Q. That is a control only if its bus has no plant, and has lost no other source.
    stopped = before.adjustable & ~units.adjustable[: len(before)]
    apart = screen.grid.regulated | screen.grid.sum_at_buses(before.bus, stopped)
    pinned = ~units.holds_voltage & apart[units.bus]
    units = units.with_values(np.flatnonzero(pinned), q_pu=before.q_pu[pinned[: len(before)]]).with_fixed_q(
        pinned
    )
    units = units.with_values(units.is_slack, qmin_pu=-np.inf, qmax_pu=np.inf)
    after = replace(after, generators=replace(units, held=np.zeros(len(units), bool)))
    return WeightedState(after, 0.0, np.column_stack([after.buses.va_rad, after.buses.vm_pu]).ravel())
