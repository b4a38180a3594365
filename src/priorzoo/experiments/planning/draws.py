"""Imagined tests at Sobol points: the offers' true effects, and the arms' errors."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.normal_mixture import prior_draws
from priorzoo.experiments.planning.setting import Setting
from priorzoo.inference.sobol import sobol_normals

_MANY_ARMS = 10
"""With more arms, a quarter as many paths are drawn, which bounds the time."""


class JointDraws(NamedTuple):
    """Imagined tests, a row each."""

    effects: Array
    """Each offer's true effect."""
    noise: Array
    """Each arm's standard normal error, with the control first."""


def joint_draws(setting: Setting) -> JointDraws:
    """Draw the offers' effects and the arms' errors, at Sobol points. Only a learned prior correlates the offers."""
    from scipy.special import ndtr

    prior, arms = setting.effects, setting.arms
    if setting.learned is not None and arms > 2:
        choice, of_effects, noise = np.split(sobol_normals(2 * arms), [1, arms])
        return JointDraws(prior_draws(setting.learned, ndtr(choice[0]), of_effects).T, noise.T)
    normals = sobol_normals(2 * arms - 1).T
    return JointDraws(prior.quantile(ndtr(normals[:, : arms - 1])), normals[:, arms - 1 :])


@lru_cache(maxsize=2)
def path_noise(arms: int, looks: int) -> Array:
    """Return standard normals with axes (arm, look, path), which are independent of the first rows of `joint_draws`.

    They come from later coordinates of the Sobol sequence than its own. Callers share the array.
    """
    from scipy import special, stats

    taken, log2_paths = 2 * arms + 2, 12 if arms <= _MANY_ARMS else 10
    points = stats.qmc.Sobol(taken + arms * looks, seed=0).random_base2(log2_paths).T[taken:]
    return np.ascontiguousarray(special.ndtri(points + 2.0**-32).reshape(looks, arms, -1).swapaxes(0, 1))
