"""The prior that a centred intercept keeps, whatever the slopes' is."""

from priorzoo.formulas.design import Design
from priorzoo.priors.base import Block
from priorzoo.priors.fixed.student import StudentT
from priorzoo.priors.scaling import Scaling

WEAK = StudentT(df=3, loc=0, scale=10).block([0])


def own_intercept(design: Design, scaling: Scaling) -> tuple[Block, ...]:
    """The intercept's block, where the scaling centres it."""
    if scaling.name == "standard" and design.has_intercept:
        return (WEAK,)
    return ()
