"""Whole commands that make many solves or power flows, each in a process of its own.

    python benchmarks/studies.py [WORD ...] [--against CHECKOUT]

With words, only the rows whose case or options hold one of them. The slack's Q is free, and the source's
emergency limits are ignored. A row with outages is run with --violation-price 0, and then at the default
price. --against also times the rows that have a goal on a checkout of commit c293677, which has no price.
"""

import argparse
import json
import os
import subprocess
import sys
from time import perf_counter
from typing import NamedTuple

from common import Line, print_goals, print_table, source

from orpf.reports.tables.table import Column


class Study(NamedTuple):
    case: str
    options: str
    times: float | None = None  # the goal: so many times as fast as the other checkout
    losses_mw: float | None = None  # with at most these losses


SECURE, BAND = "--secure branches", "--emergency-band 0.94:1.06"
STUDIES = (
    Study("ieee118", f"{SECURE} {BAND}"),
    Study("case1888rte", SECURE),
    Study("case_ACTIVSg2000", SECURE, 2.5, 1467.1),
    Study("case2383wp", SECURE),
    Study("case2869pegase", SECURE),
    Study("case_ACTIVSg10k", SECURE, 4, 2346.6),
    Study("ieee118", f"{SECURE} {BAND} --taps discrete --shunts discrete"),
    Study("ieee118", f"{SECURE} {BAND} --max-actions 20", 4, 125.40),
    Study("case1354pegase", f"{SECURE} --taps discrete --shunts discrete"),
    Study("case_ACTIVSg2000", f"{SECURE} --flow-limits"),
    Study("ieee118", "--max-actions 10"),
    Study("case2869pegase", "--max-actions 20", 3, 2768.3),
    Study("case9241pegase", "--taps discrete --independent-taps", 2.5, 7066.1),
)
COLUMNS = (
    Column("case", "Case"),
    Column("options", "Options"),
    Column("price", "Price", "g"),
    Column("status", "Status"),
    Column("seconds", "Seconds", ".1f"),
    Column("memory", "Memory (MB)", ".0f"),
    Column("solves", "Solves", "d"),
    Column("unsecured_losses_mw", "Plain (MW)", ".4f"),
    Column("losses_mw", "Losses (MW)", ".4f"),
    Column("outages", "Outages", "d"),
    Column("left_out", "Left out", "d"),
    Column("broken", "Broken", "d"),
    Column("sum_pu", "Breaches (pu)", ".4f"),
)


def run(case, options, checkout=None):
    """Return the command's JSON, with its seconds and memory. `-m` finds the package in `checkout` first."""
    command = [sys.executable, "-m", "orpf", "solve", source(case), "--slack-q", "free", *options.split()]
    began = perf_counter()
    process = subprocess.Popen(
        [*command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=checkout
    )
    result = json.load(process.stdout)
    memory = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    return result | {"seconds": perf_counter() - began, "memory": memory}


def measure(case, options, price):
    if price is None:
        return run(case, options) | {"case": case, "options": options}
    result = run(case, f"{options} --emergency-limits ignore --violation-price {price}")
    security = result["security"]
    counted = (each for each in result["outage_ranking"] if each["outage"] not in security["islanding"])
    figures = {
        "left_out": len(security["left_out"]),
        "sum_pu": sum(each["after"]["sum_pu"] for each in counted),
    }
    return (
        result | security | security["counts"] | figures | {"case": case, "options": options, "price": price}
    )


def goals(study, rows, checkout):
    name, first = f"{study.case} {study.options}", rows[0]
    losses = first["losses_mw"]
    is_met = first["status"] == "optimal" and losses <= study.losses_mw
    yield Line(f"{name}: losses", f"{losses:.2f} MW", f"{study.losses_mw} at most", is_met)
    if len(rows) > 1:
        ratio = rows[1]["seconds"] / first["seconds"]
        yield Line("  at the default price", f"{ratio:.1f} times as long", "1.5 at most", ratio <= 1.5)
    if checkout:
        other = run(study.case, study.options, checkout)["seconds"]
        ratio = other / first["seconds"]
        yield Line(
            f"  against {other:.1f} s", f"{ratio:.1f} times as fast", f"{study.times}", ratio >= study.times
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--against", metavar="CHECKOUT")
    given = parser.parse_args()
    for checkout in {None, given.against}:  # compiles the kernels
        run("ieee14", f"{SECURE} --max-actions 2 --taps discrete", checkout)
    rows, lines = [], []
    for study in STUDIES:
        if not given.words or any(word in f"{study.case} {study.options}" for word in given.words):
            prices = (0, 10) if SECURE in study.options else (None,)
            rows += (own := [measure(study.case, study.options, price) for price in prices])
            lines += goals(study, own, given.against) if study.times else ()
    print_table(COLUMNS, rows)
    return print_goals(lines)


if __name__ == "__main__":
    sys.exit(main())
