"""Sample ratio mismatch (SRM): a chi-square test of the arms' sizes against the intended split."""

from priorzoo.alerts import Alert
from priorzoo.errors import plural
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.layouts.columns import names
from priorzoo.experiments.layouts.data_spec import IMBALANCE_ALPHA
from priorzoo.experiments.number_formats import percentage
from priorzoo.messages import option


def check_sample_ratio(test: ExperimentContext) -> list[Alert]:
    """A sample ratio mismatch: the arms' sizes are further from the intended split than chance allows."""
    from scipy.special import chdtrc

    roles, rows, units = test.study.roles, test.study.observations, test.units
    shares, stated = test.intended_shares, test.split_was_stated
    counts_allocation = rows.size_is_randomised or not (units.paired or units.counts.max() == 1)
    if not counts_allocation:
        text = (
            f"{option('split')} could not be checked, since the table does not count what was randomised. To test for"
            " a sample ratio mismatch, give the number of users as the denominator."
        )
        return [Alert("split_not_checked", text)] if stated else []
    sizes = units.sizes if rows.size_is_randomised else units.counts
    expected = shares * sizes.sum()
    chi_squares = (sizes - expected) ** 2 / expected
    if chdtrc(units.arms - 1, chi_squares.sum()) >= test.study.check_alpha(IMBALANCE_ALPHA):
        return []
    worst = int(chi_squares.argmax())
    share, intended = sizes[worst] / sizes.sum(), shares[worst]
    telling_apart = (n for n in range(3, 9) if percentage(share, n - 1) != percentage(intended, n - 1))
    digits = next(telling_apart, 9)
    things = roles.base if rows.size_is_randomised else plural(roles.unit_noun)
    text = (
        f"The arms' sizes do not match {'the intended' if stated else 'an even'} split: {roles.arms[worst]} has"
        f" {sizes[worst]:,.0f} of the {sizes.sum():,.0f} {things}, or {percentage(share, digits)}, where"
        f" {percentage(intended, digits)} was expected. If some were lost or dealt unfairly, the comparison may be"
        " biased."
    )
    if not stated:
        return [Alert("uneven_split", f"{text} If the split was meant to be uneven, state it with {option('split')}.")]
    is_of_visits = rows.size_is_randomised and names.base_rank(roles.base or "") == names.TRAFFIC
    if is_of_visits:
        return [Alert("uneven_split", text)]
    return [Alert("sample_ratio_mismatch", f"{text} Find the cause of this sample ratio mismatch first.")]
