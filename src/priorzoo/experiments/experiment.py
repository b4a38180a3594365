"""What `priorzoo.experiment` gives."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from priorzoo.alerts import BLOCKING, Alert, audible, labelled, warn
from priorzoo.analysis.fit import Fit
from priorzoo.analysis.summaries import as_html
from priorzoo.arguments import checked
from priorzoo.errors import InputError
from priorzoo.experiments import metrics
from priorzoo.experiments.findings import WINNER, Findings
from priorzoo.experiments.regressions import targeting
from priorzoo.experiments.verdict import write_verdict
from priorzoo.messages import Message, option
from priorzoo.progress import tracked

Cost = float | Mapping[Any, float]


class Experiment:
    """A test's verdict, its arms and segments, and whom to contact.

    Attributes
    ----------
    status : {"winner", "undecided", "blocked"}
        Blocked means that a question must be answered, or a fault looked into, before any arm is named.
    winner : str or None
        The best arm, or None unless the status is "winner".
    decision : {"stop", "continue"} or None
        What to do with a sequential test. A stop with no winner means that any lift left is too small to matter. It is
        None if the test is not sequential, or is blocked.
    fit : Fit
        A regression on the rows, to inspect. It is fitted when first asked for. For amounts with zeros, it is that of
        whether there is an amount.
    warnings : list of str
        The gravest first. Each has a `code`, and a `severity` of "note", "caution" or "blocking".

    Examples
    --------
    >>> import priorzoo as pz
    >>> test = pz.experiment(pz.example("shop"), "bought", "offer", seed=1)
    >>> test.status, test.winner, test.warnings
    ('winner', 'discount', [])
    """

    def __init__(self, findings: Findings) -> None:
        self._findings, self._roles = findings, findings.study.roles
        self.status = findings.status
        self.winner = findings.posterior.winner() if self.status == WINNER else None
        self.decision = findings.decision
        self.warnings = list(findings.alerts)

    @cached_property
    def _verdict(self) -> list[Message]:
        return list(map(Message, write_verdict(self._findings)))

    @cached_property
    def fit(self) -> Fit:
        """A regression on the rows."""
        return Fit(self._findings.fit)

    def verdict(self) -> str:
        """What to send, what it gains and how sure that is, or how much more data would settle it.

        Returns
        -------
        str
            A few plain sentences, a paragraph a line.

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.experiment(pz.example("shop"), "bought", "offer", seed=1).verdict()[:14]
        'Send discount.'
        """
        return Message("\n".join(line.marked for line in self._verdict))

    def describe(self) -> list[str]:
        """The rows, how the response was taken, and the model.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.experiment(pz.example("shop"), "bought", "offer", seed=1).describe()[0]
        '12,000 rows. bought is taken as yes or no, where yes is yes.'
        """
        return self._findings.description()

    def arms(self) -> pd.DataFrame:
        """Each arm's size, observed mean, estimate and lift, as if every row had been given it.

        Returns
        -------
        DataFrame
            A row an arm, the control first. `p_best` is its chance of being best, and `expected_loss` how far behind
            the best it is expected to be, in the response's units. `observed` is `total` over `base`, from `units`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.experiment(pz.example("shop"), "bought", "offer", seed=1).arms()["n"].tolist()
        [4000, 4000, 4000]
        """
        return self._findings.posterior.table.copy()

    def segments(self) -> pd.DataFrame:
        """The same within each segment, partly pooled, so that a small one does not win by noise.

        Returns
        -------
        DataFrame
            A row for each segment and arm.

        Examples
        --------
        >>> import priorzoo as pz
        >>> test = pz.experiment(pz.example("shop"), "bought", "offer", segments=["customer"], seed=1)
        >>> test.segments().loc["customer = new", "p_best"].idxmax()
        'free shipping'
        """
        if not self._roles.segmenters:
            raise InputError(f"This experiment has no segments. Name their columns with {option('segments')}.")
        return pd.concat({name: one.table for name, one in self._findings.segments.items()}, names=["segment"])

    def metrics(self) -> pd.DataFrame:
        """The response and each guardrail, by arm. Revenue comes with its parts: who buys, and what they spend.

        Returns
        -------
        DataFrame
            A row for each metric and arm, with the columns of `arms`, the metric's `role` and `goal`, and `breach`
            where an offer is clearly worse than the control on a guardrail.

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.experiment(pz.example("shop"), "spend", "offer", seed=1).metrics().index.unique("metric").tolist()
        ['spend', 'spend: share who buy', 'spend: per buyer']
        """
        return metrics.metrics_table(self._findings.metrics)

    def over_time(self) -> pd.DataFrame:
        """Each offer's lift in each period, and so far. These are the observed figures, with no prior or covariate.

        Returns
        -------
        DataFrame
            A row for each period and offer: `lift` and `so_far`, each with `_lower` and `_upper` where its units
            give an interval. The intervals hold one at a time, and are no licence to stop at the first good one.
            In a sequential test, those of `so_far` hold at all looks together.

        Examples
        --------
        >>> import priorzoo as pz
        >>> days = {"day": [1, 1, 2, 2], "arm": ["A", "B"] * 2, "sent": [1000] * 4, "clicks": [50, 70, 50, 50]}
        >>> pz.experiment(days, "clicks", "arm", seed=1).over_time()["so_far"].round(3).tolist()
        [0.02, 0.01]
        """
        return self._findings.over_time.copy()

    def priors(self) -> pd.DataFrame:
        """The winner under the chosen prior and the zoo's others.

        Returns
        -------
        DataFrame
            A row a prior, with the leading offer's median lift, its interval and its chance of being best.

        Examples
        --------
        >>> import priorzoo as pz
        >>> set(pz.experiment(pz.example("shop"), "bought", "offer", seed=1).priors()["winner"])
        {'discount'}
        """
        return self._findings.priors.copy()

    @checked
    def target(
        self,
        customers: Any,
        cost: Cost = 0,
        value: float = 1,
        budget: float | None = None,
        *,
        incomplete: str = "refuse",
    ) -> pd.DataFrame:
        """The most profitable offer, or none, for each row of a list. Nothing is fitted again.

        Parameters
        ----------
        customers : path, frame or dict
            It needs the covariates and segments, and no treatment or response.
        cost : float or dict
            Of one contact, for every offer or by offer.
        value : float
            The worth of one more response, or for amounts the margin on each unit. Where less is better, of one fewer.
        budget : float, optional
            The most that all the contacts may cost.
        incomplete : {"refuse", "blank"}
            What to do with a row that has a gap, or a level that the test never saw.

        Returns
        -------
        DataFrame
            The list's own columns, then `send` and `expected_profit` over doing nothing, which is the control. With no
            treatment, `send` is yes or no, and `score` and `rank` follow. `attrs` holds the totals and any warnings.

        Examples
        --------
        >>> import priorzoo as pz
        >>> test = pz.experiment(pz.example("shop"), "bought", "offer", segments=["customer"], seed=1)
        >>> test.target({"customer": ["new", "loyal", "lapsed"]}, cost=0.5, value=20)["send"].tolist()
        ['free shipping', 'none', 'discount']
        """
        economics = self._findings.economics(cost, value, budget)
        with tracked("Preparing"):
            scored = targeting.score(self._findings.working_fit, customers, incomplete)
        warn(scored.notes)
        chosen = targeting.assign(self._roles, scored, economics)
        chosen.attrs["warnings"] += [alert for alert in self.warnings if alert.severity == BLOCKING]
        return chosen

    @checked
    def policies(
        self, cost: Cost = 0, value: float = 1, budget: float | None = None, contacts: float | None = None
    ) -> pd.DataFrame:
        """What targeting earns on held-out rows, beside contacting everyone and no one. The first call fits five times.

        Parameters
        ----------
        cost, value, budget
            As in `target`.
        contacts : float, optional
            The size of the list that the budget is for. The default is the test's.

        Returns
        -------
        DataFrame
            A row a policy: the `share` contacted, the `profit` over doing nothing for each contact on the list, and
            how far that is `behind` targeting, each with its interval, and the `cost` for the whole list. An offer
            that the budget cannot give everyone also gets a row for as many as it can, chosen at random.

        Examples
        --------
        >>> import priorzoo as pz
        >>> test = pz.experiment(pz.example("shop"), "bought", "offer", segments=["customer"], seed=1)
        >>> test.policies(cost=0.5, value=20)["profit"].idxmax()
        'targeted'
        """
        economics = self._findings.economics(cost, value, budget)
        if contacts is not None and not contacts > 0:
            raise InputError(f"contacts is the size of a list, above 0, not {contacts!r}.")
        return self._findings.held_out.policies(economics, contacts)

    @checked
    def gains(self, cost: Cost = 0, value: float = 1) -> pd.DataFrame:
        """The held-out profit against the share contacted, the most promising first.

        Parameters
        ----------
        cost, value
            As in `target`. With the defaults, the profit is the gain in the response.

        Returns
        -------
        DataFrame
            A row a share: the `profit` for each contact on the list, its interval, and that of the same offers in a
            random order. With no treatment, `captured` is the share of all responses.

        Examples
        --------
        >>> import priorzoo as pz
        >>> test = pz.experiment(pz.example("insurance"), "quoted", covariates=["years", "zone"], seed=1)
        >>> bool(test.gains().loc[0.5, "captured"] > 0.7)
        True
        """
        economics = self._findings.economics(cost, value, None)
        return self._findings.held_out.gains(economics)

    def __repr__(self) -> str:
        return "\n".join([*self._verdict, *map(labelled, audible(warnings_not_in_verdict(self)))])

    def _repr_html_(self) -> str:
        table = self.arms() if self._roles.arms else self.gains().iloc[5::5]
        return as_html(self._verdict, table, warnings_not_in_verdict(self))


def warnings_not_in_verdict(experiment: Experiment) -> list[Alert]:
    """The warnings that the verdict does not itself say."""
    return [alert for alert in experiment.warnings if alert not in experiment.verdict()]


def findings_of(experiment: Experiment) -> Findings:
    """What lies behind an experiment, for the package's own use."""
    return experiment._findings  # noqa: SLF001
