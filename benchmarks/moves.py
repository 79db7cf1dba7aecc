"""Few tap moves: python benchmarks/moves.py"""

import os
import sys
import tracemalloc
from pathlib import Path
from statistics import median
from time import perf_counter

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pandas as pd
from common import Line, print_goals

import orpf

DAY = pd.read_csv(Path(__file__).parents[1] / "cases" / "day.csv")["load_scale"].tolist()


def timed(function, repeats=1):
    times = []
    for _ in range(repeats):
        began, result = perf_counter(), function()
        times.append(perf_counter() - began)
    return median(times), result


def moves():
    def run(days):
        scales = [scale * (1 - 0.02 * (day % 4)) for day in range(days) for scale in DAY]
        return orpf.batch(
            "ieee57", profile=pd.DataFrame({"load_scale": scales}), taps="continuous", max_moves=2
        )

    def peak(days):
        tracemalloc.start()
        run(days)
        found = tracemalloc.get_traced_memory()[1] / 2**20
        tracemalloc.stop()
        return found

    one, ten = timed(lambda: run(1), 3)[0], timed(lambda: run(10))[0]
    yield Line(
        "ieee57 with 2 moves: one day, and ten", f"{one:.1f} s, {ten:.1f} s", "linear", ten <= 13 * one
    )
    one, ten = peak(1), peak(10)
    yield Line("Their peak of allocated memory", f"{one:.0f} MiB, {ten:.0f} MiB", "level", ten <= 1.25 * one)


if __name__ == "__main__":
    sys.exit(print_goals(moves()))
