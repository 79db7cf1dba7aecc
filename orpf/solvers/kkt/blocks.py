"""LDLᵀ by 4×4 blocks in a fixed order, with pivoting inside each block.

For a grid a block is a bus (angle, magnitude, P multiplier, Q multiplier) and the block pattern is the
grid's own graph. Eliminating block k with diagonal D and row U does

    [ D   U ]       [ −D⁻¹   W = D⁻¹U ]
    [ Uᵀ  A ]  -->  [        A − UᵀW  ]

and the inertia of the matrix is the sum of the inertias of the D.

Eliminating rows of one pattern together, as supernodes, does not pay. It saves at most a tenth of a
factorisation, since the 4×4 products are limited by loading their operands.
"""

import numpy as np

from orpf.arrays import Floats, Indices, Ints
from orpf.compiled import inner_kernel, kernel
from orpf.solvers.kkt.interface import Inertia, Structure
from orpf.solvers.kkt.vectors import (
    subtract_block_product,
    subtract_column_product,
    subtract_row_product,
    sweep,
)

_BUNCH_PARLETT = (1 + 17**0.5) / 8  # the pivot threshold that minimises the bound on growth
_NONE = np.empty(0)
_LEAST_SHIFT, _MOST_SHIFT = 1e-6, 1e20
_MARGIN = 1.2  # a shift that is only just enough leaves the pivot nearly singular; a large one stalls steps
_SIZE_BITS = 2**63 - 16  # masks all bits of a float but its sign and its last four
_UPPER = np.array([4 * min(i, j) + max(i, j) for i in range(4) for j in range(4)])  # mirrors the upper half


class BlockLDL:
    def __init__(self, structure: Structure) -> None:
        self._size, self._variables = structure.size, structure.variables
        self._layout = layout = structure.layout
        # Each part starts on a cache line, so that no vector load straddles two.
        values, row = 16 * len(layout.columns), 16 * layout.widest
        room = np.empty(values + row + 8 * len(layout.starts) + 8)
        room = room[-room.ctypes.data % 64 // 8 :]
        self._values = room[:values]
        self._row = room[values : values + row]
        self._vector = room[values + row :]

    def factorize(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> Inertia:
        negative = self._eliminate(hessian, jacobian, diagonal, _NONE)
        return Inertia(0, 0, 1) if negative < 0 else Inertia(self._size - negative, negative, 0)

    def convexify(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> Floats | None:
        """Factorise, raising the diagonal only in the pivots that have too many negative eigenvalues.

        Returns what was added for each variable, or None if that did not give the inertia of a minimum.
        Curvature that is wrong at one bus then does not damp the step at all the others.
        """
        shifts = np.zeros(len(self._layout.variables))
        if self._eliminate(hessian, jacobian, diagonal, shifts) != self._size - self._variables:
            return None
        return shifts.take(self._layout.slots[: self._variables] >> 2)

    def _eliminate(self, hessian: Floats, jacobian: Floats, diagonal: Floats, shifts: Floats) -> int:
        layout, values = self._layout, self._values
        _assemble(values, layout.entry_places, layout.diagonal_places, hessian, jacobian, diagonal)
        return _factorize(
            layout.starts,
            layout.columns,
            values,
            self._row,
            layout.variables,
            layout.constraints,
            shifts,
        )

    def solve(self, right_side: Floats) -> Floats:
        layout, solution = self._layout, np.empty(self._size)
        _solve(layout.starts, layout.columns, layout.slots, self._values, self._vector, right_side, solution)
        return solution


@kernel
def _assemble(
    values: Floats,
    entries: Indices,
    diagonals: Indices,
    hessian: Floats,
    jacobian: Floats,
    diagonal: Floats,
) -> None:
    for k in range(len(values)):
        values[k] = 0.0
    for k in range(len(hessian)):
        values[entries[k]] += hessian[k]
    later = entries[len(hessian) :]
    for k in range(len(jacobian)):
        values[later[k]] += jacobian[k]
    for k in range(len(diagonal)):
        values[diagonals[k]] += diagonal[k]


@inner_kernel
def _invert(block: Floats, members: int) -> int:
    """Turn a symmetric block into minus its inverse, by Gauss-Jordan sweeps on one or two pivots at a time.

    Pivots are chosen as by Bunch and Parlett. Returns the count of negative eigenvalues, or -1 if singular.
    """
    negative, left = 0, (1 << members) - 1  # `left` has a bit for each unknown still to sweep
    while left:
        # Sizes compare as their bits do. With its place in the last four, the largest is found unbranched.
        on = off = 0
        for place in range(16):
            i, j = place >> 2, place & 3
            bits = int(np.float64(block[place]).view(np.int64))
            size = (bits & _SIZE_BITS | place) * (left >> i & left >> j & 1)
            on = size if i == j and size > on else on
            off = size if i > j and size > off else off
        diagonal = abs(block[on & 15]) if on else 0.0
        off_diagonal = abs(block[off & 15]) if off else 0.0
        if not 0.0 < diagonal + off_diagonal < np.inf:
            return -1
        if diagonal >= _BUNCH_PARLETT * off_diagonal:
            p = q = on & 3
            a, b, c = 1.0 / block[5 * p], 0.0, 0.0
            negative += a < 0.0
        else:
            p, q = off >> 2 & 3, off & 3
            scale = 1.0 / (block[5 * p] * block[5 * q] - off_diagonal * off_diagonal)
            a, b, c = block[5 * q] * scale, -block[4 * p + q] * scale, block[5 * p] * scale
            negative += 1  # its determinant is negative
        sweep(block, 0, p, q, a, b, c)
        left &= ~(1 << p | 1 << q)
    return negative


@kernel
def _factorize(
    starts: Indices,
    columns: Indices,
    values: Floats,
    row: Floats,
    variables: Ints,
    constraints: Ints,
    shifts: Floats,
) -> int:
    """Factorise, convexifying unless `shifts` is empty. Return the negative inertia, or -1 if singular."""
    negative = 0
    for k in range(len(starts) - 1):
        pivot, end = np.int64(starts[k]), np.int64(starts[k + 1])
        block = values[16 * pivot : 16 * pivot + 16]
        for i in range(16):
            row[i] = block[_UPPER[i]]
        shift, settled = 0.0, not len(shifts)
        while True:
            for i in range(16):
                block[i] = row[i]
            for i in range(variables[k] if shift else 0):
                block[5 * i] += shift
            count = _invert(block, variables[k] + constraints[k])
            if settled or (count <= constraints[k] and not shift):
                break
            settled = count <= constraints[k] or shift > _MOST_SHIFT
            shifts[k] = shift = _MARGIN * shift if settled else 2 * shift if shift else _LEAST_SHIFT
        if count < 0:
            return -1
        negative += count
        own = values[16 * pivot + 16 : 16 * end]
        for i in range(len(own)):
            row[i], own[i] = own[i], 0.0
        later = columns[pivot + 1 : end]
        for i in range(len(later)):
            subtract_block_product(own, 16 * i, block, 0, row, 16 * i)
        for i in range(len(later)):
            target = np.uint64(starts[later[i]])
            for j in range(np.uint64(i), np.uint64(len(later))):
                while columns[target] != later[j]:
                    target += np.uint64(1)
                subtract_block_product(values, 16 * np.int64(target), row, 16 * i, own, 16 * np.int64(j))
    return negative


@kernel
def _solve(
    starts: Indices,
    columns: Indices,
    slots: Indices,
    values: Floats,
    vector: Floats,
    right_side: Floats,
    solution: Floats,
) -> None:
    """Solve into `solution`. The forward pass uses one half of `vector`, and the backward the other."""
    count = len(starts) - 1
    for k in range(len(vector)):
        vector[k] = 0.0
    for k in range(len(slots)):
        vector[slots[k]] = right_side[k]
    result = vector[4 * count :]
    for k in range(count):
        subtract_row_product(result, 4 * k, vector, 4 * k, values, 16 * starts[k])
        for block in range(starts[k] + 1, starts[k + 1]):
            subtract_row_product(vector, 4 * columns[block], vector, 4 * k, values, 16 * block)
    for k in range(count - 1, -1, -1):
        for block in range(starts[k + 1] - 1, starts[k], -1):
            subtract_column_product(result, 4 * k, values, 16 * block, result, 4 * columns[block])
    for k in range(len(slots)):
        solution[k] = result[slots[k]]
