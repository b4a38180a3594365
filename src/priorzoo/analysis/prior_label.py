"""The label by which every table of a prior-only fit shows that it is of no posterior."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import pandas as pd

from priorzoo.alerts import Alert

PRIOR_ONLY = "prior only"
"""The name of such a table's columns, which pandas prints in its corner."""
PRIOR_MEDIANS = Alert(
    "prior_medians", "Under the prior alone, the response's mean has so long a tail that medians are given, with no sd."
)


def labelling_priors[C: type](front: C) -> C:
    """Have each public method of a class with the attribute `prior_only` label the table that it returns."""
    for name, member in list(vars(front).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(front, name, _labelling(member))
    return front


def _labelling(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def call(self: Any, *values: Any, **named: Any) -> Any:
        answer = method(self, *values, **named)
        if self.prior_only and hasattr(answer, "attrs"):
            answer.attrs["source"] = "prior draws"
            if isinstance(answer, pd.DataFrame):
                answer.columns = answer.columns.rename(PRIOR_ONLY)
        return answer

    return call
