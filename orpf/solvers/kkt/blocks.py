"""LDLᵀ by 4×4 blocks in a fixed order, with pivoting inside each block.

For a grid a block is a bus (angle, magnitude, P multiplier, Q multiplier) and the block pattern is the
grid's own graph. Eliminating block k with diagonal D and row U does

    [ D   U ]       [ −D⁻¹   W = D⁻¹U ]
    [ Uᵀ  A ]  -->  [        A − UᵀW  ]

and the inertia of the matrix is the sum of the inertias of the D.
"""

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.compiled import kernel
from orpf.solvers.kkt.interface import Indices, Inertia, Structure
from orpf.solvers.kkt.vectors import subtract_block_product, subtract_row_product

_BUNCH_PARLETT = (1 + 17**0.5) / 8  # the pivot threshold that minimises the bound on growth
_LEAST_SHIFT, _MOST_SHIFT = 1e-6, 1e20
_MARGIN = 1.2  # a shift that is only just enough leaves the pivot nearly singular; a large one stalls the step


def _aligned(size: int) -> Floats:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    spare = np.empty(size + 8)
    skip = -spare.ctypes.data % 64 // 8
    return spare[skip : skip + size]


class BlockLDL:
    def __init__(self, structure: Structure) -> None:
        self._size, self._variables = structure.size, structure.variables
        self._layout = layout = structure.layout
        self._values = _aligned(16 * len(layout.columns))
        self._row = _aligned(16 * int(np.diff(layout.starts).max()))
        self._vector = _aligned(4 * len(layout.starts))

    def factorize(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> Inertia:
        negative = self._eliminate(hessian, jacobian, diagonal, np.empty(0))
        return Inertia(0, 0, 1) if negative < 0 else Inertia(self._size - negative, negative, 0)

    def convexify(self, hessian: Floats, jacobian: Floats, diagonal: Floats) -> Floats | None:
        """Factorise, raising the diagonal only in the pivots that have too many negative eigenvalues.

        Returns what was added for each variable, or None if that did not give the inertia of a minimum.
        Curvature that is wrong at one bus then does not damp the step at all the others.
        """
        shifts = np.zeros(len(self._layout.variables))
        if self._eliminate(hessian, jacobian, diagonal, shifts) != self._size - self._variables:
            return None
        return shifts[self._layout.slots[: self._variables] // 4]

    def _eliminate(self, hessian: Floats, jacobian: Floats, diagonal: Floats, shifts: Floats) -> int:
        layout, values = self._layout, self._values
        places = layout.padding_places, layout.entry_places, layout.diagonal_places
        _assemble(values, *places, hessian, jacobian, diagonal)
        return _factorize(
            layout.starts, layout.columns, values, self._row, layout.variables, layout.constraints, shifts
        )

    def solve(self, right_side: Floats) -> Floats:
        layout, solution = self._layout, np.empty(self._size)
        _solve(layout.starts, layout.columns, layout.slots, self._values, self._vector, right_side, solution)
        return solution


@kernel
def _assemble(
    values: Floats,
    padding: Indices,
    entries: Indices,
    diagonals: Indices,
    hessian: Floats,
    jacobian: Floats,
    diagonal: Floats,
) -> None:
    for k in range(len(values)):
        values[k] = 0.0
    for k in range(len(padding)):
        values[padding[k]] = 1.0
    for k in range(len(hessian)):
        values[entries[k]] += hessian[k]
    for k in range(len(jacobian)):
        values[entries[len(hessian) + k]] += jacobian[k]
    for k in range(len(diagonal)):
        values[diagonals[k]] += diagonal[k]


@kernel
def _invert(block: Floats) -> int:
    """Turn a symmetric block, given by its upper triangle, into minus its inverse by Gauss-Jordan sweeps.

    Pivots are chosen as by Bunch and Parlett. Returns the count of negative eigenvalues, or -1 if singular.
    """
    for i in range(4):
        for j in range(i):
            block[4 * i + j] = block[4 * j + i]
    negative, left = 0, 15  # `left` has a bit for each unknown still to sweep
    while left:
        p, row, column, diagonal, off_diagonal = 0, 0, 0, 0.0, 0.0
        for i in range(4):
            if left >> i & 1:
                if abs(block[5 * i]) > diagonal:
                    p, diagonal = i, abs(block[5 * i])
                for j in range(i):
                    if left >> j & 1 and abs(block[4 * i + j]) > off_diagonal:
                        row, column, off_diagonal = i, j, abs(block[4 * i + j])
        if not 0.0 < diagonal + off_diagonal < np.inf:
            return -1
        if diagonal >= _BUNCH_PARLETT * off_diagonal:
            negative += block[5 * p] < 0.0
            _sweep_one(block, p)
            left ^= 1 << p
        else:
            negative += 1  # its determinant is negative
            _sweep_two(block, row, column)
            left ^= (1 << row) | (1 << column)
    return negative


@kernel
def _sweep_one(block: Floats, p: int) -> None:
    inverse = 1.0 / block[5 * p]
    u = (block[4 * p], block[4 * p + 1], block[4 * p + 2], block[4 * p + 3])
    for i in range(4):
        for j in range(4):
            block[4 * i + j] -= u[i] * inverse * u[j]
    for i in range(4):
        block[4 * i + p] = block[4 * p + i] = u[i] * inverse
    block[5 * p] = -inverse


@kernel
def _sweep_two(block: Floats, p: int, q: int) -> None:
    u = (block[4 * p], block[4 * p + 1], block[4 * p + 2], block[4 * p + 3])
    v = (block[4 * q], block[4 * q + 1], block[4 * q + 2], block[4 * q + 3])
    scale = 1.0 / (block[5 * p] * block[5 * q] - block[4 * p + q] * block[4 * p + q])
    a, b, c = block[5 * q] * scale, -block[4 * p + q] * scale, block[5 * p] * scale
    for i in range(4):
        for j in range(4):
            block[4 * i + j] -= (a * u[i] + b * v[i]) * u[j] + (b * u[i] + c * v[i]) * v[j]
    for i in range(4):
        block[4 * i + p] = block[4 * p + i] = a * u[i] + b * v[i]
        block[4 * i + q] = block[4 * q + i] = b * u[i] + c * v[i]
    block[5 * p], block[5 * q] = -a, -c
    block[4 * p + q] = block[4 * q + p] = -b


@kernel
def _invert_shifted(block: Floats, original: Floats, variables: int, shift: float) -> int:
    for i in range(16):
        block[i] = original[i]
    for i in range(variables):
        block[5 * i] += shift
    return _invert(block)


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
    """The count of negative eigenvalues, or -1 if singular. Convexifies, unless `shifts` is empty."""
    negative = 0
    for k in range(len(starts) - 1):
        pivot, end = np.int64(starts[k]), np.int64(starts[k + 1])
        block = values[16 * pivot : 16 * pivot + 16]
        for i in range(16):
            row[i] = block[i]
        count = _invert(block)
        if len(shifts) and count > constraints[k]:
            shift = _LEAST_SHIFT
            while _invert_shifted(block, row, variables[k], shift) > constraints[k] and shift < _MOST_SHIFT:
                shift *= 2
            shifts[k] = _MARGIN * shift
            count = _invert_shifted(block, row, variables[k], shifts[k])
        if count < 0:
            return -1
        negative += count
        own = values[16 * pivot + 16 : 16 * end]
        for i in range(len(own)):
            row[i], own[i] = own[i], 0.0
        for i in range(end - pivot - 1):
            subtract_block_product(own, 16 * i, values, 16 * pivot, row, 16 * i)
        later = columns[pivot + 1 : end]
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
    for k in range(len(vector)):
        vector[k] = 0.0
    for k in range(len(slots)):
        vector[slots[k]] = right_side[k]
    count = len(starts) - 1
    for k in range(count):
        for block in range(starts[k] + 1, starts[k + 1]):
            subtract_row_product(vector, 4 * columns[block], vector, 4 * k, values, 16 * block)
    blocks, quads = values.reshape((-1, 4, 4)), vector.reshape((-1, 4))
    for k in range(count - 1, -1, -1):
        a = b = c = d = 0.0
        for block in range(starts[k], starts[k + 1]):  # the first, −D⁻¹, meets the forward result
            w, x = blocks[block], quads[columns[block]]
            a -= w[0, 0] * x[0] + w[0, 1] * x[1] + w[0, 2] * x[2] + w[0, 3] * x[3]
            b -= w[1, 0] * x[0] + w[1, 1] * x[1] + w[1, 2] * x[2] + w[1, 3] * x[3]
            c -= w[2, 0] * x[0] + w[2, 1] * x[1] + w[2, 2] * x[2] + w[2, 3] * x[3]
            d -= w[3, 0] * x[0] + w[3, 1] * x[1] + w[3, 2] * x[2] + w[3, 3] * x[3]
        quads[k, 0], quads[k, 1], quads[k, 2], quads[k, 3] = a, b, c, d
    for k in range(len(slots)):
        solution[k] = vector[slots[k]]
