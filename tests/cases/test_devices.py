"""pandapower's voltage-dependent loads, converters, tables and options, against `runpp`."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
import pytest
from cases.grids import SAMPLES, net_named, runpp
from control_grids import substation

import orpf
from orpf.cases import load
from orpf.power_flow import power_flow


def zip_loads(net):
    net.load[["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]] = (
        40,
        30,
        10,
        80,
    )


def mixed_zip_loads(net):
    zip_loads(net)
    pp.create_load(net, 2, 1, 0.2)
    pp.create_sgen(net, 2, 2, 0.3, controllable=True, min_q_mvar=-1, max_q_mvar=1)


def svc(net):
    pp.create_svc(net, 2, 100, -200, 0.99, 135)


def fixed_svc(net):
    pp.create_svc(net, 2, 100, -200, 0.99, 140, controllable=False)


def ssc(net):
    pp.create_ssc(net, 2, 0, 5, 0.99)


def vsc(net):
    first, second = (pp.create_bus_dc(net, 30) for _ in range(2))
    pp.create_line_dc_from_parameters(net, first, second, 10, 0.1, 1)
    pp.create_vsc(
        net,
        1,
        first,
        0,
        2,
        0.1,
        control_mode_ac="q_mvar",
        control_value_ac=0.5,
        control_mode_dc="vm_pu",
        control_value_dc=1,
    )
    pp.create_vsc(net, 2, second, 0, 2, 0.1, control_value_ac=0.99, control_value_dc=2)


def table(net, side="hv"):
    steps = np.arange(-4, 5)
    net.trafo[["tap_dependency_table", "id_characteristic_table", "tap_side"]] = True, 0, side
    columns = {"voltage_ratio": 1 + 0.015 * steps + 0.001 * steps**2, "vk_percent": 12 + 0.3 * steps}
    columns |= {"vkr_percent": 0.4 + 0.03 * np.abs(steps), "step": steps, "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, **columns})


def lv_table(net):
    table(net, "lv")


def scaled_sgen(net):
    pp.set_user_pf_options(net, enforce_q_lims=True)
    net.gen[["min_q_mvar", "max_q_mvar"]] = -30, 30
    pp.create_sgen(net, 2, 1, 3, scaling=0.5, controllable=True, min_q_mvar=-1, max_q_mvar=1)


def no_angles(net):
    pp.set_user_pf_options(net, calculate_voltage_angles=False)
    net.gen["in_service"] = False
    pp.create_ext_grid(net, 3, va_degree=10)


@pytest.mark.parametrize(
    "feature", [zip_loads, mixed_zip_loads, svc, fixed_svc, ssc, vsc, table, lv_table, scaled_sgen, no_angles]
)
@pytest.mark.parametrize("through_a_file", [False, True])
def test_runpp_agrees_before_and_after(feature, through_a_file, tmp_path):
    net = substation()
    feature(net)
    pp.to_json(net, tmp_path / "in.json")
    result = orpf.solve(
        tmp_path / "in.json" if through_a_file else net, taps="continuous", shunts="continuous"
    )
    assert result.status == "optimal" and result.base_losses_mw == pytest.approx(runpp(net), rel=2e-6)
    if through_a_file:
        result.save(tmp_path / "out.json")
        net = pp.from_json(tmp_path / "out.json")
    else:
        result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)
    np.testing.assert_allclose(net.res_bus.vm_pu, result.buses.vm_pu, atol=2e-6)
    if feature is zip_loads:
        assert result.load_mw == pytest.approx(net.res_load.p_mw.sum())


def test_the_best_position_of_a_tap_table():
    net = substation()
    table(net)
    losses = []
    for position in range(-4, 5):
        net.trafo["tap_pos"] = position
        losses.append(
            result.losses_mw if (result := orpf.solve(net, tol=1e-9)).status == "optimal" else np.inf
        )
    assert orpf.solve(net, taps="discrete", tol=1e-9).losses_mw == pytest.approx(min(losses), rel=1e-5)


def test_a_tap_with_pandapower_2_s_curve(tmp_path):
    result = orpf.solve(SAMPLES / "faults" / "tap_impedance_v2.json", taps="continuous")
    net = pp.from_json(SAMPLES / "faults" / "tap_impedance_v2.json")
    result.apply(net)
    assert result.taps.move.iloc[0] and runpp(net) == pytest.approx(result.losses_mw, rel=1e-6)


def test_an_svc_s_limit_is_a_susceptance():
    net = substation()
    pp.create_svc(net, 2, 400, -800, 0.99, 140)  # 0.5 Mvar either way, at 20 kV
    result = orpf.solve(net)
    assert result.generators.q_mvar["svc 0"] == pytest.approx(0.5 * result.buses.vm_pu[2] ** 2, rel=1e-4)


@pytest.mark.parametrize("name", ["case39", "case118", "case_illinois200"])
def test_todays_state_is_runpp_s_with_q_limits(name):
    net = getattr(networks, name)()
    net.load["q_mvar"] *= 1.01
    pp.set_user_pf_options(net, enforce_q_lims=True)
    flow = power_flow(load(net), q_limits=True)
    units, wanted = flow.grid.generators, flow.given.generators.vm_pu
    assert flow.limited and (
        units.q_pu[units.vm_pu < wanted - 1e-8] == pytest.approx(units.qmax_pu[units.vm_pu < wanted - 1e-8])
    )
    assert flow.losses_mw == pytest.approx(runpp(net), rel=1e-6)


def test_transformers_rated_by_power():
    net = substation()
    pp.set_user_pf_options(net, trafo_loading="power")
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.04
    result = orpf.solve(net, taps="continuous")
    result.apply(net)
    runpp(net)
    assert result.branches.loading_percent["trafo 0"] == pytest.approx(
        net.res_trafo.loading_percent[0], rel=1e-5
    )


def test_limits_of_zero_on_an_ext_grid_mean_no_exchange():
    net = substation()
    net.ext_grid[["min_q_mvar", "max_q_mvar"]] = 0.0
    keywords = {"taps": "continuous", "shunts": "continuous"}
    assert orpf.solve(net, controllable="source", **keywords).generators.q_mvar[
        "ext_grid 0"
    ] == pytest.approx(0, abs=1e-5)
    assert orpf.solve(net, **keywords).if_held["generators"] == ["ext_grid 0"]


@pytest.mark.parametrize("seed", range(4))
def test_a_saved_net_has_the_promised_losses(seed, tmp_path):
    net, rng = net_named("feeder"), np.random.default_rng(seed)
    net.load[["p_mw", "q_mvar"]] *= rng.uniform(0.5, 1.1, (len(net.load), 2))
    net.load["const_z_p_percent"] = rng.uniform(0, 60, len(net.load))
    result = orpf.solve(net, taps="continuous", shunts="continuous")
    result.save(tmp_path / "out.json")
    assert runpp(pp.from_json(tmp_path / "out.json")) == pytest.approx(result.losses_mw, rel=1e-5)


def test_a_file_of_pandapower_1(tmp_path):
    def columns(**values):
        return {key: {str(row): cell for row, cell in enumerate(cells)} for key, cells in values.items()}

    live = {"in_service": [True], "name": [None]}
    line = {
        "length_km": [5],
        "r_ohm_per_km": [0.2],
        "x_ohm_per_km": [0.1],
        "c_nf_per_km": [0],
        "max_i_ka": [0.4],
    }
    content = {
        "parameters": {"parameter": {"name": "", "version": 1.5, "f_hz": 50.0, "sn_kva": 1000.0}},
        "bus": columns(
            vn_kv=[20, 20], in_service=[True, True], name=["a", "b"], type=["b", "b"], zone=[None, None]
        ),
        "ext_grid": columns(bus=[0], vm_pu=[1.0], va_degree=[0], **live),
        "load": columns(bus=[1], p_kw=[3000], q_kvar=[500], scaling=[1], sn_kva=[None], type=[None], **live),
        "sgen": columns(bus=[1], p_kw=[-1000], q_kvar=[0], scaling=[1], sn_kva=[None], type=[None], **live),
        "gen": columns(bus=[], p_kw=[], vm_pu=[], sn_kva=[], scaling=[], in_service=[]),
        "line": columns(from_bus=[0], to_bus=[1], df=[1], parallel=[1], **line, **live),
    }
    (tmp_path / "old.json").write_text(json.dumps(content))
    assert power_flow(load(tmp_path / "old.json")).losses_mw == pytest.approx(
        (2**2 + 0.5**2) / 19.886**2, rel=1e-3
    )
