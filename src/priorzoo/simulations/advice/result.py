"""What advice gives."""

import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.summaries import as_html
from priorzoo.messages import Message, option
from priorzoo.simulations.advice.choice import PriorChoice
from priorzoo.simulations.results.campaign import Campaign
from priorzoo.simulations.spec.study import Study


class Advice:
    """What `priorzoo.advise` returns. Errors are those of the slopes on the standard scale, or of predictions.

    Attributes
    ----------
    campaign : Campaign
        The simulation behind it. It ranks only the estimators that were not dropped.
    effects : list of float
        The effect sizes tried.
    level : float
        The probability of the intervals.
    measure : str
        What the priors are ranked by.
    warnings : list of str

    Examples
    --------
    >>> import priorzoo as pz
    >>> rows, priors = pz.example("insurance")[:100], ["normal(variance=0.01)", "gelman"]
    >>> advice = pz.advise("quoted ~ years", rows, priors=priors, effects=[4], replicates=20, progress=False)
    >>> advice.campaign.replicates
    20
    """

    def __init__(
        self,
        campaign: Campaign,
        study: Study,
        choice: PriorChoice,
        effects: list[float],
        measure: str,
        assumed: list[str],
        notes: list[Alert],
    ) -> None:
        self.campaign, self.effects, self.level, self.measure = campaign, effects, study.spec.level, measure
        self.warnings = [*notes, *campaign.warnings]
        self._assumed, self._choice = assumed, choice
        self._priors = {one.label: one.prior for one in study.estimators}

    def table(self) -> pd.DataFrame:
        """The priors over all truths. `worst_ratio` is the error over the best one's, where that is largest.

        Returns
        -------
        DataFrame
            A row a prior, the best first. One that was `dropped` has fewer `samples`. Its figures are of those, and its
            `difference` is from the leader on the ones that both have.

        Examples
        --------
        >>> import priorzoo as pz
        >>> rows, priors = pz.example("insurance")[:100], ["normal(variance=0.01)", "gelman"]
        >>> advice = pz.advise("quoted ~ years", rows, priors=priors, effects=[4], replicates=20, progress=False)
        >>> advice.table()["estimator"][0]
        'gelman'
        """
        return self._choice.overall.copy()

    def by_effect(self) -> pd.DataFrame:
        """The ranking at each effect size, over dense and sparse truths together.

        Returns
        -------
        DataFrame

        Examples
        --------
        >>> import priorzoo as pz
        >>> rows, priors = pz.example("insurance")[:100], ["normal(variance=0.01)", "gelman"]
        >>> advice = pz.advise("quoted ~ years", rows, priors=priors, effects=[4], replicates=20, progress=False)
        >>> list(advice.by_effect())[:4]
        ['effect_size', 'rank', 'estimator', 'mse']
        """
        return self._choice.by_effect.copy()

    def by_pattern(self) -> pd.DataFrame:
        """The ranking at each effect size, for dense truths and for sparse ones.

        Returns
        -------
        DataFrame
            `ratio` is the error over the best one's, on the same `samples`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> rows, priors = pz.example("insurance")[:100], ["normal", "gelman"]
        >>> advice = pz.advise("quoted ~ years + product", rows, priors=priors, replicates=5, progress=False)
        >>> advice.by_pattern()["pattern"].unique().tolist()
        ['dense', 'sparse']
        """
        return self._choice.by_pattern.copy()

    @property
    def recommended(self) -> str:
        """The prior that is never far from the best, among those whose intervals cover at least 90% (at level 0.95).

        It is the default prior wherever the prior does not matter, or no other is clearly better. It is written as
        `fit` takes it, unless it is your own PyMC prior.
        """
        prior = self._priors.get(label := self._choice.recommended)
        return label if prior is None or prior.holds_code else repr(prior)

    def describe(self) -> list[str]:
        """What was assumed, and what was simulated.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> rows, priors = pz.example("insurance")[:100], ["normal(variance=0.01)", "gelman"]
        >>> advice = pz.advise("quoted ~ years", rows, priors=priors, effects=[4], replicates=20, progress=False)
        >>> advice.describe()[-1]
        '20 responses were simulated on your rows at each size, each expected to have your observed rate.'
        """
        *assumed, simulated = self._assumed
        return list(map(Message, [*assumed, *self._choice.describe_race(), simulated]))

    def verdict(self) -> list[str]:
        """The advice, the ties, and how the answer shifts with the effect size.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> rows, priors = pz.example("insurance")[:100], ["normal(variance=0.01)", "gelman"]
        >>> advice = pz.advise("quoted ~ years", rows, priors=priors, effects=[4], replicates=20, progress=False)
        >>> advice.verdict()[0].split(":")[0]
        'Use gelman'
        """
        lines, prior = self._choice.verdict(), self._priors.get(self._choice.recommended)
        if not (self._choice.indifferent or prior is None or prior.holds_code):
            lines[0] = Message(f"{lines[0]} To fit with it, pass {option('prior', self.recommended)}.")
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), "", *self.verdict()])

    def _repr_html_(self) -> str:
        return as_html([*self.describe(), *self.verdict()], self.table().set_index("estimator"), self.warnings)
