"""Σ|setting − today's| over the controls, per unit: voltages, ratios, and Mvar on the result's base.

Generators count by their bus: its voltage if one of them regulates, and otherwise their total Q.
"""

import numpy as np

from orpf.cases.grid import Grid
from orpf.formulation.controls import controls_of
from orpf.formulation.scenario import Scenario, State
from orpf.formulation.terms.distance import Distance

UNIT = "pu"


def lacks(grid: Grid) -> str:
    return "" if controls_of(grid).free.any() else "no control is free"


def add(scenario: Scenario, weight: float) -> None:
    grid, controls, scale, model = scenario.grid, scenario.controls, scenario.mesh.scale, scenario.model
    intact, generators, network = controls.grid, grid.generators, scenario.network
    # The same terms whichever generator is out: one that is gets no weight.
    buses, sizes, today = np.flatnonzero(intact.regulated), np.ones(len(controls)), np.ones(len(grid.buses))
    regulates = generators.regulates | generators.is_slack
    today[generators.bus[regulates]] = generators.vm_pu[regulates]
    model.add(
        Distance(model, network.magnitudes[buses], today[buses], np.where(grid.regulated[buses], weight, 0.0))
    )

    sizes[controls.shunts] = scale * np.abs(grid.shunts.full_pu.imag)
    rows = controls.taps.start + np.flatnonzero(controls.free[controls.taps.start :])
    model.add(Distance(model, scenario.variables[rows], controls.today[rows], weight * sizes[rows]))

    buses = np.setdiff1d(intact.generators.bus[controls.free[controls.generators]], buses)
    today = scale * grid.sum_at_buses(generators.bus, generators.q_pu)[buses]
    model.add(Distance(model, scenario.reactive_output(buses), today, np.full(len(buses), weight)))


def measure(state: State) -> float:
    grid, today, bus = state.grid, state.today, state.grid.generators.bus
    regulating = np.flatnonzero(today.generators.regulates | today.generators.is_slack)
    regulating = regulating[np.unique(bus[regulating], return_index=True)[1]]
    voltages = np.abs(grid.buses.vm_pu[bus] - today.generators.vm_pu)[regulating].sum()
    outputs = np.abs(grid.sum_at_buses(bus, grid.generators.q_pu - today.generators.q_pu))[
        ~today.regulated
    ].sum()
    shunts = np.abs((grid.shunts.fraction - today.shunts.fraction) * grid.shunts.full_pu.imag).sum()
    ratios = np.abs(grid.tap_ratios - today.tap_ratios).sum()
    return float(voltages + ratios + (outputs + shunts) * grid.base_mva / state.base_mva)
