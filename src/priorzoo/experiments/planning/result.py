"""What a plan tells."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from priorzoo.analysis.summaries import as_html
from priorzoo.errors import InputError
from priorzoo.experiments.planning import wording
from priorzoo.experiments.planning.duration import days_for_size
from priorzoo.experiments.planning.earnings import EarningsModel
from priorzoo.experiments.planning.power import PowerModel
from priorzoo.experiments.planning.search import size_for_power
from priorzoo.experiments.planning.stopping import SequentialModel
from priorzoo.messages import Message, option

_CURVE_POINTS = 30


class Rollout(NamedTuple):
    """An audience, and the usual test that the one which earns most is set beside."""

    model: EarningsModel
    powered_size: int
    """At most the whole audience's."""
    wanted_power: float
    is_typical_lift: bool
    """Whether the lift came from the prior, since none was given."""


class Plan:
    """What `priorzoo.plan` returns.

    Attributes
    ----------
    size : int
        Rows an arm. With `sequential` it is the most that the test takes. With `audience` it is the size that earns
        most, which is 0 if no test pays.
    lift, relative_lift : float
        The lift that the test can find: as a difference, and as a share of the baseline. With `audience` and no
        lift, it is the median of the prior's improvements.
    power : float
        The chance that an offer with that lift is named the winner. With `sequential`, it is that the test stops for
        the offer: as the winner, or as better than the control with no rival better by `min_lift`.
    assurance : float or None
        The chance of success under the prior: that an offer is named the winner, and is truly the best arm. None under
        the default prior or a flat one, which do not say what lifts to expect.
    days : int or None
        How long the test takes, rounded up to whole days. With `sequential`, that is at most. None without `per_day`.
    sequential : bool
        Whether the test is read as it runs. `stopping` then gives its expected length.
    per_day : float or None
        The contacts that arrive each day, over all the arms.
    arms : int
        With the control.
    audience : int or None
        All the contacts, in the test and after it.

    Examples
    --------
    >>> import priorzoo as pz
    >>> round(pz.plan(0.05, size=8200).relative_lift, 2)
    0.2
    """

    def __init__(
        self,
        model: PowerModel,
        size: int,
        lift: float,
        per_day: float | None,
        days: int | None,
        rollout: Rollout | None = None,
    ) -> None:
        self._model, self._rollout, self.size, self.lift = model, rollout, size, lift
        self.relative_lift, self.power = lift / model.setting.baseline, model.power(lift, size) if size else 0.0
        self.arms, self.per_day, self.days = model.setting.arms, per_day, days
        self.sequential = isinstance(model, SequentialModel)
        self.audience = None if rollout is None else rollout.model.audience
        if days is None and per_day is not None:
            self.days = days_for_size(size, per_day, self.arms)

    @cached_property
    def assurance(self) -> float | None:
        """The power averaged over the prior, where that says what lifts to expect."""
        if not self._model.setting.has_belief:
            return None
        return self._model.assurance(self.size) if self.size else 0.0

    def describe(self) -> list[str]:
        """The answer, and what it assumes.

        Returns
        -------
        list of str

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.plan(0.05, 0.2, size=5000).describe()[0]
        'With 5,000 rows an arm (10,000 in all), a lift of +20% is found 59% of the time.'
        >>> pz.plan(0.05, 0.2, size=7000, per_day=1000).describe()[0].partition("time. ")[2]
        'That takes 14 days at 1,000 contacts a day.'
        """
        if isinstance(self._model, SequentialModel):
            return list(map(Message, self._describe_sequential(self._model)))
        setting, takes = self._model.setting, wording.duration(self.days, self.per_day)
        lift, prior = wording.relative(setting, self.lift), f"The prior is {setting.prior.label}."
        answer = (
            f"With {wording.rows(self.size, self.arms)}, a lift of {lift} is found {wording.how_often(self.power)}."
        )
        assumptions = [
            wording.meaning_of_lift(self._model, self.lift),
            "Each row is an independent contact, and the test is read once, at its end.",
            prior,
            wording.assurance(setting, self.assurance),
        ]
        if self._rollout is None:
            return list(map(Message, [answer + takes, *assumptions]))
        typical = ", the prior's typical improvement," if self._rollout.is_typical_lift else ""
        powered = f"The usual test, with {self._rollout.wanted_power:.0%} power for a lift of {lift}{typical or ','}"
        earnings = wording.earnings(self._rollout.model, self.earnings(), powered, takes)
        details = [answer, *assumptions] if self.size else [prior, wording.belief(setting)]
        return list(map(Message, [*earnings, *details]))

    def _describe_sequential(self, model: SequentialModel) -> list[str]:
        setting = model.setting
        once = size_for_power(PowerModel(setting), self.lift, self.power) if 0.1 < self.power < 0.999 else None
        return [
            f"With at most {wording.rows(self.size, self.arms)}, a lift of {wording.relative(setting, self.lift)} is"
            f" found {wording.how_often(self.power)}.{wording.duration(self.days, self.per_day, 'up to ')}",
            wording.expected_length(model, self.stopping(), once),
            wording.meaning_of_lift(model, self.lift),
            wording.looks(model),
            f"The prior is {setting.prior.label}.",
            wording.assurance(setting, self.assurance),
        ]

    def stopping(self) -> pd.DataFrame:
        """How a `sequential` test ends, and its expected length.

        Returns
        -------
        DataFrame
            The rows are `lift` and `no_lift`. `winner`, `too_small` and `undecided` are the chances that it stops for
            any arm as the winner, that it stops since no lift that matters is left, and that it reaches `size` with
            neither. `expected_size` is the mean rows an arm, and with `per_day` there are `expected_days`.

        Examples
        --------
        >>> import priorzoo as pz
        >>> plan = pz.plan(0.05, 0.2, per_day=1000, sequential=True)
        >>> bool(plan.stopping().loc["lift", "expected_days"] < plan.days)
        True
        """
        if not isinstance(self._model, SequentialModel):
            raise InputError(f"This test is read once, and cannot stop early. Plan with {option('sequential', True)}.")
        rows = {}
        for name, lift in {"lift": self.lift, "no_lift": 0.0}.items():
            chosen, is_winner, sizes = self._model.endings(lift, self.size)
            ends = {"winner": is_winner, "too_small": (chosen >= 0) & ~is_winner, "undecided": chosen < 0}
            lengths = {"expected_size": sizes}
            if self.per_day is not None:
                lengths["expected_days"] = np.ceil((sizes * self.arms / self.per_day).round(6))
            rows[name] = {column: values.mean() for column, values in (ends | lengths).items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("truth")

    def earnings(self) -> pd.DataFrame:
        """What the `audience` is expected to gain, over sending everyone the control.

        After either test, the rest of the audience get the arm that looks best, whether or not it was named the winner.

        Returns
        -------
        DataFrame
            The rows are `best_test`, `powered_test`, `no_test` and `perfect_knowledge`. `size` is the rows an arm.
            `gain` is in responses, or with `sd` in the amount's units. Where a fall is better, it is what is saved.

        Examples
        --------
        >>> import priorzoo as pz
        >>> table = pz.plan(0.05, audience=100_000, plausible_lift=(-0.2, 0.2)).earnings()
        >>> bool(table.loc["best_test", "gain"] > table.loc["powered_test", "gain"])
        True
        """
        if self._rollout is None:
            raise InputError(f"Earnings need a plan with {option('audience')}: the contacts in the test and after it.")
        model, sizes = self._rollout.model, [self.size, self._rollout.powered_size, 0]
        index = pd.Index(["best_test", "powered_test", "no_test", "perfect_knowledge"], name="strategy")
        return pd.DataFrame({"size": [*sizes, 0], "gain": [*map(model.gain, sizes), model.perfect_gain]}, index)

    def curve(self) -> pd.DataFrame:
        """The power for this lift, at sizes up to three times this one.

        Returns
        -------
        DataFrame
            `size` and `power`, and with `per_day` the whole `days` that each size takes. With `audience`, the sizes go
            up to all of it, and each has its `gain`, as in `earnings`. With `sequential`, each is the test's most.

        Examples
        --------
        >>> import priorzoo as pz
        >>> pz.plan(0.05, 0.2).curve()["power"].is_monotonic_increasing
        True
        """
        sizes = self._curve_sizes()
        table = pd.DataFrame({"size": sizes, "power": [self._model.power(self.lift, size) for size in sizes]})
        if self.per_day is not None:
            table["days"] = [days_for_size(size, self.per_day, self.arms) for size in sizes]
        if self._rollout is not None:
            table["gain"] = [self._rollout.model.gain(size) for size in sizes]
        return table

    def _curve_sizes(self) -> list[int]:
        if self._rollout is None:
            sizes = np.ceil(self.size * np.arange(1, _CURVE_POINTS + 1) / 10)
        else:
            most, marked = self._rollout.model.most_size, [size for size in self.earnings()["size"] if size]
            sizes = np.r_[np.geomspace(max(min(marked) / 30, 1), most, _CURVE_POINTS).round(), marked]
        return sorted(set(map(int, sizes)))

    def __repr__(self) -> str:
        return "\n".join(self.describe())

    def _repr_html_(self) -> str:
        table = self.curve().iloc[4::5].set_index("size") if self._rollout is None else self.earnings()
        return as_html(self.describe(), table, [])
