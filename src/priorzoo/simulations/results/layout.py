"""A campaign's scenarios, estimators, terms and measures, as its manifest gives them in any format."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.simulations.spec.measures import MEASURES_OF_FORMAT_2


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a table needs besides the chunks."""

    scenarios: pd.DataFrame
    estimators: pd.DataFrame
    terms: list[str]
    """The coefficients, and then the `estimands`."""
    estimands: list[str]
    term_positions: list[np.ndarray]
    """For each scenario, where its own terms stand among `terms`."""
    measures: list[str]
    measure: str
    """The one that ranks by default."""
    level: float
    alternative: str
    """The side of 0 on which an interval rejects: two-sided, greater or less."""
    rank_draws: int
    """How many draws each true value is ranked among, or 0 without simulation-based calibration."""
    fixed_parameters: list[str]
    """With ranks: the extra parameters and group sds whose true values are not drawn."""
    folds: int | None
    derived: list[str]
    """The factors that follow from the others."""

    @classmethod
    def of(cls, manifest: dict[str, Any]) -> "Layout":
        """Before format 3, every scenario had every term, and nothing was predicted."""
        scenarios, terms = pd.DataFrame(manifest["scenarios"]).rename_axis("scenario"), manifest["terms"]
        estimators = pd.DataFrame(manifest["estimators"]).rename(columns={name: f"prior_{name}" for name in scenarios})
        first = ["estimator", "prior", "mean", "variance", "method"]
        varying = [name for name in estimators if name not in first]
        if "family" in varying and estimators["family"].nunique() <= 1:
            varying.remove("family")
        sets = [np.array(positions) for positions in manifest.get("term_sets", [range(len(terms))])]
        return cls(
            scenarios,
            estimators.reindex(columns=first + varying).set_index("estimator"),
            terms,
            manifest.get("estimands", []),
            [sets[k] for k in manifest.get("term_set", [0] * len(scenarios))],
            manifest.get("measures", MEASURES_OF_FORMAT_2),
            manifest.get("measure", "mse"),
            manifest.get("level", 0.95),
            manifest.get("alternative", "two-sided"),
            manifest.get("rank_draws", 0),
            manifest.get("fixed_parameters", []),
            manifest.get("folds"),
            manifest.get("derived", []),
        )

    @property
    def may_omit(self) -> bool:
        """Whether a fit can lack an estimate of some of the terms."""
        return bool(self.estimands) or bool({"formula", "prior_formula"} & set(self.estimators))

    @property
    def significance(self) -> float:
        """The nominal rate of type I errors. A one-sided test uses one bound of the interval, and so one tail."""
        return (1 - self.level) / (1 if self.alternative == "two-sided" else 2)

    @property
    def swept_factors(self) -> list[str]:
        """The factors that tell the scenarios apart."""
        counts = self.scenarios.nunique()
        return [str(name) for name, count in counts.items() if count > 1 and name not in self.derived]

    def factor(self, name: str) -> str:
        """A factor's own name. One that a measure pushed aside, such as true_auc, answers to the spec's too."""
        return f"true_{name}" if name in SCORES and f"true_{name}" in self.scenarios else name
