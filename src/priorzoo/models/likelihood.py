"""One compiled log-likelihood and score over every family of the registry.

A hot kernel is known by a code, and the comparisons that choose among those are built here, as closures that are
inlined into one function. Any other is called by its address, so that a fit compiles only its own family.
"""

from collections.abc import Callable, Sequence

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import inline, spliced
from priorzoo.compiled.pointers import call
from priorzoo.models import passes
from priorzoo.models.families import FAMILIES, Family
from priorzoo.models.families.base import Kernel
from priorzoo.models.links import Link
from priorzoo.models.rows import Rows

_FAMILY_AND_LINK = {
    kernel._replace(mirrored=False): (family, link)
    for family in (*FAMILIES.values(), *(one.count_part for one in FAMILIES.values() if one.count_part))
    for link, kernel in family.kernels.items()
    if kernel is not None and not kernel.mirrored
}
KERNELS = list(_FAMILY_AND_LINK)

TRAITS = np.array(
    [
        (
            family.adds_up,
            family.kind == "binary",
            family.discrete,
            link == "log",
            family.moving_support,
            family.truncated,
        )
        for family, link in _FAMILY_AND_LINK.values()
    ],
    dtype=[(name, bool) for name in ("adds_up", "binary", "discrete", "log_link", "moving_support", "truncated")],
)
"""What kernels may ask of a likelihood, by its code."""


def kernel_of(family: Family, link: Link) -> Kernel:
    """The family's kernel. A link that has none borrows the default's, which serves to check the design."""
    kernel = family.kernels[link.name] or family.kernels[family.links[0]]
    assert kernel is not None
    return kernel


def code_of(kernel: Kernel) -> int:
    """A kernel's position in `KERNELS`."""
    return KERNELS.index(kernel._replace(mirrored=False))


def addresses(kernel: Kernel) -> tuple[int, int]:
    """The `total` and `scores` of a kernel's `Rows`."""
    return 0 if kernel.hot else passes.address(passes.total, kernel), passes.address(passes.scores, kernel)


def _inlined_total(codes: Sequence[int]) -> Callable[..., float]:
    """A function that runs the `total` of the rows' kernel, which has one of these codes."""
    code, own = codes[0], KERNELS[codes[0]].total
    if len(codes) == 1:
        return own
    others = _inlined_total(codes[1:])

    def choose(rows: Rows, eta: Array, u: Array) -> float:
        if rows.likelihood == code:
            return own(rows, eta, u)
        return others(rows, eta, u)

    return spliced(choose)


_hot_total = _inlined_total([code for code, kernel in enumerate(KERNELS) if kernel.hot])


@inline
def log_likelihood(rows: Rows, eta: Array, u: Array) -> float:
    """The total at the linear predictor `eta` and the extra parameters `u`, less a constant."""
    if rows.total:
        return call(rows.total, (rows, eta, u))
    return _hot_total(rows, eta, u)


@inline
def row_scores(rows: Rows, eta: Array, u: Array, expected: bool, score: Array, weight: Array) -> None:
    """Write each row's slope in `eta` to `score`, and its observed or `expected` information to `weight`."""
    call(rows.scores, (rows, eta, u, expected, score, weight))
