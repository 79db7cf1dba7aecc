"""Compiles what a first solve needs last into the cache, while that solve compiles the rest."""

import os
from functools import partial

import numpy as np

from orpf.cases import load
from orpf.power_flow import power_flow
from orpf.solvers.kkt import BlockLDL, Structure
from orpf.solvers.kkt.refinement import refined

if __name__ == "__main__":
    # A refined solve, of no matrix in particular, evens out the work of the two processes.
    zero, one = np.zeros(1, np.int64), np.ones(1)
    structure = Structure(1, 0, zero[:0], zero[:0], zero, zero, blocks=zero)
    solve = BlockLDL(structure).solve
    refined(partial(structure.multiply, one, one[:0]), one, solve, one, solve(one), rounds=0)
    power_flow(load("ieee14"))
    os._exit(0)  # the solve is waiting, and unloading the compiler takes half a second
