"""What a sequential test's verdict says of stopping: stop for a winner, stop for too small a lift, or go on."""

import math

import numpy as np

from priorzoo.errors import percent, plural
from priorzoo.experiments import trends
from priorzoo.experiments.findings import Findings
from priorzoo.experiments.layouts.data_spec import NO_TIME
from priorzoo.experiments.number_formats import format_rough_count, percentage
from priorzoo.experiments.sequential.mixing import DEFAULT_MIXING_PRIOR
from priorzoo.messages import option

MOST_GROWTH = 100
"""The growth in the data past which no length or sample size is quoted."""
_OVERSTATED = " A lift that is measured at a stop tends to be overstated, since luck helps a test to stop."


def stopping_lines(findings: Findings, gain: str) -> list[str]:
    """Write the headline, the `gain` and what follows from them."""
    posterior, min_lift = findings.posterior, _min_lift(findings)
    control, leader = posterior.arms[0], posterior.arms[int(posterior.ranking[0])]
    at_stop = gain + _OVERSTATED if findings.study.options.has_prior else gain  # The default prior has its own line.
    if (winner := posterior.winner()) is not None:
        better = "the better" if len(posterior.arms) == 2 else f"the best of the {len(posterior.arms)}"
        action = "keep" if winner == control else "send"
        return [f"Stop the test, and {action} {winner}. It has shown itself {better}.", at_stop]
    if (enough := posterior.good_enough()) is not None:
        choice = f"Keep {control}." if enough == control else f"Send {enough}, which is clearly better than {control}."
        return [
            f"Stop the test: any lift left is too small to matter. {choice}",
            gain if enough == control else at_stop,
            f"No arm is better than {enough} by {min_lift} or more, which is taken as the smallest lift that matters."
            f" For another, set {option('min_lift')}.",
        ]
    headline = "Go on: it is too early to say which is best."
    if np.ptp(posterior.counts["observed"]) > 0:
        headline += f" {leader} leads."
    if posterior.p_best().max() >= posterior.threshold:
        headline += " That lead would do for a test that is read once, but repeated looks need a clearer one."
    return [headline, gain, _time_left(findings)]


def rule_line(findings: Findings) -> str:
    """Say what holds under daily looks, and under which prior."""
    study = findings.study
    prior = "your prior on the lift. Keep it the same at every look."
    if not study.options.has_prior:
        prior = (
            f"a default prior on the lift, {DEFAULT_MIXING_PRIOR.label}. One that suits your tests, as"
            f" {option('plausible_lift')} or {option('prior')}, stops sooner if it is set before the first look."
        )
    return (
        f"You may look as often as you like: the chance of ever naming a false winner is at most"
        f" {percent(1 - study.run.level)}, and the intervals hold at all looks together. The test uses {prior}"
    )


def _min_lift(findings: Findings) -> str:
    assert findings.study.min_lift is not None
    return percentage(findings.study.min_lift, 8)


def _time_left(findings: Findings) -> str:
    """Say how long the test would take to stop, in periods where the table has those."""
    if findings.study.awaits_periods:
        return (
            "A few more periods are needed to show how much those vary. If the rows are instead the totals of the whole"
            f" test so far, set {option('time', NO_TIME)}."
        )
    growth = findings.posterior.sample_size_factor
    if growth > MOST_GROWTH:
        length = f"over {MOST_GROWTH} times the data"
    elif (periods := trends.periods_to_grow(findings.study, growth)) is not None:
        count, noun = periods
        length = f"about {format_rough_count(count)} more {noun if math.ceil(count) == 1 else plural(noun)}"
    else:
        count, noun = findings.counted_units
        scope = "" if findings.is_paired else ", over all the arms"
        length = f"about {format_rough_count((growth - 1) * count)} more {plural(noun)}{scope}"
    guess = f"At a rough guess from the data so far, it will take {length}."
    if findings.posterior.means.min() < 0:  # A relative lift has no meaning.
        return guess
    return (
        f"{guess} The test stops at a winner, or once it rules out a lift of {_min_lift(findings)}. If only a larger"
        f" lift matters, say so with {option('min_lift')}."
    )
