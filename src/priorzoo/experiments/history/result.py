"""What `priorzoo.learn_prior` gives."""

from dataclasses import dataclass

import pandas as pd

from priorzoo.alerts import Alert
from priorzoo.analysis.summaries import as_html
from priorzoo.arguments import checked, checked_level
from priorzoo.errors import counted
from priorzoo.experiments.history import wording
from priorzoo.experiments.history.corrected_lifts import corrected_lifts
from priorzoo.experiments.history.past_tests import History
from priorzoo.messages import Message
from priorzoo.priors.fixed.learned import Learned

_SCALES = {
    "logit": "log odds ratio",
    "log": "log ratio of means",
    "identity": "difference, in two standard deviations",
    None: "log odds ratio or log ratio",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a prior was learned from, and how it did there."""

    history: History
    summary: pd.Series
    scores: pd.DataFrame
    alerts: list[Alert]
    seed: int


class LearnedPrior(Learned):
    """A prior for the lifts of the next test, and what the past tests say.

    `str(prior)` is a spec, which gives the same prior back wherever one is taken. It does not hold the past tests.

    Attributes
    ----------
    warnings : list of str
        The gravest first. Each has a `code` and a `severity`.

    Examples
    --------
    >>> import priorzoo as pz
    >>> prior = pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control", trials="visitors", seed=1)
    >>> prior.label
    'learned(from 60 tests)'
    >>> pz.experiment(arms={"A": (250, 5000), "B": (300, 5000)}, prior=str(prior)).status
    'undecided'
    """

    _evidence: Evidence

    @property
    def warnings(self) -> list[Alert]:
        """The warnings on the history."""
        return list(self._evidence.alerts)

    def verdict(self) -> str:
        """The typical lift, how often a change helps, and how much better than the default the prior did.

        Returns
        -------
        str
            A few plain sentences, a paragraph a line.

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control").verdict()[:17]
        'In 60 past tests,'
        """
        return Message("\n".join(wording.write_verdict(self._evidence.history, self.summary(), self._evidence.scores)))

    def describe(self) -> list[str]:
        """How the table was read, and the model.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control").describe()[0].partition(". ")[2]
        'orders is taken as successes out of visitors, and the units are contacts.'
        """
        history = self._evidence.history
        arms = (
            "Each test's offers are measured from its control" if history.has_control else "The arms are exchangeable"
        )
        model = f"a mixture of {counted(len(self.components[0]), 'normal')} on the {_SCALES[history.link]}"
        return [*history.description, f"{arms}. The prior is {model}. The scores' seed is {self._evidence.seed}."]

    def summary(self) -> pd.Series:
        """What the prior expects of the next offer's relative lift, where 0.05 is +5%.

        Returns
        -------
        Series
            Half of all lifts are smaller than `typical_size`, up or down. Nine in ten lie from `lower` to `upper`,
            about the `median`. `p_helps` is the chance that the offer is better than the control. It and
            `typical_size` each have a 95% interval, from `_lower` to `_upper`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> list(pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control").summary().index[:5])
        ['typical_size', 'median', 'lower', 'upper', 'p_helps']
        """
        return self._evidence.summary.copy()

    @checked
    def lifts(self, level: float = 0.95) -> pd.DataFrame:
        """Each past test's relative lifts, as observed and with the luck taken out.

        Parameters
        ----------
        level : float
            The probability of the intervals.

        Returns
        -------
        DataFrame
            A row for each test and offer: `observed`, `corrected` with its `lower` and `upper`, and `p_beats_control`.
            Where no arm is a control, a test's first arm stands in.

        Examples
        --------
        >>> import priorzoo as pz
        >>> lifts = pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control").lifts()
        >>> bool(lifts["corrected"].std() < lifts["observed"].std())
        True
        """
        return corrected_lifts(self._evidence.history, self, checked_level(level))

    def scores(self) -> pd.DataFrame:
        """How the prior, the default and the raw figures do on tests that the prior was not learned from.

        Each test is split in two. A prior corrects one half, and the other half judges it.

        Returns
        -------
        DataFrame
            A row a prior. `squared_error` is that of the lifts, where the raw figures' is 1. `claimed` is the average
            relative lift of the arm that leads, and `held_out` what the other half shows for that arm. Each `_se` is a
            standard error, and `behind_se` that of the gap to the learned prior's squared error.

        Examples
        --------
        >>> import priorzoo as pz
        >>> scores = pz.learn_prior(pz.example("history"), "test", "orders", "arm", "control", seed=1).scores()
        >>> scores["squared_error"].idxmin()
        'learned'
        """
        return self._evidence.scores.copy()

    def _repr_html_(self) -> str:
        return as_html([*self.verdict().splitlines(), *self.describe()], self.scores(), self.warnings)


def with_evidence(prior: Learned, evidence: Evidence) -> LearnedPrior:
    """Join a prior and what it was learned from."""
    found = LearnedPrior(**prior.settings)
    found._evidence = evidence  # noqa: SLF001
    return found


def history_of(prior: LearnedPrior) -> History:
    """The past tests, for the package's own use."""
    return prior._evidence.history  # noqa: SLF001
