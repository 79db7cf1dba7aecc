"""What the searches do to save time on large grids must not change what they find."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import orpf
from orpf.cases import load
from orpf.formulation.network.admittances import Mesh
from orpf.inputs.request import read_options
from orpf.power_flow import Flows, many
from orpf.power_flow.case import Case
from orpf.power_flow.judge import Judge
from orpf.power_flow.slopes import turns
from orpf.search import steps
from orpf.search.outages import search
from orpf.search.outages.guard import Guard
from orpf.search.outages.screening import Screen
from orpf.search.outages.watch import Watch
from orpf.studies.security.stage import outage_list
from orpf.studies.solve.run import problem_of

DISCRETE = {"taps": "discrete", "independent_taps": True, "slack_q": "free"}


@pytest.mark.parametrize(("case", "proved_mw"), [("ieee30", 17.83432), ("ieee57", 24.55184)])
def test_rough_trials_end_on_a_verified_setting_near_the_proved_optimum(case, proved_mw, monkeypatch):
    monkeypatch.setattr(steps, "_MANY", 0)
    result = orpf.solve(case, **DISCRETE)
    assert result.status == "optimal" and result.solution.residuals.worst <= 1e-6
    assert proved_mw - 1e-4 <= result.losses_mw <= proved_mw * 1.001


def test_a_dead_end_of_the_rough_fixing_is_tried_again_exactly(monkeypatch):
    exact, solve = orpf.solve("ieee57", **DISCRETE), steps.Trials.solve

    def failing_if_rough(self, near, low, high, tol=None, **more):
        node = solve(self, near, low, high, tol, **more)
        is_rough = tol is not None and tol > 1e-6
        return replace(node, solution=replace(node.solution, status="infeasible")) if is_rough else node

    monkeypatch.setattr(steps, "_MANY", 0)
    monkeypatch.setattr(steps.Trials, "solve", failing_if_rough)
    monkeypatch.setattr(steps.Way, "_round", lambda self: None)
    result = orpf.solve("ieee57", **DISCRETE)
    assert (result.status, result.losses_mw) == ("optimal", pytest.approx(exact.losses_mw, rel=2e-3))


def test_a_second_look_at_the_doubtful_outages_spares_a_full_screening(monkeypatch):
    options = {"secure": "branches", "emergency_band": (0.94, 1.052), "slack_q": "free", "violation_price": 0}
    screenings, replays, whole = [], Screen.replays, orpf.solve("ieee118", **options)
    late = whole.security.binding[0].outage

    def counted(self, outages, roughly=False):
        screenings.append(150 < len(outages) < 186 and not roughly)
        return replays(self, outages, roughly)

    def solved(is_doubtful):
        """Solve as if a binding outage had been well within its limits at first."""

        def surveyed(answer, run, roughly):
            guard = search.surveyed(answer, run, roughly).guard
            missed = tuple(each for each in guard.watched if each.label == late)
            watched = tuple(each for each in guard.watched if each not in missed)
            return replace(answer, guard=replace(guard, watched=watched, doubtful=missed * is_doubtful))

        monkeypatch.setattr("orpf.studies.security.stage.surveyed", surveyed)
        screenings.clear()
        result = orpf.solve("ieee118", **options)
        assert result.security.secured == whole.security.secured
        assert result.losses_mw == pytest.approx(whole.losses_mw, rel=1e-5)
        return sum(screenings)

    monkeypatch.setattr(Screen, "replays", counted)
    assert (solved(is_doubtful=False), solved(is_doubtful=True)) == (2, 1)


def test_a_forecast_is_the_first_order_change_of_the_replayed_outages():
    options = read_options(
        secure="branches", emergency_band=(0.98, 1.1), slack_q="free", taps="continuous", shunts="continuous"
    )
    problem = problem_of(load("ieee30"), options.setup)
    outages, judge = outage_list(problem, 1e-8), Judge(problem, q_limits=True)
    watch, today = Watch(Guard(outages), outages.counted[1:]), judge(judge.vector.today)
    forecast = watch.forecast(judge.as_set(today), judge.vector, today.values)
    before = watch.past(judge.as_set(today))[0]
    assert forecast.past(today.values)[0] == pytest.approx(before, abs=1e-9) and (before > 0).sum() > 3
    for step in 1e-4 * np.eye(len(judge.vector)):
        after = watch.past(judge.as_set(judge(today.values - step)))[0]
        assert forecast.past(today.values - step)[0] == pytest.approx(after, abs=3e-7)


def test_the_pivots_tell_a_sagging_flow_from_its_collapsed_twin():
    grid = load("ieee14").with_load_scale(3.8)
    flows = Flows(grid, Mesh(grid), q_limits=False)
    upper = flows.solve()
    low = upper.voltages.copy()
    low[1::2] = np.where(grid.regulated, low[1::2], 0.8 * low[1::2])
    low[0::2] *= 1.4
    lower = flows.continued(upper._replace(voltages=low), flows.network, flows.plants, lowest_pu=0.1)
    assert lower.voltages[1::2].min() < upper.voltages[1::2].min() - 0.05 < 0.75
    assert (turns(flows, Case(), upper), turns(flows, Case(), lower)) == (0, 1)


def test_a_sagging_outage_is_not_solved_again_and_is_the_flow_of_its_own_grid(monkeypatch):
    grid = load("ieee30").with_load_scale(1.35)
    flows, cases = Flows(grid, Mesh(grid)), [Case((row,)) for row in range(12)]
    start, afresh, again = flows.solve(), many._solve_afresh, []
    monkeypatch.setattr(many, "_solve_afresh", lambda *given: again.append(given[2]) or afresh(*given))
    points = list(many.solve_many(flows, start, cases))
    sagging = [
        (case, point)
        for case, point in zip(cases, points, strict=True)
        if case not in again and point.voltages[1::2].min() < 0.8
    ]
    assert sagging
    for case, point in sagging:
        assert point.voltages == pytest.approx(afresh(flows, start, case).voltages, abs=1e-7)


def test_a_long_sum_does_not_depend_on_the_threads():
    code = (
        "import numpy as n, orpf.arrays as a; print(a.dot(*n.random.default_rng(0).normal(size=(2, 10**6))))"
    )
    sums = {
        subprocess.check_output(
            [sys.executable, "-c", code], env=os.environ | {"OPENBLAS_NUM_THREADS": count}
        )
        for count in "12"
    }
    assert len(sums) == 1
