"""A limit and an objective, added as docs/extending.md tells, reach every study."""

import re
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest

import orpf
from orpf.formulation.limits import LIMITS
from orpf.formulation.objectives import OBJECTIVES
from orpf.formulation.terms.linear import Quadratic
from orpf.options.objectives import WEIGHTS

RING = Path(__file__).parent / "samples" / "ring.m"
PAGE = Path(__file__).parents[2] / "docs" / "extending.md"


@pytest.fixture
def limit():
    """The page's own example."""
    module = ModuleType("voltage_drop")
    exec(
        re.search(r'```python title="voltage_drop.py"\n(.*?)```', PAGE.read_text("utf-8"), re.DOTALL)[1],
        vars(module),
    )
    LIMITS.append(module)
    yield module
    LIMITS.remove(module)


def drop(result):
    vm, branches = result.buses.vm_pu, result.branches
    return (vm[branches.from_bus].to_numpy() - vm[branches.to_bus].to_numpy()).max()


def test_a_new_limit_binds_a_solve_and_its_actions(limit):
    limit.MOST_PU = 1.0
    free = orpf.solve(RING)
    limit.MOST_PU = drop(free) - 0.001
    result = orpf.solve(RING)
    assert result.status == "optimal" and drop(result) == pytest.approx(limit.MOST_PU, abs=1e-6)
    assert result.losses_mw > free.losses_mw and "drop" in {each.limit for each in result.binding}
    acted = orpf.solve(RING, max_actions=2)
    assert (
        acted.status == "optimal" and acted.saving_curve[0].violations and drop(acted) < limit.MOST_PU + 1e-6
    )
    assert {each.limit for each in orpf.solve(RING, max_actions=0).violations} == {"drop"}


def test_every_judge_of_a_power_flow_obeys_it(limit):
    one, today = pd.DataFrame({"load_scale": [1.0]}), {"V1": 1.02}
    for most, status in ((1.0, "feasible"), (0.02, "infeasible")):
        limit.MOST_PU = most
        evaluator = orpf.evaluator(RING)
        score = evaluator(evaluator.today)
        assert score.feasible == (status == "feasible") and "branch 2 drop" in evaluator.limits
        assert orpf.check(RING, today).status == status
        assert orpf.batch(RING, profile=one, hold=True).rows[0].status == status
        assert orpf.batch(RING, outages=["branch 4"], hold=True).rows[0].status == status
    buses = dict(zip(evaluator.buses, score.vm_pu, strict=True))
    assert score.violations[evaluator.limits.index("branch 2 drop")] == pytest.approx(
        buses[1] - buses[3] - 0.02
    )


def test_it_holds_after_an_outage(limit, tmp_path):
    def drop_without_branch_2(result):
        result.save(tmp_path / "saved.m")
        rules = {"branch": [{"id": 2, "in_service": False}]}
        return drop(orpf.solve(tmp_path / "saved.m", study=rules, max_actions=0, slack_q="free"))

    limit.MOST_PU = 1.0
    limit.MOST_PU = drop_without_branch_2(orpf.solve(RING)) - 0.0005
    result = orpf.solve(RING, secure=["branch 2"], emergency_band=(0.5, 1.5))
    assert result.security.secured == ("branch 2",) and result.security.binding[0].limit == "drop"
    assert limit.MOST_PU - 1e-4 < drop_without_branch_2(result) < limit.MOST_PU + 1e-6


def test_a_new_objective_has_a_flag_value_a_sweep_and_a_score(monkeypatch, orpf_command):
    module = ModuleType("flatness")
    module.UNIT, module.lacks = "pu", lambda grid: ""
    module.add = lambda scenario, weight: scenario.model.add(
        Quadratic(scenario.network.magnitudes, 1.0, np.full(5, weight))
    )
    module.measure = lambda state: float(np.sum((state.grid.buses.vm_pu - 1) ** 2))
    monkeypatch.setitem(WEIGHTS, "flatness", "per pu²")
    monkeypatch.setitem(OBJECTIVES, "flatness", module)
    result = orpf.solve(RING, objective="flatness")
    assert result.objective_value == pytest.approx(((result.buses.vm_pu - 1) ** 2).sum())
    assert result.status == "optimal" and result.objective_value < result.base_objective_value
    assert "flatness = 0.0" in orpf_command("init", RING, "--out", "-")[1]
    assert orpf_command("sweep", RING, "--vary", "flatness=1,100")[0] == 0
    evaluator = orpf.evaluator(RING, objective="flatness")
    assert evaluator(evaluator.today).objective == pytest.approx(result.base_objective_value)
