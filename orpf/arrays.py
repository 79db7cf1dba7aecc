"""Names for the array types used throughout, and quick forms of what NumPy does slowly on short arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]  # unsigned, so that kernels skip the test for negative indices
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]
Objects = NDArray[np.object_]


def has_any(values: NDArray[Any]) -> bool:
    """Return `values.any()`, in a quarter of its time. A batch asks this a hundred times for each row."""
    return bool(np.count_nonzero(values))


def in_pairs(first: NDArray[Any], second: NDArray[Any] | float) -> NDArray[Any]:
    """Interleave two arrays: first[0], second[0], first[1], second[1], and so on."""
    pairs = np.empty(2 * len(first), first.dtype)
    pairs[0::2], pairs[1::2] = first, second
    return pairs


def dot(first: Floats, second: Floats) -> float:
    """Return the sum of the products. `@` shares a long sum among threads, whose number then changes it."""
    return float(np.einsum("i,i", first, second))


def norm(values: Floats) -> float:
    return dot(values, values) ** 0.5
