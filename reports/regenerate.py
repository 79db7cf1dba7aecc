"""Rewrite every table and figure in this folder: python reports/regenerate.py [FOLDER]

Each table's formats and its figures come from one run, so they agree even in their timings.
"""

import os
import platform
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command line does

from orpf.cases.builtin import INSTANCES
from orpf.cli.printing import print_notes, progress
from orpf.files import write_text
from orpf.reports.compare import comparison_notes, comparison_table
from orpf.reports.figures.convergence import draw_convergence
from orpf.reports.figures.operating_point import draw_operating_point
from orpf.reports.figures.paths import draw_paths
from orpf.reports.figures.profiles import draw_profile
from orpf.reports.figures.sweep import draw_sweep
from orpf.reports.sweep import sweep_table
from orpf.reports.tables import Table, render
from orpf.reports.textbook import textbook_table
from orpf.solvers.driver import Stopping
from orpf.studies import textbook
from orpf.studies.compare import compare
from orpf.studies.contenders import contenders
from orpf.studies.options import read_options
from orpf.studies.results.compare import Comparison
from orpf.studies.solve import solve
from orpf.studies.sweep import PUBLISHED, PUBLISHED_CASE, sweep

CASES = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300")
FORMATS = {"markdown": "md", "latex": "tex", "csv": "csv"}
FIGURE_SUFFIXES = ("pdf", "png")


def write_table(table: Table, stem: Path) -> None:
    for format, suffix in FORMATS.items():
        write_text(f"{stem}.{suffix}", render(table, format))


def figure_files(stem: Path) -> list[Path]:
    return [Path(f"{stem}.{suffix}") for suffix in FIGURE_SUFFIXES]


def write_alpha(folder: Path) -> None:
    swept = sweep(PUBLISHED_CASE, list(PUBLISHED), read_options(tol=1e-4), published=True)
    if swept.interrupted:
        raise KeyboardInterrupt
    write_table(sweep_table(swept), folder / "alpha")
    for file in figure_files(folder / "alpha"):
        draw_sweep(swept, file)
    for file in figure_files(folder / "limits"):
        draw_operating_point(solve(PUBLISHED_CASE), ("voltages", "generators"), file)


def compared(cases: Sequence[str], repeats: int, **model: str) -> Comparison:
    with progress("Comparing") as report:
        comparison = compare(cases, contenders(None), read_options(**model), repeats=repeats, progress=report)
    if comparison.interrupted:
        raise KeyboardInterrupt
    print_notes(comparison_notes(comparison))
    return comparison


def write_methods(folder: Path, taps: str, cases: Sequence[str], repeats: int) -> None:
    comparison = compared(cases, repeats, taps=taps)
    write_table(comparison_table(comparison), folder / f"methods-{taps}")
    if taps != "fixed":
        return
    shown = PUBLISHED_CASE if PUBLISHED_CASE in cases else cases[0]
    for file in figure_files(folder / "convergence"):
        draw_convergence([attempt for attempt in comparison.attempts if attempt.case == shown], file)
    for measure in ("factorizations", "seconds"):
        for file in figure_files(folder / f"profile-{measure}"):
            draw_profile(comparison, measure, file)


def write_instances(folder: Path, instances: Sequence[str], repeats: int) -> None:
    for objective, stem in (("losses", "instances"), ("voltage-deviation", "instances-deviation")):
        write_table(comparison_table(compared(instances, repeats, objective=objective)), folder / stem)


def write_classic(folder: Path) -> None:
    methods, stopping = contenders(textbook.CLASSIC_PRESETS), Stopping(textbook.CLASSIC_TOLERANCE)
    study = textbook.run_textbook((), methods, stopping, classic=True)
    write_table(textbook_table(study), folder / "classic")
    landscapes = textbook.landscapes(study)
    for file in figure_files(folder / "classic"):
        draw_paths(study, landscapes, file)


def write_machine(folder: Path) -> None:
    """What the timings were measured on."""
    cpus = Path("/proc/cpuinfo")
    lines = cpus.read_text().splitlines() if cpus.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor() or platform.machine()
    packages = ", ".join(f"{name} {version(name)}" for name in ("orpf", "numpy", "scipy", "numba", "casadi"))
    text = f"{processor}, one thread; {platform.system()}; Python {platform.python_version()}; {packages}\n"
    write_text(folder / "machine.txt", text)


def regenerate(folder: Path, cases: Sequence[str] = CASES, repeats: int = 3) -> None:
    contenders(["ipopt"])  # the tables include it, so a missing extra should stop us now
    write_alpha(folder)
    write_classic(folder)
    for taps in ("fixed", "continuous"):
        write_methods(folder, taps, cases, repeats)
    instances = [name for name in INSTANCES if name.partition("-")[0] in cases]
    write_instances(folder, instances or cases, repeats)
    write_machine(folder)


if __name__ == "__main__":
    regenerate(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
