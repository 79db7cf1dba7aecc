from dataclasses import replace

import numpy as np
import pytest
from finite_differences import check_derivatives
from random_grids import random_grid, with_capabilities

from orpf.formulation.assembly import Term
from orpf.formulation.links.held import HeldAsToday
from orpf.formulation.links.move_budget import MoveBudget
from orpf.formulation.links.shared import Shared, SharedSetPoints
from orpf.formulation.links.sizes import Sizes
from orpf.formulation.links.softened import Softened
from orpf.formulation.objectives import OBJECTIVES
from orpf.formulation.problem.least_cost import LeastCost
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.formulation.rules.keys import Rule
from orpf.formulation.setup import Setup, with_limits
from orpf.formulation.terms.defined import Valued
from orpf.formulation.terms.linear import LinearLimit
from orpf.formulation.terms.soft import ControlRow
from orpf.grid.bridges import Bridges, Link
from orpf.grid.costs import Cost
from orpf.grid.curves import Curve
from orpf.grid.grid import Stress
from orpf.inputs.outages.reading import read_outages
from orpf.options.own_terms import Limit, Objective, OwnName
from orpf.search.moves import Devices
from orpf.search.verify import verify
from orpf.solvers.problems.elastic import Elastic

SETUPS = [
    Setup(),
    Setup(taps="continuous", shunts="continuous"),
    Setup(taps="discrete", shunts="continuous", flow_limits=True),
    Setup(flow_limits=True),
    Setup(  # every term at once
        taps="continuous",
        shunts="continuous",
        flow_limits=True,
        objective={name: 1.0 + k for k, name in enumerate(OBJECTIVES)},
        rules=(Rule("new_shunt", {"bus": [2], "range_mvar": (-5, 20)}, ""),),
    ),
]


def random_problem(seed, setup):
    grid = random_grid(seed)
    if setup.rules:  # also an SVC, a STATCOM, loads that follow the voltage, and taps with tables
        table = Curve((0.85, 1.15), (1.2 + 0.1j, 0.9))
        grid = replace(
            grid,
            generators=grid.generators.with_values([1, 2], q_exponent=[1, 2]),
            loads=grid.loads.with_values(slice(None), current_pu=0.05 + 0.02j, admittance_pu=0.04 - 0.01j),
            taps=grid.taps.with_values(slice(None), magnetising_pu=0.01 - 0.02j, correction=table),
        )
    return GridProblem(with_limits(grid, setup), setup)


def coupled_problems(seed):
    """One of each kind that joins several states, holds set-points until a limit, or prices power."""
    plain = random_problem(seed, SETUPS[-1])
    grid, devices = plain.grid, Devices(plain)
    after = read_outages("branches", grid).items[0].apply(grid)[0]
    after = replace(after, generators=after.generators.with_fixed_q(~after.generators.holds_voltage))
    row = ControlRow(np.array([0, len(grid.buses) + 1]), np.array([1.0, -2.0]), 0.5, 3.0, "one", True)
    states = [WeightedState(grid, rows=(row, row)), WeightedState(after, 0.0), WeightedState(after, 0.0)]
    yield plain.with_states(states, [Shared(("taps", "shunts")), Softened(3.0, -1.0)])
    changed = np.arange(len(plain.controls)) % 2 == 0
    held = HeldAsToday(grid, changed)
    yield plain.with_states([WeightedState(held.grid(grid, changed))], [held, Softened(3.0, -1.0)])
    costs = np.full(len(grid.generators), None)
    costs[0], costs[1] = Cost((5.0, 20.0, 0.1, 1e-3)), Cost(mw=(0.0, 20.0, 60.0), values=(0.0, 300.0, 1200.0))
    priced = replace(
        grid,
        generators=replace(grid.generators, cost=costs, pmin_pu=0.0, pmax_pu=2.0),
        branches=grid.branches.with_values([0, 2], max_angle_rad=0.3),
    )
    yield GridProblem(priced, plain.setup, goal=LeastCost())
    yield GridProblem(with_capabilities(priced), plain.setup, goal=LeastCost())
    yield GridProblem(with_capabilities(grid), plain.setup)
    yield from converter_problems(priced, plain.setup)
    yield plain.with_states(hours_of(grid), [MoveBudget(devices.rows, devices.sizes, 2, devices.low)])
    light = random_problem(seed, Setup())
    hours = hours_of(light.grid)
    yield light.with_states(hours, [SharedSetPoints(np.arange(len(grid.generators)), [light.grid] * 2)])
    units = light.grid.generators
    svc = units.with_values(~units.is_slack, regulates=False, q_exponent=2.0, qmin_pu=-0.2, qmax_pu=0.3)
    by_q = GridProblem(replace(light.grid, generators=svc), light.setup)
    sources = SharedSetPoints(np.flatnonzero(~units.is_slack), [by_q.grid] * 2)
    yield by_q.with_states([WeightedState(by_q.grid), WeightedState(by_q.grid, 0.0)], [sources])
    limited, ends = plain.with_states([WeightedState(grid)]), plain.magnitude_entries[plain.mesh.ends]
    model = limited.scenario.model
    model.add(LinearLimit(model, "branch", grid.branches.id, "drop", ends, [1, -1], np.full(len(ends), 0.1)))
    limited.assemble(model)
    yield limited
    yield from own_problems(seed)
    yield plain.with_states(hours_of(grid), [Sizes(0.1)])
    yield GridProblem(replace(grid, stress=Stress(0.3)), plain.setup)
    yield GridProblem(replace(by_q.grid, stress=Stress(0.3)), light.setup)
    area = random_problem(seed, SETUPS[1].with_options(area={"bus": grid.buses.id[:2].tolist()}))
    yield area
    yield Elastic(area, np.full(area.structure.size, np.inf), objective_weight=0.3)


def hours_of(grid):
    return [WeightedState(grid), WeightedState(grid.with_load_scale(0.8), 2.0)]


def own_problems(seed):
    """With a cap on each objective, and a user's functions of every quantity."""
    every = SETUPS[-1]
    yield random_problem(seed, every.with_options(cap=every.objective))

    def mixed(s):
        ends = s.p_from_mw, s.q_from_mvar, s.p_to_mw, s.q_to_mvar
        flows = sum(k * value for k, end in enumerate(ends, 1) for value in list(end.values())[::2]) / 1000
        devices = sum(s.ratio.values()) ** 2 * sum(s.shunt_q_mvar.values()) / 100
        angles = np.sin(sum(s.va_degree.values()) / 90) * s.losses_mw
        return flows**2 + devices + angles + sum(s.q_mvar.values()) * sum(s.vm_pu.values()) / 100

    own = {"limits": [Limit("mixed", mixed, upper=1.0)], "objective": {OwnName(Objective("own", mixed)): 1.0}}
    yield from (random_problem(seed, setup.with_options(**own)) for setup in SETUPS[:3])


def converter_problems(grid, setup):
    """With converters of DC lines, one at its minimum angle; a VSC; and a unit that follows the voltage."""
    link, ends = Link(30.0, False, 250.0, 2.0, 8.0), np.full(len(grid.loads), None)
    ends[0] = Bridges(link, True, 340.0, 0.3, 90.0, 0.1, grid.base_mva)
    ends[1] = Bridges(link, False, 330.0, 0.0, 0.0, 0.3, grid.base_mva)
    ends[2] = Bridges(link, False, 250.0, 0.0, 20.0, 0.3, grid.base_mva)
    units = replace(grid.generators, q_exponent=0.0).with_values(
        1, imax_pu=0.9, regulates=True, qmin_pu=-0.1, qmax_pu=5.0
    )
    units = units.with_values(2, regulates=False, current_share=0.3 + 0.2j, admittance_share=0.4 + 0.6j)
    grid = replace(grid, loads=replace(grid.loads, bridges=ends), generators=units)
    yield GridProblem(grid, setup, goal=LeastCost())
    plain = GridProblem(grid, setup)
    still = np.zeros(len(plain.controls), bool)
    held = HeldAsToday(grid, still)
    yield plain.with_states([WeightedState(held.grid(grid, still))], [held])


@pytest.mark.parametrize("elastic", [False, True])
@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize("seed", range(6))
def test_derivatives_match_finite_differences(seed, setup, elastic):
    problem, rng = random_problem(seed, setup), np.random.default_rng(seed)
    if elastic:
        problem = Elastic(problem, rng.choice([2.0, np.inf], problem.structure.size), objective_weight=0.3)
    check_derivatives(problem, rng)


@pytest.mark.parametrize("seed", range(2))
def test_derivatives_of_coupled_problems_match_finite_differences(seed):
    for problem in coupled_problems(seed):
        check_derivatives(problem, np.random.default_rng(seed))


def test_the_setups_cover_every_term():
    def kinds(parent):
        return {kind for child in parent.__subclasses__() for kind in {child} | kinds(child)}

    problems = [*(random_problem(0, setup) for setup in SETUPS), *coupled_problems(0)]
    terms = [term for problem in problems for term in getattr(problem, "terms", ())]
    terms += [inner for term in terms if isinstance(term, Valued) for inner in term.terms]
    used = {kind for term in terms for kind in type(term).__mro__}
    assert used >= {kind for kind in kinds(Term) if kind.__module__.startswith("orpf.")}


@pytest.mark.parametrize("setup", SETUPS[:-1])
@pytest.mark.parametrize("seed", range(4))
def test_kernels_agree_with_complex_arithmetic(seed, setup):
    problem = random_problem(seed, setup)
    check = verify(problem.solved_grid(problem.start), setup, 1e-9, problem.base_mva)
    c = problem.evaluate(problem.start).constraints
    assert problem.losses_mw(problem.start) == pytest.approx(check.losses_mw, rel=1e-12)

    excess = (np.concatenate([problem.start, c]) - problem.upper)[problem.flow_entries].reshape(-1, 2)
    overloaded = problem.grid.branches.id[problem.rated_branches[(excess > 0).any(axis=1)]]
    assert set(overloaded) == {item.id for item in check.violations if item.limit == "rating"}
