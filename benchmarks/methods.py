"""The other methods on large grids, and what discrete steps cost: python benchmarks/methods.py"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from common import print_table, source

import orpf
from orpf.reports.tables.table import Column

METHODS = (
    "pdir",
    "al",
    "mbf",
    "rescaling",
    "exact-penalty",
    "penalty",
    "barrier",
    "lagrange",
    "reduced-gradient",
)
LARGE, SECONDS = ("case1354pegase", "case2869pegase", "case9241pegase"), 30
STEPPED = ("ieee14", "ieee30", "ieee57", "ieee118", "ieee300", "case9241pegase")


def factorizations():
    rows = [{"method": method} for method in METHODS]
    for case in LARGE:
        results = [
            orpf.solve(source(case), method=each, slack_q="free", time_limit=SECONDS) for each in METHODS
        ]
        for row, result in zip(rows, results, strict=True):
            more = result.losses_mw - results[0].losses_mw
            found = f"{result.factorizations}" + f" ({more:+.1f} MW)" * (
                abs(more) > 1e-4 * result.losses_mw / 2
            )
            row[case] = (
                found
                if result.status == "optimal"
                else "stopped"
                if result.solution.stopped_by_request
                else "fails"
            )
    print_table([Column("method", "Method"), *(Column(case, case, "s") for case in LARGE)], rows)


def steps():
    rows = []
    for case in STEPPED:
        result = orpf.solve(source(case), taps="discrete", independent_taps=True, slack_q="free")
        continuous = result.discrete["continuous_losses_mw"]
        row = {"case": case, "taps": len(result.taps), "continuous": continuous, "discrete": result.losses_mw}
        rows.append(
            row
            | {
                "cost": 100 * (result.losses_mw / continuous - 1),
                "solves": result.discrete["solves"],
                "seconds": result.seconds["solve"],
            }
        )
    losses = [Column(key, f"{key.title()}, MW", ".4f") for key in ("continuous", "discrete")]
    work = [
        Column("cost", "Cost, %", ".3f"),
        Column("solves", "Solves", "d"),
        Column("seconds", "Seconds", ".2f"),
    ]
    print_table([Column("case", "Case"), Column("taps", "Taps", "d"), *losses, *work], rows)


if __name__ == "__main__":
    factorizations()
    steps()
