import csv

import pytest
from batch_runs import CASES

DAY = CASES / "day.csv"


def test_a_day_prints_the_energy_of_its_rows_and_a_rerun_solves_nothing(orpf_command, tmp_path):
    command = "batch", "ieee118", "--profile", DAY, "--out", tmp_path
    status, out, err = orpf_command(*command)
    with (tmp_path / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    saved = sum(float(row["base_losses_mw"]) - float(row["losses_mw"]) for row in rows)
    assert (status, len(rows)) == (0, 24)
    assert f"saves {saved:.1f} MWh" in out
    assert float(rows[18]["losses_mw"]) == pytest.approx(119.128143, rel=1e-5)  # Ipopt's, at a scale of 1
    status, again, err = orpf_command(*command)
    assert (status, again) == (0, out)
    assert "already has 24 of the 24" in err


def test_meeting_the_limits_is_a_cost_and_not_a_negative_saving(orpf_command, tmp_path):
    _, out, _ = orpf_command("batch", "ieee14", "--profile", DAY, "--out", tmp_path)
    assert "meeting all costs" in out
    assert "saves" not in out


def test_islanding_is_an_outcome_and_an_unsolved_scenario_is_status_1(orpf_command, tmp_path):
    (tmp_path / "list.txt").write_text("branch 7-8\n")
    status, out, _ = orpf_command(
        "batch", "ieee14", "--outages", tmp_path / "list.txt", "--out", tmp_path / "a"
    )
    assert (status, "1 islanded" in out) == (0, True)
    status, out, _ = orpf_command(
        "batch", "ieee14", "--profile", DAY, "--out", tmp_path / "b", "--max-iterations", 0
    )
    assert (status, "limit of 0 iterations" in " ".join(out.split())) == (1, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "either --profile"),
        (("--profile", DAY, "--outages", "all"), "either --profile"),
        (("--profile", "missing.csv"), "missing.csv: cannot read"),
        (("--profile", DAY, "--step-hours", 0), "positive"),
        (("--outages", "all", "--step-hours", 1), "goes with --profile"),
        (("--outages", "all", "--workers", 0), "1 or more"),
        (("--outages", "all", "--workers", 2, "--scheduler", "unused"), "only one"),
    ],
)
def test_bad_usage_is_one_line_and_leaves_no_folder(orpf_command, tmp_path, flags, cause):
    status, out, err = orpf_command("batch", "ieee14", "--out", tmp_path / "out", *flags)
    assert (status, out, err.count("\n"), cause in err) == (2, "", 1, True)
    assert not (tmp_path / "out").exists()
