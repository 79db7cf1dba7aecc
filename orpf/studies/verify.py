"""The independent check: plain complex arithmetic on a solved grid, sharing no code with the solver."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from orpf.arrays import Bools, Complexes, Floats
from orpf.cases.grid import Elements, Grid
from orpf.formulation.setup import Setup
from orpf.studies.results.limits import Violation

_ROUNDING = 1.01  # the two arithmetics may disagree on a value that sits right at the tolerance
_ON_STEP = 1e-6  # of a step, whatever the tolerance


@dataclass(frozen=True, eq=False)
class Verification:
    losses_mw: float
    from_power_pu: Complexes  # entering each branch
    to_power_pu: Complexes
    loading_percent: Floats  # NaN where unrated
    violations: tuple[Violation, ...]  # largest first within each kind
    overloads: tuple[Violation, ...]  # these are violations too, if flow limits are enforced


def verify(grid: Grid, setup: Setup, tol: float, base_mva: float, given: Grid | None = None) -> Verification:
    """Check the voltages, settings and generation written in `grid`, to `tol` per unit of `base_mva`.

    With `given`, the grid before the solve, discrete controls must also sit on the steps that it has.
    """
    buses, branches, generators, shunts, mva = (
        grid.buses,
        grid.branches,
        grid.generators,
        grid.shunts,
        grid.base_mva,
    )
    voltage = buses.vm_pu * np.exp(1j * buses.va_rad)
    inner_from = voltage[branches.from_bus] / (branches.from_ratio * np.exp(1j * branches.shift_rad))
    inner_to = voltage[branches.to_bus] / branches.to_ratio
    drop = inner_from - inner_to
    from_power = inner_from * np.conj(drop / branches.impedance_pu + inner_from * branches.from_shunt_pu)
    to_power = inner_to * np.conj(-drop / branches.reverse_impedance_pu + inner_to * branches.to_shunt_pu)

    excess = -np.conj(buses.fixed_shunt_pu) * buses.vm_pu**2
    np.add.at(excess, generators.bus, generators.p_pu + 1j * generators.q_pu)
    np.subtract.at(excess, grid.loads.bus, grid.loads.p_pu + 1j * grid.loads.q_pu)
    np.subtract.at(
        excess, shunts.bus, np.conj(shunts.full_pu) * shunts.fraction * buses.vm_pu[shunts.bus] ** 2
    )
    np.subtract.at(excess, branches.from_bus, from_power)
    np.subtract.at(excess, branches.to_bus, to_power)

    tol, tol_mva = _ROUNDING * tol, _ROUNDING * tol * base_mva
    violations = [
        *_over("bus", buses, "vmin", buses.vmin_pu - buses.vm_pu, "pu", tol),
        *_over("bus", buses, "vmax", buses.vm_pu - buses.vmax_pu, "pu", tol),
        *_over(
            "generator", generators, "qmin", mva * (generators.qmin_pu - generators.q_pu), "Mvar", tol_mva
        ),
        *_over(
            "generator", generators, "qmax", mva * (generators.q_pu - generators.qmax_pu), "Mvar", tol_mva
        ),
        *_over("bus", buses, "p_balance", mva * np.abs(excess.real), "MW", tol_mva),
        *_over("bus", buses, "q_balance", mva * np.abs(excess.imag), "Mvar", tol_mva),
    ]
    if setup.taps != "fixed":
        violations += _over("tap", grid.taps, "min_ratio", grid.taps.min_ratio - grid.tap_ratios, "pu", tol)
        violations += _over("tap", grid.taps, "max_ratio", grid.tap_ratios - grid.taps.max_ratio, "pu", tol)
    if setup.shunts != "fixed":
        violations += _over("shunt", shunts, "off", -shunts.fraction, "pu", tol)
        violations += _over("shunt", shunts, "full", shunts.fraction - 1, "pu", tol)
    if given and setup.taps == "discrete":
        position = given.taps.position + (grid.tap_ratios - given.tap_ratios) / given.taps.step
        violations += _over("tap", grid.taps, "step", np.abs(position - position.round()), "steps", _ON_STEP)
    if given and setup.shunts == "discrete":
        step = shunts.fraction * given.shunts.steps
        violations += _over("shunt", shunts, "step", np.abs(step - step.round()), "steps", _ON_STEP)

    # A current rating is an MVA rating at 1 pu, so the flow is referred to that voltage.
    vm = np.where(branches.rates_current, buses.vm_pu[[branches.from_bus, branches.to_bus]], 1.0)
    flows, ratings = (
        np.abs([from_power, to_power]) / vm,
        np.array([branches.from_rating_pu, branches.to_rating_pu]),
    )
    overload = mva * (flows - ratings)
    overloads = list(
        _over("branch", branches, "rating", overload.max(axis=0), "MVA", tol_mva / vm.min(axis=0) ** 2)
    )
    rated: Bools = np.isfinite(ratings).any(axis=0)
    return Verification(
        losses_mw=mva * float((from_power + to_power).real.sum()),
        from_power_pu=from_power,
        to_power_pu=to_power,
        loading_percent=np.where(rated, 100 * (flows / ratings).max(axis=0), np.nan),
        violations=tuple(violations + overloads if setup.flow_limits else violations),
        overloads=tuple(overloads),
    )


def _over(
    element: str, table: Elements, limit: str, excess: Floats, unit: str, allowed: float | Floats
) -> Iterator[Violation]:
    rows = np.flatnonzero(~(excess <= allowed))  # a NaN fails too
    for row in rows[np.argsort(-excess[rows], kind="stable")]:
        yield Violation(element, table.id[row].item(), limit, float(excess[row]), unit)
