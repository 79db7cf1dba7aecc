"""What a study's rules do to the answer, and how they reach a net or a saved file."""

from copy import deepcopy
from itertools import product

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest
from cases.grids import EXAMPLES
from control_grids import matpower_file, runpp_losses_mw, substation

import orpf
from orpf.cases import load
from orpf.power_flow import power_flow

ON_IEEE14 = {
    "vmin": 0.94,
    "vmax": 1.07,
    "load_scale": 0.9,
    "slack_q": "free",
    "bus": [{"kind": "load", "vmax": 1.06}],
    "generator": [
        {"bus": 2, "control": "fixed", "p_mw": 55, "qmax_mvar": 70},
        {"bus": 3, "in_service": False},
    ],
    "tap": [{"id": ["4-7", "6-5"], "control": "continuous"}, {"id": "4-9", "ratio": 0.99}],
    "shunt": [{"bus": 9, "q_mvar": 25}],
    "new_shunt": [{"bus": [14, 9], "range_mvar": [-5, 10]}, {"bus": 3, "steps_mvar": [0, 19, 34, 39]}],
    "branch": [{"id": "12-13", "in_service": False}, {"id": "1-2", "x_pu": 0.07, "rating_mva": 300}],
}
ON_SUBSTATION = {
    "load_scale": 1.1,
    "generator": {"id": "gen 0", "control": "fixed", "vm_pu": 1.01},
    "tap": {"id": "trafo 0", "control": "discrete", "ratios": [0.94, 0.97, 1.0]},
    "shunt": {"control": "discrete", "steps_mvar": [-1, 0, 0.7, 2.2]},
    "new_shunt": {"bus": 1, "range_mvar": [0, 3]},
    "branch": [
        {"id": "trafo 1", "r_pu": 0.0005, "rating_mva": 9},
        {"id": "line 0", "r_pu": 0.002, "rating_mva": 12},
    ],
}


@pytest.mark.parametrize(
    ("make", "case", "study"), [(networks.case14, "ieee14", ON_IEEE14), (substation, None, ON_SUBSTATION)]
)
def test_runpp_confirms_a_study_after_apply(make, case, study):
    net = make()
    result = orpf.solve(case or net, study=study)
    assert result.status == "optimal" and (result.shunts.query("new").q_mvar.abs() > 0.1).any()
    held = result.generators.query("held")
    assert len(held) == 1 and (held.vm_pu == held.base_vm_pu).all()
    for _ in range(2):  # the second time changes nothing
        result.apply(net)
        assert runpp_losses_mw(net) == pytest.approx(result.losses_mw, rel=1e-5)
        np.testing.assert_allclose(net.res_bus.vm_pu, result.buses.vm_pu, atol=1e-6)
        assert len(net.shunt) == len(result.grid.shunts)
    loading = (net.res_line.loading_percent / net.line.get("max_loading_percent", 100) * 100).iloc[0]
    line = result.branches.iloc[0]
    vm = result.buses.vm_pu[[line.from_bus, line.to_bus]].to_numpy()
    currents = np.hypot([line.p_from_mw, line.p_to_mw], [line.q_from_mvar, line.q_to_mvar]) / vm
    assert loading == pytest.approx(100 * currents.max() / (300 if case else 12), rel=1e-5)


@pytest.mark.parametrize("suffix", [".m", ".mat", ".json"])
@pytest.mark.parametrize("case", ["ieee14", matpower_file("case14")])
def test_a_saved_grid_carries_the_edits(case, suffix, tmp_path):
    result = orpf.solve(case, study=ON_IEEE14)
    result.save(tmp_path / f"out{suffix}")
    saved = load(tmp_path / f"out{suffix}")
    assert power_flow(saved).losses_mw == pytest.approx(result.losses_mw, rel=1e-6)
    assert saved.buses.vmax_pu[-1] == 1.06 and saved.generators.qmax_pu[1] == pytest.approx(0.7)


def test_a_saved_net_carries_the_edits_and_the_input_is_untouched(tmp_path):
    net = substation()
    before, result = deepcopy(net), orpf.solve(net, study=ON_SUBSTATION)
    result.save(tmp_path / "out.json")
    assert runpp_losses_mw(pp.from_json(tmp_path / "out.json")) == pytest.approx(result.losses_mw, rel=1e-5)
    assert pp.toolbox.nets_equal(net, before)


def test_another_grid_is_refused_and_left_as_it_was():
    net = substation()
    result = orpf.solve(net, study=ON_SUBSTATION)
    net.line.loc[1, "length_km"] = 9
    before = deepcopy(net)
    with pytest.raises(orpf.InputError, match="not the grid that was solved"):
        result.apply(net)
    assert pp.toolbox.nets_equal(net, before)


def test_elements_are_switched_in_and_an_island_is_left_out(tmp_path):
    net = substation()
    net.trafo.loc[1, "in_service"] = False
    study = {"branch": [{"id": "trafo 1", "in_service": True}, {"id": "line 1", "in_service": False}]}
    result = orpf.solve(net, study=study)
    assert "trafo 1" in result.branches.index and any(
        "no path to a slack: bus 3" in note for note in result.notes
    )
    result.apply(net)
    assert runpp_losses_mw(net) == pytest.approx(result.losses_mw, rel=1e-5)


def test_uneven_steps_give_the_best_of_all_settings():
    ratios, steps = [0.92, 0.95, 1.01, 1.08], [0, 4, 19, 23]
    study = {
        "tap": {"id": ["4-7", "5-6"], "control": "discrete", "ratios": ratios},
        "new_shunt": {"bus": 14, "steps_mvar": steps},
    }
    result = orpf.solve("ieee14", study=study)

    def held(first, second, mvar):
        taps = [{"id": "4-7", "ratio": first}, {"id": "5-6", "ratio": second}]
        found = orpf.solve(
            "ieee14", study={"tap": taps, "new_shunt": {"bus": 14, "range_mvar": [mvar + 1e-9] * 2}}
        )
        return found.losses_mw if found.status == "optimal" else np.inf

    assert result.losses_mw == pytest.approx(
        min(held(*each) for each in product(ratios, ratios, steps)), rel=1e-6
    )
    assert [ratios[int(position)] for position in result.taps.position] == pytest.approx(
        result.taps.ratio.tolist()
    )
    assert steps[int(result.shunts.step[14])] == pytest.approx(result.shunts.q_mvar[14])


def test_a_transformer_at_nominal_ratio_can_be_named():
    named = orpf.solve("ieee57", study={"tap": {"id": ["24-25", "24-25/2"], "control": "continuous"}})
    assert len(named.taps) == 2 and named.losses_mw < 26.3479
    assert len(orpf.solve("ieee57", study={"tap": {"control": "continuous"}}).taps) == 15


def test_a_held_voltage_outside_the_band_and_an_idle_range_are_noted():
    study = {"generator": {"id": 1, "control": "fixed"}, "tap": {"range": [0.95, 1.05]}}
    result = orpf.solve("ieee14", study=study)
    assert result.status == "optimal" and result.generators.vm_pu[1] == 1.06
    assert "range is not in force" in result.notes[0] and "outside the band" in result.notes[1]


def test_the_advice_tries_freeing_held_generators():
    result = orpf.solve("ieee118", study={"generator": {"control": "fixed"}})
    assert result.status == "infeasible" and any(
        "freeing the held generators" in line for line in result.advice
    )


def test_the_load_scale_is_that_of_a_profile(tmp_path):
    (tmp_path / "p.csv").write_text("load_scale\n0.7\n")
    row = orpf.batch(EXAMPLES / "feeder.json", profile=tmp_path / "p.csv", out=tmp_path / "b").rows[0]
    assert orpf.solve(EXAMPLES / "feeder.json", load_scale=0.7).losses_mw == pytest.approx(
        row.losses_mw, rel=1e-5
    )
