"""A fourth kind of control, added as docs/extending.md tells, reaches every study or is refused by name.

It is a load's active power, and a fifth is a phase shifter's angle. The judge is pandapower's power flow,
over a scan of that power or angle.
"""

import json
import re
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from finite_differences import check_derivatives
from pandapower.networks import case14

import orpf
from orpf.api.results import write_tables
from orpf.arrays import Bools, Floats, Ints
from orpf.cases import load
from orpf.formulation.controls import kinds
from orpf.formulation.controls.steps import Steps
from orpf.formulation.links.shared import Shared
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.formulation.setup import Setup, with_limits
from orpf.grid.elements import Elements, optional
from orpf.grid.grid import Grid
from orpf.grid.loads import Loads
from orpf.grid.topology import keep_buses
from orpf.search.verify import verify

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"
STEP_MW, LOW_MW, HIGH_MW = 7.0, -140.0, 28.0
WIDE = {"vmin": 0.8, "vmax": 1.2, "slack_q": "free"}
HELD = WIDE | {"study": {"generator": {"control": "fixed"}}}


@dataclass(frozen=True, eq=False)
class FlexibleLoads(Loads):
    """The recipe's first step."""

    free: Bools = optional(False)
    discrete: Bools = optional(False)
    min_pu: Floats = optional(LOW_MW / 100)
    max_pu: Floats = optional(HIGH_MW / 100)
    step_pu: Floats = optional(STEP_MW / 100)


@pytest.fixture(autouse=True)
def kind():
    """The second step, which is the page's own example."""
    names = dict(vars(kinds))
    exec(re.search(r'```python title="battery.py"\n(.*?)```', PAGE.read_text("utf-8"), re.DOTALL)[1], names)
    kinds.KINDS.append(names["LOADS"])
    yield kinds.KINDS[-1]
    kinds.KINDS.pop()


@pytest.fixture(scope="module")
def net():
    net = case14()
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -500.0, 500.0
    pp.create_load(net, 13, p_mw=3.0, name="battery")
    return net


def with_battery(net, discrete=False):
    grid = load(net)
    free = grid.loads.name == "battery"
    return replace(grid, loads=FlexibleLoads(**vars(grid.loads), free=free, discrete=free & discrete))


def flow(net, p_mw, scale=1.0):
    net = deepcopy(net)
    net.load["scaling"] = net.gen["scaling"] = scale
    net.load.loc[net.load.name == "battery", ["p_mw", "scaling"]] = p_mw, 1.0
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return net


def losses(net, p_mw, scale=1.0):
    solved = flow(net, p_mw, scale)
    return solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum()


@pytest.fixture(scope="module")
def scan(net):
    """The losses on each step, at today's set-points."""
    return pd.Series({p: losses(net, p) for p in np.arange(LOW_MW, HIGH_MW + 1, STEP_MW)})


def test_it_is_optimised_and_stands_in_the_tables(net, scan, tmp_path):
    result = orpf.solve(with_battery(net), **HELD)
    (row,) = json.loads(json.dumps(result.to_dict()))["loads"]
    assert result.status == "optimal" and row["name"] == "battery" and row["base_p_mw"] == pytest.approx(3.0)
    assert LOW_MW < scan.idxmin() < HIGH_MW and result.losses_mw < scan.min()
    assert result.losses_mw == pytest.approx(losses(net, row["p_mw"]), abs=1e-4)
    assert all(losses(net, row["p_mw"] + side) > result.losses_mw for side in (-0.5, 0.5))
    assert "battery" in str(result) and f"{row['p_mw']:.4f}" in str(result) and "(MW)" in str(result)
    assert result.loads.p_mw.tolist() == [row["p_mw"]] and "loads" in dir(result)
    write_tables(result, tmp_path)
    result.to_excel(tmp_path / "result.xlsx")
    for table in (pd.read_csv(tmp_path / "loads.csv"), pd.read_excel(tmp_path / "result.xlsx", "loads")):
        assert table.p_mw.tolist() == pytest.approx([row["p_mw"]])


def test_the_binding_limits_name_its_range(net):
    grid = with_battery(net)
    result = orpf.solve(replace(grid, loads=replace(grid.loads, min_pu=-0.2)), **HELD)
    (limit,) = (each for each in result.binding if each.element == "load")
    assert (limit.limit, limit.value, limit.unit) == ("min_p_mw", pytest.approx(-20.0), "MW")
    assert limit.saving_mw_per_unit == pytest.approx(losses(net, -19.5) - losses(net, -20.5), rel=1e-3)


def test_it_ends_on_the_best_of_its_steps(net, scan):
    result = orpf.solve(with_battery(net, discrete=True), **HELD)
    (row,) = result.to_dict()["loads"]
    assert result.status == "optimal" and result.losses_mw == pytest.approx(scan.min(), abs=1e-4)
    assert row["p_mw"] == pytest.approx(scan.idxmin()) and row["position"] == scan.idxmin() / STEP_MW


@pytest.mark.parametrize("discrete", [False, True])
def test_it_is_among_the_actions(net, scan, discrete):
    result = orpf.solve(with_battery(net, discrete), max_actions=1, **WIDE)
    (action,) = result.actions
    assert result.status == "optimal" and (action["element"], action["quantity"]) == ("load", "p_mw")
    assert action["losses_mw"] == pytest.approx(losses(net, action["to"]), abs=1e-4)
    assert action["losses_mw"] < scan.min() + 1e-4 and "battery" in str(result)
    assert f"{action['to']:.4f} MW" in str(result)
    assert action["position"] == (scan.idxmin() / STEP_MW if discrete else None)


def test_it_keeps_the_limits_after_an_outage(net):
    cut = deepcopy(net)
    line = cut.line.index[(cut.line.from_bus == 8) & (cut.line.to_bus == 13)][0]
    cut.line.loc[line, "in_service"] = False

    def highest(result):
        return flow(cut, result.to_dict()["loads"][0]["p_mw"]).res_bus.vm_pu.max()

    limit = highest(orpf.solve(with_battery(net), **HELD)) - 0.005
    result = orpf.solve(with_battery(net), secure=[f"line {line}"], emergency_band=(0.8, limit), **HELD)
    assert result.status == "optimal" and highest(result) == pytest.approx(limit, abs=1e-4)


def test_a_batch_and_the_evaluator_know_it(net):
    grid = with_battery(net)
    batch = orpf.batch(grid, profile=pd.DataFrame({"load_scale": [0.7, 1.0]}), **HELD)
    evaluator = orpf.evaluator(grid, **HELD)
    (name,) = evaluator.names
    for scale, p_mw, row in zip((0.7, 1.0), batch.setpoints[name], batch.rows, strict=True):
        assert row.losses_mw == pytest.approx(losses(net, p_mw, scale), abs=1e-4)
        assert all(losses(net, p_mw + side, scale) > row.losses_mw for side in (-0.5, 0.5))
    assert evaluator([-20.0]).losses_mw == pytest.approx(losses(net, -20.0), abs=1e-6)


def test_the_verification_finds_a_wrong_term_range_or_step(net, kind):
    result = orpf.solve(with_battery(net), **HELD)

    def broken(**changes):
        given = replace(result.grid, loads=result.grid.loads.with_values(result.grid.loads.free, **changes))
        return {
            (each.element, each.limit) for each in verify(given, result.setup, 1e-6, 100.0, given).violations
        }

    assert broken() == set() and broken(min_pu=0.0) == {("load", "min_p_mw")}
    assert broken(discrete=True) == {("load", "step")}
    kinds.KINDS[-1] = replace(kind, draws=lambda grid: (np.full(len(grid.loads), 1.01 + 0j), 0))
    assert orpf.solve(with_battery(net), **HELD).status == "not_converged"


def test_what_cannot_take_it_refuses_it_by_name(net, tmp_path):
    grid, hours = with_battery(net), pd.DataFrame({"load_scale": [0.7, 1.0]})
    result = orpf.solve(grid, **WIDE)
    for job in (
        lambda: result.save(tmp_path / "saved.m"),
        lambda: result.apply(deepcopy(net)),
        lambda: orpf.solve(grid, objective="consumption", **WIDE),
        lambda: orpf.certify(grid, **WIDE),
        lambda: orpf.check(grid, result.generators.reset_index(), **WIDE),
        lambda: orpf.batch(grid, profile=hours, max_moves=1, taps="continuous", **WIDE),
    ):
        with pytest.raises(orpf.InputError, match="does not cover free loads"):
            job()


SHIFTER, STEP_DEGREE, MOST_DEGREE = 2, 0.75, 9.0  # the transformer between the buses 5 and 6


@dataclass(frozen=True, eq=False)
class Shifters(Elements):
    branch: Ints
    min_rad: Floats = optional(np.radians(-MOST_DEGREE))
    max_rad: Floats = optional(np.radians(MOST_DEGREE))
    step_rad: Floats = optional(np.radians(STEP_DEGREE))
    free: Bools = optional(True)
    discrete: Bools = optional(False)


@dataclass(frozen=True, eq=False)
class GridWithShifters(Grid):
    shifters: Shifters | None = None
    batteries: Loads | None = None


def shifts(grid):
    return grid.branches.shift_rad[grid.shifters.branch]


SHIFTERS = kinds.Kind(
    name="shifters",
    element="shifter",
    quantity="shift_degree",
    unit="degrees",
    values=shifts,
    with_values=lambda grid, values: replace(
        grid, branches=grid.branches.with_values(grid.shifters.branch, shift_rad=values)
    ),
    units=lambda grid: np.full(len(grid.shifters), np.degrees(1.0)),
    limits=lambda grid: (grid.shifters.min_rad, grid.shifters.max_rad),
    buses=lambda grid: tuple(
        ends[grid.shifters.branch] for ends in (grid.branches.from_bus, grid.branches.to_bus)
    ),
    free=lambda grid: grid.shifters.free,
    discrete=lambda grid: grid.shifters.discrete,
    steps=lambda grid: Steps.even(grid.shifters.step_rad),
    positions=lambda grid: shifts(grid) / grid.shifters.step_rad,
    shifts=lambda grid: grid.shifters.branch,
)


def with_shifter(net, **columns):
    grid = load(net)
    branch = np.flatnonzero(grid.branches.id == f"trafo {SHIFTER}")
    shifters = Shifters(np.array([1]), np.array(["booster"]), branch, **columns)
    grid = replace(grid, taps=replace(grid.taps, locked=grid.taps.branch == branch))
    return GridWithShifters(**vars(grid), shifters=shifters)


def shifted(net, degrees):
    net = deepcopy(net)
    net.trafo.loc[SHIFTER, "shift_degree"] = degrees
    pp.runpp(net, numba=False, tolerance_mva=1e-9, calculate_voltage_angles=True)
    return net


def losses_at(net, degrees):
    solved = shifted(net, degrees)
    return solved.res_line.pl_mw.sum() + solved.res_trafo.pl_mw.sum()


def angle(result):
    (row,) = result.to_dict()["shifters"]
    return row["shift_degree"]


def test_new_tables_follow_their_buses_and_branches(net):
    grid = with_shifter(net)
    grid = replace(grid, batteries=grid.loads.take(grid.loads.name == "battery"))
    cut = keep_buses(grid, grid.buses.id != 2)
    assert cut.buses.id[cut.batteries.bus].tolist() == [13]
    assert cut.branches.id[cut.shifters.branch].tolist() == [f"trafo {SHIFTER}"]


def test_each_row_of_a_shared_batch_sets_it_for_itself(net):
    hours = pd.DataFrame({"load_scale": [0.7, 1.0]})
    batch = orpf.batch(with_battery(net), profile=hours, shared="taps", taps="continuous", **HELD)
    assert batch.counts == {"optimal": 2} and np.ptp(batch.setpoints.filter(like="load").to_numpy()) > 1


class TestPhaseShifter:
    @pytest.fixture(autouse=True)
    def shifter_kind(self, kind):
        kinds.KINDS[-1] = SHIFTERS

    @pytest.fixture(scope="class")
    @classmethod
    def net(cls, net):
        return shifted(net, 8 * STEP_DEGREE)

    @pytest.fixture(scope="class")
    @classmethod
    def scan(cls, net):
        steps = np.arange(-MOST_DEGREE, MOST_DEGREE + 0.1, STEP_DEGREE)
        return pd.Series({degrees: losses_at(net, degrees) for degrees in steps})

    def test_it_is_optimised(self, net, scan):
        result = orpf.solve(with_shifter(net), **HELD)
        assert result.status == "optimal" and "booster" in str(result)
        assert abs(scan.idxmin()) < MOST_DEGREE and result.losses_mw < scan.min()
        assert result.losses_mw == pytest.approx(losses_at(net, angle(result)), abs=1e-4)
        assert all(losses_at(net, angle(result) + side) > result.losses_mw for side in (-0.1, 0.1))

    def test_its_derivatives_match_finite_differences(self, net):
        """Beside free taps and shunts, under ratings, in the L-index's copy, and shared by two states."""
        setup = Setup(
            taps="continuous", shunts="continuous", flow_limits=True, objective={"losses": 1, "l_index": 1}
        )
        grid = with_shifter(net)
        grid = replace(grid, branches=replace(grid.branches, from_rating_pu=0.5, to_rating_pu=0.4))
        grid = with_limits(grid, setup)
        states = [WeightedState(grid), WeightedState(grid.with_load_scale(0.8), 0.0)]
        problem = GridProblem(grid, setup).with_states(states, [Shared(("taps", "shunts", "shifters"))])
        first, second = (each.variables[problem.controls.rows["shifters"]] for each in problem.scenarios)
        assert first == second and first in problem.structure.hessian_columns
        check_derivatives(problem, np.random.default_rng(0))

    def test_it_relieves_an_overload(self, net):
        rated = deepcopy(net)
        free = orpf.solve(with_shifter(net), **HELD)
        loading = shifted(net, angle(free)).res_trafo.loading_percent[SHIFTER]
        rated.trafo.loc[SHIFTER, "max_loading_percent"] = 0.8 * loading
        result = orpf.solve(with_shifter(rated), flow_limits=True, **HELD)
        assert result.status == "optimal"
        assert shifted(net, angle(result)).res_trafo.loading_percent[SHIFTER] == pytest.approx(
            0.8 * loading, rel=1e-4
        )

    def test_the_l_index_follows_it(self, net):
        result = orpf.solve(with_shifter(net), objective="l_index", taps="continuous", **WIDE)
        assert result.status == "optimal"

    def test_the_binding_limits_name_its_range(self, net):
        result = orpf.solve(with_shifter(net, min_rad=np.radians(4.0)), **HELD)
        (limit,) = (each for each in result.binding if each.element == "shifter")
        assert (limit.limit, limit.value, limit.unit) == ("min_shift_degree", pytest.approx(4.0), "degrees")
        assert limit.saving_mw_per_unit == pytest.approx(losses_at(net, 4.5) - losses_at(net, 3.5), rel=1e-2)

    def test_it_ends_on_the_best_of_its_steps(self, net, scan):
        result = orpf.solve(with_shifter(net, discrete=True), **HELD)
        assert result.status == "optimal" and angle(result) == pytest.approx(scan.idxmin())
        assert result.losses_mw == pytest.approx(scan.min(), abs=1e-4)

    @pytest.mark.parametrize("discrete", [False, True])
    def test_it_is_among_the_actions(self, net, scan, discrete):
        result = orpf.solve(with_shifter(net, discrete=discrete), max_actions=1, **HELD)
        (action,) = result.actions
        assert result.status == "optimal" and action["element"] == "shifter"
        assert action["losses_mw"] == pytest.approx(losses_at(net, action["to"]), abs=1e-4)
        assert action["losses_mw"] < scan.min() + 1e-4

    def test_it_keeps_a_rating_after_an_outage(self, net):
        rated, cut = deepcopy(net), deepcopy(net)
        line = cut.line.index[(cut.line.from_bus == 3) & (cut.line.to_bus == 4)][0]
        cut.line.loc[line, "in_service"] = False

        def loading(result):
            return shifted(cut, angle(result)).res_trafo.loading_percent[SHIFTER]

        limit = rated.trafo.loc[SHIFTER, "max_loading_percent"] = 0.9 * loading(
            orpf.solve(with_shifter(net), **HELD)
        )
        result = orpf.solve(with_shifter(rated), secure=[f"line {line}"], flow_limits=True, **HELD)
        assert result.status == "optimal" and loading(result) == pytest.approx(limit, rel=1e-3)

    def test_the_evaluator_follows_it(self, net, scan):
        found = orpf.evaluator(with_shifter(net), **HELD)(scan.index.to_numpy()[:, None])
        assert found.losses_mw == pytest.approx(scan.to_numpy(), abs=1e-6)

    def test_the_verification_finds_a_wrong_branch(self, net):
        kinds.KINDS[-1] = replace(SHIFTERS, shifts=lambda grid: grid.shifters.branch - 1)
        assert orpf.solve(with_shifter(net), **HELD).status != "optimal"

    def test_a_free_ratio_on_its_branch_is_refused(self, net):
        grid = with_shifter(net)
        with pytest.raises(orpf.InputError, match=f"trafo {SHIFTER}: only one ratio or shift"):
            orpf.solve(replace(grid, taps=replace(grid.taps, locked=False)), taps="continuous", **WIDE)
