"""Resuming, and refusing folders that belong to something else."""

import json
import shutil
import signal
import sys
from contextlib import contextmanager

import pytest
from batch_runs import CASES, SAMPLE, contents, count_rows, started, wait_until, write_profile
from cases.grids import SAMPLES
from threadpoolctl import threadpool_info

from orpf import InputError
from orpf.cases.sources import open_source
from orpf.studies.batch import batch
from orpf.studies.batch.folder import read_batch
from orpf.studies.pipeline.run import Watcher

DAY = CASES / "day.csv"
FAULTS = SAMPLES / "faults"
FOUR_STEPS = {
    "profile": SAMPLE.parent / "half_finished" / "four.csv",
    "taps": "continuous",
    "shunts": "continuous",
}


@pytest.fixture
def day(tmp_path):
    batch("ieee14", profile=DAY, out=tmp_path / "day")
    return tmp_path / "day"


@pytest.mark.parametrize(
    "kept", [(0.0, 0.0), (0.01, 1.0), (0.5, 0.7), (0.83, 0.31), (1.0, 0.999), (1.0, 1.0)]
)
def test_files_cut_anywhere_resume_to_the_same_bytes(day, kept):
    whole = contents(day)
    for name, data, share in zip(("results.csv", "setpoints.csv"), whole, kept, strict=True):
        (day / name).write_bytes(data[: int(share * len(data))])
    assert len(batch("ieee14", profile=DAY, out=day).rows) == 24
    assert contents(day) == whole


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
def test_a_run_that_is_interrupted_and_then_killed_loses_and_doubles_nothing(tmp_path):
    profile, out = write_profile(tmp_path / "p.csv", 600), tmp_path / "out"
    whole = batch("ieee14", profile=profile, out=tmp_path / "whole").folder
    command = "orpf", "batch", "ieee14", "--profile", profile, "--out", out
    with started(*command) as process:
        wait_until(lambda: count_rows(out) > 20)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    before = count_rows(out)
    with started(*command) as process:
        wait_until(lambda: count_rows(out) > before + 20)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(InputError, match="another batch is writing"):
            batch("ieee14", profile=profile, out=out)
    assert count_rows(out) < 600
    batch("ieee14", profile=profile, out=out)
    assert contents(out) == contents(whole)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"case": "ieee30"}, "another grid"),
        ({"step_hours": 2}, "another list of scenarios"),
        ({"profile": None, "outages": "all"}, "another list of scenarios"),
        ({"vmin": 0.9}, "vmin None, not 0.9"),
        ({"alpha": 0.25}, "alpha 0.5, not 0.25"),
        ({"method": "augmented-lagrangian"}, "another method"),
        ({"tol": 1e-4}, "another tolerance"),
        ({"cold": True}, "--cold"),
    ],
)
def test_a_folder_of_other_inputs_is_refused_untouched(day, change, cause):
    before = contents(day)
    with pytest.raises(InputError, match=cause):
        batch(**{"case": "ieee14", "profile": DAY, "out": day} | change)
    assert contents(day) == before


def test_a_profile_counts_by_its_values_not_its_bytes(day, tmp_path):
    moved = tmp_path / "moved.csv"
    moved.write_text(DAY.read_text().replace(",", ";").replace(".", ","), encoding="utf-16")
    assert len(batch("ieee14", profile=moved, out=day).rows) == 24
    moved.write_text(DAY.read_text().replace("0.74", "0.75"))
    with pytest.raises(InputError, match="another list of scenarios"):
        batch("ieee14", profile=moved, out=day)


def test_rows_that_someone_sorted_are_not_thrown_away(day):
    header, *rows = (day / "results.csv").read_text().splitlines(keepends=True)
    (day / "results.csv").write_text("".join([header, *reversed(rows)]))
    before = contents(day)
    with pytest.raises(InputError, match="line 2 was changed"):
        batch("ieee14", profile=DAY, out=day)
    assert contents(day) == before


@pytest.mark.parametrize("name", ["results.csv", "manifest.json"])
def test_a_strangers_file_is_never_overwritten(tmp_path, name):
    shutil.copy(DAY, tmp_path / name)
    with pytest.raises(InputError, match=name):
        batch("ieee14", profile=tmp_path / name, out=tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [DAY.read_bytes()]


def test_the_sample_of_version_1_still_reads():
    sample = read_batch(SAMPLE)
    assert [row.status == "optimal" for row in sample.rows] == [True, True, False]
    assert sample.rows[1].losses_mw == pytest.approx(13.761109, rel=1e-5)  # Ipopt's value for ieee14
    assert sample.rows[1].base_losses_mw == pytest.approx(13.3933, abs=1e-4)
    assert sample.energy.hours == 1
    assert sample.setpoints.shape == (3, 10)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 2}, "is version 2"), ({"scenarios": None}, "'scenarios' is missing")],
)
def test_a_newer_or_damaged_manifest_is_refused(tmp_path, change, cause):
    manifest = json.loads((SAMPLE / "manifest.json").read_text())
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | change))
    with pytest.raises(InputError, match=cause):
        read_batch(tmp_path)


@pytest.mark.parametrize("case", [CASES / "valley.m", SAMPLES / "works.raw"], ids=lambda path: path.name)
def test_a_half_finished_batch_of_the_first_release_resumes(tmp_path, case):
    stored = SAMPLE.parent / "half_finished"
    out = shutil.copytree(stored / case.name, tmp_path / "out")
    before, inputs = (
        contents(out),
        {"profile": stored / "four.csv", "taps": "continuous", "shunts": "continuous"},
    )
    for change in (
        {"objective": "voltage-deviation"},
        {"load_scale": 0.9},
        {"study": {"bus": {"vmin": 0.9}}},
    ):
        with pytest.raises(InputError, match="with another"):
            batch(case, out=out, **inputs | change)
    resumed, fresh = batch(case, out=out, **inputs), batch(case, out=tmp_path / "fresh", **inputs)
    assert all(now.startswith(then) for now, then in zip(contents(out), before, strict=True))
    assert [row.losses_mw for row in resumed.rows[2:]] == pytest.approx(
        [row.losses_mw for row in fresh.rows[2:]]
    )
    assert len(resumed.rows) == len(resumed.setpoints["generator 1 vm_pu"].dropna()) == 4


def second_release(tmp_path, name):
    """A folder that version 0.2 wrote, cut in half."""
    samples, name = SAMPLE.parent / "version_0_2", name.replace(".", "_")
    out = shutil.copytree(samples / name, tmp_path / "out")
    # That version's digest of some nets depends on how the OpenBLAS kernel in use rounds the start's angles.
    if digests := json.loads((samples / "digests_by_blas_kernel.json").read_text()).get(name):
        kernel = next((each["architecture"] for each in threadpool_info() if "architecture" in each), None)
        if kernel not in digests:
            pytest.skip(f"no digest of version 0.2 is recorded for the BLAS kernel {kernel}")
        with edited_manifest(out) as manifest:
            manifest.update(grid_sha256=digests[kernel])
    return out


@contextmanager
def edited_manifest(out):
    manifest = json.loads((out / "manifest.json").read_text())
    yield manifest
    (out / "manifest.json").write_text(json.dumps(manifest))


def resumes_with_a_note(case, out, **inputs):
    before, notes = contents(out), []
    resumed = batch(case, out=out, watcher=Watcher(note=notes.append), **inputs)
    assert len(resumed.rows) == resumed.manifest["scenarios"]
    assert all(now.startswith(then) for now, then in zip(contents(out), before, strict=True))
    return any("earlier reading" in note for note in notes)


def edited(case, folder, old, new):
    assert old in case.read_text()
    (folder / case.name).write_text(case.read_text().replace(old, new, 1))
    return folder / case.name


def test_a_folder_of_the_second_release_resumes_silently(tmp_path):
    assert not resumes_with_a_note(CASES / "valley.m", second_release(tmp_path, "valley.m"), **FOUR_STEPS)


@pytest.mark.parametrize(
    "name",
    [
        *("pq_curve.m", "lcc_rcomp_a.raw", "facts_mode2.raw", "vsc_imax.raw"),
        *("zip_sgen.json", "ssc_fixed.json", "tap_180_lv.json", "star_losses_b.json"),
    ],
)
def test_a_folder_of_a_reading_that_was_corrected_resumes_with_a_note(tmp_path, name):
    assert resumes_with_a_note(FAULTS / name, second_release(tmp_path, name), **FOUR_STEPS)


def test_a_folder_keeps_the_outages_of_an_earlier_reading(tmp_path):
    out = second_release(tmp_path, "ssc_outages")
    assert resumes_with_a_note(FAULTS / "ssc_fixed.json", out, outages="all")
    assert read_batch(out).rows[-1].scenario == "ssc 0"


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("pq_curve.m", "130 70", "130 70.01"),
        ("pq_curve.m", "60  -60", "59  -60"),
        ("lcc_rcomp_a.raw", "260,40", "260.1,40"),
        ("lcc_rcomp_a.raw", "400,-400", "399,-400"),
        ("lcc_rcomp_a.raw", "12,200,250", "12,201,250"),
        ("facts_mode2.raw", "1.1,0.9,1.1,0.9", "1.09,0.9,1.1,0.9"),
    ],
)
def test_an_edit_is_not_taken_for_a_corrected_reading(tmp_path, name, old, new):
    with pytest.raises(InputError, match="another grid"):
        batch(edited(FAULTS / name, tmp_path, old, new), out=second_release(tmp_path, name), **FOUR_STEPS)


@pytest.mark.parametrize(
    ("name", "old", "new", "column"),
    [
        ("pq_curve.m", "100 -60 60 -10 10", "180 -60 60 30 -30", "generators.capability"),
        ("lcc_rcomp_a.raw", "2,2,60,5,", "2,2,60,6,", "loads.bridges"),
    ],
)
def test_a_new_folder_names_the_column_that_was_edited(tmp_path, name, old, new, column):
    batch(FAULTS / name, out=tmp_path / "out", **FOUR_STEPS)
    with pytest.raises(InputError, match=f"another grid .*{column}"):
        batch(edited(FAULTS / name, tmp_path, old, new), out=tmp_path / "out", **FOUR_STEPS)


@pytest.mark.parametrize("case", ["ieee14", CASES / "feeder.json"], ids=["built-in", "net"])
def test_a_folder_resumes_where_the_starts_angles_round_otherwise(tmp_path, case):
    batch(case, out=tmp_path, **FOUR_STEPS)
    with edited_manifest(tmp_path) as manifest:
        manifest["columns_sha256"].update({"buses.va_rad": "0"})
    assert not resumes_with_a_note(case, tmp_path, **FOUR_STEPS)
    with edited_manifest(tmp_path) as manifest:
        manifest.update(source_sha256="0")
    with pytest.raises(InputError, match=r"another grid \(buses.va_rad\)"):
        batch(case, out=tmp_path, **FOUR_STEPS)


def test_an_old_folder_of_a_built_in_resumes_on_another_processor(tmp_path):
    batch("ieee118", out=tmp_path, **FOUR_STEPS)
    with edited_manifest(tmp_path) as manifest:
        manifest.update(columns_sha256=None, grid_sha256="0")
    assert not resumes_with_a_note("ieee118", tmp_path, **FOUR_STEPS)
    with edited_manifest(tmp_path) as manifest:
        manifest["unchanged"].update(base_losses_mw=132.0)
    with pytest.raises(InputError, match="another grid"):
        batch("ieee118", out=tmp_path, **FOUR_STEPS)


def test_an_outage_counts_by_its_elements_and_not_its_name_alone(tmp_path):
    batch("ieee14", outages={"storm": "branch 3-4"}, out=tmp_path)
    with pytest.raises(InputError, match="another list of scenarios"):
        batch("ieee14", outages={"storm": "branch 2-3"}, out=tmp_path)


@pytest.mark.parametrize(
    ("column", "digest", "has_note"),
    [("generators.imax_pu", None, False), ("generators.capability", None, True), ("loads.p_pu", "0", True)],
)
def test_a_later_release_may_add_columns_and_correct_readers(tmp_path, column, digest, has_note):
    case, out = FAULTS / "pq_curve.m", tmp_path / "out"
    batch(case, out=out, **FOUR_STEPS)
    with edited_manifest(out) as manifest:
        manifest["versions"]["orpf"] = "0.2.9"
        del manifest["columns_sha256"][column]
        if digest:
            manifest["columns_sha256"][column] = digest
    assert resumes_with_a_note(case, out, **FOUR_STEPS) == has_note
    with pytest.raises(InputError, match="another grid"):
        batch(edited(case, tmp_path, "130 70", "130 71"), out=out, **FOUR_STEPS)


def test_an_empty_controllable_cell_does_not_count_unless_the_source_is_followed(tmp_path):
    net = open_source(CASES / "feeder.json").data
    for controllable in ("all", "source"):
        out = tmp_path / controllable
        net["ext_grid"]["controllable"] = True  # which is how version 0.2 read an empty cell
        batch(net, out=out, controllable=controllable, **FOUR_STEPS)
        with edited_manifest(out) as manifest:
            del manifest["columns_sha256"]
        net["ext_grid"]["controllable"] = None
        has_note = resumes_with_a_note(net, out, controllable=controllable, **FOUR_STEPS)
        assert has_note == (controllable == "source")
