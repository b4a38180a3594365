"""What a lift's figures are measured in."""

from typing import NamedTuple, Self

import numpy as np

from priorzoo.arrays import Array
from priorzoo.models.regression import Regression


class ResponseUnits(NamedTuple):
    """Means and lifts are per unit: a trial, a unit of exposure, or else a row. Costs and profits are per contact."""

    per_row: Array
    """The units in each fitted row, its copies included."""
    per_copy: Array
    """The units in one copy of each."""
    contacts: Array
    """The contacts in each fitted row: its trials, or else the row itself with all its exposure."""
    exposed: bool
    """Whether a contact holds other than one unit."""
    mean: str
    """The unit of a mean, in words."""
    contact: str

    @classmethod
    def of(cls, regression: Regression) -> Self:
        """The units of a regression's response."""
        design = regression.design
        contacts = design.contacts
        if regression.family.kind == "binary":
            unit = "row" if design.trials is None else "trial"
            return cls(contacts, design.size, contacts, False, f"{design.response} per {unit}", unit)
        if regression.family.kind != "count" or (design.exposure is None and design.formula_offset is None):
            return cls(contacts, design.size, contacts, False, f"{design.response} per row", "row")
        base = "exp(offset)"
        if design.formula_offset is None:
            base = design.recipe.exposure if design.recipe and design.recipe.exposure else "exposure"
        exposure = regression.total_exposure
        contact = f"row, whose {base} averages {np.average(exposure, weights=regression.row_weights):.4g}"
        return cls(contacts * exposure, exposure, contacts, True, f"{design.response} per unit of {base}", contact)
