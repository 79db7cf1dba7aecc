import csv
import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

VALLEY = Path(__file__).parents[2] / "cases" / "valley.m"

# Keys may be added to version 1 of the JSON, but none of these may go.
KEYS = {"format_version", "case", "method", "status", "message", "losses_mw", "base_losses_mw", "iterations"}
NESTED_KEYS = {
    "residuals": {"stationarity", "feasibility", "complementarity"},
    "seconds": {"load", "solve", "verify"},
    "buses": {"id", "vm_pu", "va_degree"},
    "generators": {"id", "bus", "q_mvar", "vm_pu"},
    "taps": {"id", "from_bus", "to_bus", "ratio"},
    "shunts": {"id", "bus", "q_mvar"},
}
WAITING = """
import sys, time
from orpf.solvers.methods.pdir import IntegratedRescaling

class Waiting(IntegratedRescaling):
    def step(self, run, state):
        if run.effort.iterations == 3:
            print("waiting", file=sys.stderr, flush=True)
            time.sleep(60)
        return super().step(run, state)
"""


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_main_job(orpf_command):
    status, out, _ = orpf_command("solve", "ieee118", "--alpha", "0.5")
    assert status == 0 and "optimal" in out and "119.128" in out and "132.8629" in out


def test_json_has_the_keys_of_version_1_while_the_log_goes_to_stderr(orpf_command):
    status, out, err = orpf_command(
        "solve", "ieee14", "--taps=continuous", "--shunts=continuous", "--json", "-v"
    )
    content = strict_json(out)
    assert (status, content["format_version"], content["violations"]) == (0, 1, [])
    assert KEYS | {"factorizations"} <= content.keys()
    for name, keys in NESTED_KEYS.items():
        assert keys <= (content[name][0] if isinstance(content[name], list) else content[name]).keys()
    header, *steps = err[err.index("iter ") :].splitlines()
    assert "stationarity" in header and int(steps[-1].split()[1]) == content["newton_steps"]


def test_set_and_presets_reach_the_method(orpf_command):
    content = strict_json(
        orpf_command("solve", "ieee14", "--method=mbf-inverse", "--set", "c=50", "--json")[1]
    )
    assert (content["method"], content["status"]) == ("modified-barrier", "optimal")
    assert content["parameters"].items() >= {"psi": "inverse", "c": 50.0}.items()


def test_out_writes_five_tables_that_add_up(orpf_command, tmp_path):
    assert orpf_command("solve", "ieee14", "--taps", "continuous", "--out", tmp_path / "new")[0] == 0
    tables = {f.stem: list(csv.DictReader(f.read_text().splitlines())) for f in (tmp_path / "new").iterdir()}
    sizes = {"buses": 14, "generators": 5, "branches": 20, "taps": 3, "shunts": 0}
    assert {name: len(rows) for name, rows in tables.items()} == sizes
    assert sum(float(row["losses_mw"]) for row in tables["branches"]) == pytest.approx(13.630039, rel=1e-5)


def test_a_saved_grid_starts_at_the_optimum(orpf_command, tmp_path):
    first = strict_json(orpf_command("solve", "ieee14", "--json", "--save", tmp_path / "best.m")[1])
    second = strict_json(orpf_command("solve", tmp_path / "best.m", "--json")[1])
    assert second["base_losses_mw"] == pytest.approx(first["losses_mw"], rel=1e-5)


def test_a_failure_exits_with_1_and_saves_nothing(orpf_command, tmp_path):
    status, out, err = orpf_command(
        "solve", "ieee14", "--max-iterations=1", "--json", "--save", tmp_path / "g.m"
    )
    assert (status, strict_json(out)["status"]) == (1, "not_converged")
    assert "not written" in err and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("flag", "words"), [("--save", "is an input"), ("--out", "takes a folder")])
def test_the_input_is_never_overwritten(orpf_command, tmp_path, flag, words):
    grid = Path(shutil.copy(VALLEY, tmp_path))
    status, out, err = orpf_command("solve", grid, flag, grid)
    assert (status, out) == (2, "") and words in err and grid.read_bytes() == VALLEY.read_bytes()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_gives_the_last_point(tmp_path):
    (tmp_path / "waiting.py").write_text(WAITING)
    # A test run in the background hands down an ignored SIGINT.
    code = (
        "import signal, orpf.cli; signal.signal(signal.SIGINT, signal.default_int_handler); orpf.cli.main()"
    )
    line = [sys.executable, "-c", code, "solve", "ieee14", "--json", "--method", tmp_path / "waiting.py"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert "waiting\n" in process.stderr
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    content = strict_json(out)
    assert (process.returncode, content["status"], content["message"]) == (1, "not_converged", "interrupted")
    assert content["newton_steps"] == 2 and len(content["buses"]) == 14 and "Traceback" not in err
