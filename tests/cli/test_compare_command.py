import json
import re
import shutil
from pathlib import Path

import pytest

import orpf
from orpf.api import showing
from orpf.solvers.catalogue.registry import METHODS
from orpf.studies.experiments.contenders import contenders

ROOT = Path(__file__).parents[2]
OPTIMA = {"ieee14": 13.761109, "ieee30": 18.023510, "ieee118": 119.128143}  # Ipopt on a CasADi model, at 1e-8
FAULTY = """
import orpf

class Crashing(orpf.Method):
    name = "crashing"
    def start(self, run): return 1 / 0
    def step(self, run, state): ...

class Interrupting(Crashing):
    def start(self, run): raise KeyboardInterrupt
"""


@pytest.fixture
def compare(orpf_command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        status, out, err = orpf_command("compare", *line.split(), "--format", "json")
        return status, json.loads(out, parse_constant=pytest.fail)["rows"], err

    return run


def test_one_row_for_each_case_and_method_as_solve_would_give_it(compare):
    status, rows, _ = compare("ieee14 ieee30 --methods pdir,al,mbf-inverse --repeats 2")
    methods = "pdir", "augmented-lagrangian", "mbf-inverse"
    assert status == 0
    assert [(r["case"], r["method"]) for r in rows] == [(c, m) for c in ("ieee14", "ieee30") for m in methods]
    for row in rows:
        alone = orpf.solve(row["case"], method=row["method"]).to_dict()
        assert all(
            row[key] == alone[key] for key in ("status", "iterations", "newton_steps", "factorizations")
        )
        assert row.items() >= alone["residuals"].items() and row["seconds"] > 0
        assert row["losses_mw"] == pytest.approx(OPTIMA[row["case"]], rel=1e-5)
        assert row["alpha"] == (0.5 if row["method"] == "pdir" else None)


def test_by_default_every_method_that_can_run(compare, monkeypatch):
    rows = compare("ieee14")[1]
    assert [row["method"] for row in rows] == list(METHODS) and rows[-1]["factorizations"] is None
    monkeypatch.setattr("orpf.solvers.methods.ipopt.find_spec", lambda name: None)
    assert list(contenders(None)) == list(METHODS)[:-1]


@pytest.mark.parametrize("format", ["text", "markdown", "latex"])
def test_the_caption_states_each_cases_set_up(orpf_command, format):
    out = orpf_command("compare", "ieee14", "ieee57", "--methods=pdir", "--format", format)[1]
    assert "tolerance 1e-06" in out and "taps fixed" in out and "ieee57: voltages 0.94..1.06" in out


def test_a_parameter_reaches_all_that_have_it_or_one_alone(compare):
    rows = compare("ieee14 --methods pdir,al,penalty --set al.rho=30 --set rho=20 --alpha 1")[1]
    assert [(row["alpha"], row["parameters"].get("rho")) for row in rows] == [
        (1, None),
        (None, 30),
        (None, 20),
    ]


def test_files_of_the_same_name_are_told_apart(compare):
    for folder in "ab":
        Path(folder).mkdir()
        shutil.copy(ROOT / "cases" / "valley.m", folder)
        shutil.copy(ROOT / "solvers" / "pdir-entropic.toml", f"{folder}/p.toml")
    rows = compare("a/valley.m b/valley.m --methods a/p.toml,b/p.toml")[1]
    assert len({(row["case"], row["method"]) for row in rows}) == 4


def test_a_failure_is_a_row(compare):
    Path("own.py").write_text(FAULTY)
    status, rows, err = compare("ieee14 --methods own.py:Crashing,pdir --max-iterations 1")
    assert status == 0
    assert [(row["status"], row["losses_mw"]) for row in rows] == [("error", None), ("not_converged", None)]
    assert "ZeroDivisionError: division by zero (own.py, line 6)" in err and "limit of 1 iteration" in err


def test_ctrl_c_keeps_the_finished_rows(compare):
    Path("own.py").write_text(FAULTY)
    status, rows, err = compare("ieee14 --methods pdir,own.py:Interrupting,al")
    assert status == 130 and [row["method"] for row in rows] == ["pdir"] and "interrupted" in err


def test_a_long_run_shows_progress(compare, monkeypatch):
    assert "Comparing: 1 of" not in compare("ieee14 --methods pdir")[2]
    monkeypatch.setattr(showing, "_SECONDS_BETWEEN_LINES", 0.0)
    assert "Comparing: 1 of 2" in compare("ieee14 --methods pdir,al")[2]


def test_the_documented_own_method_finds_the_optima(compare):
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    code = re.search(r'```python title="my_method.py"\n(.*?)```', page, re.DOTALL)[1]
    Path("my_method.py").write_text(code, encoding="utf-8")
    rows = compare("ieee14 ieee118 --methods my_method.py --set centring=0.1")[1]
    assert [(row["method"], row["status"]) for row in rows] == [("path-following", "optimal")] * 2
    assert [row["losses_mw"] for row in rows] == pytest.approx(
        [OPTIMA["ieee14"], OPTIMA["ieee118"]], rel=1e-5
    )
