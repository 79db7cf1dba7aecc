"""One area of a grid, with neighbours that behave as they do today. pandapower replays the answers."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pypowsybl as powsybl
import pytest
from reference import grid_of

import orpf
from orpf.formulation.setup import Setup
from orpf.search.verify import verify

AT_LIMIT = Path(__file__).parent / "samples" / "neighbour_at_limit.m"


def replayed(net):
    pp.runpp(net, enforce_q_lims=True, tolerance_mva=1e-9)
    return net


def area_losses(net, zone):
    inside = (net.bus.zone == zone).astype(float)
    ends = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus")}
    shares = {kind: sum(inside[net[kind][end]].values for end in own) / 2 for kind, own in ends.items()}
    return sum(shares[kind] @ net[f"res_{kind}"].pl_mw for kind in ends)


def past_band(net, widening=0.0):
    vm = net.res_bus.vm_pu
    return (np.maximum(net.bus.min_vm_pu - vm, vm - net.bus.max_vm_pu) - widening).clip(lower=0)


@pytest.mark.parametrize(
    ("case", "area", "today", "least"),  # from an independent model: CasADi with Ipopt
    [("case39", 2, 11.292230, 11.104832), ("case_ACTIVSg2000", 7, 349.950071, 315.279152)],
)
def test_the_losses_are_those_of_an_independent_model(case, area, today, least):
    result = orpf.solve(grid_of(case), area=area, slack_q="free")
    assert result.status == "optimal"
    assert (result.today_area_losses_mw, result.area_losses_mw) == pytest.approx((today, least), abs=2e-4)
    assert result.to_dict()["area_losses_mw"] == pytest.approx(result.objective_value)


@pytest.mark.parametrize("zone", [1, 2, 3])
@pytest.mark.parametrize("options", [{}, {"taps": "discrete"}, {"max_actions": 2}])
def test_pandapower_confirms_the_losses_and_that_the_neighbours_are_no_worse_off(zone, options):
    today = replayed(pn.case39())
    result, net = orpf.solve(today, area={"zone": zone}, **options), deepcopy(today)
    result.apply(net)
    replayed(net)
    outside = net.bus.zone != zone
    assert result.status == "optimal"
    assert result.area_losses_mw == pytest.approx(area_losses(net, zone), abs=1e-3)
    assert result.today_area_losses_mw == pytest.approx(area_losses(today, zone), abs=1e-5)
    assert result.losses_mw == pytest.approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), abs=1e-3)
    for kind in ("gen", "ext_grid"):
        theirs = outside[net[kind].bus].values
        assert net[kind].vm_pu[theirs].tolist() == today[kind].vm_pu[theirs].tolist()
    theirs = outside[net.trafo.hv_bus].values | outside[net.trafo.lv_bus].values
    assert net.trafo.tap_pos[theirs].equals(today.trafo.tap_pos[theirs])
    assert (past_band(net) <= past_band(today) * outside + 2e-6).all()
    assert result.buses.vmax_pu.max() == 1.06  # the true limit, although bus 35 is above it today


def test_a_neighbour_at_its_q_limit_leaves_its_set_point():
    fixed, today = ({"generator": [{"id": 2, "control": mode}]} for mode in ("fixed", "today"))
    assert orpf.solve(AT_LIMIT, study=fixed).status == "infeasible"
    for result in (orpf.solve(AT_LIMIT, area=1), orpf.solve(AT_LIMIT, study=today)):
        assert result.status == "optimal"
        assert result.generators.vm_pu[2] == 1.04 and result.buses.vm_pu[3] < 1.035
        assert result.generators.q_mvar[2] == pytest.approx(10, abs=1e-4)


def test_the_verification_sees_a_neighbour_that_is_neither_at_its_set_point_nor_at_a_limit():
    result = orpf.solve(grid_of("case39"), area=2)
    moved = replace(result.grid, generators=result.grid.generators.with_values(2, vm_pu=1.0))
    assert not verify(result.grid, Setup(), 1e-6, 100, result.grid).violations
    assert [each[:3] for each in verify(moved, Setup(), 1e-6, 100, moved).violations] == [
        ("generator", 3, "set_point")
    ]


def test_only_the_areas_own_limits_give_way():
    today = replayed(pn.case39())
    today.bus["max_vm_pu"] = 1.03
    assert orpf.solve(today, area={"zone": 2}).status == "infeasible"
    result, net = orpf.solve(today, area={"zone": 2}, soft_limits=True), deepcopy(today)
    result.apply(net)
    outside = net.bus.zone != 2
    assert result.status == "best_effort" and not outside[[each.id for each in result.violations]].any()
    assert (past_band(replayed(net)) <= past_band(today) + 2e-6)[outside].all()
    standing = {each.id: each.today for each in result.area.breaches_outside}
    assert standing == pytest.approx(past_band(today)[outside].loc[lambda past: past > 0].to_dict())


def test_after_an_outage_no_breach_outside_grows():
    today, lines = pn.case39(), [0, 2, 5, 9, 14, 20, 26]
    secure = {"secure": [f"line {k}" for k in lines], "emergency_band": (0.94, 1.06), "slack_q": "free"}
    result, net = orpf.solve(today, area={"zone": 1}, **secure), deepcopy(today)
    result.apply(net)
    assert result.security.counts.secure == len(lines) and result.area.outages_broken_outside
    for line in lines:
        for each in (today, net):
            each.line["in_service"] = each.line.index != line
        allowed = past_band(replayed(today)) * (net.bus.zone != 1)
        assert (past_band(replayed(net)) <= allowed + 1e-5).all()


def test_a_neighbours_breach_after_an_outage_does_not_grow_to_ease_the_areas_own():
    outages, band = ["branch 11", "branch 29", "branch 54"], (0.95, 1.05)
    result = orpf.solve(grid_of("case_RTS_GMLC"), area=1, secure=outages, emergency_band=band)
    broken = [limit for each in result.security.left_out for limit in each.blocked_by]
    assert broken and all(each.id < 200 for each in broken if each.element == "bus")


def test_no_saving_is_promised_outside_the_area():
    result = orpf.solve(grid_of("case_RTS_GMLC"), area=3)
    assert result.buses.loss_mw_per_mvar.notna().tolist() == (result.buses.index > 300).tolist()
    assert all(each.id > 300 for each in result.binding if each.element == "bus")


def test_a_rule_cannot_free_a_neighbours_control_and_a_note_says_so():
    result = orpf.solve(AT_LIMIT, area=1, study={"generator": [{"control": "continuous"}]})
    assert result.generators.vm_pu[2] == 1.04
    assert "1 generator (2): outside the area, so held although a rule frees it" in result.notes


def test_a_saved_network_keeps_the_neighbours_targets():
    network = powsybl.network.create_eurostag_tutorial_example1_network()
    network.update_substations(id="P2", country="BE")
    before = network.get_ratio_tap_changers(attributes=["regulation_value"])
    orpf.solve(network, area="FR", soft_limits=True).apply(network)
    assert network.get_ratio_tap_changers(attributes=["regulation_value"]).equals(before)


def test_each_row_of_a_batch_has_its_own_today():
    scales, grid = [0.7, 1.0], grid_of("case39")
    batch = orpf.batch(grid, profile=pd.DataFrame({"load_scale": scales}), area="2,3")
    alone = [orpf.solve(grid, area=[2, 3], load_scale=scale) for scale in scales]
    for key in ("area_losses_mw", "today_area_losses_mw"):
        assert batch.results[key].tolist() == pytest.approx([getattr(each, key) for each in alone], abs=1e-5)
    assert batch.to_dict()["area_energy"]["losses_mwh"] == pytest.approx(batch.results.area_losses_mw.sum())
    assert "area 2 + 3 loses from" in str(batch)
    other = orpf.batch(grid, profile=pd.DataFrame({"load_scale": [1.0]}), area=2)
    assert other.results.breaches_outside.tolist() == [1] and "limits outside the area in 1" in str(other)


def test_a_three_winding_transformer_counts_by_its_ends_that_are_inside():
    net = pp.create_empty_network()
    for kv, zone in ((110, 1), (20, 1), (10, 2)):
        pp.create_load(net, pp.create_bus(net, kv, zone=zone, min_vm_pu=0.9, max_vm_pu=1.1), 10, 3)
    pp.create_ext_grid(net, 0)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    parts = [orpf.solve(net, area={"zone": zone}) for zone in (1, 2)]
    assert [each.area_losses_mw / each.losses_mw for each in parts] == pytest.approx([2 / 3, 1 / 3])


def test_the_summary_gives_the_area_and_the_whole_grid(orpf_command, tmp_path):
    _, out, _ = orpf_command("solve", str(AT_LIMIT), "--area", "1")
    assert "area 1 (2 buses, and half of 1 tie line) loses 0.67711 MW after" in out and "whole grid" in out
    study = tmp_path / "study.toml"
    orpf_command("init", str(AT_LIMIT), "--area", "1", "--area", "2", "--out", str(study))
    both = orpf.solve(study)
    assert both.area_losses_mw == pytest.approx(orpf.solve(AT_LIMIT).losses_mw, abs=1e-5)


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (orpf.solve, {"area": 3}, "no bus matches area = '3'.*There are: 1, 2"),
        (orpf.solve, {"area": {"country": "FR"}}, "country"),
        (orpf.certify, {"area": 1}, "certify cannot be combined with --area"),
        (orpf.certify, {"study": {"generator": [{"control": "today"}]}}, 'with control = "today"'),
    ],
)
def test_refusals_name_their_cause(job, options, message):
    with pytest.raises(orpf.InputError, match=message):
        job(AT_LIMIT, **options)
