"""Reading studies, and refusing bad ones in one line."""

import json
import shutil
from pathlib import Path

import pytest
from cases.grids import EXAMPLES, SAMPLES
from control_grids import matpower_file

import orpf

SAMPLE = Path(__file__).parent / "samples" / "study_v1.toml"
HEAD = 'format_version = 1\ncase = "ieee14"\n'


def test_the_sample_of_version_1_states_its_problem():
    result = orpf.solve(SAMPLE)
    assert result.status == "optimal" and result.taps.index.tolist() == ["8-5", "26-25"]
    assert result.taps.ratio.between(0.95 - 1e-6, 1.05 + 1e-6).all() and result.shunts.bus.tolist() == [95]
    assert result.generators.vm_pu[5] == 1.05 and result.generators.p_mw[5] == pytest.approx(0.98 * 450)
    assert result.buses.vmax_pu[[1, 2]].tolist() == [1.06, 1.05]
    assert result.branches.loading_percent.notna().sum() == 1
    assert result.objective_value == pytest.approx(result.losses_mw + 2 * result.voltage_deviation_pu)
    again = orpf.solve(study=json.loads(json.dumps(result.to_dict()))["study"])
    assert again.objective_value == result.objective_value


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_studies_and_presets_are_read_as_editors_save_them(tmp_path, encoding):
    study, preset = tmp_path / "study.TOML", tmp_path / "preset.toml"
    text = (
        f"format_version = 1\ncase = "
        f'"{(SAMPLES / "works.raw").as_posix()}"\n[[bus]]\nname = "Süd*"\nvmax = 1.04\n'
    )
    study.write_text(text, encoding, newline="\r\n")
    preset.write_text('# Süd\nformat_version = 1\nmethod = "al"\n', encoding, newline="\r\n")
    result = orpf.solve(study, method=preset)
    assert result.method == "augmented-lagrangian" and result.buses.query(
        "vmax_pu == 1.04"
    ).index.tolist() == [2, 3]


@pytest.mark.parametrize(
    "deep",
    [
        "x = " + "[" * 5000 + "]" * 5000,
        "x = " + "{a=" * 5000,
        "a." * 50_000 + "b = 1",
        "[" + "a." * 50_000 + "b]",
    ],
    ids=range(4),
)
def test_absurd_nesting_is_refused(tmp_path, orpf_command, deep):
    (path := tmp_path / "deep.toml").write_text(HEAD + deep)
    for arguments in ([path], ["ieee14", "--method", path]):
        status, _, err = orpf_command("solve", *arguments)
        assert status == 2 and "deep.toml: not valid TOML: it is nested too deeply" in err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("load_scal = 1", "unknown key 'load_scal'. Did you mean 'load_scale'?"),
        ('taps = "free"', "unknown taps value 'free'"),
        ("vmin = 1.1\nvmax = 1.0", "vmin 1.1 is above vmax 1"),
        ("vmin = 95", "Did you mean 0.95?"),
        ("load_scale = -1", "load_scale must be 0 or more"),
        ("flow_limits = 'yes'", "true or false"),
        ("bus = 3", "[[bus]]"),
        ("[objective]\nloses = 1", "Did you mean 'losses'?"),
        ("[objective]\nlosses = 0", "a weight above 0"),
        ("[objective]\nlosses = nan", "weight of losses"),
        ("[[buses]]\nvmin = 1", "Did you mean 'bus'?"),
        ("[[bus]]\nvmin = 0.9\n[[bus]]\nvmx = 1", "[[bus]] 2: unknown key 'vmx'. Did you mean 'vmax'?"),
        (
            "[[bus]]\nid = 15\nvmin = 0.9",
            "[[bus]] 1: unknown id 15: no such bus is in service. Did you mean 14?",
        ),
        ("[[bus]]\nid = 1", "[[bus]] 1: it changes nothing"),
        ("[[bus]]\nid = []\nvmin = 0.9", "empty list"),
        ("[[bus]]\nkind = 'gen'\nvmin = 0.9", "Valid: generator"),
        ("[[bus]]\nzone = 2\nvmin = 0.9", "no bus matches zone = 2. Did you mean '1'?"),
        ("[[bus]]\nid = 1\nkind = 'load'\nvmin = 0.9", "no bus matches id = [1] and kind"),
        ("[[bus]]\nid = 4\nvmin = 1.06", "[[bus]] 1: bus 4: vmin 1.06 is above vmax 1.05"),
        ("[[bus]]\nid = 1\ntarget = 1.02", "no regulating generator"),
        ("[[generator]]\nid = 2\nqmin_mvar = 60", "generator 2: qmin_mvar 60 is above qmax_mvar 50"),
        ("[[generator]]\np_mw = 10", "generator 1: p_mw is not for it: it is a slack"),
        ("[[generator]]\nid = 1\nin_service = false", "[[generator]] 1: there is no slack"),
        ("[[tap]]\nid = '4-77'\ncontrol = 'fixed'", "Did you mean '4-7'?"),
        ("[[tap]]\nid = '1-2'\ncontrol = 'continuous'", "no such tap"),
        ("[[tap]]\nrange = [1.1, 0.9]", "[[tap]] 1: range must be [low, high]"),
        ("[[shunt]]\ncontrol = 'discrete'\nrange_mvar = [2, 3]", "none of its steps"),
        ("[[new_shunt]]\nbus = 99\nrange_mvar = [0, 5]", "no bus matches bus = 99. Did you mean 14?"),
        ("[[new_shunt]]\nbus = 9\nrange_mvar = [0, 0]", "it needs a size"),
        ("[[branch]]\nid = '1-2'\nr_pu = 0\nx_pu = 0", "no impedance"),
        ("taps = \u201cfixed\u201d", "straight quotes"),
    ],
)
def test_a_bad_study_gets_one_line_with_the_file_and_the_rule(tmp_path, orpf_command, text, words):
    (path := tmp_path / "bad.toml").write_text(HEAD + text, "utf-8")
    status, out, err = orpf_command("solve", path)
    assert (status, out, err.count("\n")) == (2, "", 1) and "bad.toml: " in err and words in err


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('case = "ieee14"', "format_version = 1 is missing"),
        ("format_version = 2", "reads version 1"),
        ("format_version = 1", "names no case"),
        ('format_version = 1\ncase = "bad.toml"', "leads back to itself"),
        ('format_version = 1\ncase = "ieee181"', "Did you mean 'ieee118'"),
    ],
)
def test_a_bad_heading_is_refused(tmp_path, text, words):
    (path := tmp_path / "bad.toml").write_text(text)
    with pytest.raises(orpf.InputError, match=f"bad.toml: .*{words}"):
        orpf.solve(path)


def test_flags_override_the_options_but_not_the_rules(tmp_path, orpf_command):
    (path := tmp_path / "s.toml").write_text(
        HEAD + 'taps = "discrete"\nflow_limits = true\n[[bus]]\nid = 14\nvmax = 1.02'
    )
    found = json.loads(
        orpf_command("solve", path, "--taps", "fixed", "--no-flow-limits", "--vmax", 1.06, "--json")[1]
    )
    assert found["taps"] == [] and not found["setup"]["flow_limits"]
    assert [bus["vmax_pu"] for bus in found["buses"][-2:]] == [1.06, 1.02]


def test_every_command_takes_a_study_and_none_writes_over_its_grid(tmp_path, orpf_command, monkeypatch):
    (tmp_path / "in").mkdir()
    shutil.copy(EXAMPLES / "valley.m", tmp_path / "in")
    (tmp_path / "in" / "s.toml").write_text('format_version = 1\ncase = "valley.m"\nload_scale = 0.5')
    (tmp_path / "p.csv").write_text("load_scale\n1\n")
    monkeypatch.chdir(tmp_path)
    expected = f"{orpf.solve(EXAMPLES / 'valley.m', load_scale=0.5).losses_mw:.6f}"[:4]
    for line in (
        "solve",
        "certify",
        "sweep --alphas 0.5",
        "compare --methods pdir",
        "batch --profile p.csv --out b",
    ):
        status, out, _ = orpf_command(*line.split(), "in/s.toml")
        assert status == 0 and expected in out and "load scale 0.5" in " ".join(out.split()), line
    assert orpf_command("report", "in/s.toml")[0] == 0 and "load scale 0.5" in Path("report.html").read_text(
        "utf-8"
    )
    for line in (
        "solve in/s.toml --save in/valley.m",
        "report in/s.toml --out in/valley.m",
        "report in/s.toml --out in/s.toml",
    ):
        assert "never overwritten" in orpf_command(*line.split())[2]


@pytest.mark.parametrize(
    "case", ["ieee14", "ieee30-19", EXAMPLES / "feeder.json", SAMPLES / "works.raw", matpower_file("case9")]
)
def test_init_writes_the_same_problem_with_examples_that_work(tmp_path, orpf_command, case):
    path = tmp_path / "deep" / "s.toml"
    assert orpf_command("init", case, "--out", path)[0] == 0
    plain = orpf.solve(case)
    assert orpf.solve(path).losses_mw == plain.losses_mw
    text = path.read_text("utf-8")
    assert all(f"id {json.dumps(id_)}" in text for id_ in plain.generators.query("regulates").index)
    head, examples = text.split("# [[bus]]")
    examples = [line[2:] for line in examples.splitlines()[1:] if not line.endswith(":")]
    path.write_text("\n".join([head, "[[bus]]", *examples]), "utf-8")
    assert orpf.solve(path).shunts["new"].any()
    assert orpf_command("init", case, "--out", path)[0] == 2


def test_init_holds_nothing_and_marks_what_the_source_locks(tmp_path, orpf_command):
    faults = Path(__file__).parents[1] / "cases" / "samples" / "faults"
    case, path = faults / "upstream_held.json", tmp_path / "s.toml"
    orpf_command("init", case, "--out", path)
    held = orpf.solve(case, controllable="source")
    assert orpf.solve(path).losses_mw == orpf.solve(case).losses_mw < held.losses_mw
    assert '# controllable = "source"' in path.read_text("utf-8")
    assert "Mvar, locked in the source" in orpf_command("init", faults / "shunt_locked.raw", "--out", "-")[1]
    summary = orpf_command("solve", faults / "shunt_locked.raw", "--shunts", "discrete")[1]
    assert "shunts locked in the source" in " ".join(summary.split())
