"""Every family that a fit can name."""

from priorzoo.errors import InputError, listing, unknown
from priorzoo.messages import option
from priorzoo.models.families import (
    betabinomial,
    binomial,
    gamma,
    gaussian,
    genpoisson,
    hurdle,
    negbin,
    poisson,
    zero_inflated,
)
from priorzoo.models.families.base import Family

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        binomial.Binomial(),
        betabinomial.BetaBinomial(),
        poisson.Poisson(),
        negbin.NegativeBinomial(),
        genpoisson.GeneralizedPoisson(),
        zero_inflated.ZeroInflatedPoisson(),
        zero_inflated.ZeroInflatedNegativeBinomial(),
        hurdle.HurdlePoisson(),
        hurdle.HurdleNegativeBinomial(),
        gaussian.Gaussian(),
        gamma.Gamma(),
    )
}


def find_family(name: str) -> Family:
    """The family of this name, or of the name that Bambi or brms gives it, in any case."""
    if not isinstance(name, str):
        raise InputError(f"family must be a name, not a {type(name).__name__}. Choose from: {listing(FAMILIES)}.")
    for family in FAMILIES.values():
        if name.casefold() in (family.name, *family.other_names):
            return family
    for family in FAMILIES.values():
        if family.extends and name.casefold() == f"quasi{family.extends.name}":
            raise InputError(f"There is no {name} family. For overdispersion, use {option('family', family.name)}.")
    raise unknown("family", name, FAMILIES)
