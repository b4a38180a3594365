"""Say what a numeric response that does not suit its family seems to be, and how to fit it."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data.levels import Factor
from priorzoo.data.quoting import quote
from priorzoo.data.table import Table
from priorzoo.errors import InputError, listing
from priorzoo.formulas.design import Recipe
from priorzoo.formulas.parsing.formula import Formula
from priorzoo.formulas.responses.denominators import is_count, trials_parts
from priorzoo.formulas.rows import Rows
from priorzoo.formulas.terms import identifiers
from priorzoo.messages import option


def _any_word(name_words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{name_words.replace(' ', '|')})s?\b")


_TOTALS = _any_word(
    "n total trial sent send size visitor visit impr impression session user recipient attempt delivered mailed "
    "email contacted contact shown exposed view click open customer tested sample population audience reach envoi"
    " traffic"
)
_FAILURES = _any_word(r"fail\w* miss misse loss losse lost not non\w* no(?=\s(?!of\b)) un\w+ed ncontrol alive survived")
_NO_TOTALS = _any_word("age year month week day date hour time code zip score dose weight height temperature")
_AMOUNTS = _any_word("spend spent revenue amount price cost income profit value salary dollar usd eur montant")
_RATES = _any_word("rate ratio pct percent percentage ctr cvr share prop proportion per taux")
_EVENTS = _any_word("clicks conversions successes events orders purchases sales visits claims cases deaths count")
_CONVERSIONS = _any_word("conversions conv purchases results")
# These three are judgements. They trade a missed hint against a needless one.
_FEW_ROWS = 10
"""Fewer rows than this may be the totals of a few arms, and not single answers."""
_SLIP_SHARE = 0.05
"""Up to this share of a binary response's values above 1 may be typing slips."""
_ROUNDING_SHARE = 0.02
"""Rounding may change the response's total by this share without a caveat."""
_MAX_COLUMNS = 200
"""Looking for totals cleans columns that the model does not use, and a refusal must stay quick."""


def _has_word(name: str, pattern: re.Pattern[str]) -> bool:
    return pattern.search(identifiers.name_words(name)) is not None


def _is_named_total(name: str) -> bool:
    return _has_word(name, _TOTALS)


def is_amount_name(name: str) -> bool:
    """Whether a column's name is that of money."""
    return _has_word(name, _AMOUNTS)


def _rounding_caveat(y: Array) -> str:
    """A caveat if rounding would change the total, as where many small fractions all round the same way."""
    rounded = np.round(y).sum()
    if abs(rounded - y.sum()) <= max(1, _ROUNDING_SHARE * y.sum()):
        return ""
    return f" First add up the rows that share their predictors, or the total of {y.sum():g} becomes {rounded:g}."


def _other_totals(totals: list[str]) -> str:
    return f" The totals could also be {listing(map(repr, totals[1:]), 3)}." if totals[1:] else ""


@dataclass(frozen=True)
class ResponseAdvisor:
    """The ways out for one response, found from its values and the table's other columns."""

    formula: Formula
    recipe: Recipe
    table: Table
    rows: Rows

    def is_coded(self, y: Array) -> bool:
        """Whether numbers are the codes of two answers, such as 1 and 2, and not counts or amounts."""
        distinct = set(np.unique(y).tolist())
        if len(distinct) > 2 or (y != np.floor(y)).any() or self._is_named(_AMOUNTS) or self._is_named(_EVENTS):
            return False
        if self.rows.total >= _FEW_ROWS:
            return max(distinct) < 10
        # A few rows may well be the totals of a few arms.
        totals = self._total_columns(y + 1)
        return not totals and (distinct <= {1, 2} or distinct <= {-1, 1})

    def for_binary(self, y: Array) -> str:
        """For numbers other than 0 and 1, with no trials."""
        if is_count(y).all() and not self._is_named(_AMOUNTS):
            return self._counts_remedy(y)
        strays = y[(y != 0) & (y != 1)]
        if len(np.unique(strays)) == 1 and len(strays) < min(np.sum(y == 0), np.sum(y == 1)):
            return "Correct that value, or empty its cells if it marks a missing answer."
        if (scale := self._proportion_scale(y)) is not None:
            return self._proportions_remedy(y, scale)
        if (y >= 0).all() and self._is_conversions() and (totals := self._total_columns(y)):
            return (
                f"They look like fractional (attributed) conversions. If they are out of '{totals[0]}', write "
                f"p(round({self._name}), {quote(totals[0])}) before the ~.{_other_totals(totals)}"
                f"{_rounding_caveat(y)}"
            )
        return f"They look like amounts. {self.for_amounts(y)}"

    def for_count(self, y: Array) -> str:
        """For successes or counts that are not all whole numbers from 0."""
        binomial = self.recipe.kind == "binary"
        if (y < 0).any() or (y == np.floor(y)).all():
            if binomial:
                return "Correct that row."
            return f"Correct that row, unless these are amounts. {self._change_of_family(y)}"
        if self._is_named(_AMOUNTS):
            return f"They look like amounts. {self._change_of_family(y)}"
        response, place = self.formula.response, "before the ~"
        if response.has_trials:
            place = f"in place of {response.outcome.label}"
        rounded = f"fractional (attributed) conversions, round them: write round({self._name}) {place}."
        rounded += _rounding_caveat(y)
        if binomial:
            scale = self._proportion_scale(y)
            if scale is None or response.failures is not None:
                return f"If these are {rounded}"
            parts = trials_parts(response, self.recipe)
            total = parts[0].operand if parts else f"{response.total:.0f}"
            return f"If these are proportions of the trials, write {self._successes(total, scale)} {place}."
        if self._proportion_scale(y) is None and not self._is_named(_RATES):
            return f"If these are {rounded} Otherwise they are amounts. {self._change_of_family(y)}"
        if self.recipe.exposure is None:
            return (
                "A rate does not say how many events it rests on. Put the counts before the ~, and pass their "
                f"base as {option('exposure')}."
            )
        count = f"round({self._name} * {quote(self.recipe.exposure)})"
        return f"If these are rates for each unit of the exposure, write {count} {place}."

    def for_amounts(self, y: Array) -> str:
        """A family that takes these numbers."""
        if (y > 0).all():
            return f"Pass {option('family', 'gamma')}, or {option('family', 'gaussian')}."
        if (y < 0).any():
            return f"Pass {option('family', 'gaussian')}, which takes any number."
        return f"Pass {option('family', 'gaussian')}, which takes zeros."

    def _change_of_family(self, y: Array) -> str:
        """`for_amounts`, and what must go with the change of family."""
        if self.formula.response.has_trials:
            return f"{self.for_amounts(y)} Put {self._name} alone before the ~."
        if self.recipe.trials is not None:
            return f"{self.for_amounts(y)} Leave out {option('trials')}."
        if self.recipe.exposure is not None:
            return f"{self.for_amounts(y)} Leave out {option('exposure')}."
        return self.for_amounts(y)

    def _counts_remedy(self, y: Array) -> str:
        """The remedy for a binary response that holds counts."""
        start = ""
        if np.count_nonzero(y > 1) <= _SLIP_SHARE * len(y):
            start = "If that is a slip, or marks a missing answer, correct or empty the cell. "
        unbounded = f"If they count events with no upper limit, pass {option('family', 'poisson')}."
        failures = [name for name in self._count_columns() if _has_word(name, _FAILURES)]
        totals = [name for name in self._total_columns(y) if name not in failures]
        if failures and not any(map(_is_named_total, totals)):
            pair = f"cbind({self._name}, {quote(failures[0])})"
            return f"{start}If '{failures[0]}' counts the failures, write {pair} before the ~. {unbounded}"
        if not totals:
            if y.min() == 0:
                unbounded += f" For whether there is any, write I({self._name} > 0)."
            return (
                f"{start}{unbounded} If they are successes, add a column of their totals and name it with"
                f" {option('trials')}."
            )
        trials = option("trials", totals[0]) + self._in_place_of(totals[0])
        return f"{start}If they are successes out of '{totals[0]}', pass {trials}.{_other_totals(totals)} {unbounded}"

    def _proportions_remedy(self, y: Array, scale: int) -> str:
        """The remedy for a binary response that holds proportions, or percentages if `scale` is 100."""
        columns = self._count_columns()
        decimals = next((places for places in range(9) if (np.round(y, places) == y).all()), 9)

        def gives_y(name: str) -> bool:
            """Whether whole successes out of this column give y, as far as y was rounded."""
            total = columns[name]
            nearest = np.round(y * total / scale) * scale / np.maximum(total, 1)
            return bool((np.abs(nearest - y) <= 0.51 * 10.0**-decimals).all())

        candidates = self._total_columns(np.sign(y))
        totals = list(filter(gives_y, candidates)) or list(filter(_is_named_total, candidates))
        if not totals:
            return (
                "They look like proportions, which do not say how many trials they rest on. Add a column n of "
                f"totals, and write p({self._successes('n', scale)}, n) before the ~."
            )
        total = totals[0]
        spelling = f"p({self._successes(quote(total), scale)}, {quote(total)})"
        misuse = option("frequency" if self._in_place_of(total) else "weights")
        return (
            f"If they are proportions of '{total}', write {spelling} before the ~, and do not pass '{total}' as "
            f"{misuse}.{_other_totals(totals)}"
        )

    def _in_place_of(self, total: str) -> str:
        """Words to add where the column of totals has been passed as the frequency."""
        is_frequency = self.recipe.frequency is not None and self.table.find(self.recipe.frequency) == total
        return f" in place of {option('frequency')}" if is_frequency else ""

    def _proportion_scale(self, y: Array) -> int | None:
        """1 for proportions, 100 for percentages, and None for other numbers."""
        label = self.formula.response.outcome.label
        if y.min() < 0 or self._is_conversions() or (self._is_named(_AMOUNTS) and not self._is_named(_RATES)):
            return None
        if y.max() <= 1:
            return 1
        return 100 if y.max() <= 100 and ("%" in label or self._is_named(_RATES)) else None

    def _is_conversions(self) -> bool:
        return self._is_named(_CONVERSIONS) and not self._is_named(_RATES)

    def _successes(self, total: str, scale: int) -> str:
        """The expression that turns the proportions into successes out of `total`."""
        return f"round({self._name} * {total})" if scale == 1 else f"round({self._name} * {total} / {scale})"

    @property
    def _name(self) -> str:
        return self.formula.response.outcome.operand

    def _is_named(self, pattern: re.Pattern[str]) -> bool:
        return _has_word(self.formula.response.outcome.label, pattern)

    def _total_columns(self, least: Array) -> list[str]:
        """The columns that could be the totals: those with a likely name if there are any, smallest first."""
        columns = {name: values for name, values in self._count_columns().items() if (values >= least).all()}
        names = sorted(columns, key=lambda name: columns[name].sum())
        if likely := list(filter(_is_named_total, names)):
            return likely
        predictors = {self.table.find(name) for name in self.formula.predictors}
        return [name for name in names if name not in predictors]

    def _count_columns(self) -> dict[str, Array]:
        """The table's other columns that hold counts on the rows in use."""
        response = {self.table.find(name) for name in self.formula.response.columns}
        found = {}
        for name in self.table.columns[:_MAX_COLUMNS]:
            if name in response or name in self.table.counters or identifiers.is_identifier_name(name):
                continue
            if _has_word(name, _NO_TOTALS) or _has_word(name, _AMOUNTS):
                continue
            try:
                values, _ = self.table.cleaned(name, whole=True)
            except InputError:
                continue
            if not isinstance(values, Factor) and is_count(values := values[self.rows.positions]).all():
                found[name] = values
        return found
