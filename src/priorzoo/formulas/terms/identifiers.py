"""Refuse, or warn of, a predictor that only tells the rows or the customers apart."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.data import limits
from priorzoo.data.cleaning import too_many_levels_error
from priorzoo.data.levels import Factor, Values
from priorzoo.errors import InputError
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.transforms.registry import Basis

_CERTAIN_ID = re.compile(r"(?i:(?:^|[\W_])(?:id|identifier|identifiant)$|^id[\W_])|[a-z]I[dD]$")
# Words such as paid, valid and lipid end in "id" too, so the thing that is numbered must be a known one.
_THINGS = (
    "user|usr|customer|cust|client|member|account|acct|subscriber|visitor|contact|lead|person|people|patient|subject"
    "|subj|participant|respondent|resp|response|student|employee|emp|household|hh|donor|buyer|player|passenger|order"
    "|invoice|transaction|txn|session|device|cookie|record|row|case|policy|claim|loan|ticket|store|shop|product|item"
    "|campaign|company|firm|school|site|serial|unique|sample|study|card|phone"
)
_LIKELY_ID = re.compile(
    rf"(?:^| )(?:(?:{_THINGS}) ?(?:id|uid|no|nr|nbr|num|number|key|ref|code)|(?:id|no|numero) ?(?:{_THINGS})"
    r"|uid|uuid|guid|pid|cid|idno|idnum|seqn)$"
)
_FEW_LEVELS = 10
_DISTINCT_SHARE = 0.9
"""An identifier has more values than `_FEW_LEVELS`, and than this share of the rows.

Both are judgements. Lower ones would catch identifiers that repeat, and refuse more real factors of small tables.
"""


@lru_cache(maxsize=1024)
def name_words(name: str) -> str:
    """A column's name as lower-case words: 'customer no' for CustomerNo, customer_no and 'Customer #'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " no ")
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


@lru_cache(maxsize=1024)
def is_identifier_name(name: str) -> bool:
    """Whether the name is that of an identifier."""
    return bool(_CERTAIN_ID.search(name) or _LIKELY_ID.search(name_words(name)))


def check_predictor(variable: Expression, values: Values | Basis, rows: int, *, aggregated: bool) -> list[Alert]:
    """Refuse what cannot be estimated from `rows` rows, and return warnings. Aggregated rows may each have a level."""
    name = variable.label
    many = max(_FEW_LEVELS, _DISTINCT_SHARE * rows)
    if isinstance(values, Factor):
        count = len(values.levels)
        if count == 1:
            raise InputError(
                f"'{name}' has the single level '{values.levels[0]}' in the rows used, so there is nothing "
                "to compare. Remove it from the formula."
            )
        if count > limits.LEVELS or (count > many and not aggregated):
            raise too_many_levels_error(name, count, rows)
        if count > many and not variable.as_factor and is_identifier_name(name):
            text = (
                f"'{name}' has {count:,} levels in {rows:,} rows, so it looks like an identifier. Remove it from "
                f"the formula, or write C({variable.text}) if each row is meant to have its own effect."
            )
            return [Alert("identifier_as_predictor", text)]
        return []
    if variable.tree is not None or isinstance(values, dict) or not is_identifier_name(name):
        return []
    count = len(np.unique(values))
    if count <= _FEW_LEVELS or (values != np.floor(values)).any():
        return []
    remedy = f"Remove it from the formula, or write I({variable.text}) if it is a quantity."
    if count > many and _CERTAIN_ID.search(name):
        raise InputError(f"'{name}' has {count:,} levels in {rows:,} rows, so it looks like an identifier. {remedy}")
    text = f"'{name}' looks like an identifier, but its {count:,} values were fitted as a slope. {remedy}"
    return [Alert("identifier_as_predictor", text)]
