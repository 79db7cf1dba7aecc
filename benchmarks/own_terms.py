"""What a user's own limits add to the time of a solve: python benchmarks/own_terms.py"""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from common import Line, grid_of, in_turns, print_goals, timed_solve

import orpf

CASE = "case2869pegase"


def lines():
    grid = grid_of(CASE)
    plain = timed_solve(grid)["result"]
    voltages = plain.buses.vm_pu.sample(10, random_state=0).items()
    flows = plain.branches.q_from_mvar.nlargest(10).items()
    own = {
        "Ten limits on voltages": [
            orpf.Limit(f"bus {id_}", lambda s, id_=id_: s.vm_pu[id_], upper=vm - 0.005)
            for id_, vm in voltages
        ],
        "Ten limits on flows": [
            orpf.Limit(f"branch {id_}", lambda s, id_=id_: s.q_from_mvar[id_], upper=q - 1, unit="Mvar")
            for id_, q in flows
        ],
    }
    options = {name: {"limits": limits} for name, limits in own.items()}
    options["An objective with the losses"] = {
        "objective": orpf.Objective(
            "own", lambda s: s.losses_mw + 1e3 * (s.vm_pu[plain.buses.index[0]] - 1) ** 2
        )
    }
    runs = {name: lambda each=each: timed_solve(grid, **each) for name, each in {"": {}, **options}.items()}
    found = in_turns(runs, budget=3)
    for name in options:
        ratio, is_optimal = found[name]["ms"] / found[""]["ms"], found[name]["result"].status == "optimal"
        measured = f"{ratio:.2f} times the plain {found['']['ms']:.0f} ms"
        goal = ("2 times", ratio <= 2 and is_optimal) if name in own else ()
        yield Line(f"{name} of {CASE}", measured, *goal)


if __name__ == "__main__":
    sys.exit(print_goals(lines()))
