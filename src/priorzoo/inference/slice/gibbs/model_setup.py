"""Build the Gibbs sampler's `Model` from a regression, before any adaptation, and allocate its chains."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from priorzoo.compiled.decorator import callee, plain
from priorzoo.compiled.pointers import address_of
from priorzoo.compiled.random import State
from priorzoo.compiled.simd import aligned_zeros, padded
from priorzoo.inference.slice.gibbs.compensation import most_correlated
from priorzoo.inference.slice.gibbs.groups import bundles
from priorzoo.inference.slice.gibbs.mixture_setup import with_mixtures
from priorzoo.inference.slice.gibbs.moves.collapsed_tau import MAX_ROWS
from priorzoo.inference.slice.gibbs.moves.mixture_jumps import NORMAL
from priorzoo.inference.slice.gibbs.state import BLOCK, SCALES, STATE, SWAP_SLOTS, Chain, Model
from priorzoo.models import jeffreys, passes
from priorzoo.models.collapse import prior_table
from priorzoo.models.likelihood import kernel_of
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.priors.base import Block
from priorzoo.priors.table import RECORD, tabulate_scalar

_MAX_SETTINGS = 4
_MIN_HMC_BATCH, _MAX_HMC_BATCH = 48, 256
"""Bounds on the number of coefficients in one HMC trajectory."""
_compiled = cache(callee)


class Layout(NamedTuple):
    """A model, and how its coefficients stand to the regression's."""

    model: Model
    order: np.ndarray
    """The design's column of each coefficient."""
    blocks: list[Block]
    """The learned blocks, in the model's order."""


def build_model(regression: Regression, rows: Rows) -> Layout:
    """Put the coefficients of each learned block side by side, and those with local scales last."""
    design, p = regression.design, len(regression.design.terms)
    blocks = sorted(regression.learned_blocks, key=lambda block: block.density.has_locals)  # type: ignore[attr-defined]
    fixed = np.setdiff1d(np.arange(p), np.concatenate([np.zeros(0, int), *(block.columns for block in blocks)]))
    order = np.concatenate([fixed, *(block.columns for block in blocks)])
    levels, slopes = np.zeros((0, len(rows.y)), np.uint32), np.zeros((0, len(rows.y)))
    if design.groups:
        rows, levels, slopes = bundles.interleaved_rows(regression)
    n = len(rows.y)
    if (np.diff(order) < 0).any():
        rows = rows._replace(xt=rows.xt[order])
    table = prior_table(regression)[np.r_[fixed, p : len(regression.names)]]
    family_kernel = kernel_of(regression.family, regression.link)
    firsts = len(fixed) + np.cumsum([0, *(len(block.columns) for block in blocks)])
    if regression.prior.is_jeffreys:
        slopes_address = passes.address(jeffreys.penalised_slopes, family_kernel, allocates=True)
    else:
        slopes_address = passes.address(passes.slopes, family_kernel)
    sd_priors = [tabulate_scalar(prior, math.log(prior.start)) for prior in regression.sd_priors]
    # With several bundles, each term has a shift: a direction that raises its effects while the others make up for it.
    records = bundles.bundle_records(regression)
    shifts = len(design.groups) if len(records) > 1 else 0
    xt = aligned_zeros(p + shifts, padded(n + int(design.effect_starts[-1])))
    xt[:p, :n] = rows.xt
    n_whitened = 0 if regression.needs_gibbs else p
    model = Model(
        rows=rows,
        total=rows.total or passes.address(passes.total, family_kernel),
        slopes=slopes_address,
        by_row=passes.address(passes.by_row, family_kernel) if design.groups else 0,
        xt=xt,
        xt32=aligned_zeros(len(xt) - n_whitened, xt.shape[1], dtype=np.float32),
        columns=np.arange(len(xt)),
        zeros=aligned_zeros(padded(max(xt.shape))),
        n_fixed=len(fixed),
        table=table,
        mixtures=table[:0],
        normals=np.zeros((0, 0), NORMAL),
        student_slopes=_student_slopes(regression, fixed),
        blocks=np.array([_block_record(block, first) for block, first in zip(blocks, firsts, strict=False)], BLOCK),
        numbers=plain(np.array([_padded_settings(block) for block in blocks]).reshape(-1, _MAX_SETTINGS)),
        units=np.concatenate([np.ones(len(fixed)), *map(_units, blocks)]),
        sd_priors=np.concatenate([np.zeros(0, RECORD), *sd_priors], dtype=RECORD),
        bundles=records,
        pairs=bundles.term_pairs(design.groups),
        covariance_axes=bundles.first_axes(records),
        diagonals=np.zeros(0, np.uint32),
        starts=n + design.effect_starts,
        levels=levels,
        loadings=slopes,
        group_slopes=slopes,
        weights=np.ones(n),
        mean_eta=np.zeros(n),
        scores_at_zero=np.zeros(n),
        level_information=np.zeros(0),
        score_terms=np.zeros((0, 0)),
        information=np.ones(p),
        grams=np.zeros((0, 0, 0)),
        prior_precisions=np.where(table["kind"] < 0, 0.0, table["inverse_scale"] ** 2)[: len(fixed)],
        mean_theta=np.zeros(p),
        whitening=aligned_zeros(2, n_whitened, padded(n_whitened)),
        whitened=aligned_zeros(n_whitened, xt.shape[1] + padded(n_whitened), dtype=np.float32),
        in_tail=np.zeros(len(fixed), bool),
        swap_partners=np.repeat(np.arange(p), SWAP_SLOTS),
        swap_weights=np.ones(p),
        partner_slots=np.zeros(0, np.int64),
        partner_grams=np.zeros((0, 0, 0)),
        trajectory_length=1.8,
    )
    for first, last in model.blocks[model.blocks["selects"]][["first", "last"]]:
        alike = most_correlated(rows.xt[first:last], centred=design.has_intercept)
        model.swap_partners[SWAP_SLOTS * first : SWAP_SLOTS * last] = first + alike.ravel()
    model.xt32[:] = xt[n_whitened:]
    if design.groups and regression.link.name == "logit":
        model = bundles.with_diagonals(model)
    return Layout(with_mixtures(model) if regression.has_mixture else model, order, blocks)


def _units(block: Block) -> np.ndarray:
    """The block's `Model.units`, which hold a fixed slab's scale too."""
    density: Any = block.density
    return block.scale * density.scale if density.selects else block.scale


def _padded_settings(block: Block) -> list[float]:
    density: Any = block.density
    return [*density.numbers, *[0.0] * _MAX_SETTINGS][:_MAX_SETTINGS]


def _block_record(block: Block, first: int) -> tuple[Any, ...]:
    """The block's `BLOCK` record."""
    density: Any = block.density
    vector, random = passes.VECTOR, np.zeros(4, np.uint64)
    addresses = 0, 0, 0  # The moves of `indicators.py` call none.
    if not density.selects:
        addresses = (
            address_of(_compiled(density.log_globals), vector, 0.0, 0.0, 0.0),
            address_of(_compiled(density.log_locals), vector, vector),
            address_of(_compiled(density.fill_locals), vector, random, vector),
        )
    traits = density.base.kink > 0, density.has_locals, density.has_slab, density.selects
    return first, first + len(block.columns), *traits, *addresses, 1.0


def _student_slopes(regression: Regression, fixed: np.ndarray) -> np.ndarray:
    """`Model.student_slopes` for these columns."""
    student_slopes = np.full((len(regression.design.terms), 2), np.nan)
    for block in regression.blocks:
        density = block.density
        if df := density.student_df:
            student_slopes[block.columns] = np.outer(block.scale**-2, [1 + 1 / df, 1 / df])
        elif density.flat or (density.kink and not density.log_kernel(1.0, density.shape)):  # type: ignore[attr-defined]
            student_slopes[block.columns] = 0.0
    return student_slopes[fixed]


def needs_collapsed_tau(model: Model, block: Any) -> bool:
    """Whether a block's slab can come to hold more coefficients than there are rows, and the rows are few."""
    n = len(model.weights)
    return block["has_slab"] and not len(model.sd_priors) and n <= MAX_ROWS and block["last"] - block["first"] > 2 * n


def new_chain(model: Model, random: State) -> Chain:
    """A chain at zero."""
    n = len(model.weights)
    size, rows = model.xt.shape
    collapsed_rows = rows if any(needs_collapsed_tau(model, block) for block in model.blocks) else 0
    # Past this size a mass matrix that changes costs more to factor than its trajectory does to integrate.
    batch = min(max(math.isqrt(60 * n), _MIN_HMC_BATCH), _MAX_HMC_BATCH)
    batch = min(len(model.xt32), batch)
    group_scales = np.r_[np.exp(model.sd_priors["start"]), np.ones(len(model.pairs) - len(model.sd_priors))]
    return Chain(
        random=random,
        theta=np.zeros(size),
        u=model.table["start"][model.n_fixed :].copy(),
        local=np.ones(size),
        precision=np.zeros(size),
        scales=np.ones(len(model.blocks), SCALES),
        group_scales=group_scales,
        group_precisions=bundles.precisions_at(model, group_scales),
        eta=aligned_zeros(rows),
        state=np.array([(0.0, 0.0, 1.0, 0, 0, 0, 0)], STATE),
        proposal=aligned_zeros(rows),
        row_work=aligned_zeros(3, rows),
        work=aligned_zeros(6, padded(size + 2)),
        mixture_work=aligned_zeros(2, padded(max(rows, model.normals.shape[1])) if len(model.mixtures) else 0),
        level_work=bundles.level_workspace(model.bundles),
        chosen=np.zeros((2, size + 2), np.int64),
        mass=aligned_zeros(batch, padded(batch)),
        lower=np.zeros(batch * batch),
        stacked=aligned_zeros(3, model.whitened.shape[1] if len(model.whitened) else 0),
        row_matrices=aligned_zeros(2, collapsed_rows, collapsed_rows),
        sums=np.zeros((3, n)),
        inclusion=np.zeros(size),
    )
