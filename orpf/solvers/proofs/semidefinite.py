"""The chordal semidefinite relaxation of a quadratic program, solved by Clarabel for its multipliers.

A Hermitian W stands for v·vᴴ, so that every form is linear in it. W has a positive semidefinite completion
exactly when its block on each clique of a chordal extension of the forms' graph is positive semidefinite.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from itertools import combinations
from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array, eye_array, vstack

from orpf.arrays import Complexes, Floats, Ints
from orpf.errors import InputError
from orpf.solvers.proofs.moments import lifted
from orpf.solvers.proofs.quadratic import QuadraticProgram

#: The buses in one block of the relaxation of `certify`, whose memory grows as their fourth power and its
#: time as the sixth. A larger clique is split, which may weaken the bound, and the summary says so.
LARGEST_CLIQUE = 16
#: The sum of the sixth powers of the cliques' sizes. Past it an iteration of Clarabel, which cannot be
#: stopped, takes a second or more. So it runs in a second process, which a limit or Ctrl-C can end at once.
_IN_PROCESS_WORK = 100_000_000
_OWN_SHARE = 0.8  # of the time left; that process then stops by itself, so that it can hand back its bound


class Relaxed(NamedTuple):
    """The outcome of a relaxation, however far Clarabel came."""

    multipliers: Floats  # for `QuadraticProgram.bound`; with 0 for the objective if it seems infeasible
    status: str  # Clarabel's
    cliques: int
    largest_clique: int
    complete: bool  # False if larger cliques gave way to smaller ones, which may weaken the bound
    program: QuadraticProgram  # whose multipliers they are
    products: Any  # the relaxation's W, as a sparse matrix


def find_cliques(size: int, first: Ints, second: Ints) -> tuple[list[list[int]], bool]:
    """Return the maximal cliques that elimination by minimum degree makes, and whether it ran to the end.

    It stops short of a clique above `LARGEST_CLIQUE`. Small cliques then cover the edges that are left.
    """
    neighbours: dict[int, set[int]] = {node: set() for node in range(size)}
    for a, b in zip(first.tolist(), second.tolist(), strict=True):
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    queue = [(len(around), node) for node, around in neighbours.items()]
    heapify(queue)
    cliques: list[set[int]] = []
    holding: list[list[set[int]]] = [[] for _ in range(size)]

    def keep(clique: set[int]) -> None:
        if not any(clique <= other for other in holding[min(clique)]):
            cliques.append(clique)
            for member in clique:
                holding[member].append(clique)

    while queue and queue[0][0] < LARGEST_CLIQUE:
        degree, node = heappop(queue)
        if node not in neighbours or degree != len(neighbours[node]):
            continue
        around = neighbours.pop(node)
        keep(around | {node})
        for other in around:
            neighbours[other] = (neighbours[other] | around) - {other, node}
            heappush(queue, (len(neighbours[other]), other))
    for node, around in neighbours.items():
        for other in around:
            keep({node, other})
    return [sorted(clique) for clique in cliques], not neighbours


class _Entries:
    """Numbers the real unknowns: W's diagonal, then the real and imaginary parts above it within cliques."""

    def __init__(self, size: int, cliques: list[list[int]]) -> None:
        pairs = {a * size + b for clique in cliques for a, b in combinations(clique, 2)}
        self.size, self.pairs = size, np.array(sorted(pairs), np.int64)
        self.count = size + 2 * len(pairs)

    def forms(self, count: int, rows: Ints, first: Ints, second: Ints, coefficients: Complexes) -> Any:
        """Return the matrix of the linear forms Re Σ coefficient·W[first, second]."""
        pair = np.searchsorted(self.pairs, np.minimum(first, second) * self.size + np.maximum(first, second))
        apart = first != second
        real = np.where(apart, self.size + pair, first)
        imaginary = (self.size + len(self.pairs) + pair)[apart]
        values = np.concatenate([coefficients.real, (np.sign(first - second) * coefficients.imag)[apart]])
        places = np.concatenate([rows, rows[apart]]), np.concatenate([real, imaginary])
        matrix = coo_array((values, places), shape=(count, self.count)).tocsr()
        matrix.eliminate_zeros()
        return matrix

    def matrix(self, x: Floats) -> Any:
        diagonal, real, imaginary = np.split(x, [self.size, self.size + len(self.pairs)])
        above = coo_array((real + 1j * imaginary, np.divmod(self.pairs, self.size)), shape=(self.size,) * 2)
        return (above + above.conj().T + diags_array(diagonal)).tocsr()


def _embedded(rows: Ints) -> tuple[Ints, Floats]:
    """Return the upper triangle of [Re H, −Im H; Im H, Re H] by columns, as weights on the rows of H."""
    size = len(rows)
    b, a = np.tril_indices(2 * size)
    low, high = np.minimum(a % size, b % size), np.maximum(a % size, b % size)
    imaginary = (a < size) & (b >= size)
    weights = np.where(a == b, 1, sqrt(2)) * np.where(imaginary, np.sign(b % size - a % size), 1)
    return np.where(imaginary, rows[high, low], rows[low, high]), weights


def _blocks(clarabel: Any, entries: _Entries, cliques: list[list[int]]) -> Iterator[tuple[Any, list[Any]]]:
    """Yield, for each size of clique, the forms that must lie in cones, and those cones."""
    for size in sorted({len(clique) for clique in cliques}):
        members = np.array([clique for clique in cliques if len(clique) == size])
        if size == 2:  # W₀₀ + W₁₁ ≥ ‖(W₀₀ − W₁₁, 2·W₀₁)‖
            row, a, b = np.array([[0, 0, 1, 1, 2, 3], [0, 1, 0, 1, 0, 0], [0, 1, 0, 1, 1, 1]])
            weights, cone = np.array([1, 1, 1, -1, 2, 2j]), clarabel.SecondOrderConeT(4)
        else:  # the upper triangle of [Re W, −Im W; Im W, Re W], by columns
            b, a = np.tril_indices(2 * size)
            weights = np.where(a == b, 1, sqrt(2)) * np.where((a < size) & (b >= size), 1j, 1)
            row, a, b, cone = np.arange(len(a)), a % size, b % size, clarabel.PSDTriangleConeT(2 * size)
        length, count = row[-1] + 1, len(members)
        rows = (length * np.arange(count)[:, None] + row).ravel()
        terms = rows, members[:, a].ravel(), members[:, b].ravel(), np.tile(weights, count)
        yield entries.forms(length * count, *terms), [cone] * count


def relax(
    program: QuadraticProgram,
    time_limit: float = inf,
    raised: Sequence[Sequence[int]] = (),
    scale: float = 1.0,
) -> Relaxed:
    """Solve the relaxation. However that ends, the multipliers give a valid bound.

    The cliques in `raised` get the second order. Clarabel's errors are absolute, so the objective is
    multiplied by `scale`.
    """
    joined = np.array([pair for clique in raised for pair in combinations(clique, 2)], np.int64).reshape(
        -1, 2
    )
    cliques, complete = find_cliques(
        len(program.largest), np.r_[program.first, joined[:, 0]], np.r_[program.second, joined[:, 1]]
    )
    figures = len(cliques), max(map(len, cliques)), complete
    if raised:
        program, moments = lifted(program, raised)
        cliques += moments
    solve = _solve_apart if sum(len(each) ** 6 for each in cliques) > _IN_PROCESS_WORK else _solve
    multipliers, status, products = solve(program, cliques, scale, time_limit)
    return Relaxed(multipliers, status, *figures, program, products)


def _solve_apart(program: QuadraticProgram, cliques: list[list[int]], scale: float, seconds: float) -> Any:
    """Run `_solve` in a second process, which ends at the time limit or on Ctrl-C."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((program, cliques, scale, _OWN_SHARE * seconds)),
            capture_output=True,
            timeout=seconds if seconds < 1e6 else None,  # the system cannot wait much longer
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except subprocess.TimeoutExpired:
        return np.eye(1, len(program.lower))[0], "MaxTime", eye_array(len(program.largest), format="csr")
    if child.returncode:
        cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2] or "it may lack memory"
        raise InputError(f"the process that solves the relaxation ended early: {cause}")
    return pickle.loads(child.stdout)


def _solve(program: QuadraticProgram, cliques: list[list[int]], scale: float, seconds: float) -> Any:
    """Return the program's multipliers, Clarabel's status and W."""
    import clarabel

    size, lower, upper = len(program.largest), program.lower, program.upper
    entries = _Entries(size, cliques)
    forms = entries.forms(len(lower), program.rows, program.first, program.second, program.coefficients)

    # Clarabel wants b − A·x in cones. Each of the first rows of A is ± a form, or the head of a disc.
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero(np.isfinite(side) & (lower < upper)) for side in (upper, lower))
    discs = np.column_stack([np.zeros(len(program.discs), np.int64), program.discs]).ravel()
    picked = np.concatenate([equal, above, below, discs])
    signs = np.concatenate([np.ones(len(equal) + len(above)), -np.ones(len(below)), np.sign(discs)])
    limits = [upper[equal], upper[above], -lower[below], np.outer(program.radii, [1, 0, 0]).ravel()]
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))]
    cones += [clarabel.SecondOrderConeT(3)] * len(program.discs)
    for rows in program.matrices:
        own, weights = _embedded(rows)
        picked, signs = np.concatenate([picked, own]), np.concatenate([signs, -weights])
        limits.append(np.zeros(len(own)))
        cones.append(clarabel.PSDTriangleConeT(2 * len(rows)))
    matrices = [diags_array(signs) @ forms[picked]]
    for matrix, more in _blocks(clarabel, entries, cliques):
        matrices.append(-matrix)
        limits.append(np.zeros(matrix.shape[0]))
        cones += more

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.chordal_decomposition_enable = False, False
    settings.time_limit = seconds
    # With its default regularisation Clarabel stalls early, which costs 1% of the bound at 1,354 buses.
    settings.static_regularization_constant, settings.dynamic_regularization_enable = 1e-6, False
    settings.max_threads = 1
    solver = clarabel.DefaultSolver(
        csc_array((entries.count, entries.count)),
        scale * forms[[0]].toarray().ravel(),
        vstack(matrices, format="csc"),
        np.concatenate(limits),
        cones,
        settings,
    )
    answer = _solve_interruptibly(solver)
    multipliers = np.bincount(picked, signs * np.array(answer.z)[: len(picked)] / scale, len(lower)).astype(
        float
    )
    multipliers[0] = 0.0 if "PrimalInfeasible" in str(answer.status) else 1.0
    return multipliers, str(answer.status), entries.matrix(np.array(answer.x))


def _solve_interruptibly(solver: Any) -> Any:
    """Solve, and raise a Ctrl-C afterwards. Python sees it only in a callback, which would swallow it."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        return solver.solve()
    pressed = threading.Event()
    solver.set_termination_callback(lambda _: pressed.is_set())
    signal.signal(signal.SIGINT, lambda *_: pressed.set())
    try:
        answer = solver.solve()
    finally:
        signal.signal(signal.SIGINT, handler)
    if pressed.is_set():
        handler(signal.SIGINT, None)
    return answer


if __name__ == "__main__":
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(
            signal.SIGINT, signal.SIG_DFL
        )  # on Windows, the parent notices Ctrl-C only once this ends
    pickle.dump(_solve(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
