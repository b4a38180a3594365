"""The fitted rows that differ in more than their treatment, and how each would be under any of its values."""

import numpy as np
import pandas as pd

from priorzoo.formulas import encode_terms, model_columns
from priorzoo.formulas.design import Design
from priorzoo.models.collapse import distinct_rows
from priorzoo.models.predictor import Points


class Profiles:
    """`first` holds a fitted row for each profile, and `place` each fitted row's profile."""

    def __init__(self, design: Design, treatment: str | None) -> None:
        assert design.frame is not None
        points, others = Points.of(design), design.frame[[name for name in model_columns(design) if name != treatment]]
        codes = [one.cat.codes if isinstance(one.dtype, pd.CategoricalDtype) else one for _, one in others.items()]
        # The frame lacks the columns of a group that was given by argument, so its levels stay as they were fitted.
        self._given = np.array([term.by_argument for term in design.groups], dtype=bool)
        self.first, self.place = distinct_rows(np.column_stack([points.offset, points.levels[:, self._given], *codes]))
        self._design, self._treatment, self._others = design, treatment, others.iloc[self.first]
        self._offset, self._levels = points.offset[self.first], points.levels[self.first]

    def under(self, value: object) -> Points:
        """Each profile, were this its treatment."""
        assert self._treatment is not None
        rows = encode_terms(self._design, self._others.assign(**{self._treatment: value}))
        new = Points.of_new(self._design, rows)
        return new._replace(offset=self._offset, levels=np.where(self._given, self._levels, new.levels))
