"""4×4 block products as four-wide vector instructions, which numba does not find by itself.

Each operand is an array and an offset into it.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from orpf.arrays import Floats

_ROW = ir.VectorType(ir.DoubleType(), 4)
_LANE = ir.IntType(32)


class _Writer:
    """Writes the instructions of one product."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        arrays = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 4))
        self.starts = [
            builder.gep(array.data, [at]) for array, at in zip(arrays, arguments[1::2], strict=True)
        ]

    def place(self, operand: int, offset: int) -> Any:
        return self.builder.gep(self.starts[operand], [cgutils.intp_t(offset)])

    def row(self, operand: int, index: int) -> Any:
        return self.builder.load(
            self.builder.bitcast(self.place(operand, 4 * index), _ROW.as_pointer()), align=8
        )

    def store(self, index: int, value: Any) -> None:
        self.builder.store(value, self.builder.bitcast(self.place(0, 4 * index), _ROW.as_pointer()), align=8)

    def shuffled(self, first: Any, second: Any, *lanes: int) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_LANE, 4)(lanes))

    def spread(self, operand: int, offset: int) -> Any:
        lane = self.builder.insert_element(
            _ROW(ir.Undefined), self.builder.load(self.place(operand, offset)), _LANE(0)
        )
        return self.shuffled(lane, lane, 0, 0, 0, 0)


def _product(write: Callable[[_Writer], None], plainly: Callable[[Floats, Floats, Floats], None]) -> Any:
    def interpreted(
        target: Floats, at: int, left: Floats, left_at: int, right: Floats, right_at: int
    ) -> None:
        plainly(target[int(at) :], left[int(left_at) :], right[int(right_at) :])

    @intrinsic
    def compiled(
        typing: Any, target: Any, at: Any, left: Any, left_at: Any, right: Any, right_at: Any
    ) -> Any:
        def generate(context: Any, *rest: Any) -> Any:
            write(_Writer(context, *rest))
            return context.get_dummy_value()

        return types.void(target, types.intp, left, types.intp, right, types.intp), generate

    return interpreted if config.DISABLE_JIT else compiled


def _subtractor(depth: int, width: int) -> Any:
    """target -= leftᵀ·right, for a `depth`×`width` left and a `depth`×4 right."""

    def plainly(target: Floats, left: Floats, right: Floats) -> None:
        target[: 4 * width] -= (
            left[: depth * width].reshape(depth, -1).T @ right[: 4 * depth].reshape(depth, 4)
        ).ravel()

    def write(w: _Writer) -> None:
        right, sums = [w.row(2, k) for k in range(depth)], [w.row(0, i) for i in range(width)]
        for k in range(depth):
            for i in range(width):
                sums[i] = w.builder.fsub(sums[i], w.builder.fmul(w.spread(1, width * k + i), right[k]))
        for i in range(width):
            w.store(i, sums[i])

    return _product(write, plainly)


def _subtract_column_plainly(target: Floats, left: Floats, right: Floats) -> None:
    target[:4] -= left[:16].reshape(4, 4) @ right[:4]


def _write_column(w: _Writer) -> None:
    """The four rows' sums are taken together, two lanes at a time."""
    add, right = w.builder.fadd, w.row(2, 0)
    a, b, c, d = (w.builder.fmul(w.row(1, i), right) for i in range(4))
    top, bottom = (
        add(w.shuffled(u, v, 0, 4, 2, 6), w.shuffled(u, v, 1, 5, 3, 7)) for u, v in ((a, b), (c, d))
    )
    w.store(
        0,
        w.builder.fsub(
            w.row(0, 0), add(w.shuffled(top, bottom, 0, 1, 4, 5), w.shuffled(top, bottom, 2, 3, 6, 7))
        ),
    )


subtract_block_product = _subtractor(4, 4)
subtract_pair_product = _subtractor(2, 4)
subtract_row_product = _subtractor(4, 1)
subtract_column_product = _product(_write_column, _subtract_column_plainly)  # target -= left·right, a vector
