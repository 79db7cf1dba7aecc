"""A plain Newton power flow at the source's set-points, with Q limits off."""

from dataclasses import dataclass, replace

import numpy as np

from orpf.arrays import Complexes, Floats
from orpf.cases.grid import Grid
from orpf.formulation.model import GridProblem
from orpf.formulation.setup import Setup
from orpf.solvers.kkt import DROPPED, BlockLDL, Factorization, Pivoted
from orpf.solvers.standard_form import Point, StandardForm, max_norm

_TOLERANCE = 1e-9
_ROUNDING = 1e-6  # very stiff branches stall the mismatch somewhere below this
_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class PowerFlow:
    converged: bool
    losses_mw: float
    voltage: Complexes
    x: Floats  # as the variables of the problem it was run on


def power_flow(grid: Grid) -> PowerFlow:
    return power_flow_of(GridProblem(grid, Setup()))


def power_flow_of(problem: GridProblem) -> PowerFlow:
    """The power flow of the problem's grid, on the ordering that the problem already has."""
    held = _hold_controls(problem)
    form = StandardForm(held)
    with np.errstate(all="ignore"):
        for back_end in (BlockLDL, Pivoted):
            point = _newton(form, back_end(problem.structure), form.evaluate(held.start))
            if converged := max_norm(point.g) <= _ROUNDING:
                break
    voltage = point.x[problem.magnitude_entries] * np.exp(1j * point.x[problem.angle_entries])
    return PowerFlow(converged, point.f * problem.base_mva, voltage, point.x)


def _hold_controls(problem: GridProblem) -> GridProblem:
    """Bounds that leave as many free variables as equalities."""
    grid, generators = problem.grid, problem.grid.generators
    regulates = generators.regulates | generators.is_slack
    regulated = generators.bus[regulates]
    vm = grid.buses.vm_pu.copy()
    vm[regulated] = generators.vm_pu[regulates]
    vmin, vmax = np.full(len(vm), -np.inf), np.full(len(vm), np.inf)
    vmin[regulated] = vmax[regulated] = vm[regulated]
    qmin, qmax = (np.where(regulates, none, generators.q_pu) for none in (-np.inf, np.inf))
    held = problem.with_grid(
        replace(
            grid,
            buses=replace(grid.buses, vm_pu=vm, vmin_pu=vmin, vmax_pu=vmax),
            generators=replace(generators, qmin_pu=qmin, qmax_pu=qmax),
        ),
        start="case",
    )
    for entries in (held.tap_entries, held.shunt_entries):
        held.lower[entries] = held.upper[entries] = held.start[entries]
    return held


def _newton(form: StandardForm, factors: Factorization, point: Point) -> Point:
    """With a square Jacobian and no Hessian, the KKT matrix gives Newton's step for g = 0."""
    structure = form.structure
    hessian = np.zeros(len(structure.hessian_rows))
    diagonal, right_side = np.zeros(structure.size), np.zeros(structure.size)
    diagonal[structure.variables :], diagonal[form.g_entries], diagonal[form.fixed] = -DROPPED, 0.0, DROPPED
    for _ in range(_ITERATIONS):
        if max_norm(point.g) <= _TOLERANCE or factors.factorize(hessian, point.jacobian, diagonal).zero:
            break
        right_side[form.g_entries] = -point.g
        step = factors.solve(right_side)[: structure.variables]
        trials = (form.evaluate(point.x + length * step) for length in (1.0, 0.5, 0.25, 0.1, 0.03))
        better = next((trial for trial in trials if trial.g @ trial.g < point.g @ point.g), None)
        if better is None:
            break
        point = better
    return point
