"""The evaluator against pandapower's power flow, and the proofs: python benchmarks/referee.py"""

import os
import sys
from statistics import median
from timeit import repeat

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandapower as pp
from common import Line, print_goals, print_table, source

import orpf
from orpf.reports.tables.table import Column

MUST_PROVE = {
    "ieee57": 0.001,
    "ieee118": 0.001,
    "ieee30-19": 0.05,
    "ieee57-25": 0.05,
    "ieee118-77": 0.05,
}  # percent
PLAIN = ("ieee14", "ieee30", "ieee300", "case1354pegase")
SECONDS = 120


def evaluation():
    evaluate, net = orpf.evaluator("ieee118"), orpf.network("ieee118")
    population = np.random.default_rng(0).uniform(evaluate.lower, evaluate.upper, (200, len(evaluate.names)))
    ours = median(repeat(lambda: evaluate(population), number=1, repeat=9)) / len(population)
    theirs = median(repeat(lambda: pp.runpp(net), number=1, repeat=31))
    measured = f"{1000 * ours:.2f} ms against {1000 * theirs:.1f} ms: {theirs / ours:.0f} times"
    yield Line("One evaluation on ieee118, against runpp", measured, "30 times", theirs >= 30 * ours)


def proofs():
    rows = []
    for case in (*MUST_PROVE, *PLAIN):
        quick = orpf.certify(source(case))
        rows.append(
            {
                "case": case,
                "losses": quick.losses_mw,
                "gap": quick.gap_percent,
                "seconds": quick.seconds["bound"],
            }
        )
        if goal := MUST_PROVE.get(case):
            enough = orpf.certify(case, gap=goal, time_limit=SECONDS)
            rows[-1] |= {
                "wanted": goal,
                "tight": enough.gap_percent,
                "raised": len(enough.relaxation.raised),
                "longer": enough.seconds["bound"],
            }
            measured = f"{enough.gap_percent:.4f}% in {enough.seconds['bound']:.1f} s"
            yield Line(f"{case}, --gap {goal}", measured, f"{goal}%", enough.gap_percent <= goal)
    columns = [
        Column("case", "Case"),
        Column("losses", "Losses, MW", ".4f"),
        Column("gap", "Gap, %", ".4f"),
        Column("seconds", "Seconds", ".1f"),
    ]
    tight = [
        Column("wanted", "--gap", "g"),
        Column("tight", "Gap, %", ".4f"),
        Column("raised", "Buses raised", "d"),
        Column("longer", "Seconds", ".1f"),
    ]
    print_table([*columns, *tight], rows)


if __name__ == "__main__":
    sys.exit(print_goals([*evaluation(), *proofs()]))
