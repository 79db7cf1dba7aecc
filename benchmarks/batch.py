"""Measure `orpf batch`: a year of hours against pandapower, its memory, and two workers against one.

    python benchmarks/batch.py              # full size, on an otherwise idle machine with two cores
    python benchmarks/batch.py --size 0.05  # a twentieth of the hours and outages, as a trial

Every batch is a whole command in a new process, so its time includes start-up and writing the results.
The exit status is 1 if a goal is missed. It runs on Linux and macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean
from time import perf_counter
from typing import NamedTuple

import numpy as np
from common import Line, print_goals, source
from peers import RUNOPP_TOL, pandapower_opf_net, run_pandapower

from orpf.cases import load
from orpf.formulation.setup import Setup, with_limits
from orpf.inputs.outages.reading import read_outages
from orpf.inputs.profiles.profile import read_profile
from orpf.studies.batch.folder import read_batch
from orpf.studies.scenarios.result import Batch
from orpf.studies.scenarios.summary import describe_counts

YEAR_CASE, HOURS, SAMPLE = "ieee118", 8760, 40
TIGHT = 1e-8
OUTAGE_CASE = "case1354pegase"
DAY = Path(__file__).parent.parent / "cases" / "day.csv"

# A child's peak memory counts its parent's at the fork, so a small process stands in between.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call([sys.executable, "-m", "orpf", "batch", *sys.argv[1:]], stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(status)
"""


class Run(NamedTuple):
    batch: Batch
    seconds: float
    peak_mib: float


def run(out: Path, *arguments: object) -> Run:
    command = [*map(str, arguments), "--out", str(out)]
    print("orpf batch", *command, file=sys.stderr)
    began = perf_counter()
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *command], capture_output=True, text=True)
    seconds = perf_counter() - began
    if done.returncode > 1 or "Traceback" in done.stderr:
        sys.exit(done.stderr)
    return Run(read_batch(out), seconds, float(done.stdout))


def write_year(path: Path, hours: int) -> Path:
    """The example day, with seasons, weekends and seeded noise, so that no two hours are alike."""
    day = np.loadtxt(DAY, delimiter=",", skiprows=1, usecols=1)
    hour = np.arange(hours)
    season = 0.92 + 0.08 * np.cos(2 * np.pi * hour / HOURS)
    weekend = np.where(hour // 24 % 7 >= 5, 0.9, 1.0)
    scale = day[hour % 24] * season * weekend * np.random.default_rng(0).normal(1, 0.015, hours)
    times = np.datetime64("2025-01-01T00:00") + hour.astype("timedelta64[h]")
    path.write_text(
        "time,load_scale\n" + "".join(f"{t},{s:.6f}\n" for t, s in zip(times, scale, strict=True))
    )
    return path


def time_runopp(profile_path: Path, steps: list[int], tol: float) -> tuple[float, dict[int, float]]:
    """The mean seconds of the calls that converge, and their losses. Building each net is not timed."""
    grid = with_limits(load(YEAR_CASE), Setup())
    profile = read_profile(profile_path, grid)
    run_pandapower(pandapower_opf_net(grid))  # pandapower compiles its kernels on the first call
    seconds, losses = [], {}
    for step in steps:
        net = pandapower_opf_net(profile.apply(grid, step))
        began = perf_counter()
        if (found := run_pandapower(net, tol)) is not None:
            seconds.append(perf_counter() - began)
            losses[step] = found
    return mean(seconds), losses


def largest_difference(batch: Batch, losses: dict[int, float | None]) -> float:
    """Relative. A step that only one side solved counts as infinite."""
    pairs = [(batch.rows[step].losses_mw, other) for step, other in losses.items()]
    return max(
        abs(ours / other - 1) if ours and other else 0.0 if ours == other else np.inf for ours, other in pairs
    )


def year(scratch: Path, size: float) -> Iterator[Line]:
    hours = max(24, round(size * HOURS))
    profile = write_year(scratch / "year.csv", hours)
    run(scratch / "first", YEAR_CASE, "--profile", DAY)  # fills the caches
    warm = run(scratch / "warm", YEAR_CASE, "--profile", profile)
    cold = run(scratch / "cold", YEAR_CASE, "--profile", profile, "--cold")
    tenth = run(scratch / "tenth", YEAR_CASE, "--profile", write_year(scratch / "tenth.csv", hours // 10))
    sample = np.random.default_rng(0).choice(hours, max(3, round(size * SAMPLE)), replace=False).tolist()
    theirs, their_losses = time_runopp(profile, sample, RUNOPP_TOL)
    # On its defaults runopp stops some 2e-5 above its own optimum, too far to check 1e-5 against.
    _, tight_losses = time_runopp(profile, sample, TIGHT)

    ours = warm.seconds / hours
    yield Line(f"{hours:,} hours of {YEAR_CASE}", f"{warm.seconds:.1f} s; {describe_counts(warm.batch)}")
    times = f"{1000 * ours:.2f} ms against {1000 * theirs:.0f} ms: {theirs / ours:.0f} times as fast"
    title = f"Time per hour, against runopp (it solves {len(their_losses)} of {len(sample)} sampled)"
    yield Line(title, times, "300 times or more", theirs / ours >= 300)
    few, many = (mean(row.iterations for row in each.batch.rows) for each in (warm, cold))
    counts = f"{few:.2f} against {many:.2f}: {few / many:.2f} of them"
    yield Line("Iterations per hour, against cold starts", counts, "0.5 or less", few <= many / 2)
    cold_losses = {step: row.losses_mw for step, row in enumerate(cold.batch.rows)}
    for name, losses in (("cold starts", cold_losses), (f"runopp at {TIGHT:g}", tight_losses)):
        apart = largest_difference(warm.batch, dict(losses))
        yield Line(
            f"Largest relative difference in losses from {name}",
            f"{apart:.1e}",
            "1e-5 or less",
            apart <= 1e-5,
        )
    apart = largest_difference(warm.batch, dict(their_losses))
    yield Line("Largest relative difference in losses from runopp on its defaults", f"{apart:.1e}")
    growth = warm.peak_mib / tenth.peak_mib - 1
    memory = f"{tenth.peak_mib:.0f} and {warm.peak_mib:.0f} MiB: {growth:+.1%}"
    yield Line(
        f"Peak memory at {hours // 10:,} and {hours:,} steps", memory, "within 20%", abs(growth) <= 0.2
    )


def outages(scratch: Path, size: float) -> Iterator[Line]:
    case = source(OUTAGE_CASE)
    labels, listed = read_outages("all", load(case)).labels[:: round(1 / size)], scratch / "outages.csv"
    listed.write_text("\n".join(labels))
    common = case, "--slack-q", "free", "--outages", listed
    alone = run(scratch / "alone", *common)
    one, two = (run(scratch / f"workers{count}", *common, "--workers", count) for count in (1, 2))

    title = f"{len(labels):,} outages of {OUTAGE_CASE} (--slack-q free), in one process"
    yield Line(title, f"{alone.seconds:.1f} s; {describe_counts(alone.batch)}")
    for name, other, goal in (("one worker", one, 1.6), ("one process with no cluster", alone, None)):
        ratio = other.seconds / two.seconds
        times = f"{two.seconds:.1f} s against {other.seconds:.1f} s: {ratio:.2f} times as fast"
        yield Line(
            f"Two workers against {name}", times, *((f"{goal} times or more", ratio >= goal) if goal else ())
        )
    differing = sum(
        not a == b == c for a, b, c in zip(alone.batch.rows, one.batch.rows, two.batch.rows, strict=True)
    )
    yield Line("Rows that differ between those three runs", str(differing), "0", differing == 0)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--size", type=float, default=1.0, help="the share of the full size, up to 1")
    parser.add_argument("--only", choices=("year", "outages"), help="run one of the two parts")
    arguments = parser.parse_args()
    if not 0 < arguments.size <= 1:
        parser.error("--size must lie in (0, 1]")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with tempfile.TemporaryDirectory() as scratch:
        parts = [part for part in (year, outages) if arguments.only in (None, part.__name__)]
        lines = [line for part in parts for line in part(Path(scratch), arguments.size)]
    return print_goals(lines)


if __name__ == "__main__":
    sys.exit(main())
