"""A likelihood evaluation against its exp calls alone, and the vector instructions in its assembly."""

import math
import re
import timeit

import numba
import numpy as np
import pandas as pd

from benchmarks.problems import synthetic
from priorzoo.analysis.fitting import specify
from priorzoo.compiled.vector import vexp
from priorzoo.models.collapse import collapse
from priorzoo.models.likelihood import log_likelihood

ROWS, CALLS = 4_000, 200


def _repeated(body):
    @numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
    def loop(rows, eta):
        total = 0.0
        for k in range(CALLS):
            eta[0] = k / CALLS
            total += body(rows, eta)
        return total

    return loop


def _sum_of(function):
    @numba.njit(fastmath={"reassoc", "contract"}, error_model="numpy")
    def total(rows, eta):
        out = 0.0
        for i in range(len(eta)):
            out += function(eta[i])
        return out

    return total


def run(repeats):
    eta, frame = np.random.default_rng(1).normal(size=ROWS), synthetic(ROWS, 2)
    likelihood = _repeated(numba.njit(lambda rows, eta: log_likelihood(rows, eta, eta[:0])))
    plain = collapse(specify("y ~ .", frame))
    cases = {
        "exp alone, vectorised": (_repeated(_sum_of(vexp)), plain),
        "exp alone, the C library's": (_repeated(_sum_of(math.exp)), plain),
        "Poisson": (likelihood, collapse(specify("y ~ .", frame, family="poisson"))),
        "logit, binary rows": (likelihood, plain),
        "logit, counted rows": (likelihood, collapse(specify("y ~ x0", frame.assign(n=3), trials="n"))),
        "cloglog": (likelihood, collapse(specify("y ~ .", frame, link="cloglog"))),
        "probit": (likelihood, collapse(specify("y ~ .", frame, link="probit"))),
    }
    times = {
        name: min(timeit.repeat(lambda f=loop, r=rows: f(r, eta), number=1, repeat=3 * repeats + 1))
        for name, (loop, rows) in cases.items()
    }
    table = pd.Series(times, name="ns a row").rename_axis("work").to_frame() * 1e9 / (ROWS * CALLS)
    yield (
        "One pass over 4,000 rows",
        table.assign(**{"over exp alone": table["ns a row"] / table["ns a row"].iloc[0]}).round(2),
    )
    assembly = likelihood.inspect_asm(likelihood.signatures[0])
    counts = {
        "packed fused multiply-adds on 256 bits or more": len(re.findall(r"vfn?m(?:add|sub)\d+pd.*%[yz]mm", assembly))
    }
    yield "The likelihood's assembly", pd.Series(counts, name="count").rename_axis("instruction")
