"""Where each entry of the matrix lives in the block factor."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Ints
from orpf.compiled import kernel
from orpf.solvers.kkt.ordering import LAST, WAITS, minimum_degree

Indices = NDArray[np.uint32]


class BlockLayout(NamedTuple):
    """The upper triangle of the factor by block rows, each led by its diagonal block.

    A block is 16 values, row by row. Blocks with fewer than four members are padded with zeros.
    """

    starts: Indices  # the first block of each block row
    columns: Indices  # the block column of each block
    slots: Indices  # each unknown's place in the padded, reordered vector
    entry_places: Indices  # each matrix entry's place among the values
    diagonal_places: Indices
    variables: Ints  # how many each block holds, in its first places
    constraints: Ints
    widest: int  # the most blocks in a row


def lay_out(
    blocks: Ints, variables: int, rows: Indices, columns: Indices, border: Ints | None = None
) -> BlockLayout:
    count = int(blocks.max()) + 1
    members, rank = np.zeros(count, np.int64), np.empty(len(blocks), np.int64)
    offsets, neighbours = np.zeros(count + 2, np.int64), np.empty(2 * len(rows), np.int64)
    used = _block_graph(blocks, rows, columns, members, rank, offsets, neighbours, np.full(count, -1))
    if members.max() > 4:
        raise ValueError("a block holds at most four variables and constraints")
    offsets = offsets[:-1]

    # A lone variable that joins blocks (a tap) may have no curvature until one of them is eliminated.
    waits = offsets[1:] - offsets[:-1] > 1
    constraints = np.bincount(blocks[variables:], minlength=count)
    waits[constraints > 0] = False
    turns = waits * WAITS
    if border is not None:
        turns[border] = LAST
    order, starts, later = minimum_degree(offsets, neighbours[:used], turns)

    place = np.empty(count, np.int64)
    place[order] = np.arange(count)
    places = place[blocks]
    slots = (4 * places + rank).astype(np.uint32)
    entry_places = np.empty(len(rows), np.uint32)
    _locate(slots, rows, columns, starts, later, entry_places)
    return BlockLayout(
        starts.astype(np.uint32),
        later.astype(np.uint32),
        slots,
        entry_places,
        (16 * starts[places] + 5 * rank).astype(np.uint32),
        (members - constraints)[order],
        constraints[order],
        int((starts[1:] - starts[:-1]).max()),
    )


@kernel
def _block_graph(
    blocks: Ints,
    rows: Indices,
    columns: Indices,
    members: Ints,
    rank: Ints,
    offsets: Ints,
    neighbours: Ints,
    seen: Ints,
) -> int:
    """Number each block's members, and list each block's neighbours once. Returns the lists' length."""
    for k in range(len(blocks)):
        rank[k] = members[blocks[k]]
        members[blocks[k]] += 1
    for filling in range(2):
        last_i, last_j = -1, -1
        for k in range(len(rows)):
            i, j = blocks[rows[k]], blocks[columns[k]]
            if i == j or (i == last_i and j == last_j) or (i == last_j and j == last_i):
                continue
            last_i, last_j = i, j
            if filling:
                neighbours[offsets[i + 1]], neighbours[offsets[j + 1]] = j, i
            offsets[i + 2 - filling] += 1
            offsets[j + 2 - filling] += 1
        if not filling:
            for i in range(1, len(offsets)):
                offsets[i] += offsets[i - 1]
    used, begin = 0, 0
    for i in range(len(members)):
        end = offsets[i + 1]
        for k in range(begin, end):
            if seen[neighbours[k]] != i:
                seen[neighbours[k]] = i
                neighbours[used] = neighbours[k]
                used += 1
        begin, offsets[i + 1] = end, used
    return used


@kernel
def _locate(
    slots: Indices, rows: Indices, columns: Indices, starts: Ints, later: Ints, places: Indices
) -> None:
    for k in range(len(rows)):
        i, j = np.int64(slots[rows[k]]), np.int64(slots[columns[k]])
        if i > j:
            i, j = j, i
        block = starts[i >> 2]
        while later[block] != j >> 2:
            block += 1
        places[k] = 16 * block + 4 * (i & 3) + (j & 3)
