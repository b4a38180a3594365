"""Eight floats as one value, for loops too short for LLVM's own vectorising, whose set-up would be most of their time.

LLVM splits them into whatever registers the processor has. Nothing checks bounds, and arrays are contiguous.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from priorzoo.arrays import Array

LANES = 8
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def padded(length: int) -> int:
    """The next multiple of `LANES`."""
    return -(-length // LANES) * LANES


def aligned_zeros(*shape: int, dtype: type = float) -> Array:
    """An array that starts on a cache line, so that no lanes lie across two."""
    size = int(np.prod(shape))
    buffer: Array = np.zeros(size + 2 * LANES, dtype)
    first = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[first : first + size].reshape(shape)


def _lanes_pointer(context: Any, builder: Any, kind: Any, array: Any, position: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    lanes = ir.VectorType(context.get_value_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(data, [position]), lanes.as_pointer())


def _load(_context: Any, array: Any, position: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        lanes = builder.load(_lanes_pointer(context, builder, array, *values), align=4)
        return builder.fpext(lanes, _VECTOR) if array.dtype == types.float32 else lanes

    return _LANES(array, types.int64), build


def _store(_context: Any, array: Any, position: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _lanes_pointer(context, builder, array, *values[:2]), align=8)

    return types.none(array, types.int64, _LANES), build


def _broadcast(_context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        one = builder.insert_element(_VECTOR(None), values[0], _INDEX(0))
        return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, LANES)(None))

    return _LANES(types.float64), build


def _add_product(_context: Any, total: Any, a: Any, b: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = builder.module.declare_intrinsic(f"llvm.fmuladd.v{LANES}f64", fnty=kind)
        return builder.call(function, [values[1], values[2], values[0]])

    return _LANES(_LANES, _LANES, _LANES), build


def _sum(_context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.vector.reduce.fadd.v{LANES}f64", fnty=kind)
        return builder.call(function, [ir.DoubleType()(0.0), values[0]], fastmath=("reassoc",))

    return types.float64(_LANES), build


load: Any = intrinsic(_load)
"""(array, position): the lanes from there on, counting through all axes. The array may be of single precision."""
store: Any = intrinsic(_store)
"""(array, position, lanes)."""
broadcast: Any = intrinsic(_broadcast)
"""(value): that value in every lane."""
add_product: Any = intrinsic(_add_product)
"""(total, a, b): total + a b."""
lane_sum: Any = intrinsic(_sum)
