"""What one area and the margin to collapse take, beside a plain solve: python benchmarks/planning.py"""

import os
import sys
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from common import Line, grid_of, in_turns, print_goals, timed_solve

STUDIES = (
    ("Area 7", "case_ACTIVSg2000", {"area": 7}, True),
    ("The margin", "case2869pegase", {"margin": True}, True),
    ("A least margin of 0.155", "case2869pegase", {"min_margin": 0.155}, False),
)


def lines():
    for name, case, options, has_goal in STUDIES:
        run = partial(timed_solve, grid_of(case))
        found = in_turns({"plain": run, "study": partial(run, **options)}, budget=3)
        plain, study = found["plain"], found["study"]
        ratio, status = study["ms"] / plain["ms"], study["result"].status
        goal = ("20 times", ratio <= 20 and status == "optimal") if has_goal else ()
        yield Line(
            f"{name} of {case}", f"{status}, in {ratio:.1f} times the plain {plain['ms']:.0f} ms", *goal
        )


if __name__ == "__main__":
    sys.exit(print_goals(lines()))
