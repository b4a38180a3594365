"""Every method that a fit or a campaign can name."""

from priorzoo.errors import InputError, unknown
from priorzoo.formulas.design import Design
from priorzoo.inference.counts.methods import Hierarchical, NaylorSmith, NormalApproximation, TierneyKadane
from priorzoo.inference.method import Method
from priorzoo.inference.modes.methods import ExpectationMaximisation, MaximumLikelihood, PosteriorMode
from priorzoo.inference.pymc.methods import Nuts, PymcSlice
from priorzoo.inference.quadrature.method import Quadrature
from priorzoo.inference.slice.method import Slice
from priorzoo.models.regression import Regression
from priorzoo.priors import Prior
from priorzoo.priors.parse import FIRTH

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Slice(),
        PymcSlice(),
        Nuts(),
        Quadrature(),
        PosteriorMode(),
        ExpectationMaximisation(),
        MaximumLikelihood(),
        NormalApproximation(),
        Hierarchical(),
        NaylorSmith(),
        TierneyKadane(),
    )
}


def find_method(name: str) -> Method:
    """The method of this name."""
    if str(name).lower() == "firth":
        raise InputError(FIRTH)
    if name not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[name]


def method_for_regression(regression: Regression, preferred: Method | None = None) -> Method:
    """As `method_for_model`. Zero inflation with a formula is one more model that only PyMC samples."""
    method = method_for_model(regression.prior, preferred, regression.design)
    if method.posterior_mean and not (method.through_pymc or regression.independent_parts):
        return METHODS[PymcSlice.name if regression.prior.selects else Nuts.name]
    return method


def method_for_model(prior: Prior | None, preferred: Method | None = None, design: Design | None = None) -> Method:
    """The `preferred` method, unless only PyMC can take the model, or it is a sampler that must give way to slice."""
    preferred, groups = preferred or METHODS[Slice.name], design.groups if design else ()
    if preferred.through_pymc and (prior is None or preferred.takes(prior)):
        return preferred
    if not (prior is None or prior.compiled):
        return METHODS[PymcSlice.name if prior.selects else Nuts.name]
    unable = (prior is not None and not preferred.takes(prior)) or (groups and not preferred.takes_groups)
    return METHODS[Slice.name] if unable and preferred.posterior_mean else preferred
