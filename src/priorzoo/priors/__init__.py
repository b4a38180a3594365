"""The priors, one family a file."""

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
from priorzoo.priors.fixed.mixture import Mixture
from priorzoo.priors.fixed.normal import Normal
from priorzoo.priors.fixed.student import StudentT
from priorzoo.priors.shrinkage.horseshoe import Horseshoe
from priorzoo.priors.shrinkage.lasso import Lasso
from priorzoo.priors.shrinkage.r2d2 import R2D2
from priorzoo.priors.shrinkage.ridge import Ridge
from priorzoo.priors.shrinkage.spike_and_slab import SpikeAndSlab

__all__ = [
    "R2D2",
    "Cauchy",
    "Conjugate",
    "Flat",
    "Gelman",
    "GenkinLaplace",
    "GenkinNormal",
    "Gumbel",
    "Horseshoe",
    "Jeffreys",
    "Laplace",
    "Lasso",
    "LogF",
    "Mixture",
    "Normal",
    "Prior",
    "Ridge",
    "SpikeAndSlab",
    "StudentT",
]
