"""Which of a history's columns is which, by their names. Where several would do, none is suggested."""

from collections.abc import Iterable

import numpy as np

from priorzoo.analysis.treatments.arms import MOST_TREATMENTS
from priorzoo.data import Table
from priorzoo.data.levels import Factor
from priorzoo.errors import InputError
from priorzoo.experiments.history.labels import labels_of
from priorzoo.experiments.layouts.columns import names
from priorzoo.formulas.terms.identifiers import is_identifier_name, name_words

_TESTS = {"test", "experiment", "exp", "campaign", "study"}
_ARMS = {"arm", "variant", "variation", "treatment", "group", "version", "offer", "headline", "cell", "bucket"}
_FILLERS = {"id", "name", "key", "no", "number", "code", "label", "ab", "a", "b"}
_ESTIMATES = {"lift", "uplift", "estimate", "effect", "change", "log"}
_ERRORS = ({"se"}, {"stderr"}, {"standard", "error"}, {"std", "error"}, {"std", "err"})


def suggest_columns(table: Table) -> dict[str, str]:
    """A column for each role that one plainly has: test, treatment, response, estimate and standard_error."""
    words = {name: set(name_words(name).split()) - _FILLERS for name in table.columns if name not in table.counters}
    tests = [name for name, own in words.items() if own and own <= _TESTS]
    arms = [name for name, own in words.items() if own & _ARMS and own <= _ARMS | _TESTS]
    errors = [name for name, own in words.items() if any(error <= own for error in _ERRORS)]
    estimates = [name for name, own in words.items() if own & _ESTIMATES and name not in errors]
    others = [name for name in words if name not in (*tests, *arms, *errors, *estimates, table.stacked_by)]
    found = {
        "test": _only(tests) or table.stacked_by,
        "treatment": _only(arms),
        "response": _only(name for name in others if _may_be_response(table, name)),
        "estimate": _only(estimates),
        "standard_error": _only(errors),
    }
    return {role: name for role, name in found.items() if name is not None}


def _only(candidates: Iterable[str]) -> str | None:
    first, second, *_ = [*candidates, None, None]
    return first if second is None else None


def _may_be_response(table: Table, name: str) -> bool:
    if is_identifier_name(name) or names.period_noun(name) or names.base_rank(name) in (names.PEOPLE, names.TRAFFIC):
        return False
    try:
        values = table.cleaned(name)[0]
    except InputError:
        return False
    return not isinstance(values, Factor) or len(values.levels) == 2


def possible_controls(table: Table, test: str, treatment: str) -> list[str]:
    """The arms that at least half of the tests have, the commonest first. Any other would leave most tests out."""
    tests, arms = labels_of(table, test), labels_of(table, treatment)
    is_complete = (tests.codes >= 0) & (arms.codes >= 0)
    pairs = np.unique(tests.codes[is_complete].astype(np.int64) * len(arms.levels) + arms.codes[is_complete])
    counts = np.bincount(pairs % max(len(arms.levels), 1), minlength=len(arms.levels))
    commonest = np.argsort(-counts, kind="stable")[:MOST_TREATMENTS]
    return [arms.levels[k] for k in commonest if 2 * counts[k] >= len(tests.levels)]
