"""Every prior that a spec can name."""

from priorzoo.priors import positive
from priorzoo.priors.base import Prior
from priorzoo.priors.fixed.cauchy import Cauchy
from priorzoo.priors.fixed.conjugate import Conjugate
from priorzoo.priors.fixed.flat import Flat
from priorzoo.priors.fixed.gelman import Gelman
from priorzoo.priors.fixed.genkin import GenkinLaplace, GenkinNormal
from priorzoo.priors.fixed.gumbel import Gumbel
from priorzoo.priors.fixed.jeffreys import Jeffreys
from priorzoo.priors.fixed.laplace import Laplace
from priorzoo.priors.fixed.logf import LogF
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.fixed.student import StudentT
from priorzoo.priors.shrinkage.horseshoe import Horseshoe
from priorzoo.priors.shrinkage.lasso import Lasso
from priorzoo.priors.shrinkage.r2d2 import R2D2
from priorzoo.priors.shrinkage.ridge import Ridge

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior
    for prior in (
        Normal,
        StudentT,
        Laplace,
        Gumbel,
        Cauchy,
        Gelman,
        GenkinNormal,
        GenkinLaplace,
        Ridge,
        Lasso,
        Horseshoe,
        R2D2,
        LogF,
        Jeffreys,
        Conjugate,
        Flat,
    )
}

POSITIVE: dict[str, type[Prior]] = {
    prior.name: prior
    for prior in (
        positive.HalfNormal,
        positive.HalfStudent,
        positive.HalfCauchy,
        positive.Exponential,
        positive.Gamma,
        positive.LogNormal,
        positive.Beta,
    )
}
"""Those for extra parameters and group spreads only."""

DEFAULT_PRIOR = StudentT(df=3, mean=0, variance=3.125)
