"""What a new user types, and what the machine may do to them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import orpf

CASES = Path(__file__).parents[2] / "cases"


@pytest.mark.parametrize(
    "line",
    [
        "solve ieee118 --taps discrete --shunts discrete",
        "solve ieee57 --vmin 0.95 --vmax 1.05",
        "solve ieee30-19 --objective losses=1,voltage_deviation=10",
        "sweep ieee118 --published",
        "compare ieee30-19-alsac-stott --methods al,ipm --max-iterations 2",
        "textbook --methods al,mbf",
        "textbook --list",
        "certify ieee14",
        "methods",
        "cases",
    ],
)
def test_output_fits_80_columns(line, orpf_command):
    lines = orpf_command(*line.split())[1].splitlines()
    assert len(lines) > 3 and max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    ("line", "status", "said"),
    [
        ("solve ieee14 --vmin 95 --vmax 105", 2, "0.95"),
        ("solve case118", 2, "'ieee118'"),
        ("solve case_ieee30.m", 2, "'ieee30'"),
        ("solve IEEE-14 --method IPM --taps Continuous", 0, "interior-point"),
        ("solve ieee14 --tap-range 0.95:1.05", 0, "--tap-range has no effect: it needs --taps continuous"),
        ("solve ieee14 --taps continuous --tap-step 0.01", 0, "--tap-step has no effect"),
        ("solve ieee14 --independent-taps", 0, "--independent-taps has no effect"),
        ("solve ieee14 --alpha 0 --alpha 1", 0, "--alpha is given 2 times"),
        ("solve ieee14 --out result.csv", 2, "takes a folder or FILE.xlsx"),
        ("batch ieee14 --outages all --out result.csv", 2, "takes a folder"),
        ("report ieee14 --out page.pdf", 2, "should end in .html"),
        ("compare ieee14 --json --format csv", 2, "--json"),
    ],
)
def test_a_slip_is_understood_or_named(line, status, said, orpf_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, out, err = orpf_command(*line.split())
    assert (found, list(tmp_path.iterdir())) == (status, []) and said in out + err


def test_out_writes_a_workbook_and_csv_has_no_control_characters(orpf_command, tmp_path):
    import pandapower as pp

    net = orpf.network("ieee14")
    net.bus["name"] = "a\x1b[2J\r\nb\0"
    pp.to_json(net, str(tmp_path / "net.json"))
    for out in ("result.xlsx", "tables"):
        assert orpf_command("solve", tmp_path / "net.json", "--out", tmp_path / out)[0] == 0
    text = (tmp_path / "tables" / "buses.csv").read_bytes().decode()
    assert text.count("\n") == 15 and text.replace("\n", "").isprintable()
    sheet = pd.read_excel(tmp_path / "result.xlsx", "buses")
    pd.testing.assert_frame_equal(sheet, pd.read_csv(tmp_path / "tables" / "buses.csv"), check_dtype=False)


def test_examples_and_exports_never_overwrite_edits(orpf_command, tmp_path):
    (tmp_path / "day.csv").write_text("mine")
    status, _, err = orpf_command("examples", tmp_path)
    assert status == 0 and "day.csv exists" in err and (tmp_path / "day.csv").read_text() == "mine"
    assert (tmp_path / "valley.m").read_bytes() == (CASES / "valley.m").read_bytes()
    assert [orpf_command("export", "ieee14", "--out", tmp_path / "a.m")[0] for _ in range(2)] == [0, 2]


def test_a_batch_prints_json(orpf_command, tmp_path):
    out = orpf_command("batch", "ieee14", "--profile", CASES / "day.csv", "--out", tmp_path, "--json")[1]
    losses = pd.read_csv(tmp_path / "results.csv").losses_mw.sum()
    assert json.loads(out)["energy"]["losses_mwh"] == pytest.approx(losses)


def started(*arguments, **keywords):
    line = [sys.executable, "-m", "orpf", *map(str, arguments)]
    return subprocess.run(line, stderr=subprocess.PIPE, text=True, check=False, **keywords)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
@pytest.mark.parametrize("line", ["cases", "solve ieee118 --json"])
def test_a_full_stdout_gets_one_line(line):
    orpf.solve("ieee118")
    with open("/dev/full", "w") as full:
        done = started(*line.split(), stdout=full)
    assert (done.returncode, done.stderr) == (
        2,
        "orpf: error: cannot write the output: No space left on device\n",
    )


def test_a_batch_that_runs_out_of_room_says_so_and_resumes(tmp_path):
    resource = pytest.importorskip("resource")
    whole = orpf.batch("ieee118", profile=CASES / "day.csv")
    line = "batch", "ieee118", "--profile", CASES / "day.csv", "--out", tmp_path
    done = started(*line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000)))
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "resumes" in done.stderr
    assert orpf.batch("ieee118", profile=CASES / "day.csv", out=tmp_path).setpoints.equals(whole.setpoints)


def test_it_runs_without_the_compiler():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = started(
        "solve", "ieee14", "--taps", "continuous", "--json", stdout=subprocess.PIPE, env=environment
    )
    assert done.stderr == ""
    assert json.loads(done.stdout)["losses_mw"] == pytest.approx(
        orpf.solve("ieee14", taps="continuous").losses_mw
    )
