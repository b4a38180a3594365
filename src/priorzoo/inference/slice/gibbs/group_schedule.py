"""Which moves a model's group terms get."""

from priorzoo.inference.slice.gibbs.moves.group_covariance import (
    update_covariance_centred,
    update_covariance_noncentred,
)
from priorzoo.inference.slice.gibbs.moves.group_effects import update_effects, update_sd_centred, update_sd_noncentred
from priorzoo.inference.slice.gibbs.state import Model
from priorzoo.inference.slice.gibbs.sweep import Move


def group_moves(model: Model) -> list[Move]:
    """The moves of all bundles in warm-up's first stage, whose approximation rests on the start alone."""
    moves = []
    for k, bundle in enumerate(model.bundles):
        moves.append(Move(update_effects, k))
        if bundle["terms"] == 1:
            moves += [Move(update_sd_centred, k), Move(update_sd_noncentred, k)]
        else:
            moves += [Move(update_covariance_centred, k, 2.0), Move(update_covariance_noncentred, k, 2.0)]
    return moves
