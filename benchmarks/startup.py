"""Time the whole command `orpf solve ieee118`: on an empty cache, and then against importing pandapower.

    python benchmarks/startup.py

The exit status is 1 if a goal is missed.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from importlib.resources import files
from statistics import median
from time import perf_counter

from common import Line, print_goals

SOLVE, IMPORT = ("-m", "orpf", "solve", "ieee118"), ("-c", "import pandapower")
RUNS = 7


def seconds(arguments: tuple[str, ...]) -> float:
    began = perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return perf_counter() - began


def main() -> int:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["ORPF_CACHE_DIR"] = cache
        # An installed package has its bytecode, and a checkout may not.
        compileall.compile_dir(str(files("orpf")), quiet=1)
        first = seconds(SOLVE)
        ours, theirs = map(
            median, zip(*((seconds(SOLVE), seconds(IMPORT)) for _ in range(RUNS)), strict=True)
        )
    later = f"{ours:.2f} s against {theirs:.2f} s: {ours / theirs:.2f} of it"
    return print_goals(
        [
            Line("The first run", f"{first:.0f} s", "10 s or less", first <= 10),
            Line("Later runs, against importing pandapower", later, "0.25 or less", ours <= theirs / 4),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
