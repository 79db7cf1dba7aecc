"""The losses in the area that is studied. A tie line counts half."""

from orpf.formulation.network.state import State
from orpf.formulation.terms.defined import Losses
from orpf.formulation.terms.scenario import Scenario
from orpf.grid.grid import Grid

UNIT = "MW"


def lacks(grid: Grid) -> str:
    return "" if grid.branches.area_share.any() else "no branch touches the area"


def add(scenario: Scenario, weight: float) -> None:
    shares = scenario.grid.branches.area_share
    scenario.model.add(Losses(scenario.network, weight * scenario.mesh.base_mva, shares))


def measure(state: State) -> float:
    grid = state.grid
    return grid.base_mva * float((state.from_power_pu + state.to_power_pu).real @ grid.branches.area_share)
