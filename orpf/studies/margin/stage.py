"""The stage that finds the margin to collapse, at today's set-points and at the answer's."""

from math import isnan

import numpy as np

from orpf.grid.grid import Grid
from orpf.power_flow.continuation import Curve, Growing
from orpf.search.answer import Answer
from orpf.search.budget import RunControl
from orpf.studies.margin.finding import Collapse, Margins, WeakBus
from orpf.studies.margin.outages import least_margin

_WEAKEST = 5


def stage(answer: Answer, run: RunControl) -> Answer:
    grids = [answer.solved_grid(), answer.today] if answer.is_solved else [answer.today]
    curves = [Growing(grid, answer.problem.mesh).curve(run.check) for grid in grids]
    shown = next((_weakest(answer.today, each)[0] for each in curves if len(each.growths)), 0)
    *after, today = (_collapse(answer.today, curve, shown) for curve in curves)
    found = Margins(after[0] if after else None, today, answer.today.buses.id[shown].item())
    if answer.is_solved and answer.guard:
        with run.searching("margin"):
            least = [least_margin(answer.guard.outages, grid, run) for grid in grids]
            found = found._replace(after_outages=least[0], today_after_outages=least[1])
        if not found.after_outages:
            answer = answer.noting(f"the search for the least margin after the outages was {run.cause}")
    return answer.with_finding(found)


def _weakest(grid: Grid, curve: Curve) -> list[int]:
    """Return the rows of the buses whose voltages fall furthest on the way to the collapse."""
    own = np.flatnonzero(~grid.buses.is_internal)
    fall = (curve.vm_pu[0] - curve.vm_pu[-1])[own]
    return own[np.argsort(-fall, kind="stable")[:_WEAKEST]].tolist()


def _collapse(grid: Grid, curve: Curve, shown: int) -> Collapse | None:
    if isnan(curve.margin):
        return None
    ids, units, vm_pu = grid.buses.id, grid.generators, curve.vm_pu
    weakest = (WeakBus(ids[bus].item(), *vm_pu[[0, -1], bus].tolist()) for bus in _weakest(grid, curve))
    limiting = units.id[units.regulates & (units.bus == curve.limiting_bus)].tolist()
    path = tuple(curve.growths.tolist()), tuple(vm_pu[:, shown].tolist())
    return Collapse(curve.margin, limiting[0] if limiting else None, tuple(weakest), *path)
