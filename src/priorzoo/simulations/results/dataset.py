"""A campaign's every estimate, as labelled arrays."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.diagnostics.separation import KINDS
from priorzoo.errors import InputError
from priorzoo.inference.outcome import FIGURES, Status
from priorzoo.simulations.results.layout import Layout
from priorzoo.simulations.running.chunks import Chunk
from priorzoo.simulations.spec.measures import DIMENSIONS
from priorzoo.simulations.spec.study import MOST_ESTIMATES

if TYPE_CHECKING:
    import xarray as xr


def build_dataset(manifest: dict[str, Any], layout: Layout, chunks: Iterable[Chunk]) -> xr.Dataset:
    """The estimates data set of Morris, White and Crowther (2019). A term that a scenario lacks is NaN there."""
    import xarray as xr

    shape = (len(layout.scenarios), manifest["replicates"], len(layout.estimators), len(layout.terms))
    if math.prod(shape) > MOST_ESTIMATES:
        raise InputError("With every term in every scenario, the dataset is too large. Use the campaign's tables.")
    arrays = {
        "figures": np.full((*shape, len(FIGURES)), np.nan),
        "truth": np.full((*shape[:2], shape[3]), np.nan),
        "separation": np.full(shape[:2], -1, np.int8),
        "status": np.full(shape[:3], -1, np.int8),
        "ess": np.full(shape[:3], np.nan),
        "scores": np.full((*shape[:3], len(SCORES) if "log_score" in layout.measures else 0), np.nan),
    }
    if layout.rank_draws:
        arrays["ranks"] = np.full(shape, -1, np.int8)
    if "selection" in layout.measures:
        arrays["inclusion"] = np.full(shape, np.nan)
    for chunk in chunks:
        part = {name: array[chunk.span.scenario, chunk.span.start : chunk.span.stop] for name, array in arrays.items()}
        places = layout.term_positions[chunk.span.scenario]
        part["figures"][:, :, places], part["truth"][:, places] = chunk.figures, chunk.truth
        for name in part.keys() & {"ranks", "inclusion"}:
            if getattr(chunk, name).size:
                part[name][:, :, places] = getattr(chunk, name)
        for name in ("separation", "status", "ess", "scores"):
            part[name][:] = getattr(chunk, name)
    variables: dict[str, Any] = {name: (DIMENSIONS, arrays["figures"][..., j]) for j, name in enumerate(FIGURES)}
    variables |= {"truth": ((*DIMENSIONS[:2], "term"), arrays["truth"]), "ess": (DIMENSIONS[:3], arrays["ess"])}
    if "ranks" in arrays:
        variables["rank"] = (DIMENSIONS, arrays["ranks"], {"draws": layout.rank_draws})
    if "inclusion" in arrays:  # The plain name is a setting of the prior, and so may be a coordinate.
        variables["inclusion_probability"] = (DIMENSIONS, arrays["inclusion"])
    for j, name in enumerate(SCORES):
        if name in layout.measures:
            variables[name] = (DIMENSIONS[:3], arrays["scores"][..., j])
    for name, meanings in (("separation", KINDS), ("status", [status.name.lower() for status in Status])):
        flags = {"flag_values": list(range(len(meanings))), "flag_meanings": " ".join(meanings)}
        variables[name] = (DIMENSIONS[: arrays[name].ndim], arrays[name], flags)
    labels = np.arange(shape[0]), np.arange(shape[1]), list(layout.estimators.index), layout.terms
    coords: dict[str, Any] = dict(zip(DIMENSIONS, labels, strict=True))
    for dim, factors in (("scenario", layout.scenarios), ("estimator", layout.estimators)):
        for name, column in factors.items():
            is_numeric = pd.api.types.is_numeric_dtype(column)
            coords[str(name)] = (dim, column.to_numpy() if is_numeric else column.fillna("").to_numpy(str))
    about = {"name": manifest["name"], "seed": manifest["seed"], "spec": json.dumps(manifest["spec"])}
    is_partial = (arrays["separation"] < 0).any()
    return xr.Dataset(variables, coords, about | {"partial": int(is_partial)})
