"""The least margin over a list of outages. Most need only one power flow, at the least margin so far."""

from collections.abc import Iterator, Sequence
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from orpf.grid.grid import Grid
from orpf.grid.outages import Outage
from orpf.power_flow.case import Case, live_plants
from orpf.power_flow.continuation import Curve, Growing, is_steady
from orpf.power_flow.many import solve_many
from orpf.search.budget import RunControl
from orpf.search.outages.screening import OutageList, Screen

_LARGEST_GROUP = 256


class Least(NamedTuple):
    margin: float | None  # None if no outage has one
    outage: str | None
    without_flow: tuple[str, ...]  # the outages that have no power flow even at a tenth of the load


def least_margin(outages: OutageList, solved: Grid, run: RunControl) -> Least:
    screen, mesh = Screen(outages, solved), outages.problem.mesh
    intact = Growing(screen.grid, mesh)
    curve = intact.curve(run.check)
    listed = [each for each in outages.every if each not in outages.blackouts]
    least, worst, without_flow = inf, None, [each for each in outages.every if each in outages.blackouts]
    first = 0
    while first < len(listed):
        # Each group is as large as all before it, so about one of its outages is worse than those.
        group = listed[first : first + min(max(first, 1), _LARGEST_GROUP)]
        first += len(group)
        for outage in _doubtful(screen, intact, curve, group, least):
            margin = Growing(screen.after(outage), mesh).curve(run.check, least).margin
            if isnan(margin):
                without_flow.append(outage)
            elif margin < least:
                least, worst = margin, outage.label
        run.check()
    return Least(least if worst else None, worst, tuple(each.label for each in without_flow))


def _doubtful(
    screen: Screen, intact: Growing, curve: Curve, outages: Sequence[Outage], growth: float
) -> Iterator[Outage]:
    """Yield the outages for which no steady power flow is found at this growth."""
    if not growth <= curve.margin or growth == inf:
        yield from outages
        return

    def grown(case: Case) -> Case:
        if case.grid is None:  # it only opens branches
            return case
        network, plants = Growing(case.grid, flows.mesh).arrays(growth)
        return case._replace(network=network, plants=plants)

    flows, start = intact.at(growth), curve.points[int(np.abs(curve.growths - growth).argmin())]
    cases = [grown(screen.case(each)) for each in outages]
    for outage, case, point in zip(outages, cases, solve_many(flows, start, cases), strict=True):
        if not is_steady(live_plants(flows, case, start.voltages), point):
            yield outage
