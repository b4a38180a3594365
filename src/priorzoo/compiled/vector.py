"""exp, log and sine without branches or library calls, so that LLVM vectorises loops over them."""

import math
from typing import Any

from numba import types
from numba.extending import intrinsic

from priorzoo.compiled.decorator import inline

_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the low bits.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
_LN2 = math.log(2)


def _bit_cast(source: Any, result: Any) -> Any:
    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(result))

    return intrinsic(lambda _context, _value: (result(source), build))


to_bits = _bit_cast(types.float64, types.int64)
from_bits = _bit_cast(types.int64, types.float64)


@inline
def vexp(x: float) -> float:
    """exp(x) to a relative 1e-14, with x held within +/-700."""
    x = -700.0 if x < -700.0 else x
    x = 700.0 if x > 700.0 else x
    shifted = x * (1 / _LN2) + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r) + r2 * (1 / 2 + r * (1 / 6))
    middle = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    high = (1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800))
    return from_bits(to_bits(low + r4 * (middle + r4 * high)) + (to_bits(shifted) << 52))


@inline
def vlog(x: float) -> float:
    """log(x) to 1e-15, for a positive normal x. Infinity gives about 710."""
    exponent = (to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS) >> 52) & 0x7FF
    mantissa = from_bits(to_bits(x) - (exponent << 52) + _ONE_BITS)
    k = from_bits(exponent | 0x4330000000000000) - (2.0**52 + 1023)
    s = (mantissa - 1) / (mantissa + 1)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (2 + s2 * (2 / 3)) + s4 * (2 / 5 + s2 * (2 / 7))
    high = (2 / 9 + s2 * (2 / 11)) + s4 * (2 / 13 + s2 * (2 / 15))
    return k * _LN2 + s * (low + s8 * (high + s8 * (2 / 17)))


@inline
def softplus(x: float) -> float:
    """log(1 + exp(x)), with its digits where that is tiny."""
    odds = vexp(-abs(x))
    series = odds * (1 - odds * (1 / 2 - odds * (1 / 3 - odds / 4)))
    return (x if x > 0 else 0.0) + (series if odds < 1e-3 else vlog(1 + odds))


@inline
def cos_sin_of_turns(turns: float) -> tuple[float, float]:
    """The cosine and sine of 2 pi `turns`, to 1e-13."""
    x = (turns - ((turns + _ROUNDER) - _ROUNDER)) * (math.pi / 2)
    q = x * x
    q2 = q * q
    tail = (1 / 362880 - q * (1 / 39916800)) + q2 * (1 / 6227020800)
    sine = x * ((1 - q * (1 / 6)) + q2 * ((1 / 120 - q * (1 / 5040)) + q2 * tail))
    tail = (1 / 40320 - q * (1 / 3628800)) + q2 * (1 / 479001600 - q * (1 / 87178291200))
    cosine = (1 - q * (1 / 2)) + q2 * ((1 / 24 - q * (1 / 720)) + q2 * tail)
    # The series hold for a quarter of the angle: double it twice.
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine
