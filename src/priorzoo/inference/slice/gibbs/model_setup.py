"""From a regression to the `Model` that the moves take, before anything is known of its shape."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from priorzoo.compiled.decorator import callee, plain
from priorzoo.compiled.pointers import address_of
from priorzoo.compiled.random import State
from priorzoo.compiled.simd import aligned_zeros, padded
from priorzoo.inference.slice.gibbs.moves.collapsed_tau import MOST_ROWS
from priorzoo.inference.slice.gibbs.state import BLOCK, SCALES, SLOTS, STATE, Chain, Model
from priorzoo.models import jeffreys, passes
from priorzoo.models.collapse import collapse_with_groups, prior_table
from priorzoo.models.likelihood import kernel_of
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.base import Block
from priorzoo.priors.table import RECORD, tabulate_scalar

_MOST_SETTINGS = 4
_FEWEST_IN_PATH, _MOST_IN_PATH = 48, 256
_compiled = cache(callee)


class Layout(NamedTuple):
    """A model, and how its coefficients stand to the regression's."""

    model: Model
    order: np.ndarray
    """The design's column of each coefficient."""
    blocks: list[Block]
    """The learned blocks, in the model's order."""


def lay_out(regression: Regression, rows: Rows) -> Layout:
    """Put the coefficients of each learned block side by side, and those with local scales last."""
    design, p = regression.design, len(regression.design.terms)
    blocks = sorted(regression.learned_blocks, key=lambda block: block.density.has_locals)  # type: ignore[attr-defined]
    fixed = np.setdiff1d(np.arange(p), np.concatenate([np.zeros(0, int), *(block.columns for block in blocks)]))
    order = np.concatenate([fixed, *(block.columns for block in blocks)])
    n = len(rows.y)
    levels, slopes = np.zeros((0, n), np.uint32), np.zeros((0, n))
    if design.groups:
        rows, levels, slopes = collapse_with_groups(regression)
        n = len(rows.y)
    if (np.diff(order) < 0).any():
        rows = rows._replace(xt=rows.xt[order])
    table = prior_table(regression)[np.r_[fixed, p : len(regression.names)]]
    own, firsts = (
        kernel_of(regression.family, regression.link),
        len(fixed) + np.cumsum([0, *(len(b.columns) for b in blocks)]),
    )
    if regression.prior.of_information:
        slopes_address = passes.address(jeffreys.penalised_slopes, own, allocates=True)
    else:
        slopes_address = passes.address(passes.slopes, own)
    spreads = [tabulate_scalar(spread, math.log(spread.ppf(0.5))) for spread in regression.spreads]
    # With several terms, each has a shift: a direction that raises all its effects while the others' make up for that.
    shifts = len(design.groups) if len(design.groups) > 1 else 0
    xt = aligned_zeros(p + shifts, padded(n + int(design.first_effects[-1])))
    xt[:p, :n] = rows.xt
    steady = 0 if regression.hierarchical else p
    model = Model(
        rows=rows,
        total=rows.total or passes.address(passes.total, own),
        slopes=slopes_address,
        by_row=passes.address(passes.by_row, own) if design.groups else 0,
        xt=xt,
        rough=aligned_zeros(len(xt) - steady, xt.shape[1], dtype=np.float32),
        columns=np.arange(len(xt)),
        zeros=aligned_zeros(padded(max(xt.shape))),
        fixed=len(fixed),
        table=table,
        pulls=_pulls(regression, fixed),
        blocks=np.array([_described(block, first) for block, first in zip(blocks, firsts, strict=False)], BLOCK),
        numbers=plain(np.array([_padded(block) for block in blocks]).reshape(-1, _MOST_SETTINGS)),
        units=np.concatenate([np.ones(len(fixed)), *(block.scale for block in blocks)]),
        spreads=np.concatenate([np.zeros(0, RECORD), *spreads], dtype=RECORD),
        starts=n + design.first_effects,
        levels=levels,
        loadings=slopes,
        group_slopes=slopes,
        weights=np.ones(n),
        centre=np.zeros(n),
        information=np.ones(p),
        grams=np.zeros((0, 0, 0)),
        guides=np.where(table["kind"] < 0, 0.0, table["inverse_scale"] ** 2)[: len(fixed)],
        middle=np.zeros(p),
        roots=aligned_zeros(2, steady, padded(steady)),
        whitened=aligned_zeros(steady, xt.shape[1] + padded(steady), dtype=np.float32),
        far=np.zeros(len(fixed), bool),
        partners=np.repeat(np.arange(p), SLOTS),
        chances=np.ones(p),
        length=1.8,
    )
    model.rough[:] = xt[steady:]
    return Layout(model, order, blocks)


def _padded(block: Block) -> list[float]:
    density: Any = block.density
    return [*density.numbers, *[0.0] * _MOST_SETTINGS][:_MOST_SETTINGS]


def _described(block: Block, first: int) -> tuple[Any, ...]:
    density: Any = block.density
    vector, random = passes.VECTOR, np.zeros(4, np.uint64)
    addresses = (
        address_of(_compiled(density.log_globals), vector, 0.0, 0.0, 0.0),
        address_of(_compiled(density.log_locals), vector, vector),
        address_of(_compiled(density.fill_locals), vector, random, vector),
    )
    return (
        first,
        first + len(block.columns),
        density.base.kink > 0,
        density.has_locals,
        density.has_slab,
        *addresses,
        1.0,
    )


def _pulls(regression: Regression, fixed: np.ndarray) -> np.ndarray:
    pulls = np.full((len(regression.design.terms), 2), np.nan)
    for block in regression.blocks:
        density = block.density
        if df := density.student_df:
            pulls[block.columns] = np.outer(block.scale**-2, [1 + 1 / df, 1 / df])
        elif density.flat or (density.kink and not density.log_kernel(1.0, density.shape)):  # type: ignore[attr-defined]
            pulls[block.columns] = 0.0
    return pulls[fixed]


def can_crowd(model: Model, block: Any) -> bool:
    """Whether a block's slab can come to hold more coefficients than there are rows, and the rows are few."""
    n = len(model.weights)
    return block["has_slab"] and not len(model.spreads) and n <= MOST_ROWS and block["last"] - block["first"] > 2 * n


def new_chain(model: Model, random: State) -> Chain:
    """A chain at zero."""
    n = len(model.weights)
    size, rows = model.xt.shape
    crowd = rows if any(can_crowd(model, block) for block in model.blocks) else 0
    # Past this size a mass matrix that changes costs more to factor than its path does to follow.
    in_path = min(max(math.isqrt(60 * n), _FEWEST_IN_PATH), _MOST_IN_PATH)
    in_path = min(len(model.rough), in_path)
    return Chain(
        random=random,
        theta=np.zeros(size),
        u=model.table["start"][model.fixed :].copy(),
        local=np.ones(size),
        precision=np.zeros(size),
        scales=np.ones(len(model.blocks), SCALES),
        sds=np.exp(model.spreads["start"]),
        eta=aligned_zeros(rows),
        state=np.array([(0.0, 0.0, 1.0, 0, 0, 0, 0)], STATE),
        trial=aligned_zeros(rows),
        along=aligned_zeros(3, rows),
        room=aligned_zeros(6, padded(size + 2)),
        by_level=np.zeros((3, 3 * int(np.diff(model.starts).max(initial=0)))),
        chosen=np.zeros((2, size + 2), np.int64),
        mass=aligned_zeros(in_path, padded(in_path)),
        lower=np.zeros(in_path * in_path),
        stacked=aligned_zeros(3, model.whitened.shape[1] if len(model.whitened) else 0),
        crowd=aligned_zeros(2, crowd, crowd),
        sums=np.zeros((2, n)),
    )
