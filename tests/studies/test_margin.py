"""The margin to voltage collapse, against closed forms, an independent model and pandapower."""

from copy import deepcopy
from dataclasses import replace
from math import hypot

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import orpf
from orpf.cases import load
from orpf.grid.outages import Outage
from orpf.power_flow.continuation import Growing
from orpf.search.verify import verify


def two_buses(p_mw=50.0, q_mvar=20.0, **load_model):
    """A load behind 0.5 pu of reactance, on 100 MVA."""
    net = pp.create_empty_network(sn_mva=100)
    pp.create_buses(net, 2, 100, min_vm_pu=0.5, max_vm_pu=1.0)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, 50, 0, 10)
    pp.create_load(net, 1, p_mw, q_mvar, **load_model)
    return net


def has_flow(given, scale):
    net = deepcopy(given)
    for share in (1.0, *(scale - (scale - 1) / 3**k for k in range(1, 5)), scale):
        for kind, columns in (("load", ["p_mw", "q_mvar"]), ("gen", ["p_mw"]), ("sgen", ["p_mw"])):
            net[kind][columns] = share * given[kind][columns]
        try:
            pp.runpp(net, enforce_q_lims=True, init="auto" if share == 1 else "results", max_iteration=40)
        except pp.LoadflowNotConverged:
            return False
    return True


@pytest.mark.parametrize(
    ("case", "today", "after"),  # from an independent power flow
    [
        ("ieee14", 0.77799, 0.75060),
        ("ieee30", 0.54674, 0.52380),
        ("ieee57", 0.61683, 0.62755),
        ("ieee118", 1.08093, 1.13047),
    ],
)
def test_the_margins_are_those_of_an_independent_power_flow(case, today, after):
    content = orpf.solve(case, margin=True).to_dict()
    assert (content["today_load_margin"], content["load_margin"]) == pytest.approx((today, after), abs=5e-5)


@pytest.mark.parametrize("p_mw", [50.0, 90.0])  # the second has no power flow, so its margin is negative
def test_the_nose_of_two_buses_has_a_closed_form(p_mw):
    largest = 1 / (2 * 0.5 * (0.2 + hypot(p_mw / 100, 0.2)))
    assert Growing(load(two_buses(p_mw))).curve().margin == pytest.approx(largest - 1, abs=1e-5)


def test_a_q_limit_can_bring_the_collapse_at_once():
    net = two_buses(100.0, 0.0)
    pp.create_gen(net, 1, 0.0, min_q_mvar=-150, max_q_mvar=150)
    # It holds 1 pu until cos δ = 1 − 0.5·1.5. Held at that Q, the nose would lie further on, above 1 pu.
    found = orpf.solve(net, margin=True).margin.today
    assert found.margin == pytest.approx(2 * (1 - 0.25**2) ** 0.5 - 1, abs=1e-5)
    assert found.limiting_generator == "gen 0"


def test_a_grid_with_nothing_to_grow_never_collapses():
    result = orpf.solve(two_buses(0.0, 0.0), margin=True, objective="voltage_deviation")
    assert result.load_margin == float("inf") and result.to_dict()["load_margin"] is None
    assert "more than 10,000%" in str(result)


def test_a_load_that_goes_with_the_voltage_grows_in_that_part_too():
    net = two_buses(50.0, 0.0, const_z_p_percent=50)
    scale = 1 + Growing(load(net)).curve().margin
    # The admittance 0.25·s is part of the source, which then feeds 0.25·s at the nose.
    impedance, source = 0.5j / (1 + 0.125j * scale), 1 / abs(1 + 0.125j * scale)
    assert 0.25 * scale == pytest.approx(source**2 / (2 * (impedance.real + abs(impedance))), abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"taps": "discrete"}, {"secure": "branches"}, {"method": "ipopt"}])
def test_a_least_margin_is_kept_and_no_more(options):
    asked = {"vmax": 1.1, "objective": "voltage-deviation"} | options
    assert orpf.solve("ieee14", margin=True, **asked).load_margin < 0.849
    result = orpf.solve("ieee14", min_margin=0.85, **asked)
    assert result.status == "optimal" and result.load_margin == pytest.approx(0.85, abs=2e-5)
    assert ("limit", "load margin") in [each[:2] for each in result.binding]


def test_pandapower_has_a_flow_just_below_the_least_margin_and_none_above():
    net = pn.case14()
    result = orpf.solve(net, vmax=1.1, slack_q="free", objective="voltage-deviation", min_margin=0.85)
    result.apply(net)
    assert has_flow(net, 1.849) and not has_flow(net, 1.851)


def test_a_margin_that_is_there_anyway_costs_nothing():
    assert orpf.solve("ieee118", min_margin=0.5).losses_mw == pytest.approx(119.128143, abs=1e-4)


def test_a_margin_out_of_reach_is_infeasible_or_gives_way():
    failed, best = (orpf.solve("ieee14", min_margin=0.9, soft_limits=soft) for soft in (False, True))
    assert failed.status == "infeasible" and any("--min-margin 0.75:" in each for each in failed.advice)
    assert best.status == "best_effort" and [each.id for each in best.violations] == ["load margin"]
    assert best.violations[0].amount == pytest.approx(0.9 - best.load_margin, abs=1e-5)
    assert not verify(best.grid, best.setup.with_options(min_margin=0.75), 1e-6, 100).violations


def test_a_source_beside_a_plant_is_a_control_for_the_margin():
    net = pn.case30()
    pp.create_sgens(net, [21, 22, 26], 5.0, controllable=True, min_q_mvar=-30, max_q_mvar=30)
    result = orpf.solve(net, min_margin=2.5)
    assert result.status == "optimal" and result.load_margin == pytest.approx(2.5, abs=2e-5)
    result.apply(net)
    pp.runpp(net, enforce_q_lims=True)
    assert net.res_bus.vm_pu.values == pytest.approx(result.buses.vm_pu.values, abs=1e-5)


@pytest.mark.parametrize(("least", "status"), [(1.33, "optimal"), (1.44, "not_converged")])
def test_a_stressed_state_that_counts_on_a_plant_which_leaves_its_team_is_corrected(least, status):
    grid = load("ieee14")
    units = grid.generators.with_values([2, 4], remote=3, vm_pu=1.03, qmin_pu=-3.0, qmax_pu=3.0)
    grid = replace(grid, generators=units)
    assert orpf.solve(grid, margin=True).load_margin > least  # so "infeasible" would be false
    result = orpf.solve(grid, objective="voltage-deviation", min_margin=least)
    assert result.status == status and result.solves > 1
    assert status != "optimal" or result.load_margin == pytest.approx(least, abs=2e-5)


def test_todays_margin_needs_no_answer():
    result = orpf.solve("ieee57", vmin=0.95, vmax=1.05, margin=True)
    assert (result.status, result.load_margin) == ("infeasible", None)
    assert result.today_load_margin == pytest.approx(0.61683, abs=5e-5)
    assert "61.68% at today's set-points" in str(result)


def test_the_least_margin_over_the_outages_is_that_of_following_each():
    result = orpf.solve("ieee30", margin=True, secure="branches")
    for grid, found in ((result.grid, result.margin.after_outages), (load("ieee30"), result.margin[-1])):
        each = [Growing(Outage("", (k,)).apply(grid)[0]).curve().margin for k in range(len(grid.branches))]
        assert found.margin == pytest.approx(min(each), abs=1e-5)
        assert found.outage == f"branch {grid.branches.id[each.index(min(each))]}"
    assert result.outage_load_margin == result.margin.after_outages.margin < result.load_margin


def test_a_batch_has_each_rows_margin_and_the_least():
    batch = orpf.batch("ieee14", profile=pd.DataFrame({"load_scale": [0.5, 1.0]}), margin=True)
    assert batch.results.today_load_margin.tolist() == pytest.approx([2.55599, 0.77799], abs=1e-4)
    assert batch.to_dict()["load_margin"] == pytest.approx(0.7506, abs=1e-4)
    assert "the least is 75.06% after (2)" in str(batch)


def test_every_output_has_the_curves_and_the_weakest_bus(orpf_command, tmp_path):
    plot = tmp_path / "pv.svg"
    flags = "--margin", "--out", str(tmp_path), "--plot", str(plot), "--figure", "margin"
    _, out, _ = orpf_command("solve", "ieee30", *flags)
    curves = pd.read_csv(tmp_path / "pv_curves.csv")
    assert "52.38% after, and by 54.68% before" in out and plot.exists() and set(curves.bus) == {30}
    ends = curves.groupby("set_points").load_growth.max().to_dict()
    assert ends == pytest.approx({"before": 0.54674, "after": 0.5238}, abs=5e-5)
    orpf_command("report", "ieee30", "--margin", "--out", str(page := tmp_path / "page.html"))
    assert "PV curves of bus 30" in page.read_text(encoding="utf-8")


def test_a_percentage_is_refused():
    with pytest.raises(orpf.InputError, match=r"for 85%, give 0\.85"):
        orpf.solve("ieee14", min_margin=85)
