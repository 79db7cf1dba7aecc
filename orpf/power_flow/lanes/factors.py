"""The LU of `orpf/solvers/kkt/pairs.py`, in lanes. A block is four rows of an array of lanes.

A singular lane fills with NaN, and the others go on.
"""

import numpy as np

from orpf.compiled import inner_kernel
from orpf.power_flow.lanes.vectors import LaneArray, Lanes, load, store
from orpf.solvers.kkt.pairs import PairPattern

Block = tuple[Lanes, Lanes, Lanes, Lanes]


@inner_kernel
def _block(blocks: LaneArray, k: int | np.int64) -> Block:
    return load(blocks, 4 * k), load(blocks, 4 * k + 1), load(blocks, 4 * k + 2), load(blocks, 4 * k + 3)


@inner_kernel
def _subtract_product(blocks: LaneArray, target: int | np.int64, left: Block, right: Block) -> None:
    (a, b, c, d), (e, f, g, h), at = left, right, 4 * target
    store(blocks, at, load(blocks, at) - a * e - b * g)
    store(blocks, at + 1, load(blocks, at + 1) - a * f - b * h)
    store(blocks, at + 2, load(blocks, at + 2) - c * e - d * g)
    store(blocks, at + 3, load(blocks, at + 3) - c * f - d * h)


@inner_kernel
def factorize(pattern: PairPattern, blocks: LaneArray) -> None:
    starts, columns = pattern.starts, pattern.columns
    for k in range(len(starts) - 1):
        pivot, end = np.int64(starts[k]), np.int64(starts[k + 1])
        e, f, g, h = _block(blocks, 2 * pivot)
        scale = 1.0 / (e * h - f * g)
        a, b, c, d = h * scale, 0.0 - f * scale, 0.0 - g * scale, e * scale
        store(blocks, 8 * pivot, a)
        store(blocks, 8 * pivot + 1, b)
        store(blocks, 8 * pivot + 2, c)
        store(blocks, 8 * pivot + 3, d)
        for i in range(pivot + 1, end):
            e, f, g, h = _block(blocks, 2 * i)
            store(blocks, 8 * i, a * e + b * g)
            store(blocks, 8 * i + 1, a * f + b * h)
            store(blocks, 8 * i + 2, c * e + d * g)
            store(blocks, 8 * i + 3, c * f + d * h)
        for i in range(pivot + 1, end):
            target = np.int64(starts[columns[i]])
            upper, lower = _block(blocks, 2 * i), _block(blocks, 2 * i + 1)
            _subtract_product(blocks, 2 * target, lower, upper)
            for j in range(i + 1, end):
                while columns[target] != columns[j]:
                    target += 1
                _subtract_product(blocks, 2 * target, lower, _block(blocks, 2 * j))
                _subtract_product(blocks, 2 * target + 1, _block(blocks, 2 * j + 1), upper)


@inner_kernel
def solve(pattern: PairPattern, blocks: LaneArray, vector: LaneArray) -> None:
    """Solve in place. `vector` is in the order of the pattern's `places`."""
    starts, columns = pattern.starts, pattern.columns
    for k in range(len(starts) - 1):
        pivot = np.int64(starts[k])
        a, b, c, d = _block(blocks, 2 * pivot)
        x, y = load(vector, 2 * k), load(vector, 2 * k + 1)
        top, bottom = a * x + b * y, c * x + d * y
        store(vector, 2 * k, top)
        store(vector, 2 * k + 1, bottom)
        for i in range(pivot + 1, starts[k + 1]):
            a, b, c, d = _block(blocks, 2 * i + 1)
            at = 2 * columns[i]
            store(vector, at, load(vector, at) - a * top - b * bottom)
            store(vector, at + 1, load(vector, at + 1) - c * top - d * bottom)
    for k in range(len(starts) - 2, -1, -1):
        top, bottom = load(vector, 2 * k), load(vector, 2 * k + 1)
        for i in range(starts[k] + 1, starts[k + 1]):
            a, b, c, d = _block(blocks, 2 * i)
            x, y = load(vector, 2 * columns[i]), load(vector, 2 * columns[i] + 1)
            top = top - (a * x + b * y)
            bottom = bottom - (c * x + d * y)
        store(vector, 2 * k, top)
        store(vector, 2 * k + 1, bottom)
