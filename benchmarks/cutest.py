"""`orpf.minimize` on problems that are not grids, with exact derivatives from S2MPJ (in `optiprofiler`).

    python benchmarks/cutest.py                   # the 113 smooth Hock-Schittkowski problems
    python benchmarks/cutest.py --others          # other small constrained CUTEst problems
    python benchmarks/cutest.py HS13 HS106 --methods pdir

A problem counts as solved if the method ends `optimal`, at tolerance 1e-6 on the unscaled problem.
The exit status is 1 if a goal is missed.
"""

import argparse
import csv
import re
import sys
import warnings
from collections.abc import Callable
from functools import lru_cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from common import Line, print_goals

import orpf
from orpf.solvers.solution import Solution

GOALS = {"pdir": 112, "al": 111, "interior-point": None, "mbf": None, "ipopt": None}
NOT_SMOOTH = ("HS67", "HS87")
MOST_VARIABLES, MOST_CONSTRAINTS, SECONDS = 10, 12, 30.0
INFINITE = 1e20


def library() -> Path:
    spec = find_spec("optiprofiler")
    if not (spec and spec.origin):
        sys.exit("this needs the package optiprofiler")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


def names(others: bool) -> list[str]:
    with (library() / "probinfo_python.csv").open() as file:
        rows = list(csv.DictReader(file))
    if not others:
        found = [row["problem_name"] for row in rows if re.fullmatch(r"HS\d+", row["problem_name"])]
        return sorted(set(found) - set(NOT_SMOOTH), key=lambda name: int(name[2:]))
    return [
        row["problem_name"]
        for row in rows
        if row["ptype"] in ("l", "n")
        and row["isfeasibility"] == "0"
        and not row["problem_name"].startswith("HS")
        and int(row["dim"]) <= MOST_VARIABLES
        and int(row["mcon"]) <= MOST_CONSTRAINTS
    ]


def remembered(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """S2MPJ gives a value and its derivatives together."""
    cached = lru_cache(2)(lambda key: function(np.frombuffer(key).reshape(-1, 1).copy()))
    return lambda x: cached(x.tobytes())


def statement(name: str) -> dict[str, Any]:
    """The arguments of `orpf.minimize`."""
    sys.path += [
        path for part in ("src", "src/python_problems") if (path := str(library() / part)) not in sys.path
    ]
    problem = getattr(import_module(name), name)()

    def limits(values: Any) -> Any:
        return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values).ravel()

    def dense(matrix: Any) -> Any:
        return matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)

    given: dict[str, Any] = {
        "x0": problem.x0.ravel(),
        "bounds": list(zip(limits(problem.xlower), limits(problem.xupper), strict=True)),
    }
    if len(getattr(problem, "objgrps", ())) or hasattr(problem, "H"):
        first = remembered(problem.fgx)
        given |= {
            "fun": lambda x: first(x)[0],
            "jac": lambda x: first(x)[1],
            "hess": lambda x: dense(problem.fgHx(x.reshape(-1, 1))[2]),
        }
    else:
        given["fun"] = lambda x: 0.0
    if getattr(problem, "m", 0):
        rows = remembered(problem.cJx)
        given["constraints"] = [
            orpf.Constraint(
                lambda x: rows(x)[0],
                limits(problem.clower),
                limits(problem.cupper),
                lambda x: rows(x)[1],
                lambda x, v: sum(
                    w * dense(h) for w, h in zip(v, problem.cJHx(x.reshape(-1, 1))[2], strict=True)
                ),
            )
        ]
    return given


def run(name: str, method: str) -> Solution:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return orpf.minimize(**statement(name), method=method, time_limit=SECONDS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--others", action="store_true")
    parser.add_argument("--methods", default=",".join(GOALS))
    given = parser.parse_args()
    problems, lines = given.problems or names(given.others), []
    for method in given.methods.split(","):
        failed = []
        for name in problems:
            if (solution := run(name, method)).status != "optimal":
                failed.append(name)
                print(method, name, solution.status, solution.message, file=sys.stderr)
        solved = len(problems) - len(failed)
        goal = None if given.problems or given.others else GOALS.get(method)
        measured = f"{solved} of {len(problems)}" + f"; not {', '.join(failed)}" * bool(failed)
        lines.append(Line(method, measured, *((f"{goal} or more", solved >= goal) if goal else ())))
    return print_goals(lines)


if __name__ == "__main__":
    sys.exit(main())
