"""The minimum-degree order of the blocks, and where each entry of the matrix then lives in the factor.

Ordering by least fill does not pay. It saves 4 to 29% of the block products, but must count the fill of every
candidate, and a solve orders only once.
"""

from typing import NamedTuple

import numpy as np

from orpf.arrays import Indices, Ints
from orpf.compiled import kernel

_WAITS, _LAST = 1, 2  # special turns of a node; with a turn of 0 it goes by its degree
_CROWDED = 16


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
    degrees = offsets[1:] - offsets[:-1]
    waits = degrees > 1
    constraints = np.bincount(blocks[variables:], minlength=count)
    waits[constraints > 0] = False
    # If it has many neighbours, going early would join them all.
    turns = np.where(waits, np.where(degrees > _CROWDED, _LAST, _WAITS), 0)
    if border is not None:
        turns[border] = _LAST
    order, starts, later = _minimum_degree(offsets, neighbours[:used], turns)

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


def _minimum_degree(offsets: Ints, neighbours: Ints, turns: Ints) -> tuple[Ints, Ints, Ints]:
    """Order a graph given as adjacency lists, and return the order with the pattern of its factor.

    A node that waits goes just after the first of its neighbours, and the last after all others. The pattern
    lists, for each place in the order, that place and then the later ones it is joined to, ascending.
    """
    size = len(turns)
    room = 16 * len(neighbours) + 16  # what is not used is never touched, and so costs nothing
    while True:
        pool = np.empty(room, np.int64)
        pool[: len(neighbours)] = neighbours
        first, degree = offsets[:-1].copy(), offsets[1:] - offsets[:-1]
        order = np.empty(size, np.int64)
        if _eliminate(pool, len(neighbours), first, degree, turns, order, np.full((6, 2 * size + 3), -1)):
            break
        room *= 4
    work = np.zeros((4, size + 1), np.int64)
    _postorder(order, pool, first, degree, work)
    order = work[0, :size]
    starts = np.zeros(size + 1, np.int64)
    np.add.accumulate(degree[order] + 1, out=starts[1:])
    later = np.empty(starts[-1], np.int64)
    _fill_pattern(order, pool, first, starts, later, np.empty(size, np.int64))
    return order, starts, later


@kernel
def _eliminate(
    pool: Ints, used: int, first: Ints, degree: Ints, turns: Ints, order: Ints, work: Ints
) -> bool:
    """Play out the elimination. Each node keeps the neighbours it had when it went. False if out of room."""
    size = len(order)
    # A doubly linked list of nodes per degree. Index -1 ends a list, and lands in the spare last column.
    head, following, previous, key, mark, capacity = work[0], work[1], work[2], work[3], work[4], work[5]
    for node in range(size):
        capacity[node] = degree[node]
        key[node] = size if turns[node] == _WAITS else degree[node] + (size + 1) * (turns[node] == _LAST)
        following[node] = head[key[node]]
        previous[following[node]] = node
        head[key[node]] = node
    lowest, stamp = 0, 0
    for done in range(size):
        while head[lowest] < 0:
            lowest += 1
        node = head[lowest]
        head[lowest] = following[node]
        previous[following[node]] = -1
        order[done] = node
        begin, count = first[node], degree[node]
        for position in range(begin, begin + count):
            other = pool[position]
            start = first[other]
            if degree[other] + count - 2 > capacity[other]:
                capacity[other] = degree[other] + 2 * count
                if used + capacity[other] > len(pool):
                    return False
                first[other] = used
                used += capacity[other]
            stamp += 1
            mark[other] = stamp
            end = first[other]
            for k in range(start, start + degree[other]):
                if pool[k] != node:
                    mark[pool[k]] = stamp
                    pool[end] = pool[k]
                    end += 1
            for k in range(begin, begin + count):
                if mark[pool[k]] != stamp:
                    pool[end] = pool[k]
                    end += 1
            degree[other] = end - first[other]
            wanted = 0 if turns[other] == _WAITS else degree[other] + (size + 1) * (turns[other] == _LAST)
            if previous[other] < 0:
                head[key[other]] = following[other]
            else:
                following[previous[other]] = following[other]
            previous[following[other]] = previous[other]
            key[other], previous[other], following[other] = wanted, -1, head[wanted]
            previous[head[wanted]] = other
            head[wanted] = other
            if wanted < lowest:
                lowest = wanted
    return True


@kernel
def _postorder(order: Ints, pool: Ints, first: Ints, degree: Ints, work: Ints) -> None:
    """Write into `work[0]` an equivalent order that keeps each subtree together, and so in cache."""
    size = len(order)
    place, parent, weight, end = work[0], work[1], work[2], work[3]
    for k in range(size):
        place[order[k]] = k
    for k in range(size):
        parent[k] = size
        for position in range(first[order[k]], first[order[k]] + degree[order[k]]):
            if place[pool[position]] < parent[k]:
                parent[k] = place[pool[position]]
        weight[k] += 1
        weight[parent[k]] += weight[k]
    end[size] = size
    for k in range(size - 1, -1, -1):
        end[k] = end[parent[k]] - 1
        end[parent[k]] -= weight[k]
        place[end[k]] = order[k]


@kernel
def _fill_pattern(order: Ints, pool: Ints, first: Ints, starts: Ints, later: Ints, place: Ints) -> None:
    for k in range(len(order)):
        place[order[k]] = k
    for k in range(len(order)):
        later[starts[k]] = k
        for offset in range(starts[k + 1] - starts[k] - 1):
            value, position = place[pool[first[order[k]] + offset]], starts[k] + offset + 1
            while later[position - 1] > value:
                later[position] = later[position - 1]
                position -= 1
            later[position] = value
