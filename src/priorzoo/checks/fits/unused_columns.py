"""A fit against the identifiers that its formula leaves out: whether rows that share one are independent."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from priorzoo.alerts import Alert
from priorzoo.analysis.draws.group_effects import GroupEffects
from priorzoo.analysis.draws.posterior import point_estimate
from priorzoo.analysis.record import Fitted
from priorzoo.arrays import Array
from priorzoo.checks.fits.residuals import residuals_of
from priorzoo.checks.fits.zeros import zero_probabilities
from priorzoo.data import Table, quote
from priorzoo.data.levels import Factor
from priorzoo.diagnostics.goodness_of_fit import FALSE_ALARM_RATE
from priorzoo.diagnostics.intraclass_correlation import intraclass_score_test
from priorzoo.errors import InputError
from priorzoo.formulas import formula_with_term
from priorzoo.formulas.design import Design
from priorzoo.formulas.terms.identifiers import is_identifier_name, name_words
from priorzoo.inference.registry import METHODS
from priorzoo.inference.two_parts.fitting import in_part
from priorzoo.messages import option
from priorzoo.models.families.truncated import truncated_at_zero
from priorzoo.models.predictor import Points

_PEOPLE_AND_PLACES = frozenset(
    {"user", "customer", "client", "member", "visitor", "person", "patient", "subject", "participant", "respondent"}
    | {"student", "household", "account", "store", "shop", "school", "site", "clinic", "hospital", "cluster"}
)
"""A column of these is an identifier, though its name does not say so."""
_FEWEST_LABELS = 5
"""A judgement: fewer labels are kinds of people or places, and too few to estimate a group term's sd."""
_LEAST_DESIGN_EFFECT = 1.2
"""As for overdispersion: below this, a 95% interval still covers over 92%."""
_MOST_COLUMNS = 10


def check_unused_identifiers(fitted: Fitted, table: Table) -> list[Alert]:
    """Warn of the unused identifier with the largest design effect, if its intraclass correlation is significant."""
    regression = fitted.regression
    if not fitted.design.zero_terms:
        return _clustering_warnings(fitted, fitted.design, table, _residuals)
    if regression.independent_parts:  # Each has been checked as a fit.
        return []
    count, zero = regression.parts
    return [
        *in_part(count, _clustering_warnings(fitted, count.design, table, _residuals_above_zero)),
        *in_part(zero, _clustering_warnings(fitted, zero.design, table, _residuals_of_zeros)),
    ]


def _clustering_warnings(
    fitted: Fitted, design: Design, table: Table, residuals_in: Callable[[Fitted], Array]
) -> list[Alert]:
    """The `design` is the fit's, or one part's. A group term in the other part does nothing for this one."""
    labels = _repeated_identifiers(design, table)
    if not labels:
        return []
    residuals = residuals_in(fitted)
    found = {name: intraclass_score_test(residuals[codes >= 0], codes[codes >= 0]) for name, codes in labels.items()}
    alike = {name: one.design_effect for name, one in found.items() if one.p_value < FALSE_ALARM_RATE / len(found)}
    name = max(alike, key=alike.__getitem__, default=None)
    if name is None or alike[name] < _LEAST_DESIGN_EFFECT:
        return []
    text = (
        f"Rows that share a value of {name} are more alike than chance explains, and the model takes them as"
        f" independent, so these intervals may be too narrow. To allow for that, {_remedy(fitted, design, name)}."
    )
    return [Alert("clustered_rows", text)]


def _repeated_identifiers(design: Design, table: Table) -> dict[str, np.ndarray]:
    """The fitted rows' codes in each such column that the model does not use. A blank is -1."""
    named = [name for name in table.columns if is_identifier_name(name) or name_words(name) in _PEOPLE_AND_PLACES]
    if not named:
        return {}
    assert design.frame is not None
    used = {table.find(name) for name in (*design.frame, *(name for term in design.groups for name in term.columns))}
    found = {}
    for name in [name for name in named if name not in used][:_MOST_COLUMNS]:
        try:
            if not _FEWEST_LABELS <= table.count_distinct(name) < len(table):
                continue
            labels, _ = table.cleaned(name, as_labels=True)
        except InputError:  # A fault in a column that is not used is no reason to refuse a fit.
            continue
        assert isinstance(labels, Factor)
        found[name] = labels.codes[design.row_numbers - 1]
    return found


def _residuals(fitted: Fitted) -> Array:
    """Return Pearson residuals, less the part that the prior's shrinkage would have rows share."""
    if (family := fitted.regression.family).truncated and family.count_part:
        return _residuals_above_zero(fitted)
    residuals = residuals_of(fitted)
    if fitted.design.groups:
        eta = GroupEffects(fitted, point_estimate(fitted)).linear_predictor(Points.of(fitted.design), None)
        return replace(residuals, eta=eta).pearson
    return residuals.pearson if fitted.regression.hierarchical else residuals.at_maximum().one_step_residuals


def _residuals_of_zeros(fitted: Fitted) -> Array:
    """The Pearson residuals of whether each count is zero."""
    design = fitted.design
    chances = np.clip(zero_probabilities(fitted, point_estimate(fitted), Points.of(design)), 1e-12, 1 - 1e-12)
    return ((design.y == 0) - chances) * np.sqrt(design.copies / (chances * (1 - chances)))


def _residuals_above_zero(fitted: Fitted) -> Array:
    """Those of the counts above zero, given that they are. The zero part has no bearing on them."""
    design, estimate, counts = fitted.design, point_estimate(fitted), fitted.regression.family.count_part
    assert counts is not None
    if not counts.truncated:
        counts = truncated_at_zero(counts)
    extras = estimate.extras[: len(counts.extras)]
    mean = counts.mean(fitted.regression.link, estimate.linear_predictor(Points.of(design)), *extras)
    variance = np.maximum(counts.variance(mean, design.size, *extras), 1e-12)
    return np.where(design.y > 0, (design.y - mean) * np.sqrt(design.copies / variance), 0.0)


def _remedy(fitted: Fitted, design: Design, name: str) -> str:
    if design.weights is not None:
        return f"add {option('cluster', name)}"
    term, method = f"(1|{quote(name)})", METHODS[fitted.method]
    remedy = f'add {term}, as in "{formula_with_term(design, [], term)}"'
    if not (method.takes_groups or method.through_pymc):
        remedy += f", and fit that with {option('method', 'slice' if fitted.regression.independent_parts else 'nuts')}"
    if fitted.regression.prior.is_jeffreys:
        remedy += f", under {option('prior', 'logf')}"
    return remedy
