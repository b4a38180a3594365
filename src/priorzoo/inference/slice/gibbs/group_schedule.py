"""Which moves a model's group terms get, and how often.

Every bundle has moves that suit any posterior. With many rows or correlated terms it also has one from the Gaussian
approximation, which costs less and goes farther. Warm-up adapts that move's angle to its acceptance, so the angle shows
how good the approximation is. The moves that it makes needless stay, at a long period, for the tails.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.slice.gibbs.groups import bundles
from priorzoo.inference.slice.gibbs.moves.gaussian_approximation import MAX_ANGLE, draw_bundle, draw_coefficients
from priorzoo.inference.slice.gibbs.moves.group_covariance import (
    update_covariance_centred,
    update_covariance_noncentred,
)
from priorzoo.inference.slice.gibbs.moves.group_effects import (
    overrelax_sd,
    update_effects,
    update_sd_centred,
    update_sd_noncentred,
)
from priorzoo.inference.slice.gibbs.moves.hmc import hmc_step
from priorzoo.inference.slice.gibbs.state import Model
from priorzoo.inference.slice.gibbs.sweep import Move

_RARE, _RARE_WITH_FEW_ROWS = 128, 4
"""The period of a move that is kept only for the tails. Few rows leave longer tails, and make the move cheap."""
_LEAST_ANGLE = 0.3
"""Times the root of the effects' number. Only a proposal that fails with the effects all but held ends below it."""
_MANY_LEVELS, _SELDOM, _MOST_BETWEEN_DRAWS = 100, 8, 32
"""With this many levels an sd is over-relaxed. As far as the data inform the effects, its other moves can then wait."""
_MOST_OVERRELAXED = 0.9


def group_moves(model: Model) -> list[Move]:
    """The moves of all bundles in warm-up's first stage, whose approximation rests on the start alone."""
    moves = []
    if len(model.bundles) and bundles.are_coefficients_approximated(model):
        moves.append(Move(draw_coefficients, size=MAX_ANGLE, every=_RARE))
    for k, bundle in enumerate(model.bundles):
        moves.append(Move(update_effects, k))
        if bundle["terms"] == 1:
            moves += [Move(update_sd_centred, k), Move(update_sd_noncentred, k)]
        else:
            moves += [Move(update_covariance_centred, k, 2.0), Move(update_covariance_noncentred, k, 2.0)]
        if bundles.is_approximated(model):
            # A bound on the sd may cut off the other side of its mode.
            is_unbounded = model.sd_priors["highest"][bundle["first"]] == math.inf
            if bundle["terms"] == 1 and bundle["levels"] >= _MANY_LEVELS and is_unbounded:
                moves.append(Move(overrelax_sd, k, 0.5))
            moves.append(Move(draw_bundle, k, MAX_ANGLE, _RARE))
    return moves


def trial_moves(moves: Sequence[Move]) -> list[Move]:
    """Those of the second stage, which tries the approximation in every sweep."""
    replaced: list[Callable[..., float]] = [update_sd_noncentred, update_covariance_noncentred]
    if any(move.function is draw_coefficients for move in moves):
        replaced.append(hmc_step)
    changes: dict[Callable[..., float], dict[str, Any]] = {
        function: {"every": _RARE_WITH_FEW_ROWS} for function in replaced
    }
    changes[draw_coefficients] = changes[draw_bundle] = {"size": MAX_ANGLE, "every": 1}
    return [move._replace(**changes.get(move.function, {})) for move in moves]


def adapted_moves(moves: Sequence[Move], model: Model, group_scales: Array) -> list[Move]:
    """The moves, with the periods that suit their adapted sizes at these `Chain.group_scales`."""
    adapted, found = list(moves), {(move.function, move.subject): at for at, move in enumerate(moves)}

    def change(function: Callable[..., float], subject: int, **fields: Any) -> None:
        if (at := found.get((function, subject))) is not None:
            adapted[at] = adapted[at]._replace(**fields)

    rare = _RARE if len(model.weights) >= bundles.MANY_ROWS else _RARE_WITH_FEW_ROWS
    for move in moves:
        draws_afresh, k = move.size > math.pi / 2, move.subject
        if move.function is draw_coefficients:
            change(draw_coefficients, k, every=1 if draws_afresh else _SELDOM)  # Its angle may yet grow.
            change(hmc_step, k, every=rare if draws_afresh else 1)
        elif move.function is draw_bundle:
            bundle = model.bundles[k]
            draws_covariance = move.size * math.sqrt(bundle["terms"] * bundle["levels"]) > _LEAST_ANGLE
            change(update_effects, k, every=rare if draws_afresh else 1)
            change(update_sd_noncentred, k, every=rare if draws_covariance else 1)
            change(update_covariance_noncentred, k, every=rare if draws_covariance else 1)
            if (overrelax_sd, k) in found:
                share = _information_share(model, bundle, group_scales)
                period = 1 if draws_afresh else math.ceil(_MOST_BETWEEN_DRAWS * share**2)
                change(overrelax_sd, k, size=min(1.001 / share - 1, _MOST_OVERRELAXED))
                change(update_sd_centred, k, every=_SELDOM)
                change(draw_bundle, k, every=period)
    return adapted


def _information_share(model: Model, bundle: np.void, group_scales: Array) -> float:
    """The data's information on an sd, over that of the effects. A centred step leaves the rest as autocorrelation."""
    information = model.level_information[bundle["information_start"] :][: bundle["levels"]]
    return max(float(np.mean((information / (information + group_scales[bundle["first"]] ** -2)) ** 2)), 1e-9)
