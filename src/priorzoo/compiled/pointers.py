"""Kernels that call each other, and read constant arrays, by address.

A kernel compiles all that it names, and numba cannot cache one that is passed a function. A kernel that is passed
an address has neither cost: the callee is compiled only when a fit needs it.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, cast

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from priorzoo.compiled.precompiling import compile_ahead
from priorzoo.compiled.routes.choice import ROUTE

_address = cache(ROUTE.address)
"""It also keeps each kernel alive, without which its address would be no good."""
_found: dict[object, list[int]] = {}
"""The addresses for some functions and the `_type_key` of their arguments."""


def address_of(function: Callable[..., float], *arguments: Any) -> int:
    """Where the machine code of a `callee` is, for arguments of the types that these have."""
    return addresses_of([function], *arguments)[0]


def addresses_of(functions: Sequence[Callable[..., float]], *arguments: Any) -> list[int]:
    """The same for several."""
    key = *functions, _type_key(arguments)
    if key not in _found:
        compile_ahead(functions[:0:-1], lambda: arguments)  # It works from the other end, and leaves us the first.
        signature = tuple(map(numba.typeof, arguments))
        _found[key] = [_address(function, signature) for function in functions]
    return list(_found[key])


def _type_key(value: Any) -> object:
    """Equal only for values of one numba type. To find that of a large tuple takes as long as a short chain does."""
    if isinstance(value, np.ndarray):
        return type(value), value.dtype, value.dtype.isalignedstruct, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_type_key, value)
    return numba.typeof(value)


def _contiguous(kind: Any) -> bool:
    if isinstance(kind, types.BaseTuple):
        return all(map(_contiguous, kind.types))  # type: ignore[attr-defined]
    return not isinstance(kind, types.Array) or kind.layout == "C"


def _typed_call(_context: Any, address: Any, arguments: Any) -> Any:
    if not _contiguous(arguments):  # The callee would read it as if it were.
        return None

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        unpacked = [builder.extract_value(values[1], k) for k in range(len(arguments))]
        return ROUTE.emit_call(context, builder, values[0], tuple(arguments), unpacked)

    return types.float64(types.int64, arguments), build


call = cast(Callable[[int, tuple[Any, ...]], float], intrinsic(_typed_call))
"""In a kernel, `call(address, (a, b))` runs the `callee` there. Nothing checks that its types are the same."""


def record_reader(dtype: np.dtype) -> Callable[[int, int], Any]:
    """Compile `read(address, k)`, which gives record k of the array there. That array must outlive every such call."""
    record = numba.from_dtype(dtype)

    def build(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        offset = builder.mul(values[1], context.get_constant(types.int64, dtype.itemsize))
        return builder.inttoptr(builder.add(values[0], offset), context.get_value_type(record))

    return cast(Any, intrinsic(lambda _context, _address, _k: (record(types.int64, types.int64), build)))
