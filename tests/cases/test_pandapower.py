"""Nets are read as pandapower's own power flow sees them."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from cases.grids import assert_flow_is_pandapowers, net_named, runpp

import orpf
from orpf import InputError
from orpf.cases import load


def change(net, kind, **columns):
    for column, value in columns.items():
        net[kind][column] = value


def three_winding(net, **tap):
    """A second supply, to a new 10 kV bus too."""
    bus = pp.create_bus(net, 10)
    pp.create_load(net, bus, 3, 1)
    ratings = {
        "vn_hv_kv": 112,
        "vn_mv_kv": 20.5,
        "vn_lv_kv": 10.2,
        "sn_hv_mva": 30,
        "sn_mv_mva": 20,
        "sn_lv_mva": 12,
    }
    impedances = {f"vk_{side}_percent": vk for side, vk in (("hv", 10), ("mv", 7), ("lv", 12))}
    impedances |= {f"vkr_{side}_percent": vkr for side, vkr in (("hv", 0.3), ("mv", 0.32), ("lv", 0.35))}
    steps = {"tap_neutral": 0, "tap_min": -8, "tap_max": 8, "tap_pos": 2, "tap_step_percent": 1.2}
    others = {"pfe_kw": 25, "i0_percent": 0.2, "shift_mv_degree": 150, "tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(net, 0, 1, bus, **ratings, **impedances, **steps, **others, **tap)


def tap_table(net):
    change(net, "trafo", tap_pos=1, tap_dependency_table=True, id_characteristic_table=0)
    steps = {"step": [0, 1], "voltage_ratio": [1, 1.02], "angle_deg": [0, 2.0], "vk_percent": [12, 13.0]}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "vkr_percent": 0.4, **steps})


def shunt_table(net):
    change(net, "shunt", step=2, step_dependency_table=True, id_characteristic_table=0)
    steps = {"step": [1, 2], "q_mvar": [-0.3, -1.1], "p_mw": [0.001, 0.002]}
    net["shunt_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, **steps})


def second_island(net):
    first, second = pp.create_buses(net, 2, 20)
    pp.create_line_from_parameters(net, first, second, 2, 0.2, 0.1, 200, 0.3)
    pp.create_load(net, second, 1, 0.3)
    return first


def behind_switch(net, **switch):
    bus = pp.create_bus(net, 20, min_vm_pu=0.97, max_vm_pu=1.1)
    pp.create_switch(net, 3, bus, "b", **switch)
    pp.create_load(net, bus, 0.5, 0.1)


def open_transformer(net):
    net.trafo.loc[1] = net.trafo.loc[0]
    pp.create_switch(net, 1, 1, "t", closed=False)


SECOND_TAP = {
    "side": "lv",
    "neutral": 0,
    "pos": 2,
    "step_percent": 1.0,
    "step_degree": 20.0,
    "changer_type": "Ratio",
}
FEATURES = {
    "hv tap": lambda net: change(net, "trafo", tap_pos=-3, vn_hv_kv=115, vn_lv_kv=21),
    "lv tap": lambda net: change(net, "trafo", tap_pos=2, tap_side="lv", vn_lv_kv=20.5, parallel=2),
    "angled tap": lambda net: change(net, "trafo", tap_pos=3, tap_side="lv", tap_step_degree=60),
    "ideal shifter": lambda net: change(net, "trafo", tap_pos=3, tap_changer_type="Ideal"),
    "no neutral": lambda net: change(net, "trafo", tap_pos=3, tap_neutral=np.nan),
    "second tap": lambda net: change(
        net, "trafo", **{f"tap2_{key}": value for key, value in SECOND_TAP.items()}
    ),
    "tap table": tap_table,
    "uneven leakage": lambda net: change(
        net, "trafo", i0_percent=2, leakage_resistance_ratio_hv=0.2, leakage_reactance_ratio_hv=0.7
    ),
    "pi model": lambda net: [
        change(net, "trafo", i0_percent=2),
        pp.set_user_pf_options(net, trafo_model="pi"),
    ],
    **{f"trafo3w {side}": lambda net, s=side: three_winding(net, tap_side=s) for side in ("hv", "mv", "lv")},
    **{
        f"trafo3w {side} star {angle}": lambda net, s=side, a=angle: three_winding(
            net, tap_side=s, tap_at_star_point=True, tap_step_degree=a
        )
        for side, angle in (("hv", 0), ("mv", 15), ("lv", np.nan))
    },
    "line data": lambda net: change(net, "line", parallel=2, g_us_per_km=5, df=0.8),
    "impedance": lambda net: pp.create_impedance(
        net, 3, 7, 0.02, 0.05, 10, 0.025, 0.04, gf_pu=0.001, bt_pu=0.01
    ),
    "ward": lambda net: pp.create_ward(net, 3, 0.4, 0.1, 0.2, -0.3),
    "xward": lambda net: pp.create_xward(net, 3, 0.4, 0.1, 0.2, -0.3, 0, 20, 1.01),
    "storage": lambda net: pp.create_storage(net, 3, -0.6, 2, q_mvar=0.2, scaling=0.5),
    "motor": lambda net: pp.create_motor(
        net, 3, 0.5, 0.85, efficiency_percent=92, loading_percent=80, scaling=0.9
    ),
    "gen": lambda net: pp.create_gen(net, 8, 1.0, 0.99, scaling=0.7, min_q_mvar=-1, max_q_mvar=1),
    "sgen past its limits": lambda net: change(net, "sgen", q_mvar=1.5, scaling=0.9),
    "asymmetric load": lambda net: pp.create_asymmetric_load(net, 3, 0.1, 0.2, 0.3, 0.05),
    "shunt": lambda net: change(net, "shunt", vn_kv=21, step=3, p_mw=0.002),
    "shunt table": shunt_table,
    "dcline": lambda net: pp.create_dcline(net, 2, 8, 0.8, 2, 0.01, 0.99, 0.99),
    "fused bus": behind_switch,
    "switch impedance": lambda net: behind_switch(net, z_ohm=0.4),
    "open bus switch": lambda net: behind_switch(net, closed=False),
    "open transformer": open_transformer,
    "closed ring": lambda net: change(net, "switch", closed=True),
    "dead bus": lambda net: change(net, "bus", in_service=net.bus.index != 5),
    "two slacks": lambda net: pp.create_ext_grid(net, 8, 0.99, -152),
    "two islands": lambda net: pp.create_ext_grid(net, second_island(net), 1.02, 30),
    "unsupplied island": second_island,
}


@pytest.mark.parametrize("feature", FEATURES)
def test_the_flow_is_pandapowers_before_and_after_optimising(feature):
    net = net_named("feeder")
    FEATURES[feature](net)
    assert_flow_is_pandapowers(net)
    result = orpf.solve(net, taps="continuous", shunts="continuous", vmin=0.9, vmax=1.05, tol=1e-8)
    result.apply(net)
    assert runpp(net) == pytest.approx(result.losses_mw, rel=1e-6)


def test_an_extended_wards_source_is_no_control():
    net = net_named("feeder")
    FEATURES["xward"](net)
    assert orpf.solve(net, vmin=0.9, vmax=1.05).generators.vm_pu["xward 0"] == 1.01


@pytest.mark.parametrize(
    ("feature", "note"),
    [
        ("dcline", "dcline 0: a fixed active transfer"),
        ("unsupplied island", "no path to a slack: bus 9, 10, with 1 MW of load"),
        ("angled tap", "trafo 0: the tap is held fixed: its steps shift the phase"),
        ("tap table", "trafo 0: the tap is held fixed: its steps come from a table"),
        ("shunt table", "shunt 0: held at the present step"),
        ("asymmetric load", "asymmetric_load 0: taken as balanced"),
    ],
)
def test_an_approximation_is_noted(feature, note):
    net = net_named("feeder")
    assert not load(net).notes
    FEATURES[feature](net)
    assert note in " ".join(load(net).notes)


def test_the_starting_angles_allow_for_shunts_that_draw_active_power():
    assert_flow_is_pandapowers(net_named("case145"))


@pytest.mark.parametrize("feature", ["hv tap", "lv tap", "trafo3w mv", "line data"])
def test_loading_is_pandapowers(feature):
    net = net_named("feeder")
    FEATURES[feature](net)
    result = orpf.solve(net, vmin=0.9, vmax=1.1, tol=1e-8)
    result.apply(net)
    runpp(net)
    ours = result.branches.loading_percent
    for kind in ("line", "trafo", "trafo3w"):
        for index, loading in net[f"res_{kind}"].loading_percent.items():
            assert ours[ours.index.str.startswith(f"{kind} {index}")].max() == pytest.approx(
                loading, rel=1e-5
            )


def test_controls_and_places():
    net = net_named("feeder")
    behind_switch(net)
    change(net, "trafo", tap_pos=2)
    grid = load(net)
    taps, shunts = grid.taps, grid.shunts
    assert [*taps.min_ratio, *taps.max_ratio, *taps.step, *taps.position] == pytest.approx(
        [0.865, 1.135, 0.015, 2]
    )
    assert [*shunts.full_pu, *shunts.fraction, *shunts.steps] == pytest.approx([2j, 0.2, 5])
    assert (grid.buses.x[5], grid.buses.y[5]) == (10, 2)
    assert (grid.buses.vmin_pu[3], grid.buses.vmax_pu[3]) == (0.97, 1.05)  # the tighter of the fused buses'
    assert grid.aliases.id.tolist() == [9]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda net: pp.create_tcsc(net, 3, 7, 1, -10, 1, 140), "tcsc 0: controlled series capacitors"),
        (lambda net: change(net, "load", p_mw=[1, np.nan, 1, 1, 1, 1]), "load 1: its p_mw is missing"),
        (lambda net: change(net, "sgen", p_mw="2 MW"), "sgen 0: its p_mw is not a number"),
        (lambda net: change(net, "line", length_km=0), "line 0: zero impedance between buses 1 and 2"),
        (lambda net: change(net, "shunt", bus=70), "shunt 0: its bus is bus 70, which does not exist"),
        (lambda net: net.line.rename(index={3: 2}, inplace=True), "line 2: this id is used 2 times"),
        (lambda net: change(net, "trafo", vkr_percent=20), "trafo 0: its vkr_percent, 20, is above"),
        (lambda net: change(net, "trafo", tap_min=10), "trafo 0: its tap_min, 10, is above its tap_max"),
        (lambda net: change(net, "ext_grid", in_service=False), "there is no slack"),
    ],
)
def test_bad_data_is_named(spoil, cause):
    net = net_named("feeder")
    spoil(net)
    with pytest.raises(InputError, match=f"^feeder: {cause}"):
        load(net)


@pytest.mark.parametrize("thing", [None, 14, {"bus": []}])
def test_what_is_no_case_is_refused(thing):
    with pytest.raises(InputError, match="a case is a built-in's name, a file's path or a pandapower net"):
        load(thing)
