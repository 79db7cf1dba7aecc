"""LU by 2×2 blocks, for a square matrix with two unknowns at each node of a graph, as in a power flow.

The values are a block for each node, then for each edge the block in its first node's rows and the one in
its second's. A block is four numbers, row by row. The order is fixed, and pivots are whole blocks.
"""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, Indices, Ints, in_pairs
from orpf.compiled import kernel
from orpf.solvers.kkt.layout import lay_out
from orpf.solvers.kkt.vectors import subtract_pair_product


class PairPattern(NamedTuple):
    """The ordering and the fill, found once for a graph."""

    starts: Indices
    columns: Indices
    places: Indices  # each node's place in the order
    targets: Indices  # where each block of the values goes
    rows: Indices  # the node in whose rows each such block is


def pair_pattern(nodes: int, first: Ints, second: Ints) -> PairPattern:
    layout = lay_out(np.arange(nodes), 0, first.astype(np.uint32), second.astype(np.uint32))
    places = layout.slots // 4
    # Each block of the upper triangle is stored just before its mirror image.
    edge, ahead, behind = 2 * (layout.entry_places // 16), places[first], places[second]
    edges = in_pairs(edge + (ahead > behind), edge + (behind > ahead))
    targets = np.concatenate([2 * layout.starts[places], edges]).astype(np.uint32)
    rows = np.concatenate([np.arange(nodes), in_pairs(first, second)]).astype(np.uint32)
    return PairPattern(layout.starts, layout.columns, places, targets, rows)


class PairLU:
    def __init__(self, pattern: PairPattern) -> None:
        self._pattern, self._factors = pattern, np.empty((2 * len(pattern.columns), 4))

    def factorize(self, values: Floats, held: Bools) -> bool:
        """Factorise, and return False if singular. Each `held` unknown is made to equal its right side."""
        return factorize_pairs(self._pattern, values, held, self._factors)

    def negative_pivots(self) -> int:
        """Count the pivots whose determinant is negative."""
        a, b, c, d = self._factors[2 * self._pattern.starts[:-1]].T
        return int(np.count_nonzero(a * d < b * c))

    def solve(self, right_side: Floats) -> Floats:
        solution = np.empty(len(right_side))
        solve_pairs(self._pattern, self._factors, right_side, np.empty(len(solution)), solution)
        return solution

    def solve_transposed(self, right_side: Floats) -> Floats:
        solution = np.empty(len(right_side))
        _solve_transposed(self._pattern, self._factors, right_side, np.empty(len(solution)), solution)
        return solution


@kernel
def factorize_pairs(pattern: PairPattern, values: Floats, held: Bools, blocks: Floats) -> bool:
    """Write the pivots' inverses, U over its pivots and L undivided into `blocks`. False if singular."""
    starts, columns, _, targets, rows = pattern
    for k in range(len(blocks)):
        for i in range(4):
            blocks[k, i] = 0.0
    for k in range(len(targets)):
        for i in range(2):
            if not held[2 * rows[k] + i]:
                blocks[targets[k], 2 * i] += values[4 * k + 2 * i]
                blocks[targets[k], 2 * i + 1] += values[4 * k + 2 * i + 1]
            elif k < len(starts) - 1:
                blocks[targets[k], 3 * i] = 1.0
    for k in range(len(starts) - 1):
        pivot, end = np.int64(starts[k]), np.int64(starts[k + 1])
        at = 2 * pivot
        determinant = blocks[at, 0] * blocks[at, 3] - blocks[at, 1] * blocks[at, 2]
        if not 0.0 < abs(determinant) < np.inf:
            return False
        scale = 1 / determinant
        a, b = blocks[at, 3] * scale, -blocks[at, 1] * scale
        c, d = -blocks[at, 2] * scale, blocks[at, 0] * scale
        blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = a, b, c, d
        for i in range(pivot + 1, end):
            for column in range(2):
                top, bottom = blocks[2 * i, column], blocks[2 * i, column + 2]
                blocks[2 * i, column], blocks[2 * i, column + 2] = a * top + b * bottom, c * top + d * bottom
        for i in range(pivot + 1, end):
            target = np.uint64(starts[columns[i]])
            subtract_pair_product(blocks, 8 * np.int64(target), blocks, 8 * i + 4, blocks, 8 * i)
            for j in range(i + 1, end):
                while columns[target] != columns[j]:
                    target += np.uint64(1)
                subtract_pair_product(blocks, 8 * np.int64(target), blocks, 8 * i + 4, blocks, 8 * j)
                subtract_pair_product(blocks, 8 * np.int64(target) + 4, blocks, 8 * j + 4, blocks, 8 * i)
    return True


@kernel
def solve_pairs(
    pattern: PairPattern, blocks: Floats, right_side: Floats, work: Floats, solution: Floats
) -> None:
    starts, columns, places = pattern.starts, pattern.columns, pattern.places
    for k in range(len(places)):
        work[2 * places[k]], work[2 * places[k] + 1] = right_side[2 * k], right_side[2 * k + 1]
    for k in range(len(places)):
        at = 2 * starts[k]
        top = blocks[at, 0] * work[2 * k] + blocks[at, 1] * work[2 * k + 1]
        bottom = blocks[at, 2] * work[2 * k] + blocks[at, 3] * work[2 * k + 1]
        work[2 * k], work[2 * k + 1] = top, bottom
        for i in range(starts[k] + 1, starts[k + 1]):
            work[2 * columns[i]] -= blocks[2 * i + 1, 0] * top + blocks[2 * i + 1, 1] * bottom
            work[2 * columns[i] + 1] -= blocks[2 * i + 1, 2] * top + blocks[2 * i + 1, 3] * bottom
    for k in range(len(places) - 1, -1, -1):
        for i in range(starts[k] + 1, starts[k + 1]):
            top, bottom = work[2 * columns[i]], work[2 * columns[i] + 1]
            work[2 * k] -= blocks[2 * i, 0] * top + blocks[2 * i, 1] * bottom
            work[2 * k + 1] -= blocks[2 * i, 2] * top + blocks[2 * i, 3] * bottom
    for k in range(len(places)):
        solution[2 * k], solution[2 * k + 1] = work[2 * places[k]], work[2 * places[k] + 1]


@kernel
def _solve_transposed(
    pattern: PairPattern, blocks: Floats, right_side: Floats, work: Floats, solution: Floats
) -> None:
    starts, columns, places = pattern.starts, pattern.columns, pattern.places
    for k in range(len(places)):
        work[2 * places[k]], work[2 * places[k] + 1] = right_side[2 * k], right_side[2 * k + 1]
    for k in range(len(places)):
        top, bottom = work[2 * k], work[2 * k + 1]
        for i in range(starts[k] + 1, starts[k + 1]):
            work[2 * columns[i]] -= blocks[2 * i, 0] * top + blocks[2 * i, 2] * bottom
            work[2 * columns[i] + 1] -= blocks[2 * i, 1] * top + blocks[2 * i, 3] * bottom
    for k in range(len(places) - 1, -1, -1):
        top, bottom, at = work[2 * k], work[2 * k + 1], 2 * starts[k]
        for i in range(starts[k] + 1, starts[k + 1]):
            x, y = work[2 * columns[i]], work[2 * columns[i] + 1]
            top -= blocks[2 * i + 1, 0] * x + blocks[2 * i + 1, 2] * y
            bottom -= blocks[2 * i + 1, 1] * x + blocks[2 * i + 1, 3] * y
        work[2 * k] = blocks[at, 0] * top + blocks[at, 2] * bottom
        work[2 * k + 1] = blocks[at, 1] * top + blocks[at, 3] * bottom
    for k in range(len(places)):
        solution[2 * k], solution[2 * k + 1] = work[2 * places[k]], work[2 * places[k] + 1]
