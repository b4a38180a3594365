"""Tables of a campaign whose averages hide something."""

from priorzoo.alerts import Alert
from priorzoo.diagnostics.prediction_scores import SCORES
from priorzoo.errors import counted, listing
from priorzoo.messages import option
from priorzoo.simulations.results.context import RankingContext


def check_rejection_rate(ranking: RankingContext) -> list[Alert]:
    """A warning if true and false null hypotheses are averaged together."""
    tally, is_split = ranking.campaign.tally, bool({"truth", "coefficient"} & ranking.factors)
    if ranking.measure not in ("rejection", "selection") or is_split or not (tally.has_zeros and tally.has_effects):
        return []
    text = (
        f"Some true coefficients are 0 and others are not, so a {ranking.measure} rate may mix power with type I error."
        f" Part them with {option('by', 'truth')}."
    )
    return [Alert("mixed_rejections", text)]


def check_positive_estimands(ranking: RankingContext) -> list[Alert]:
    """A warning if an estimand that cannot be negative is tested against 0."""
    positive = [name for name in ranking.campaign.manifest.get("positive_estimands", ()) if name in ranking.terms]
    if ranking.measure not in ("rejection", "selection", "sign_error") or not positive:
        return []
    text = (
        f"An interval for {listing(positive)} cannot reach below 0, so a test against 0 says nothing of power. Subtract"
        " the null value in the estimand, as in 'exp(x) - 1'."
    )
    return [Alert("positive_estimand", text)]


def check_average_bias(ranking: RankingContext) -> list[Alert]:
    """A warning if the biases of several coefficients are averaged."""
    layout = ranking.campaign.layout
    if ranking.measure != "bias" or len(layout.terms) - len(layout.estimands) <= 1 or "coefficient" in ranking.factors:
        return []
    text = (
        "Biases of opposite signs cancel in this average over coefficients. Part them with"
        f" {option('by', 'coefficient')}."
    )
    return [Alert("cancelling_bias", text)]


def check_samples_left_out(ranking: RankingContext) -> list[Alert]:
    """A note of what `exists` left out."""
    layout, replicates = ranking.campaign.layout, ranking.campaign.manifest["replicates"]
    count = sum(ranking.left_out.values())
    if not count:
        return []
    text = (
        f"Left out are {counted(count, 'sample')} with no estimate from {listing(ranking.must_exist)}, perhaps the"
        " hardest."
    )
    if whole := [scenario for scenario, samples in ranking.left_out.items() if samples == replicates]:
        names = listing(layout.scenarios["file"][whole]) if layout.folds else counted(len(whole), "scenario")
        text += f" They include all of {names}."
    return [Alert("samples_left_out", text)]


def check_dropped(ranking: RankingContext) -> list[Alert]:
    """A note, in the campaign behind advice, of the estimators that its race dropped."""
    dropped = ranking.campaign.layout.estimators.index[ranking.campaign.tally.not_run > 0]
    if dropped.empty:
        return []
    text = (
        f"Advice dropped {listing(dropped, 3)} from some samples, and where those count they are not ranked. Its own"
        f" tables pair them with the leader. To fit them all, give it {option('race', False)}."
    )
    return [Alert("dropped_estimators", text)]


def check_incomplete(ranking: RankingContext) -> list[Alert]:
    """A warning for the estimators that lack an estimate of something in the table, by what they lack."""
    if ranking.measure in SCORES:
        return []
    layout, lacking = ranking.campaign.layout, dict[str, list[str]]()
    shown = [term for term in layout.terms if "coefficient" in ranking.factors or term not in layout.estimands]
    for label in ranking.incomplete:
        omitted = ranking.campaign.tally.omitted[layout.estimators.index.get_loc(label)]
        names = listing(term for term, is_omitted in zip(shown, omitted, strict=False) if is_omitted)
        lacking.setdefault(names, []).append(label)
    texts = (
        f"There is no estimate of {names} from {listing(labels, 3)}, in some or all samples: the model lacks a"
        " parameter, or an estimand has no finite value at the fit. Such an estimator is not ranked where those count."
        f" To compare one term at a time, use {option('by', 'coefficient')}."
        for names, labels in lacking.items()
    )
    return [Alert("incomplete_estimates", text) for text in texts]


def check_estimands_left_out(ranking: RankingContext) -> list[Alert]:
    """A note that an average is of the coefficients alone."""
    estimands = ranking.campaign.layout.estimands
    if not estimands or "coefficient" in ranking.factors or ranking.measure in SCORES:
        return []
    text = (
        f"This table averages over the coefficients, and leaves out the estimands ({listing(estimands)}). To rank by"
        f" one, use {option('where', {'coefficient': estimands[0]})}."
    )
    return [Alert("estimands_left_out", text)]
