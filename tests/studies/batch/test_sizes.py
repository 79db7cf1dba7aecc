"""Switched banks with one installed size for all the rows of a profile."""

from copy import deepcopy
from itertools import product

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import orpf

WIDE = {"kind": "load", "range_mvar": [-30, 30]}


def sized(case, scales, *banks, objective="new_shunts", shared="sizes", **options):
    profile, study = pd.DataFrame({"load_scale": scales}), {"new_shunt": list(banks)}
    return orpf.batch(case, profile=profile, study=study, objective=objective, shared=shared, **options)


def cable():
    """A long cable, whose far end is too high with no load and too low with its full load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 110, min_vm_pu=0.98, max_vm_pu=1.02)
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 1.0
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 50, 0.1, 0.3, 150, 1)
    pp.create_loads(net, [1, 2], 40, 40)
    return net


@pytest.mark.parametrize(
    ("case", "band", "scales", "mvar"),  # from an independent model: CasADi with Ipopt
    [("ieee57", 0.05, [0.5, 1.1], 3.0466), ("ieee30", 0.03, [0.4, 1.2], 51.3763)],
)
def test_the_mvar_are_those_of_an_independent_model(case, band, scales, mvar, tmp_path):
    batch = sized(case, scales, WIDE, vmin=1 - band, vmax=1 + band, out=tmp_path)
    sites = pd.read_csv(tmp_path / "new_shunts.csv")
    assert batch.counts == {"optimal": 2} and list(sites)[:3] == ["bus", "capacitor_mvar", "reactor_mvar"]
    assert sites.capacitor_mvar.sum() + sites.reactor_mvar.sum() == pytest.approx(mvar, rel=5e-4)
    assert batch.expected.objective_value == pytest.approx(mvar, rel=5e-4)
    assert batch.to_dict()["installed_mvar"] == pytest.approx(mvar, rel=5e-4)


def test_a_site_may_need_both_kinds_and_a_row_between_needs_none():
    batch = sized(cable(), [0.0, 0.35, 1.0], {"bus": 2, "range_mvar": [-100, 100]})
    (site,) = batch.new_shunts.itertuples()
    assert (site.reactor_scenario, site.capacitor_scenario) == ("1", "3")
    used = batch.setpoints["new shunt 2 q_mvar"].tolist()
    assert used == pytest.approx([-site.reactor_mvar, 0, site.capacitor_mvar], abs=2e-3)
    for scale, mvar, limit in ((0.0, used[0], 1.02), (1.0, used[2], 0.98)):  # any less would break it
        net = cable()
        net.load["scaling"] = scale
        pp.create_shunt(net, 2, -mvar)
        pp.runpp(net)
        assert (net.res_bus.vm_pu - limit).abs().min() < 1e-5 and (
            net.res_bus.vm_pu - 1
        ).abs().max() < 0.02001


def test_whole_steps_give_the_least_that_trying_every_setting_finds():
    steps, scales, net, feasible = [-20, -10, 0, 15, 30], [0.0, 0.9], cable(), []
    pp.create_shunts(net, [1, 2], 0.0)
    for scale in scales:
        feasible.append([])
        for setting in product(steps, steps):
            net.load["scaling"], net.shunt["q_mvar"] = scale, [-float(each) for each in setting]
            pp.runpp(net)
            feasible[-1] += [setting] * bool((net.res_bus.vm_pu - 1).abs().max() <= 0.02)
    least = min(
        sum(max(*used, 0) - min(*used, 0) for used in zip(*rows, strict=True)) for rows in product(*feasible)
    )
    batch = sized(cable(), scales, {"bus": [1, 2], "steps_mvar": steps})
    assert batch.counts == {"optimal": 2} and batch.to_dict()["installed_mvar"] == pytest.approx(least)


@pytest.mark.parametrize("bank", [{"range_mvar": [0, 30]}, {"steps_mvar": [0, 10, 20, 30]}])
def test_the_banks_are_set_before_the_outage(bank):
    given, lines, scales = pn.case14(), [0, 2, 9], [0.6, 1.0]
    secure = {"secure": [f"line {k}" for k in lines], "emergency_band": (0.97, 1.08), "slack_q": "free"}
    options = {"vmin": 0.97, "vmax": 1.05}
    batch = sized(given, scales, {"bus": [3, 4, 13]} | bank, **secure, **options)
    assert set(batch.results.security) == {"secure"} and batch.to_dict()["installed_mvar"] > 5
    for scale, (_, row) in zip(scales, batch.setpoints.iterrows(), strict=True):
        net = deepcopy(given)
        net.load["scaling"] = net.gen["scaling"] = scale
        for kind in ("gen", "ext_grid"):
            net[kind]["vm_pu"] = [row[f"{kind} {k} vm_pu"] for k in net[kind].index]
        for site in batch.new_shunts.itertuples():
            mvar = row[f"new shunt {site.bus} q_mvar"]
            assert mvar <= site.capacitor_mvar + 1e-3
            pp.create_shunt(net, site.bus, -mvar)
        for line in lines:
            net.line["in_service"] = net.line.index != line
            pp.runpp(net, enforce_q_lims=True, max_iteration=30)
            assert net.res_bus.vm_pu.min() > 0.97 - 1e-5


def test_a_price_buys_no_bank_that_saves_less_and_no_less_than_a_fixed_bank_saves():
    bank, objective = {"bus": [26, 30], "range_mvar": [0, 20]}, {"losses": 1, "new_shunts": 0.004}
    switched, fixed = (
        sized("ieee30", [0.4, 1.1], bank, objective=objective, shared=kind) for kind in ("sizes", "shunts")
    )
    paid = 0.004 * switched.to_dict()["installed_mvar"]
    assert switched.expected.objective_value == pytest.approx(switched.expected.losses_mw + paid, abs=1e-5)
    assert paid > 0 and switched.expected.objective_value < fixed.expected.objective_value - 1e-4


def test_a_row_that_no_bank_helps_enough_is_left_out_or_gives_way():
    small = {"bus": 2, "range_mvar": [-100, 5]}
    giving_way = {"soft_limits": True, "violation_price": 1000}
    hard, soft = (sized(cable(), [0.0, 1.0], small, **options) for options in ({}, giving_way))
    assert hard.counts == {"optimal": 1, "infeasible": 1} and "leaves out 1 scenario" in str(hard)
    assert soft.counts == {"optimal": 1, "best_effort": 1}
    assert [each.new_shunts.capacitor_mvar.sum() for each in (hard, soft)] == pytest.approx([0, 5], abs=1e-3)


@pytest.mark.parametrize(
    ("banks", "options", "message"),
    [
        ([], {"objective": "losses"}, "needs banks to size"),
        ([WIDE], {"shared": "sizes,shunts"}, "either switched or fixed"),
        ([WIDE], {"shared": "sizes,taps", "soft_limits": True}, "--soft-limits cannot be combined"),
        ([WIDE], {"objective": "losses", "cap": "new_shunts=5"}, "--cap new_shunts"),
    ],
)
def test_refusals_name_their_cause(banks, options, message):
    with pytest.raises(orpf.InputError, match=message):
        sized("ieee14", [1.0], *banks, **options)
