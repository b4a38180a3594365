"""Products with chosen columns of a transposed design, whose rows are padded to whole lanes."""

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import leaf
from priorzoo.compiled.simd import LANES, add_product, broadcast, lane_sum, load, store

_COLUMNS_A_PASS = 8
"""Columns read side by side. With many more, the processor would stop fetching them ahead."""


@leaf
def combine(xt: Array, columns: np.ndarray, amounts: Array, base: Array, out: Array) -> None:
    """Write `base` plus these amounts of these columns to `out`. There is at least one."""
    n, count, source = xt.shape[1], len(columns), base
    for k in range(0, count - 7, _COLUMNS_A_PASS):
        a, b, c, d = n * columns[k], n * columns[k + 1], n * columns[k + 2], n * columns[k + 3]
        e, f, g, h = n * columns[k + 4], n * columns[k + 5], n * columns[k + 6], n * columns[k + 7]
        ta, tb = broadcast(amounts[k]), broadcast(amounts[k + 1])
        tc, td = broadcast(amounts[k + 2]), broadcast(amounts[k + 3])
        te, tf = broadcast(amounts[k + 4]), broadcast(amounts[k + 5])
        tg, th = broadcast(amounts[k + 6]), broadcast(amounts[k + 7])
        for i in range(0, n, LANES):
            total = add_product(add_product(load(source, i), ta, load(xt, a + i)), tb, load(xt, b + i))
            total = add_product(add_product(total, tc, load(xt, c + i)), td, load(xt, d + i))
            total = add_product(add_product(total, te, load(xt, e + i)), tf, load(xt, f + i))
            store(out, i, add_product(add_product(total, tg, load(xt, g + i)), th, load(xt, h + i)))
        source = out
    for k in range(count - count % _COLUMNS_A_PASS, count, 2):  # An odd last column comes again, with no weight.
        a, b = n * columns[k], n * columns[min(k + 1, count - 1)]
        ta, tb = broadcast(amounts[k]), broadcast(amounts[k + 1] if k + 1 < count else 0.0)
        for i in range(0, n, LANES):
            store(out, i, add_product(add_product(load(source, i), ta, load(xt, a + i)), tb, load(xt, b + i)))
        source = out


@leaf
def combine_lower(lower: Array, amounts: Array, out: Array) -> None:
    """Write the sum of these amounts of a lower triangle's rows to `out`, without reading its zeros."""
    count, n = lower.shape
    for i in range(0, n, LANES):
        even = odd = broadcast(0.0)
        for k in range(i, count - 1, 2):
            even = add_product(even, broadcast(amounts[k]), load(lower, k * n + i))
            odd = add_product(odd, broadcast(amounts[k + 1]), load(lower, (k + 1) * n + i))
        if count % 2:
            even = add_product(even, broadcast(amounts[count - 1]), load(lower, (count - 1) * n + i))
        store(out, i, add_product(even, broadcast(1.0), odd))


@leaf
def project(xt: Array, columns: np.ndarray, vector: Array, out: Array) -> None:
    """Write each column's product with `vector` to `out`."""
    n, last = xt.shape[1], len(columns) - 1
    for k in range(0, last + 1, 4):  # Past the last column, that one comes again.
        second, third, fourth = min(k + 1, last), min(k + 2, last), min(k + 3, last)
        a, b, c, d = n * columns[k], n * columns[second], n * columns[third], n * columns[fourth]
        ta = tb = tc = td = broadcast(0.0)
        for i in range(0, n, LANES):
            values = load(vector, i)
            ta, tb = add_product(ta, values, load(xt, a + i)), add_product(tb, values, load(xt, b + i))
            tc, td = add_product(tc, values, load(xt, c + i)), add_product(td, values, load(xt, d + i))
        out[k], out[second], out[third], out[fourth] = lane_sum(ta), lane_sum(tb), lane_sum(tc), lane_sum(td)
