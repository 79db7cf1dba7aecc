"""Today's power flow as the start of a problem, and as the measure of the neighbours' limits."""

from orpf.arrays import has_any
from orpf.formulation.problem.model import GridProblem
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.power_flow import power_flow
from orpf.search.verify import Neighbours, verify

_BROKEN = 1e-9  # per unit; even a breach within the user's tolerance must not have to be mended


def from_today(problem: GridProblem) -> Grid:
    """Return the problem's grid at today's voltages, with the breaches outside its area tolerated."""
    grid, units = problem.grid, problem.grid.generators
    if not (has_any(units.as_today) or has_any(grid.buses.is_outside)):
        return grid
    flow = power_flow(grid, problem.mesh, q_limits=True)
    if not flow.converged:
        note = "today's set-points have no power flow, so every limit outside the area must be met"
        return grid.noting(note) if has_any(grid.buses.is_outside) else grid
    today = replace(flow.grid, tolerated={})
    setup = problem.setup.with_options(cap=None, limits=None, min_margin=None)
    broken = verify(today, setup, _BROKEN, problem.base_mva).violations
    # A plant keeps its Q limits in a power flow, unless it is at a slack's bus.
    limited = set(units.id[~grid.buses.is_slack[units.bus]].tolist())
    broken = tuple(each for each in broken if each.element != "generator" or each.id not in limited)
    units = units.with_values(units.yields, q_pu=today.generators.q_pu[units.yields])
    return replace(grid, buses=today.buses, generators=units, tolerated=Neighbours(grid).breaches(broken))
