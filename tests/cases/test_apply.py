"""After `apply`, pandapower's own power flow gives our answer."""

import copy

import numpy as np
import pandas as pd
import pytest
from cases.grids import net_named, runpp

import orpf
from orpf import InputError
from orpf.cases import apply_to_net, load

WIDE = {"vmin": 0.9, "vmax": 1.1}
NETS = {
    "example_multivoltage": WIDE,
    "mv_oberrhein": WIDE,
    "create_cigre_network_hv": WIDE,
    "create_cigre_network_mv": WIDE,
    "create_cigre_network_lv": WIDE,
    "case118": {},
    "1-MV-rural--0-sw": {},
    "1-HV-mixed--0-sw": {},
}


def assert_same_net(net, other):
    assert net.keys() == other.keys()
    for key, table in net.items():
        if isinstance(table, pd.DataFrame):
            assert table.equals(other[key]), key


@pytest.mark.parametrize("taps", ["fixed", "continuous"])
@pytest.mark.parametrize("name", NETS)
def test_runpp_gives_our_losses_and_voltages(name, taps):
    net = net_named(name)
    if "cigre" in name:  # these have no tap changers to free
        steps = {
            "tap_neutral": 0.0,
            "tap_pos": 0.0,
            "tap_min": -4.0,
            "tap_max": 4.0,
            "tap_step_percent": 1.25,
        }
        net.trafo = net.trafo.assign(tap_side="hv", tap_changer_type="Ratio", **steps)
    before = copy.deepcopy(net)
    result = orpf.solve(net, taps=taps, **NETS[name])
    assert result.status == "optimal"
    assert taps == "fixed" or len(result.taps)
    assert_same_net(net, before)
    result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)
    assert set(result.buses.index) == set(net.bus.index)
    np.testing.assert_allclose(net.res_bus.vm_pu[result.buses.index], result.buses.vm_pu, atol=1e-6, rtol=0)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_whole_positions_are_written_whole(side):
    net = net_named("feeder")
    net.trafo["tap_side"] = side
    net.shunt["step"] = net.shunt.step.astype(int)
    grid = load(net)
    apply_to_net(
        grid.with_tap_ratios(grid.tap_ratios - 7 * grid.taps.step).with_shunt_fractions(np.r_[0.6]), net
    )
    assert (net.trafo.tap_pos[0], net.shunt.step[0]) == (-7, 3)
    assert net.shunt.step.dtype == int


def test_discrete_controls_end_on_whole_steps():
    net = net_named("feeder")
    result = orpf.solve(net, taps="discrete", shunts="discrete")
    result.apply(net)
    assert net.trafo.tap_pos.item() in range(-9, 0)
    assert net.shunt.step.item() in range(2, 6)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)


def test_a_transformer_with_no_tap_changer_is_given_one():
    net = net_named("feeder")
    net.trafo[["tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent"]] = np.nan
    net.trafo[["tap_side", "tap_changer_type"]] = None
    net.trafo["vn_hv_kv"] = 115.0
    result = orpf.solve(net, taps="continuous")
    result.apply(net)
    assert net.trafo.tap_pos.item() in range(-15, 0)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)


def test_applying_twice_changes_nothing_more():
    net = net_named("feeder")
    result = orpf.solve(net, taps="continuous", shunts="continuous")
    result.apply(net)
    once = copy.deepcopy(net)
    result.apply(net)
    assert_same_net(net, once)


def test_a_builtins_answer_fits_pandapowers_copy_only_where_that_is_the_same_grid():
    result, net = orpf.solve("ieee14", taps="continuous"), net_named("case14")
    result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)
    with pytest.raises(InputError, match="its branches or shunts differ at bus"):
        orpf.solve("ieee118").apply(net_named("case118"))


def test_another_grid_is_refused_and_left_alone():
    result, net = orpf.solve(net_named("feeder"), taps="continuous"), net_named("feeder")
    net.line.loc[2, "length_km"] = 9
    before = copy.deepcopy(net)
    with pytest.raises(InputError, match="not the grid that was solved"):
        result.apply(net)
    assert_same_net(net, before)
    with pytest.raises(InputError, match="not to a str"):
        result.apply("feeder.json")
