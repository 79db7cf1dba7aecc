import json
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from control_grids import substation

import orpf

CASES = Path(__file__).parents[2] / "cases"
TYPED = pd.read_csv(CASES / "settings.csv").set_index("control")["value"].to_dict()


@pytest.mark.parametrize("seed", range(3))
def test_the_evaluator_agrees_with_pandapower(seed):
    net = substation()
    evaluator = orpf.evaluator(net, taps="discrete", shunts="discrete", flow_limits=True)
    assert evaluator.names == ["gen 0 vm_pu", "trafo 0 ratio", "shunt 0 q_mvar"]
    assert evaluator.steps == pytest.approx([0, 0.015, 1.3]) and evaluator.today.tolist() == [1, 1, 0]
    settings = evaluator.rounded(np.random.default_rng(seed).uniform(evaluator.lower, evaluator.upper))
    net.gen.vm_pu, net.trafo.tap_pos, net.shunt.step = (
        settings[0],
        (settings[1] - 1) / 0.015,
        round(settings[2] / 1.3),
    )
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    score = evaluator(settings)
    past = dict(zip(evaluator.limits, score.violations, strict=True))
    assert score.losses_mw == pytest.approx(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum(), rel=1e-7)
    assert past["bus 1 voltage"] == pytest.approx(max(0, abs(net.res_bus.vm_pu[1] - 1) - 0.05), abs=1e-8)
    assert score.vm_pu == pytest.approx(net.res_bus.vm_pu[evaluator.buses].to_numpy(), abs=1e-8)
    assert dict(zip(evaluator.generators, score.q_mvar, strict=True)) == pytest.approx(
        {"ext_grid 0": net.res_ext_grid.q_mvar[0], "gen 0": net.res_gen.q_mvar[0]}, abs=1e-6
    )
    base_mva = orpf.solve(net).base_mva
    assert base_mva * past["generators at bus 3 Q"] == pytest.approx(
        max(0, abs(net.res_gen.q_mvar[0]) - 3), abs=1e-6
    )


def test_a_population_may_hold_members_with_no_power_flow():
    evaluator = orpf.evaluator("ieee57-25", objective="voltage-deviation")
    score = evaluator([evaluator.today, 0.2 * evaluator.today, np.nan * evaluator.today])
    assert score.converged.tolist() == [True, False, False] and score.violations.shape == (
        3,
        len(evaluator.limits),
    )
    assert score.vm_pu.shape == (3, 57) and np.isfinite(score.q_mvar).all(axis=1).tolist() == [
        True,
        False,
        False,
    ]
    assert score.objective[0] == pytest.approx(
        orpf.solve("ieee57-25", objective="voltage-deviation").base_objective_value
    )
    with pytest.raises(orpf.InputError, match="25 numbers"):
        evaluator([1.0])


@pytest.mark.parametrize(
    ("case", "flags"),
    [("ieee118-77", ()), (CASES / "feeder.json", ("--taps", "discrete", "--shunts", "discrete"))],
)
def test_whatever_we_export_checks_out_as_the_optimum(case, flags, orpf_command, tmp_path):
    (tmp_path / "one.csv").write_text("load_scale\n1\n")
    orpf_command("batch", case, *flags, "--profile", tmp_path / "one.csv", "--out", tmp_path / "batch")
    for name in ("tables", "book.xlsx"):
        orpf_command("solve", case, *flags, "--out", tmp_path / name)
    for name in ("tables", "book.xlsx", "batch/setpoints.csv"):
        status, out, err = orpf_command("check", case, tmp_path / name, *flags, "--json")
        assert (status, "not in the table" in err) == (0, False), err
        assert json.loads(out)["distance_percent"] == pytest.approx(0, abs=1e-3)


def layouts():
    pairs = list(TYPED.items())
    yield "".join(f"{name};{str(value).replace('.', ',')}\n" for name, value in pairs), None
    yield "value,control\n" + "".join(f"{value},{name}\n" for name, value in pairs), None
    yield ",".join(TYPED) + "\n" + ",".join(map(str, TYPED.values())), None
    rows = "".join(f"{name.replace('V', 'V_G')},0,{value},1\n" for name, value in pairs)
    yield f"Table 3\nVariable,Min,GWO,PSO\n{rows}Ploss (MW),,4.5,4.6\n", "gwo"
    yield (
        "".join("\t".join(map(str, sum(pairs[k : k + 2], ()))) + "\n" for k in range(0, len(pairs), 2)),
        None,
    )
    yield (
        "".join(f"{name} (p.u.),{value / 100 if name[0] == 'Q' else value}\n" for name, value in pairs),
        None,
    )


@pytest.mark.parametrize(("text", "column"), list(layouts()))
def test_a_papers_table_in_any_layout_gives_pandapowers_verdict(text, column, tmp_path):
    net = orpf.network("ieee30-19")
    net.ext_grid.vm_pu, net.gen.vm_pu = TYPED["V1"], [TYPED[f"V{bus}"] for bus in net.gen.bus]
    net.shunt["step"], net.shunt["q_mvar"] = 1, [-TYPED[f"Qc{bus}"] for bus in net.shunt.bus]
    for k, row in net.trafo.iterrows():
        if (name := f"T{row.hv_bus}-{row.lv_bus}") in TYPED:
            net.trafo.loc[k, ["tap_pos", "vn_hv_kv"]] = (
                row.tap_neutral,
                TYPED[name] * net.bus.vn_kv[row.hv_bus],
            )
    pp.runpp(net, numba=False)
    (tmp_path / "table.csv").write_text(text)
    found = orpf.check("ieee30-19", tmp_path / "table.csv", column=column)
    assert (found.status, found.losses_mw) == ("infeasible", pytest.approx(-net.res_bus.p_mw.sum(), rel=1e-6))
    assert {each.id for each in found.violations} == set(net.bus.index[net.res_bus.vm_pu > 1.1001])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("V1,1.05\nV3,1.0\n", "line 2: V3 needs such a generator at bus 3"),
        ("V1,1.05\nV2,high\n", "line 2: V2 is 'high'"),
        ("V1,105\n", "no value per unit"),
        ("V1,1.05\nVg1,1.06\n", "disagrees"),
        ("T6-9,1.05\n", "--taps continuous"),
        ("T13,1.05\n", "by its buses, as in T11 (6-9)"),
        ("V1,1.0,1.01\n", "give each a heading"),
        ("hello\n", "no settings"),
    ],
)
def test_a_table_that_cannot_be_trusted_is_refused(text, said, orpf_command, tmp_path):
    (tmp_path / "table.csv").write_text(text)
    status, _, err = orpf_command("check", "ieee30", tmp_path / "table.csv")
    assert status == 2 and said in err and "table.csv" in err


def test_a_broken_limit_or_range_gives_status_1(orpf_command):
    status, out, _ = orpf_command("check", "ieee30-19", CASES / "settings.csv")
    assert status == 1 and "bus 12 is 0.008" in out
    assert ("shunt", "full") in {
        (each.element, each.limit) for each in orpf.check("ieee30-19", {"Qc10": 6}).violations
    }


def test_searches_end_feasible_above_the_optimum_and_repeat(tmp_path):
    def run():
        return orpf.compare("ieee14", ["pdir", "de", "pso"], seeds=3, budget=600, taps="discrete")

    comparison = run()
    best, *searches = comparison.to_dict()["rows"]
    for row in searches:
        values = [each["objective_value"] for each in row["runs"] if each["settings"]]
        assert (row["status"], row["evaluations"]) == ("feasible", 600) and best["best"] - 1e-4 < row[
            "best"
        ] < 14
        assert [row[key] for key in ("best", "mean", "std", "worst")] == pytest.approx(
            [min(values), np.mean(values), np.std(values, ddof=1), max(values)]
        )
    assert run().to_frame()["mean"].equals(comparison.to_frame()["mean"])
    assert len(comparison.plot().axes[0].lines) == 3 and "St. dev." in comparison.to_markdown()


def test_a_search_is_judged_by_the_referee_alone():
    best = orpf.solve("ieee14", tol=1e-9)

    def exact(evaluator, rng, budget):
        return best.generators.vm_pu.to_numpy()

    def greedy(evaluator, rng, budget):
        evaluator.upper[:] = 2.0
        while True:
            evaluator(evaluator.today)

    def broken(evaluator, rng, budget):
        raise ValueError("oops")

    rows = orpf.compare("ieee14", [exact, greedy, broken], budget=5).to_frame()
    assert rows.status.tolist() == ["feasible", "not_converged", "error"] and rows.evaluations[1] == 5
    assert rows.losses_mw[0] == pytest.approx(best.losses_mw)


@pytest.mark.parametrize(
    "line", ["solve ieee14 --method de", "compare ieee14 --methods al --seeds 3", "textbook --methods pso"]
)
def test_searches_and_their_flags_are_refused_elsewhere(line, orpf_command):
    status, _, err = orpf_command(*line.split())
    assert status == 2 and "search" in err
