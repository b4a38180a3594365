"""Draws of the linear predictor, of the mean and of new responses, for any rows."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.group_effects import GroupEffects, new_level_warnings
from priorzoo.analysis.draws.new_groups import NewGroups
from priorzoo.analysis.draws.posterior import Draws, draws_of, joint_length, joint_thinning, row_blocks
from priorzoo.analysis.record import Fitted
from priorzoo.arguments import whole_number
from priorzoo.arrays import Array
from priorzoo.data.read import read_table
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas import encode_rows, trials_columns
from priorzoo.formulas.new_data.realignment import skips_incomplete
from priorzoo.messages import option
from priorzoo.models.predictor import Points

if TYPE_CHECKING:
    import xarray as xr

KINDS = ("mean", "response", "link")
MOST_VALUES = 200_000_000
"""Chains times draws times rows: as many as a fit may hold of its coefficients."""


def predict_draws(
    fitted: Fitted, data: Any, kind: str, draws: int | None, seed: int | None, incomplete: str
) -> tuple[xr.DataArray, list[Alert]]:
    """The draws, with dimensions (chain, draw, obs), and warnings. `draw` and `chain` are numbered as in `idata`."""
    import xarray as xr

    if kind not in KINDS:
        raise unknown("kind of draws:", kind, KINDS)
    if kind == "link":
        remedy = f"Each has its own linear predictor. Use {option('kind', 'mean')}."
        fitted.regression.require_one_part(option("kind", "link"), remedy)
    design, skip = fitted.design, skips_incomplete(incomplete)
    seed = fitted.run.seed if seed is None else whole_number("seed", seed, 0, 2**63 - 1)
    kept = joint_thinning(fitted, joint_length(fitted) if draws is None else whole_number("draws", draws, 1, 10**9))
    chains, numbers = len(fitted.draws), np.arange(fitted.draws.shape[1])[kept]
    table = None if data is None else read_table(data)
    _check_size(chains, len(numbers), len(design.y) if table is None else len(table))

    notes: list[Alert] = []
    new_groups = None
    if table is None:
        points, trials, index = Points.of(design), design.trials, design.row_index
        complete = np.ones(len(index), dtype=bool)
        if kind == "response" and (design.copies != 1).any():
            text = (
                "Each row has one new response, however many rows it stands for, so their sum is no total. For that,"
                " give the rows repeated by their frequency."
            )
            notes.append(Alert("counted_rows", text))
    else:
        rows = encode_rows(design, table, skip_incomplete=skip)
        points, trials, index, complete = Points.of_new(design, rows), rows.trials, rows.index, rows.complete
        notes += [*rows.notes, *new_level_warnings(design, points)]
        if kind == "response":
            new_groups = NewGroups(design, points, table, complete)
            points = new_groups.points
    if kind == "response" and trials is None and design.trials is not None:
        raise InputError(
            "A new response is a number of successes, so the new data need its trials:"
            f" {listing(trials_columns(design))}. Add that, or use {option('kind', 'mean')} for the probability."
        )

    flat, rng = draws_of(fitted, kept).flat(), np.random.default_rng([seed, 11])
    is_whole = kind == "response" and fitted.regression.family.discrete and complete.all()
    shape = (len(flat.beta), len(index))
    values = np.empty(shape, np.int64) if is_whole else np.full(shape, np.nan)
    columns = slice(None) if complete.all() else complete
    # A block holds some draws of all the rows, so rows of one group share its effect.
    for block in row_blocks(len(values), len(index) + max(design.effect_starts[-1], points.levels.max(initial=0))):
        some = _with_fitted_effects(fitted, flat.take(block), rng)
        if new_groups is not None:
            some = new_groups.extended(some, rng)
        if kind == "response":
            values[block, columns] = _responses(fitted, some, points, trials, rng)
        elif kind == "mean":
            values[block, columns] = GroupEffects(fitted, some).mean(some.linear_predictor(points), points)
        else:
            values[block, columns] = some.linear_predictor(points)
    labels = pd.Index(index.to_flat_index(), name="obs")
    coordinates = {"chain": np.arange(chains), "draw": numbers, "obs": labels}
    return xr.DataArray(values.reshape(chains, len(numbers), -1), coordinates, tuple(coordinates), kind), notes


def _check_size(chains: int, length: int, rows: int) -> None:
    count = chains * length * rows
    if count <= MOST_VALUES:
        return
    affordable = MOST_VALUES // (chains * rows)
    thin = f"Thin each chain with {option('draws', affordable)} or fewer, or predict" if affordable else "Predict"
    raise InputError(
        f"{chains * length:,} draws of {rows:,} rows would take {8 * count / 1e9:,.1f} GB, and the limit is"
        f" {8 * MOST_VALUES / 1e9:g} GB. {thin} fewer rows at a time."
    )


def _with_fitted_effects(fitted: Fitted, draws: Draws, rng: np.random.Generator) -> Draws:
    """The draws with an effect for each fitted level, which maximum likelihood does not keep."""
    if draws.group_sd is None or draws.effects is not None:
        return draws
    levels = np.arange(fitted.design.effect_starts[-1])
    return draws._replace(effects=GroupEffects(fitted, draws).level_effects(levels, rng))


def _responses(fitted: Fitted, draws: Draws, points: Points, trials: Array | None, rng: np.random.Generator) -> Array:
    """A new response for each draw and row."""
    regression, size = fitted.regression, np.ones(len(points.x)) if trials is None else trials
    eta, extras = draws.linear_predictor(points), draws.at(points).extras
    return regression.family.simulate(rng, regression.link, eta, size, *extras)
