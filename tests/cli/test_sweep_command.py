import csv
import json

import pytest

import orpf

INTERRUPTING = """
from orpf.solvers.methods.pdir import IntegratedRescaling

class Interrupting(IntegratedRescaling):
    def step(self, run, state):
        if self.alpha > 0.25:
            raise KeyboardInterrupt
        return super().step(run, state)
"""


def rows_of(out):
    return json.loads(out)["rows"]


def test_the_papers_table_beside_ours(orpf_command):
    status, out, _ = orpf_command("sweep", "ieee118", "--published", "--format", "json")
    rows = rows_of(out)
    assert status == 0 and [row["alpha"] for row in rows] == [k / 10 for k in range(11)]
    assert {(row["case"], row["method"], row["status"]) for row in rows} == {("ieee118", "pdir", "optimal")}
    for row in rows:
        assert row["losses_mw"] == pytest.approx(119.1281, abs=0.001) and row["residual"] <= 1e-4
        assert row["preset_losses_mw"] == pytest.approx(119.1281, abs=0.001) and row["preset_iterations"] <= 9
    preset = orpf.solve("ieee118", method="pdir-published", alpha=0.3, tol=1e-4)
    assert (rows[3]["preset_iterations"], rows[3]["preset_losses_mw"]) == (
        preset.iterations,
        preset.losses_mw,
    )
    # From doi:10.5540/03.2017.005.01.0478, Table 1.
    assert sum(row["published_iterations"] for row in rows) == 91
    assert max(row["iterations"] for row in rows) <= 8 and sum(row["iterations"] for row in rows) <= 91
    assert rows[5]["published_losses_mw"] == 119.128757
    assert "as published (doi:10.5540/03.2017.005.01.0478" in json.loads(out)["caption"]


@pytest.mark.parametrize("format", ["text", "csv", "markdown", "latex"])
def test_each_format_has_the_figures_and_the_caption(orpf_command, format):
    line = "sweep", "ieee14", "--alphas", "0.25,1", "--tol", "1e-5", "--vmax", "1.06", "--format"
    losses = [row["losses_mw"] for row in rows_of(orpf_command(*line, "json")[1])]
    status, out, err = orpf_command(*line, format)
    assert status == 0
    assert all(
        words in " ".join((err if format == "csv" else out).split())
        for words in ("tolerance 1e-05", "0.95..1.06")
    )
    if format == "csv":
        assert [float(row["losses_mw"]) for row in csv.DictReader(out.splitlines())] == losses
    else:
        assert all(f"{value:.6f}" in out for value in losses) and "Publ." not in out


def test_a_failed_row_shows_no_losses(orpf_command):
    status, out, _ = orpf_command("sweep", "ieee14", "--alphas=0", "--max-iterations=1", "--format=json")
    assert status == 1 and [(row["status"], row["losses_mw"]) for row in rows_of(out)] == [
        ("not_converged", None)
    ]


def test_ctrl_c_keeps_the_finished_rows(orpf_command, tmp_path):
    (tmp_path / "own.py").write_text(INTERRUPTING)
    status, out, err = orpf_command("sweep", "ieee14", "--method", tmp_path / "own.py", "--format=json")
    assert status == 130 and "interrupted" in err and [row["alpha"] for row in rows_of(out)] == [0, 0.1, 0.2]
