"""A scenario's verdict as a row of results.csv."""

from typing import Any

import numpy as np

from orpf.formulation.problem.exchange import exchange_mvar
from orpf.formulation.problem.model import GridProblem
from orpf.grid.grid import Grid
from orpf.grid.main_part import Split
from orpf.grid.names import Names
from orpf.grid.outages import Outage
from orpf.grid.tables import label, listing
from orpf.power_flow import power_flow
from orpf.search.budget import RunControl
from orpf.search.verdict import Verdict
from orpf.search.verify import Verification, count_broken_limits
from orpf.studies.actions.finding import Actions
from orpf.studies.scenarios.result import Row
from orpf.wording import plain


def row_of(name: str, verdict: Verdict, run: RunControl) -> Row:
    answer, solved, check = verdict
    said = [] if answer.is_optimal else [answer.solution.message]
    if run.stopped and run.cause not in answer.solution.message:
        said += [plain(note) for note in answer.notes if run.cause in note] or [run.cause]
    row = Row(
        name,
        answer.solution.status,
        iterations=answer.solution.effort.iterations,
        start="warm" if answer.is_from_neighbour else "cold",
        message="; ".join(said),
        stopped=run.stopped or "",
        actions=len(actions.steps) if (actions := answer.finding(Actions)) else None,
        **slack_cells(verdict.slack_warnings),
        **_state(check),
        **_before(answer.today, answer.problem, check.tol, solved if answer.is_solved else None),
    )
    for finding in answer.findings.values():
        if hasattr(finding, "columns"):
            row = row._replace(**finding.columns())
    return with_figures(row, check, answer.problem) if answer.is_solved else row


def held_row(name: str, check: Verification, problem: GridProblem) -> Row:
    if check.violations:
        row = Row(name, "infeasible", message="the held set-points break a limit", **_state(check))
    else:
        row = Row(name, "feasible", **_state(check))
    return with_figures(row, check, problem)


def with_figures(row: Row, check: Verification, problem: GridProblem) -> Row:
    return row._replace(
        losses_mw=check.losses_mw,
        slack_q_mvar=exchange_mvar(check.state.grid),
        objective_value=check.objective_value(problem.setup),
        voltage_deviation_pu=check.measure("voltage_deviation"),
    )


def slack_cells(warnings: dict[str, float]) -> dict[str, Any]:
    return {"slack_warning": "; ".join(warnings), "slack_excess_mw": max(warnings.values(), default=None)}


def after_outage(row: Row, outage: Outage, grid: Grid, split: Split) -> Row:
    """Return an outage's row, from the `row` of what it leaves of the intact `grid`."""
    units = grid.generators.take(np.array(split.stand_ins, np.int64))
    said = [
        f"{label('generator', id_)} at bus {bus} stands in as the slack"
        for id_, bus in zip(units.id.tolist(), grid.buses.id[units.bus].tolist(), strict=True)
    ]
    row = row._replace(location=outage.describe(grid))
    if not split.blackout and grid.buses.is_internal[split.dead].all():
        return row._replace(message="; ".join(filter(None, [*said, row.message])))
    load, generation = outage.lost(grid, split.dead)
    said.insert(
        0,
        f"{_cut_off(outage, grid, split)}, with {load:.6g} MW of load and {generation:.6g} MW of generation",
    )
    if split.blackout:
        said.append("this is a blackout, as the main part has no plant to stand in as the slack")
    if row.message:
        said.append(f"in the rest, {row.message}")
    return row._replace(
        status="islanded",
        remainder=row.status,
        load_mw=float(grid.base_mva * grid.loads.p_pu.sum()),
        lost_load_mw=load,
        lost_generation_mw=generation,
        message="; ".join(said),
    )


def _cut_off(outage: Outage, grid: Grid, split: Split) -> str:
    """Say which buses are cut off, and why."""
    dead = np.isin(np.arange(len(grid.buses)), split.dead) & ~grid.buses.is_internal
    buses = "bus " + listing([*grid.buses.id[dead], *grid.aliases.id[dead[grid.aliases.bus]]])
    if (dead | grid.buses.is_internal).all():
        buses = "the whole grid"
    if split.stand_ins:
        return f"the main part loses {buses}"
    if outage.branches or outage.buses:
        return f"no path to a slack is left for {buses}"
    return f"it is the only slack for {buses}"


def _state(check: Verification) -> dict[str, Any]:
    """Return the cells that describe a verified point: its voltages, loading and worst violation."""
    solved, base_mva = check.state.grid, check.state.base_mva
    vm = solved.buses.vm_pu[~solved.buses.is_internal]
    columns: dict[str, Any] = {
        "worst_violation": 0.0,
        "violations": len(check.violations),
        "min_vm_pu": float(vm.min()),
        "max_vm_pu": float(vm.max()),
        "max_loading_percent": float(np.fmax.reduce(check.loading_percent, initial=np.nan)),
        "load_mw": float(solved.load_mw),
    }
    if not check.violations:
        return columns
    element, id_, limit, amount, unit = max(check.violations, key=lambda each: each.per_unit(base_mva))
    if element == "generator":
        bus = solved.generators.bus[solved.generators.id == id_][0]
        columns["worst_location"] = f"at bus {solved.buses.id[bus]} {_named(solved, bus)}".rstrip()
    elif element == "bus" and id_ in solved.buses.id[solved.buses.is_internal]:
        columns["worst_location"] = f"({Names(solved).full(element, id_)})"
    elif element == "bus":
        columns["worst_location"] = _named(solved, int(np.argmax(solved.buses.id == id_)))
    worst = {"worst_violation": amount, "worst_unit": unit, "worst_limit": limit}
    return columns | worst | {"worst_element": label(element, id_)}


def _named(grid: Grid, bus: int) -> str:
    name = grid.buses.name[bus].strip()
    return f"({name})" if name else ""


def _before(grid: Grid, problem: GridProblem, tol: float, near: Grid | None) -> dict[str, Any]:
    """Return the cells of the power flows at the source's set-points, which start `near` the optimum."""
    columns: dict[str, Any] = {}
    for state in ("base", "today") if grid.enforces_q_limits else ("base",):
        flow = power_flow(grid, problem.mesh, q_limits=state == "today", near=near)
        if flow.converged:
            columns[f"{state}_losses_mw"] = flow.losses_mw
            solved = flow.grid
            columns[f"{state}_violations"] = count_broken_limits(
                solved, problem.setup, tol, problem.base_mva, grid
            )
            columns["base_slack_q_mvar"] = exchange_mvar(solved)
    return columns
