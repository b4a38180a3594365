"""Samples of one scenario as its estimators see them: checked for separation, and collapsed once for all to share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from priorzoo.arrays import Array
from priorzoo.diagnostics.separation import KINDS, Separation
from priorzoo.diagnostics.stacked_separation import UNPROVED, proved_kinds
from priorzoo.formulas.design import Design
from priorzoo.formulas.design_stack import DesignStack
from priorzoo.models.collapse import collapse
from priorzoo.models.families import Family
from priorzoo.models.links import Link
from priorzoo.models.predictive import Prediction
from priorzoo.models.regression import Regression
from priorzoo.models.rows import Rows
from priorzoo.models.stacks import RegressionStack
from priorzoo.priors.base import PlacedPrior
from priorzoo.priors.registry import DEFAULT_PRIOR
from priorzoo.simulations.spec.submodels import Submodel

_NO_PRIOR = PlacedPrior(())


@dataclass
class DrawnSamples:
    """Consecutive samples of a chunk. Sample i is the chunk's row `first + i`."""

    first: int
    designs: DesignStack
    base_family: Family
    """The plainest family for their kind of response, under which separation is judged."""
    link: Link
    columns: slice | np.ndarray
    """Where the designs' terms stand among the chunk's."""
    test_rows: Sequence[tuple[Design, Array | None]] = ()
    """Each one's rows to predict, and their true means."""
    predictions: dict[tuple[int, int], Prediction] = field(default_factory=dict)
    """Those of each sample and estimator, in cross-validation."""
    needed_prior: np.ndarray | None = None
    """Where a formula has left terms out, `needs_prior` with all of them."""
    _stacks: dict[tuple[str, str], RegressionStack] = field(default_factory=dict, init=False)
    _alone: dict[tuple[int, str, str], tuple[Regression, Rows]] = field(default_factory=dict, init=False)
    _designs: dict[int, Design] = field(default_factory=dict, init=False)
    _submodels: dict[str, "DrawnSamples"] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.designs)

    def design(self, i: int) -> Design:
        """That of sample i."""
        if i not in self._designs:
            self._designs[i] = self.designs[i]
        return self._designs[i]

    def under_formula(self, formula: str) -> "DrawnSamples":
        """The samples with only a formula's terms. Their predictions are kept with the whole ones'."""
        if formula not in self._submodels:
            model = Submodel.of(formula, self.design(0))
            self._submodels[formula] = replace(
                self,
                designs=self.designs.changed(model.applied_to),
                columns=np.array(model.columns),
                test_rows=[(model.applied_to(rows), true_mean) for rows, true_mean in self.test_rows],
                needed_prior=self.needs_prior,
            )
        return self._submodels[formula]

    def stack(self, family: Family, scaling: str) -> RegressionStack:
        """All the samples under a family whose rows add up, with no prior or groups."""
        if (key := (family.name, scaling)) not in self._stacks:
            whole = self._without_prior(self.designs.whole, family, scaling)
            self._stacks[key] = RegressionStack.of(whole, self.designs.bounds)
        return self._stacks[key]

    def regression(self, i: int, family: Family, scaling: str) -> tuple[Regression, Rows]:
        """Sample i under any family, with no prior or groups, and the rows that all such regressions share."""
        if (key := (i, family.name, scaling)) not in self._alone:
            base = self._without_prior(self.design(i), family, scaling)
            self._alone[key] = base, self.stack(family, scaling).rows.sample(i) if family.adds_up else collapse(base)
        return self._alone[key]

    def _without_prior(self, design: Design, family: Family, scaling: str) -> Regression:
        if design.groups:
            design = replace(design, groups=())
        base = Regression(design, family, self.link, DEFAULT_PRIOR, scaling)
        return base.with_prior(DEFAULT_PRIOR, _NO_PRIOR)

    @property
    def separation(self) -> np.ndarray:
        """Each one's position in `KINDS`."""
        return self._faults[0]

    @cached_property
    def needs_prior(self) -> np.ndarray:
        """Whether each is separated or collinear. To leave terms out can only mend that."""
        if self.needed_prior is None:
            return self._faults[1]
        return self.needed_prior & self._faults[1] if self.needed_prior.any() else self.needed_prior

    @cached_property
    def _faults(self) -> tuple[np.ndarray, np.ndarray]:
        kinds = np.full(len(self), UNPROVED, np.int8)
        if self.base_family.adds_up:
            kinds = proved_kinds(self.stack(self.base_family, "standard").rows)
        needs_prior = kinds != KINDS.index("none")
        for i in np.flatnonzero(kinds == UNPROVED).tolist():
            separation = Separation.of(self.regression(i, self.base_family, "standard")[1])
            kind, (rows, terms) = separation.reduced().kind, self.design(i).x.shape
            kinds[i], needs_prior[i] = KINDS.index(kind), kind != "none" or terms > rows or separation.collinear.any()
        return kinds, needs_prior
