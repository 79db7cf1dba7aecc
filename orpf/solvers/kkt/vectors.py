"""4×4 block products as four-wide vector instructions, which numba does not find by itself."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic

from orpf.arrays import Floats

_ROW = ir.VectorType(ir.DoubleType(), 4)
_LANE = ir.IntType(32)


def _product_subtractor(width: int) -> Any:
    """target -= leftᵀ·right, for a 4×`width` left and a 4×4 right, each an array and an offset into it."""

    def plainly(target: Floats, at: int, left: Floats, left_at: int, right: Floats, right_at: int) -> None:
        at, left_at, right_at = int(at), int(left_at), int(right_at)
        product = left[left_at : left_at + 4 * width].reshape(4, width).T @ right[
            right_at : right_at + 16
        ].reshape(4, 4)
        target[at : at + 4 * width] -= product.ravel()

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def pointer(operand: int, offset: int) -> Any:
            array = context.make_array(signature.args[2 * operand])(context, builder, arguments[2 * operand])
            start = arguments[2 * operand + 1]
            return builder.gep(array.data, [builder.add(start, start.type(offset))])

        def row(operand: int, index: int) -> Any:
            return builder.bitcast(pointer(operand, 4 * index), _ROW.as_pointer())

        name = "llvm.fmuladd.v4f64"
        multiply_add = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(_ROW, [_ROW] * 3), name
        )
        right = [builder.load(row(2, k), align=8) for k in range(4)]
        sums = [builder.load(row(0, i), align=8) for i in range(width)]
        for k in range(4):
            for i in range(width):
                factor = builder.fneg(builder.load(pointer(1, width * k + i)))
                lane = builder.insert_element(_ROW(ir.Undefined), factor, _LANE(0))
                spread = builder.shuffle_vector(lane, lane, ir.VectorType(_LANE, 4)([0] * 4))
                sums[i] = builder.call(multiply_add, [spread, right[k], sums[i]])
        for i in range(width):
            builder.store(sums[i], row(0, i), align=8)
        return context.get_dummy_value()

    @intrinsic
    def subtract(
        typing: Any, target: Any, at: Any, left: Any, left_at: Any, right: Any, right_at: Any
    ) -> Any:
        return types.void(target, types.intp, left, types.intp, right, types.intp), generate

    return plainly if config.DISABLE_JIT else subtract


subtract_block_product = _product_subtractor(4)
subtract_row_product = _product_subtractor(1)
