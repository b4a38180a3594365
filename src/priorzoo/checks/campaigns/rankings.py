"""Tables of a campaign whose averages hide something."""

from priorzoo.alerts import Alert
from priorzoo.errors import counted, listing
from priorzoo.messages import option
from priorzoo.simulations.results.context import RankingContext


def check_rejection_rate(ranking: RankingContext) -> list[Alert]:
    """A warning if true and false null hypotheses are averaged together."""
    tally, is_split = ranking.campaign.tally, bool({"truth", "coefficient"} & ranking.factors)
    if ranking.measure != "rejection" or is_split or not (tally.has_zeros and tally.has_effects):
        return []
    text = (
        "Some true coefficients are 0 and others are not, so a rejection rate may mix power with type I error. Part"
        f" them with {option('by', 'truth')}."
    )
    return [Alert("mixed_rejections", text)]


def check_average_bias(ranking: RankingContext) -> list[Alert]:
    """A warning if the biases of several coefficients are averaged."""
    if ranking.measure != "bias" or len(ranking.campaign.layout.terms) <= 1 or "coefficient" in ranking.factors:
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
