"""Shifting true coefficients until a sample's expected response is a given rate."""

from dataclasses import dataclass

import numpy as np

from priorzoo.arrays import Array
from priorzoo.formulas.design import Design
from priorzoo.models.links import Link
from priorzoo.simulations.spec.population.event_fraction_and_auc import intercept_for


@dataclass(frozen=True)
class KeptRate:
    """A mean response, for each trial or each row of counts, that every drawn truth is moved to keep."""

    rate: float
    direction: tuple[float, ...]
    """The coefficients that add 1 to every row's linear predictor: as a rule, the intercept alone."""

    @classmethod
    def observed(cls, design: Design, *, binary: bool) -> "KeptRate | None":
        """The design's own rate, half an event off none and all. None if its terms cannot shift all rows alike."""
        if design.has_intercept:
            direction = np.eye(len(design.terms))[0]
        else:
            direction = np.linalg.lstsq(design.x, np.ones(len(design.y)))[0]
            if not np.allclose(design.x @ direction, 1):
                return None
        total = design.size.sum()
        events = np.clip(design.y.sum(), 0.5, total - 0.5 if binary else np.inf)
        return cls(float(events / total), tuple(direction.tolist()))

    def shifted(self, truth: Array, design: Design, link: Link) -> Array:
        """`truth`, moved so that the design's rows have this rate on average."""
        from scipy import special

        eta = design.x @ truth + design.offset
        if link.name == "log":
            shift = np.log(self.rate * len(eta)) - special.logsumexp(eta)
        else:
            shift = intercept_for(self.rate, eta, design.size / design.size.sum(), link)
        return truth + shift * np.array(self.direction)
