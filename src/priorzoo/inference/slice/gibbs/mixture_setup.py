"""What `moves/mixture_jumps.py` needs: each prior as a sum of normals, and each chain's own table of components."""

from typing import NamedTuple, Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.inference.modes.mixture_modes import with_spanning_normals
from priorzoo.inference.slice.gibbs.moves.mixture_jumps import NORMAL
from priorzoo.inference.slice.gibbs.state import Model
from priorzoo.priors.table import MIXTURE, Table, components_of, log_components

_RUNGS = 2.0 ** np.arange(40)
"""The sds of the normals that stand for a component which is not normal, over that of its peak."""
_REACH = 16.0
"""They go on to this factor, and to this sd. A judgement that affects only speed: the widest stands for all beyond."""
_LEAST_LOG_SHARE = -70.0


class CurrentComponents(NamedTuple):
    """The fields of the model that a chain overwrites with its own components."""

    table: Table
    student_slopes: Array
    prior_precisions: Array

    @classmethod
    def of(cls, model: Model) -> Self:
        """For a chain that has drawn none yet."""
        return cls(model.table.copy(), model.student_slopes.copy(), model.prior_precisions.copy())

    def applied_to(self, model: Model) -> Model:
        """The chain's own model, with whatever warm-up has learned of the other priors."""
        plain = model.mixtures["kind"] != MIXTURE
        self.prior_precisions[plain] = model.prior_precisions[plain]
        return model._replace(**self._asdict())


def with_mixtures(model: Model) -> Model:
    """Set the mixtures aside. Until a chain draws its components, a normal that spans each stands in for it."""
    mixtures, table = model.table[: model.n_fixed].copy(), with_spanning_normals(model.table)
    mixed = np.flatnonzero(mixtures["kind"] == MIXTURE)
    model.prior_precisions[mixed] = table["inverse_scale"][mixed] ** 2
    model.student_slopes[mixed] = np.outer(model.prior_precisions[mixed], [1, 0])
    # A plain prior's heavy tail can make a second mode too, and the same jumps cross to it.
    jumping = np.flatnonzero((mixtures["kind"] == MIXTURE) | (model.student_slopes[:, 1] > 0)).tolist()
    found = {j: _as_normals(components_of(mixtures, j)) for j in jumping}
    normals = np.zeros((len(mixtures), max(map(len, found.values()))), NORMAL)
    for j, own in found.items():
        normals[j, : len(own)] = own
    return model._replace(table=table, mixtures=mixtures, normals=normals)


def _as_normals(components: np.ndarray) -> np.ndarray:
    """Weighted normals whose sum is about that of the components. Each gets the mass near one sd of its own."""
    found = []
    for k, component in enumerate(components):
        loc, sds = component["loc"], component["precision"] ** -0.5 * _RUNGS
        sds = sds[:1] if component["student_df"] == np.inf else sds[sds <= _REACH * max(sds[0], 1.0)]
        sides = log_components(components[k : k + 1], np.concatenate([loc - sds, loc + sds, [loc]]))[:, 0]
        log_masses = np.logaddexp(*sides[:-1].reshape(2, -1)) + np.log(sds)
        kept = log_masses > log_masses.max() + _LEAST_LOG_SHARE
        log_heights = log_masses[kept] - np.log(sds[kept])
        log_heights += sides[-1] - np.logaddexp.reduce(log_heights)  # Together they have the component's peak.
        found += [(loc, sd**-2, log_height) for sd, log_height in zip(sds[kept], log_heights, strict=True)]
    return np.array(found, NORMAL)
