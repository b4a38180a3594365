"""Statistical power: the probability that a test names the truly better offer as its winner."""

import math
from dataclasses import dataclass

import numpy as np

from priorzoo.arrays import Array
from priorzoo.experiments.estimation.sequential_monte_carlo import sobol_normals
from priorzoo.priors import Prior

_ESTIMATES = np.linspace(-6, 30, 181)
"""The estimates, in standard errors, at which the posterior probability of the wrong sign is tabulated."""
_NEAR_ZERO = np.geomspace(1e-9, 0.05, 120)
_EDGES = np.unique(np.r_[np.arange(-240, 721) / 20, -_NEAR_ZERO, _NEAR_ZERO])
"""The edges of the cells that it is summed over. They close in on 0, where a prior far narrower than the error lies."""


@dataclass(frozen=True)
class PowerModel:
    """One offer has the lift, and any others equal the control. With an `sd`, the baseline is a mean and no rate."""

    baseline: float
    sd: float | None
    arms: int
    prior: Prior
    level: float

    def _effect(self, lift: float) -> tuple[float, float]:
        """Return the lift's log ratio, and its squared z-score for one row an arm.

        The second is the expected deviance, since a posterior follows the likelihood and not its Wald approximation.
        """
        from scipy.special import logit, rel_entr

        if self.sd is not None:
            return math.log1p(lift / self.baseline), (lift / self.sd) ** 2 / 2
        rates = np.array([self.baseline, self.baseline + lift])
        deviance = 2 * (rel_entr(rates, rates.mean()) + rel_entr(1 - rates, 1 - rates.mean())).sum()
        return float(np.diff(logit(rates))[0]), max(float(deviance), 1e-300)

    def prior_wrong_sign(self, lift: float) -> float:
        """Return the prior probability that an offer is no better than the control, in this lift's direction."""
        return float(self._posterior(math.copysign(1e4, lift))[0][np.abs(_ESTIMATES).argmin()])

    def _posterior(self, error: float) -> tuple[Array, Array]:
        """At each estimate, the chance of the wrong sign and the variance, in units of this signed standard error."""
        points = (_EDGES[1:] + _EDGES[:-1]) / 2
        density = 1.0 if self.prior.flat else np.maximum(self.prior.marginal(points * error), 1e-300)
        mass = np.exp(-((_ESTIMATES[:, None] - points) ** 2) / 2) * (density * np.diff(_EDGES))
        mass /= mass.sum(axis=1, keepdims=True)
        return mass[:, points < 0].sum(axis=1), mass @ points**2 - (mass @ points) ** 2

    def power(self, lift: float, size: float) -> float:
        """Return the power for this lift, with `size` rows in each arm."""
        from scipy.special import ndtr, ndtri

        effect, information = self._effect(lift)
        z, allowed = math.sqrt(size * information), (1 - self.level) / 2
        wrong_sign, variance = self._posterior(effect / z)
        z_scores = np.maximum.accumulate(-ndtri(np.clip(wrong_sign, 1e-300, 1 - 1e-16)))
        needed = float(np.interp(-ndtri(allowed), z_scores, _ESTIMATES, right=math.inf))
        if self.arms == 2 or needed == math.inf:
            return float(ndtr(z - needed))
        # The probabilities of losing to each other arm are added up, which overstates their union a little.
        noise = sobol_normals(self.arms).T  # A column for the better offer, the control, and each other offer.
        leads, kept = z + (noise[:, :1] - noise[:, 1:]) / math.sqrt(2), min(np.interp(needed, _ESTIMATES, variance), 1)
        against_control = ndtr(-np.interp(leads[:, 0], _ESTIMATES, z_scores))
        against_offers = ndtr(-leads[:, 1:] * math.sqrt(2 * kept / (1 + kept))).sum(axis=1)
        return float(np.mean(against_control + against_offers <= allowed))
