"""`--hold`: nothing is optimised, and each scenario is one power flow at the case's set-points."""

from collections.abc import Callable, Iterable, Iterator
from itertools import tee

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.emergency import in_emergency
from orpf.formulation.problem.model import GridProblem
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.power_flow import Flows
from orpf.power_flow.case import case_of
from orpf.power_flow.many import solve_many
from orpf.search.budget import RunControl
from orpf.search.outages.guard import Guard
from orpf.search.outages.screening import OutageList
from orpf.search.verdict import slack_warnings
from orpf.search.verify import Verification, over, slack_q_excesses, stand_in_excesses, verify
from orpf.studies.results.phrases import count
from orpf.studies.scenarios.result import Row
from orpf.studies.scenarios.rows import held_row, slack_cells
from orpf.studies.scenarios.setpoints import Setpoints
from orpf.studies.security.verdicts import verdicts


def replay(
    problem: GridProblem,
    scenarios: Iterable[tuple[str, Grid]],
    after_outages: bool,
    outages: OutageList | None,
    setpoints: Setpoints,
    begin_scenario: Callable[[], RunControl],
) -> Iterator[tuple[Row, Floats | None]]:
    """Yield each scenario's row and set-points. With `outages`, it is also screened against those."""
    flows = Flows(problem.grid, problem.mesh)
    setup = problem.setup.after_outages if after_outages else problem.setup
    named, ahead = tee((name, given, _as_judged(given, problem, after_outages)) for name, given in scenarios)
    points = solve_many(flows, flows.solve(), (case_of(flows, grid) for *_, grid in ahead))
    for (name, given, grid), point in zip(named, points, strict=True):
        if not point.converged:
            yield (
                Row(name, "not_converged", message="no power flow was found within the generators' Q limits"),
                None,
            )
            continue
        run = begin_scenario()
        tol, solved = run.tol, flows.varied(grid, flows.network, flows.plants).conclude(point).grid
        check = verify(solved, setup, tol, problem.base_mva, grid, on_steps=False)
        row = held_row(name, _with_slack_plants(check, given) if after_outages else check, problem)
        row = row._replace(**slack_cells(slack_warnings(solved, "source", 10 * tol * problem.base_mva)))
        held = replace(solved, generators=replace(solved.generators, vm_pu=grid.generators.vm_pu))
        if outages:
            # The slacks get their Q limits back, as those count after the outages.
            units = given.generators.with_values(..., held=False)
            units = replace(units, p_pu=solved.generators.p_pu, q_pu=solved.generators.q_pu)
            security = verdicts(Guard(outages.at(given)), replace(solved, generators=units), tol, run)
            row = row._replace(**security.columns(), stopped=run.stopped or "")
            if security.violated and row.status == "feasible":
                row = row._replace(
                    status="infeasible", message=f"a limit is broken after {security.violated[0]}"
                )
            elif security.unchecked and row.status == "feasible":
                message = f"{run.cause}, with {count(len(security.unchecked), 'outage')} not checked"
                row = row._replace(status="not_converged", message=message)
        yield row, setpoints.values(held)


def _with_slack_plants(check: Verification, given: Grid) -> Verification:
    """Add the limits of the slack plants after an outage, which `given` has and the power flow had not."""
    solved, base_mva = check.state.grid, check.state.base_mva
    units = replace(given.generators, p_pu=solved.generators.p_pu)
    q_pu = solved.sum_at_buses(units.bus, solved.generators.q_pu * units.holds_voltage)
    excesses = (
        *slack_q_excesses(solved, units, q_pu, solved.buses.vm_pu, base_mva),
        *stand_in_excesses(solved, units, base_mva),
    )
    return replace(check, violations=check.violations + over(excesses, check.tol))


def _as_judged(grid: Grid, problem: GridProblem, after_outage: bool) -> Grid:
    """Return the grid with every generator giving way at its Q limits, but for a slack after an outage.

    That one takes all the Q that its plant lacks, and the plant is judged as a whole.
    """
    units = grid.generators.with_values(..., held=False)
    if after_outage:
        units = units.with_values(units.is_slack, qmin_pu=-np.inf, qmax_pu=np.inf)
    setup, judged = problem.setup, replace(grid, generators=units)
    if setup.secure:  # the emergency limits are then for those outages
        return judged
    if not after_outage or grid is problem.grid:  # the source's emergency limits are not for an intact grid
        setup = setup.with_options(emergency_limits="ignore")
    return in_emergency(judged, setup, widening=0.0)
