"""The Bayesian lasso (Park and Casella 2008), with a half-Student prior on its scale.

    p(beta_j | tau) = exp(-|beta_j| / tau) / (2 tau)
    tau ~ half-Student(df 3, scale)

The coefficients are those of the scaled predictors, and the intercept is not shrunk.
"""

from dataclasses import dataclass

from priorzoo.priors.fixed.laplace import Laplace
from priorzoo.priors.shrinkage.ridge import GlobalShrinkage


@dataclass(frozen=True, kw_only=True, repr=False)
class Lasso(GlobalShrinkage):
    """Laplace slopes whose scale, tau, is learned. It shrinks large effects less than the ridge, and gives no zeros.

    Parameters
    ----------
    scale : float
        That of tau's half-Student prior.

    Examples
    --------
    >>> import priorzoo as pz
    >>> pz.Lasso()
    lasso(scale=1)
    """

    name = "lasso"
    base = Laplace(loc=0, scale=1)
