"""Nine kinds of input that users of other tools report as breaking them."""

import numpy as np
import pandapower as pp
import pytest
from cases.grids import EXAMPLES, MATPOWER, assert_flow_is_pandapowers, base_losses, edited, net_named, runpp

import orpf
from orpf import InputError
from orpf.cases import load


def solved(net, **options):
    """Our answer, which pandapower's power flow confirms."""
    result = orpf.solve(net, **options)
    assert result.status == "optimal"
    result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)
    return result


@pytest.fixture
def net():
    return net_named("feeder")


@pytest.fixture(scope="module")
def optimum():
    return pytest.approx(orpf.solve(net_named("feeder"), taps="continuous").losses_mw, rel=1e-5)


@pytest.mark.parametrize("start", ["case", "flat"])
def test_a_shift_of_150_degrees(net, start):
    assert net.trafo.shift_degree.item() == 150
    shifted = solved(net, start=start)
    net.trafo["shift_degree"] = 0
    assert shifted.losses_mw == pytest.approx(solved(net, start=start).losses_mw, rel=1e-5)


def test_generators_out_of_service_among_others(net, optimum):
    ranged = {"controllable": True, "min_q_mvar": -5, "max_q_mvar": 5, "in_service": False}
    net.sgen.index = [7]
    pp.create_sgen(net, 4, 3, index=2, **ranged)
    pp.create_sgen(net, 8, 0, controllable=False, index=3)
    pp.create_gen(net, 6, 3, **ranged)
    result = solved(net, taps="continuous")
    assert result.losses_mw == optimum
    assert set(result.generators.index) == {"ext_grid 0", "sgen 7", "sgen 3"}
    assert net.sgen.q_mvar[[2, 3]].tolist() == [0, 0]


def test_the_first_generator_of_a_bus_is_offline(tmp_path):
    offline = "mpc.gen = [\n\t2\t70\t0\t9\t-9\t1.2\t100\t0\t100\t0;\n\t1\t0\t0\t9\t-9\t0.8\t100\t0\t100\t0;"
    path = edited(EXAMPLES / "valley.m", tmp_path, "mpc.gen = [", offline)
    assert base_losses(path) == base_losses(EXAMPLES / "valley.m")
    assert load(path).generators.id.tolist() == [3, 4, 5]
    assert base_losses(MATPOWER / "case2746wop.m") == pytest.approx(348.665579)  # PYPOWER's


def test_a_slack_whose_limits_exclude_its_set_point(net, optimum):
    net.ext_grid["vm_pu"] = 1.06
    assert_flow_is_pandapowers(net)
    assert solved(net, taps="continuous").losses_mw == optimum
    assert 1 - 1e-6 <= net.ext_grid.vm_pu.item() <= 1.02 + 1e-6


def test_a_slack_gen_and_no_ext_grid(net, optimum):
    net.ext_grid = net.ext_grid.iloc[:0]
    pp.create_gen(net, 0, 0, 1.01, slack=True)
    assert_flow_is_pandapowers(net)
    assert solved(net, taps="continuous").losses_mw == optimum


@pytest.mark.parametrize("dropped", [False, True])
def test_limits_missing_or_nan(net, dropped):
    for kind, quantity in (("bus", "vm_pu"), ("sgen", "q_mvar"), ("ext_grid", "q_mvar")):
        columns = [f"min_{quantity}", f"max_{quantity}"]
        net[kind] = (
            net[kind].drop(columns=columns) if dropped else net[kind].assign(**dict.fromkeys(columns, np.nan))
        )
    result = solved(net)
    assert result.buses.vm_pu.max() == pytest.approx(1.05, abs=1e-4)
    assert "0.95..1.05" in " ".join(result.notes)
    assert "sgen 0: controllable with no min_q_mvar or no max_q_mvar" in " ".join(result.notes)


def test_a_minimum_above_its_maximum(net):
    net.bus.loc[4, "min_vm_pu"] = 1.06
    with pytest.raises(InputError, match=r"bus 4: its min_vm_pu, 1\.06, is above its max_vm_pu, 1\.05"):
        orpf.solve(net)


def test_a_negative_tap_step(net, optimum):
    net.trafo["tap_step_percent"] = -1.5
    assert solved(net, taps="continuous").losses_mw == optimum
    assert net.trafo.tap_pos.item() > 1


def test_a_tap_changer_type_left_unset(net, optimum):
    net.trafo["tap_changer_type"], net.trafo["tap_pos"] = None, 4
    assert "tap_changer_type is unset" in assert_flow_is_pandapowers(net).notes[0]
    assert solved(net, taps="continuous").losses_mw == optimum


def test_a_slack_bus_with_no_generator(tmp_path):
    row = "\t1.02\t10\t1\t20\t0;"
    with pytest.raises(InputError, match="slack bus 1 has no generator in service, and there is no PV bus"):
        load(edited(EXAMPLES / "weak_feeder.m", tmp_path, row, row.replace("\t1\t", "\t0\t")))
    grid = load(edited(EXAMPLES / "valley.m", tmp_path, "1.01\t300\t1", "1.01\t300\t0"))
    assert grid.buses.id[grid.buses.is_slack].tolist() == [2]
    assert "so bus 2, the first PV bus, is the slack" in grid.notes[0]


def test_a_simbench_grid_with_controllable_sgens():
    net = net_named("1-MV-rural--0-sw")
    fixed = orpf.solve(net).losses_mw
    limit = 0.33 * net.sgen.p_mw
    net.sgen["controllable"], net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = True, -limit, limit
    assert solved(net).losses_mw < 0.99 * fixed
    assert (net.sgen.q_mvar.abs() <= limit + 1e-5).all()


@pytest.mark.parametrize("sn_mva", [0.01, 100, 10_000])
def test_another_base_power(net, optimum, sn_mva):
    net.sn_mva = sn_mva
    assert orpf.solve(net, taps="continuous").losses_mw == optimum


@pytest.mark.parametrize("scaling", [0.02, 0])
def test_load_far_below_nominal(net, scaling):
    net.load["scaling"], net.sgen["p_mw"] = scaling, 0.0
    result = solved(net, taps="continuous", shunts="continuous")
    assert result.losses_mw < result.base_losses_mw
