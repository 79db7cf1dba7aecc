"""Reference losses are local optima of an independent model, solved by Ipopt."""

import json
from copy import deepcopy

import pandapower as pp
import pandapower.networks as networks
import pytest
from control_grids import matpower_file
from random_grids import random_grid

import orpf
from orpf.grid.topology import beyond_bridges
from orpf.inputs.outages.reading import read_outages
from orpf.search.outages import screening
from orpf.studies.security import stage

BAND = {"emergency_band": (0.94, 1.06), "slack_q": "free", "secure": "branches"}
CASE39 = BAND | {"vmin": 0.94, "vmax": 1.06}


def replayed(net, label):
    """pandapower's results after this outage."""
    table, index = label.split()
    net[table].loc[int(index), "in_service"] = False
    try:
        pp.runpp(net, enforce_q_lims=True, numba=False, init="dc")
    finally:
        net[table].loc[int(index), "in_service"] = True
    return net.res_bus.vm_pu


@pytest.mark.parametrize(
    ("case", "taps", "losses"),
    [
        ("case39", "fixed", 43.791065),
        ("case39", "continuous", 42.484946),
        ("ieee118", "fixed", 119.215557),
        ("ieee118", "continuous", 117.690085),
    ],
)
def test_the_reference_optima(case, taps, losses):
    is_file = case == "case39"
    source, options = (matpower_file(case), CASE39) if is_file else (case, BAND)
    result = orpf.solve(source, taps=taps, violation_price=0, **options)
    security = result.security
    assert (result.status, result.losses_mw) == ("optimal", pytest.approx(losses, rel=1e-5))
    assert [each.outage for each in security.left_out] == ([] if is_file else ["branch 75-118"])
    assert all(each.blocked_by[0][:3] == ("bus", 118, "vmin") for each in security.left_out)
    assert len(security.secured) + len(security.left_out) + len(security.islanding) == security.outages
    assert security.verified and security.binding and security.price_mw > 0.05


@pytest.mark.parametrize(
    ("secure", "taps"), [("branches", "fixed"), ("all", "continuous"), ("branches", "discrete")]
)
def test_pandapower_confirms_every_secured_outage(secure, taps):
    net = networks.case39()
    result = orpf.solve(net, taps=taps, controllable="all", **CASE39 | {"secure": secure})
    result.apply(net)
    assert len(result.security.secured) >= 35
    for label in result.security.secured:
        assert replayed(net, label).between(0.94 - 1e-5, 1.06 + 1e-5).all(), label
    if taps == "discrete":
        assert (result.taps.position % 1 == 0).all()


def test_ratings_hold_after_outages_when_asked():
    net = networks.case39()
    result = orpf.solve(net, secure="branches", flow_limits=True, slack_q="free")
    result.apply(net)
    for label in [*result.security.secured, *(each.outage for each in result.security.left_out)]:
        replayed(net, label)
        worst = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        assert (worst <= 100.001) == (label in result.security.secured), label


def test_the_price_of_a_binding_outage_is_a_slope():
    tight, wide = (
        orpf.solve("ieee118", secure=["branch 76-77"], emergency_band=(low, 1.06)) for low in (0.94, 0.9398)
    )
    assert (tight.losses_mw - wide.losses_mw) / 2e-4 == pytest.approx(
        tight.security.binding[0].saving_per_unit, rel=0.05
    )


def test_outages_that_conflict_only_together_are_named():
    """Without the cable the far bus sags, and with the cable alone it rises."""
    net = pp.create_empty_network()
    source, far, town = pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, source)
    for ends, ohms, charging in (((source, far), 40, 8400), ((source, far), 40, 0), ((source, town), 1, 0)):
        pp.create_line_from_parameters(net, *ends, 1, 0.1 * ohms, ohms, charging, 9)
    pp.create_load(net, far, 5, 8)
    band, both = {"emergency_band": (0.985, 1.025)}, ["line 0", "line 1"]
    assert all(not orpf.solve(net, secure=[label], **band).security.left_out for label in both)
    security = orpf.solve(net, secure=both, **band).security
    assert sorted(security.conflicts[0]) == both and len(security.secured) == len(security.left_out) == 1


def test_the_check_does_not_trust_the_power_flow(monkeypatch):
    def lazy(screen, outages, roughly=False):
        return (screening.Replay(each, screen.intact, -1.0) for each in outages)

    monkeypatch.setattr(screening.Screen, "replays", lazy)
    result = orpf.solve("ieee14", secure=["branch 2-3"])
    assert (result.status, result.security.verified, result.security.violated) == (
        "not_converged",
        False,
        ("branch 2-3",),
    )


def test_a_run_that_is_cut_short_is_never_called_secure(monkeypatch):
    cut = orpf.solve("ieee118", max_iterations=12, **BAND)
    assert (cut.status, cut.security.verified) == (
        "not_converged",
        False,
    ) and "branch 76-77" in cut.security.violated

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(stage, "surveyed", interrupt)
    cut = orpf.solve("ieee118", **BAND)
    assert (cut.status, cut.security.secured, len(cut.security.unchecked)) == ("not_converged", (), 177)
    assert "NOT secure" in str(cut)


@pytest.mark.parametrize("seed", range(5))
def test_bridges_are_the_outages_that_island(seed):
    grid = orpf.solve("ieee300").grid if seed == 0 else random_grid(seed)
    bridges = beyond_bridges(grid, grid.buses.is_slack)
    assert [row in bridges for row in range(len(grid.branches))] == [
        each.apply(grid)[1].any() for each in read_outages("branches", grid).items
    ]


def test_the_rest_of_an_island_is_replayed_and_may_be_secured():
    """The far bus sags once the plant behind its own line is cut off."""
    net = pp.create_empty_network()
    source, far, plant = pp.create_buses(net, 3, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, source)
    for ends, ohms in (((source, far), 30), ((source, far), 30), ((far, plant), 2)):
        pp.create_line_from_parameters(net, *ends, 1, 0.1 * ohms, ohms, 0, 9)
    pp.create_load(net, far, 40, 30)
    pp.create_gen(net, plant, 20, min_q_mvar=-40, max_q_mvar=40)
    given = {"secure": ["line 2"], "emergency_band": (0.97, 1.07), "objective": "movement"}
    reported, secured = (orpf.solve(net, islands=mode, **given) for mode in ("report", "secure"))
    assert (reported.security.islanding, reported.security.counts) == (("line 2",), (0, 1, 0))
    assert (secured.security.secured, secured.security.counts) == (("line 2",), (1, 0, 0))
    assert 'class="status good"' not in orpf.report(reported).html and "NOT secure" in str(reported)
    for result in (reported, secured):
        result.apply(net)
        for each in result.security.islands:
            vm = replayed(net, each.outage).dropna()
            assert vm.between(0.97 - 1e-5, 1.07 + 1e-5).all() == (each.status == "secure")
            assert each.lost_generation_mw == pytest.approx(net.gen.p_mw.sum() - net.res_gen.p_mw.sum())


def test_hold_replays_as_pandapower_does():
    net = networks.case39()
    orpf.solve(net, vmin=0.94, vmax=1.06, slack_q="free").apply(net)
    rows = orpf.batch(
        deepcopy(net), outages="branches", hold=True, vmin=0.94, vmax=1.06, slack_q="free"
    ).results
    assert {"feasible", "infeasible", "islanded"} == set(rows.status)
    for label, row in rows[rows.status != "islanded"].iterrows():
        vm = replayed(net, label)
        assert (row.min_vm_pu, row.max_vm_pu) == pytest.approx((vm.min(), vm.max()), abs=1e-6)


def test_the_command_the_page_and_a_study(orpf_command, tmp_path):
    (tmp_path / "list.csv").write_text("outage\nbranch 76-77\nbranch 75-118\nbranch 8-9\n")
    (tmp_path / "s.toml").write_text('format_version = 1\ncase = "ieee118"\nsecure = "list.csv"\n')
    status, out, _ = orpf_command(
        "solve", tmp_path / "s.toml", "--emergency-band", "0.94:1.06", "--violation-price", "0", "--json"
    )
    content = json.loads(out)
    assert (status, content["security"]["secured"], content["security"]["islanding"]) == (
        0,
        ["branch 76-77"],
        ["branch 8-9"],
    )
    page = orpf.report(study=content["study"]).html
    assert "1 outage not secured" in page and "Binding outages" in page


@pytest.mark.parametrize(
    "line",
    [
        "solve ieee14 --islands secure",
        "solve ieee14 --emergency-band 0.9:1.1",
        "certify ieee14 --secure all",
        "batch ieee14 --out x --outages all --secure all",
        "batch ieee14 --out x --outages all --max-moves 2",
        "batch ieee14 --out x --outages all --hold --max-actions 2",
    ],
)
def test_a_combination_that_means_nothing_is_refused_by_name(line, orpf_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, err = orpf_command(*line.split())
    assert status == 2 and line.split()[-2] in err


def test_rows_that_get_no_more_turns_do_not_keep_an_answer_from_its_objective():
    net = networks.case24_ieee_rts()
    result = orpf.solve(net, secure="all")
    assert result.status == "optimal" and result.security.verified
    result.apply(net)
    pp.runpp(net, numba=False)
    assert net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() == pytest.approx(result.losses_mw, abs=1e-3)
