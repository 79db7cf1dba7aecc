"""A net's power-flow options, fixed STATCOMs, reversed taps and users' own classes, against `runpp`."""

import json
import sys
from copy import deepcopy
from functools import cache

import numpy as np
import openpyxl
import pandapower as pp
import pytest
from cases.grids import SAMPLES, assert_flow_is_pandapowers, base_losses, runpp

import orpf
from orpf.cases import load

FAULTS = SAMPLES / "faults"


@cache
def _net(name):
    return pp.from_json(FAULTS / f"{name}.json")


def net_of(name):
    return deepcopy(_net(name))


def assert_runpp_keeps_the_promise(net, **options):
    result = orpf.solve(net, **options)
    result.apply(net)
    assert result.status == "optimal" and runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)
    np.testing.assert_allclose(net.res_bus.vm_pu.dropna(), result.buses.vm_pu, atol=2e-6)
    return result


@pytest.mark.parametrize("r_ohm", [0.0, 0.3])
def test_a_fixed_statcom_is_a_voltage_behind_its_impedance(r_ohm):
    net = net_of("ssc_fixed")
    net.ssc["r_ohm"] = r_ohm
    result = orpf.solve(net, taps="continuous")
    result.apply(net)
    losses = runpp(net)
    current = net.res_ssc.q_mvar[0] / (net.res_ssc.vm_pu[0] * net.bus.vn_kv[net.ssc.bus[0]])
    in_statcom = r_ohm * current**2 * (1 + (r_ohm * current / net.bus.vn_kv[net.ssc.bus[0]]) ** 2)
    assert result.losses_mw == pytest.approx(losses + in_statcom, rel=1e-4)
    np.testing.assert_allclose(net.res_bus.vm_pu, result.buses.vm_pu, atol=2e-6)
    assert net.ssc.vm_internal_pu[0] == 1.02


@pytest.mark.parametrize(("side", "degrees"), [("lv", 180), ("hv", 180), ("hv", -180), ("lv", 360)])
@pytest.mark.parametrize("taps", ["discrete", "continuous"])
def test_a_step_of_half_a_turn_reverses_a_tap(side, degrees, taps):
    net = net_of("tap_180_lv")
    net.trafo[["tap_side", "tap_step_degree"]] = side, degrees
    plain = deepcopy(net)
    sign = round(np.cos(np.radians(degrees)))
    plain.trafo[["tap_step_degree", "tap_pos"]] = 0.0, 3.0 * sign
    result, expected = assert_runpp_keeps_the_promise(net, taps=taps), orpf.solve(plain, taps=taps)
    assert result.losses_mw == pytest.approx(expected.losses_mw, rel=1e-6) and result.notes == expected.notes
    assert net.trafo.tap_pos[0] == pytest.approx(result.taps.position.iloc[0])
    assert net.trafo.tap_pos[0] == pytest.approx(sign * expected.taps.position.iloc[0], abs=1e-3)


def test_a_reversed_tap_follows_pandapower_2_s_curve():
    net = net_of("tap_impedance_v2")
    net.trafo["tap_step_degree"] = 180.0
    assert assert_runpp_keeps_the_promise(net, taps="discrete").taps.move.iloc[0]


def test_an_ideal_shifter_of_half_a_turn_is_held():
    net = net_of("tap_180_lv")
    net.trafo["tap_changer_type"] = "Ideal"
    assert len(load(net).taps) == 0


@pytest.mark.parametrize("where", ["hv", "mv", "lv", "star", "STAR"])
@pytest.mark.parametrize("side", ["hv", "mv"])
def test_a_three_winding_transformer_s_iron_losses(where, side):
    net = net_of("star_losses_b")
    net.trafo3w[["tap_side", "vn_hv_kv", "tap_step_degree", "tap_pos"]] = side, 115.0, 180.0, 1.0
    pp.set_user_pf_options(net, trafo3w_losses=where)
    assert assert_flow_is_pandapowers(net).notes == ()
    assert_runpp_keeps_the_promise(net, taps="continuous", vmin=0.85, vmax=1.15)


@pytest.mark.parametrize("column", ["lv", "star"])
@pytest.mark.parametrize("option", ["hv", "star"])
def test_a_transformer_s_own_loss_side(column, option):
    net = net_of("star_losses_b")
    net.trafo3w["loss_side"] = column
    pp.set_user_pf_options(net, trafo3w_losses=option)
    assert_flow_is_pandapowers(net)


def with_units(**options):
    net = net_of("star_losses_b")
    pp.create_gen(net, 5, 9.0, 0.95, scaling=0.5, max_p_mw=6.0, slack_weight=2.0)
    pp.create_sgen(net, 6, 1.0, min_p_mw=2.0)
    pp.set_user_pf_options(net, **options)
    return net


def test_enforced_p_limits():
    net = with_units(enforce_p_lims=True)
    assert_flow_is_pandapowers(net)
    assert_runpp_keeps_the_promise(net, vmin=0.85, vmax=1.15)
    assert (net.gen.p_mw.iloc[-1], net.sgen.p_mw.iloc[-1]) == (9, 1)


def test_a_distributed_slack_is_held_where_it_is_today():
    net = with_units(distributed_slack=True, lightsim2grid=False)
    assert "distributed_slack: each gen keeps" in assert_flow_is_pandapowers(net).notes[0]
    result = orpf.solve(net, vmin=0.85, vmax=1.15)
    for _ in range(2):
        result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=2e-3)
    pp.create_ext_grid(net, 6)
    assert "distributed_slack is not followed" in load(net).notes[0]


def test_line_temperatures_are_held_where_they_are_today():
    net = with_units(tdpf=True)
    cold = base_losses(with_units())
    weather = {"air_temperature_degree_celsius": 35.0, "wind_speed_m_per_s": 0.6, "wind_angle_degree": 45.0}
    sun = {"solar_radiation_w_per_sq_m": 900.0, "solar_absorptivity": 0.5, "emissivity": 0.5}
    wire = {"conductor_outer_diameter_m": 0.03, "alpha": 0.004, "temperature_degree_celsius": 20.0}
    net.line = net.line.assign(tdpf=True, reference_temperature_degree_celsius=20.0, **weather, **sun, **wire)
    pp.runpp(net, numba=False)
    expected = sum(net[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w"))
    assert base_losses(net) == pytest.approx(expected, rel=1e-6) and expected > 1.01 * cold


@pytest.fixture
def own_net(tmp_path, monkeypatch):
    """A file whose controller's class is in the user's module, which must never be imported."""
    (tmp_path / "my_controllers.py").write_text("class OwnTapControl: pass")
    monkeypatch.syspath_prepend(tmp_path)
    text = (FAULTS / "own_controller.json").read_text()
    (tmp_path / "own.json").write_text(text.replace("__main__", "my_controllers"))
    yield tmp_path / "own.json"
    assert "my_controllers" not in sys.modules


def controller_in(path):
    table = json.loads(json.loads(path.read_text())["_object"]["controller"]["_object"])
    return table["data"][0][table["columns"].index("object")]


@pytest.mark.parametrize("version", ["as written", "3.0.0"])
def test_a_user_s_own_controller_is_kept_but_never_built(version, own_net, tmp_path):
    if version != "as written":
        document = json.loads(own_net.read_text())
        document["_object"].update(version=version, format_version=version)
        own_net.write_text(json.dumps(document))
    result = orpf.solve(own_net, taps="discrete")
    assert any("controller 0" in note and "not run" in note for note in result.notes)
    result.save(tmp_path / "out.json")
    assert controller_in(tmp_path / "out.json") == controller_in(own_net)
    assert base_losses(tmp_path / "out.json") == pytest.approx(result.losses_mw, rel=1e-5)


def test_a_user_s_own_controller_in_a_workbook(own_net, tmp_path):
    pp.to_excel(net_of("tap_180_lv"), str(tmp_path / "net.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "net.xlsx")
    sheet = book.create_sheet("controller")
    sheet.append([None, "object", "in_service"])
    sheet.append([0, json.dumps(controller_in(own_net)), True])
    book.save(tmp_path / "net.xlsx")
    orpf.solve(tmp_path / "net.xlsx", taps="discrete").save(tmp_path / "out.json")
    assert controller_in(tmp_path / "out.json") == controller_in(own_net)


def test_an_option_that_runpp_cannot_work_out_gets_a_note():
    net = with_units(tdpf=True)  # its lines lack the weather
    assert any(note.startswith("tdpf is not followed") for note in orpf.solve(net).notes)
