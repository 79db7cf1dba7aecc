"""A saved grid has the optimum as its plain power flow."""

import json
import re

import numpy as np
import pandapower as pp
import powerio
import pytest
from cases.grids import EXAMPLES, MATPOWER, SAMPLES, base_losses, edited, net_named, runpp
from pandapower.control import DiscreteTapControl
from scipy.io import loadmat

import orpf
from orpf import InputError
from orpf.cases import load
from orpf.cases.matpower.script import evaluate
from orpf.power_flow import power_flow

FREE = {"taps": "continuous", "shunts": "continuous", "tol": 1e-8}


def lv_tapped():
    net = net_named("feeder")
    net.trafo["tap_side"] = "lv"
    return net


def moved_mw(notes):
    """The losses that the notes say are now in shunts."""
    return sum(float(mw) for mw in re.findall(r"lack their (\S+) MW", " ".join(notes)))


@pytest.mark.parametrize("suffix", [".json", ".m", ".MAT"])
@pytest.mark.parametrize(
    "source",
    [
        "ieee118",
        EXAMPLES / "valley.m",
        EXAMPLES / "feeder.json",
        SAMPLES / "works.raw",
        SAMPLES / "hills.cdf",
        lv_tapped,
    ],
    ids=lambda source: getattr(source, "name", None),
)
def test_any_source_in_any_format(source, suffix, tmp_path):
    result = orpf.solve(source() if callable(source) else source, **FREE)
    path = tmp_path / f"best{suffix}"
    losses = pytest.approx(result.losses_mw - moved_mw(result.save(path)), rel=1e-5)
    flow = power_flow(load(path))
    assert flow.losses_mw == losses
    np.testing.assert_allclose(abs(flow.voltage), result.grid.buses.vm_pu, atol=1e-6)
    if suffix == ".json":
        net = pp.from_json(str(path))
        assert runpp(net) == losses
        np.testing.assert_allclose(net.res_bus.vm_pu[result.buses.index], result.buses.vm_pu, atol=1e-6)


def test_a_converted_net_keeps_its_controls_and_limits(tmp_path):
    orpf.solve(EXAMPLES / "valley.m").save(tmp_path / "valley.json")
    best = orpf.solve(EXAMPLES / "valley.m", **FREE).losses_mw
    assert orpf.solve(tmp_path / "valley.json", **FREE).losses_mw == pytest.approx(best, rel=1e-6)


def test_a_matpower_case_keeps_all_but_the_set_points(tmp_path):
    source = MATPOWER / "case_RTS_GMLC.m"
    result = orpf.solve(source, vmin=0.9, vmax=1.1)
    result.save(tmp_path / "best.m")
    result.save(tmp_path / "best.mat")
    before, after = evaluate(source.read_text()), evaluate((tmp_path / "best.m").read_text())
    assert after.keys() == before.keys()
    for field, value in before.items():
        moved = {"bus": [7, 8], "gen": [1, 2, 5], "dcline": [7, 8]}.get(field)
        if moved:
            np.testing.assert_array_equal(np.delete(after[field], moved, 1), np.delete(value, moved, 1))
        else:
            np.testing.assert_array_equal(after[field], value)
    np.testing.assert_array_equal(loadmat(tmp_path / "best.mat")["mpc"]["bus"].item(), after["bus"])
    assert [
        bus["vm"] for bus in powerio.parse(tmp_path / "best.m").value.buses
    ] == result.buses.vm_pu.tolist()


@pytest.mark.parametrize("write", [None, pp.to_json, pp.to_excel])
def test_a_net_keeps_all_but_the_set_points(write, tmp_path):
    net = net_named("feeder")
    net.load["owner"] = "Ana"
    DiscreteTapControl(net, 0, 0.98, 1.02)
    source = net if write is None else str(tmp_path / ("net.json" if write is pp.to_json else "net.xlsx"))
    if write:
        write(net, source)
    result = orpf.solve(source, **FREE)
    assert "controllers are kept" in result.save(tmp_path / "best.json")[0]
    assert net.trafo.tap_pos.item() == 0
    saved = pp.from_json(str(tmp_path / "best.json"))
    assert runpp(saved) == pytest.approx(result.losses_mw, rel=1e-6)
    assert saved.load.equals(net.load)
    assert saved.bus.geo.map(json.loads).equals(net.bus.geo.map(json.loads))
    assert saved.controller.object.item().vm_upper_pu == 1.02


def test_names_stay_text(tmp_path):
    net = net_named("feeder")
    net.bus.loc[2, "name"] = "O'Hara 5%'};\ndisp(1) é"
    result = orpf.solve(net)
    assert "MATLAB cannot call my grid.m" in result.save(tmp_path / "my grid.m")[-1]
    assert load(tmp_path / "my grid.m").buses.name[2] == "O'Hara 5%'}; disp(1) é"


def test_what_cannot_be_saved_is_refused(tmp_path):
    source = edited(EXAMPLES / "valley.m", tmp_path, "Town", "City")
    result = orpf.solve(source)
    with pytest.raises(InputError, match="is never overwritten"):
        result.save(tmp_path / ".." / tmp_path.name / "valley.m")
    with pytest.raises(InputError, match=r"saved as pandapower JSON \(\.json\) or as MATPOWER"):
        result.save(tmp_path / "best.raw")
    edited(source, tmp_path, "0.0218", "0.0318")
    with pytest.raises(InputError, match="not the grid that was solved"):
        result.save(tmp_path / "best.m")
    net = net_named("feeder")
    pp.create_impedance(net, 3, 7, 0.02, 0.05, 10, 0.025, 0.04)
    with pytest.raises(InputError, match="impedance 0: MATPOWER has no asymmetric impedance"):
        orpf.solve(net).save(tmp_path / "best.m")
    assert list(tmp_path.iterdir()) == [source]


def test_the_weak_feeder_needs_its_tap(tmp_path):
    path = EXAMPLES / "weak_feeder.m"
    grid = load(path)
    assert grid.generators.vm_pu.item() == grid.buses.vmax_pu[0]  # the only control is at its limit
    assert abs(power_flow(grid).voltage)[5] < 0.94
    result = orpf.solve(path, taps="continuous")
    result.save(tmp_path / "best.m")
    assert base_losses(tmp_path / "best.m") == pytest.approx(result.losses_mw, rel=1e-5)
