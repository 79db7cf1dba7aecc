"""A net takes a study's edits, whatever tables it lacks and whatever its scalings are."""

import pandapower as pp
import pytest
from cases.grids import EXAMPLES, base_losses, net_named, runpp

import orpf


def test_a_file_without_empty_tables_is_saved(tmp_path):
    result = orpf.solve(EXAMPLES / "feeder.json", load_scale=0.8)
    result.save(tmp_path / "saved.json")
    assert base_losses(tmp_path / "saved.json") == pytest.approx(result.losses_mw, rel=1e-5)


@pytest.mark.parametrize(
    ("scaling", "rule", "clips"),
    [
        (0.0, {"p_mw": 0.7}, False),
        (0.0, {"qmin_mvar": -0.4, "qmax_mvar": 0.4}, False),
        (0.0, {"q_mvar": 0.9}, True),
        (0.5, {"qmin_mvar": -0.4, "qmax_mvar": 0.4}, True),
        (0.5, {"p_mw": 0.7}, False),
    ],
)
def test_a_rule_on_a_scaled_sgen_is_applied(scaling, rule, clips):
    net, limits = net_named("feeder"), ["min_q_mvar", "max_q_mvar"]
    net.sgen.loc[0, ["scaling", "controllable", *limits]] = scaling, True, -0.2, 0.2
    pp.set_user_pf_options(net, enforce_q_lims=clips)
    result = orpf.solve(net, study={"generator": [{"id": "sgen 0", **rule}]})
    result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-5)
    sgen, promised = net.sgen.loc[0], result.generators.loc["sgen 0"]
    assert net.res_sgen.loc[0].tolist() == pytest.approx([promised.p_mw, promised.q_mvar], abs=1e-5)
    assert not sgen.controllable or sgen.min_q_mvar <= sgen.q_mvar <= sgen.max_q_mvar
    assert orpf.solve(net).losses_mw == pytest.approx(result.losses_mw, rel=1e-5)


@pytest.mark.parametrize(("cell", "held"), [(None, True), (float("nan"), True), (True, False)])
def test_an_ext_grid_is_held_unless_it_says_otherwise(cell, held):
    net = net_named("feeder")
    net.ext_grid["controllable"] = cell
    moved = orpf.solve(net, controllable="source").generators.vm_pu["ext_grid 0"] - net.ext_grid.vm_pu[0]
    assert (abs(moved) < 1e-9) == held
