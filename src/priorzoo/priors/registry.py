"""Every prior that a spec can name."""

from priorzoo.priors import positive
from priorzoo.priors.base import Prior
from priorzoo.priors.fixed import cauchy, conjugate, flat, gelman, genkin, gumbel, jeffreys, laplace, logf, normal
from priorzoo.priors.fixed.mixture import Mixture
from priorzoo.priors.fixed.student import StudentT
from priorzoo.priors.shrinkage import horseshoe, lasso, r2d2, ridge, spike_and_slab

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior
    for prior in (
        normal.Normal,
        StudentT,
        laplace.Laplace,
        gumbel.Gumbel,
        cauchy.Cauchy,
        gelman.Gelman,
        genkin.GenkinNormal,
        genkin.GenkinLaplace,
        ridge.Ridge,
        lasso.Lasso,
        horseshoe.Horseshoe,
        r2d2.R2D2,
        spike_and_slab.SpikeAndSlab,
        logf.LogF,
        Mixture,
        jeffreys.Jeffreys,
        conjugate.Conjugate,
        flat.Flat,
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
        positive.Uniform,
        positive.InverseGamma,
    )
}
"""The priors that are only for extra parameters and groups' standard deviations."""

DEFAULT_PRIOR = StudentT(df=3, mean=0, variance=3.125)
