"""A test's finding, in plain words with their units."""

import numpy as np
import pandas as pd

from priorzoo.alerts import BLOCKING
from priorzoo.errors import counted, listing, percent, plural
from priorzoo.experiments import metrics, sequential_verdict
from priorzoo.experiments.estimation.arm_posterior import ArmPosterior
from priorzoo.experiments.findings import BLOCKED, CONTINUE, Findings
from priorzoo.experiments.layouts.data_spec import UNIT
from priorzoo.experiments.number_formats import MetricFormat, chance, format_number, format_rough_count, percentage
from priorzoo.experiments.prior_sensitivity import CHOSEN
from priorzoo.experiments.sequential_verdict import MOST_GROWTH
from priorzoo.messages import option

_MOST_NAMED = 3
"""The most segments that a sentence names."""
_VISIBLE_GAP = 0.05
"""An estimate this far, as a share, from the figure beside it would look like a mistake. It is a judgement."""


def write_verdict(findings: Findings) -> list[str]:
    """Write the verdict as a few paragraphs, with the answer first."""
    if findings.main is None:
        gains = findings.held_out.gains(findings.economics(0, 1, None))
        return _scoring_verdict(findings.study.roles.scale, gains, gains["profit"].iloc[-1])
    if findings.status == BLOCKED:
        return _blocked_verdict(findings)
    posterior, segments, scale = findings.posterior, findings.segments, findings.study.roles.scale
    if findings.decision is None:
        write = _undecided_verdict if posterior.winner() is None else _winner_verdict
        (headline, gain, *rest), prior = write(findings), _prior_line(findings)
    else:
        (headline, gain, *rest), prior = _sequential_verdict(findings), sequential_verdict.rule_line(findings)
    exceptions = _dissenting_segments(posterior, segments)
    if posterior.winner() is None and exceptions and len(set(_segment_winners(segments).values())) > 1:
        overall = f"For everyone alike, {headline[0].lower()}{headline[1:]}"
        stopping = rest if findings.decision else []
        return [
            f"{_segment_verdict(segments)} {_describe_metric(findings)}",
            overall,
            gain,
            *stopping,
            *_curse_lines(findings),
            prior,
        ]
    changes = [alert.marked for alert in findings.alerts if alert.code == "changing_lift"]
    details = [*changes, *_per_unit_lines(findings), *_revenue_part_lines(findings), *rest, *_guardrail_lines(findings)]
    details += _segment_lines(posterior, segments, exceptions, scale)
    return [f"{headline} {_describe_metric(findings)}", gain, *details, *_curse_lines(findings), prior]


def _describe_metric(findings: Findings) -> str:
    """Say which direction is better, and what the denominator and the randomisation unit are."""
    roles = findings.study.roles
    scale, direction = roles.scale, "Higher" if roles.sign > 0 else "Lower"
    base = ""
    if scale.is_rate:
        base = f", out of {roles.trials or plural(scale.per or roles.unit_noun)}"
    elif scale.per is None and roles.exposure:
        base = f", weighted by {roles.exposure}"
    paired = ", paired" if findings.is_paired else ""
    units = f"{counted(*findings.counted_units)}{paired}"
    return f"{direction} is better for {scale.subject}{base}, and the units are {units}."


def _blocked_verdict(findings: Findings) -> list[str]:
    """Write the verdict of a test that a question or a guardrail blocks."""
    posterior, scale = findings.posterior, findings.study.roles.scale
    blocking = [alert for alert in findings.alerts if alert.severity == BLOCKING]
    gain, leader = _describe_lift(posterior, posterior.leading_offer, scale), posterior.arms[posterior.ranking[0]]
    if blocking[0].code != "guardrail_breach":
        reading = f"As the table was read: {gain[0].lower()}{gain[1:]}"
        return [
            "No winner can be named yet.",
            *(alert.marked for alert in blocking),
            f"{reading} {_describe_metric(findings)}",
        ]
    standing = "is the best" if posterior.winner() else "leads"
    headline = f"Do not send {leader}. It {standing} on {scale.subject}, but breaks a guardrail."
    safe = [arm for arm in posterior.clearly_better if posterior.arms.index(arm) not in findings.breaching]
    instead = [f"Clearly better than {posterior.arms[0]}, with no breach: {listing(safe)}."] if safe else []
    return [f"{headline} {_describe_metric(findings)}", *(alert.marked for alert in blocking), gain, *instead]


def _per_unit_lines(findings: Findings) -> list[str]:
    """Say what counting each unit once would give."""
    posterior, roles = findings.per_unit, findings.study.roles
    if posterior is None:
        return []
    offer, scale, winner = findings.posterior.leading_offer, roles.scale, posterior.winner()
    subject = scale.subject if scale.is_rate else f"{roles.response} per {roles.unit_noun}"
    own, control = (scale.mean(posterior.counts["observed"][arm]) for arm in (offer, 0))
    return [
        f"With each {roles.unit_noun} counted once, {subject} is {own} with {posterior.arms[offer]}, against {control}"
        f" with {posterior.arms[0]}, and {f'{winner} wins' if winner else 'it is too early to say'}. For that, set"
        f" {option('per', UNIT)}."
    ]


def _revenue_part_lines(findings: Findings) -> list[str]:
    """Say how many buy, and what a buyer spends."""
    offer, arms, found = findings.posterior.leading_offer, findings.posterior.arms, []
    for part in metrics.revenue_parts(findings.study):
        scale, ratios = part.roles.scale, part.observations.units().ratios
        if np.isfinite(ratios[[0, offer]]).all():
            found.append(f"{scale.subject} is {scale.mean(ratios[offer])} against {scale.mean(ratios[0])}")
    return [f"Behind that, for {arms[offer]} against {arms[0]}, {', and '.join(found)}."] if found else []


def _guardrail_lines(findings: Findings) -> list[str]:
    """Say how much harm each guardrail leaves room for, since no breach may only mean too few data."""
    leader, found = findings.posterior.leading_offer, []
    for guardrail in findings.guardrails:
        row, scale = guardrail.posterior.table.iloc[leader], guardrail.study.roles.scale
        unit = f" {scale.unit}" if scale.is_rate else ""
        interval = scale.interval(row["lift_lower"], row["lift_upper"])
        found.append(
            f"{scale.subject} changes by {interval}{unit}" if interval else f"{scale.subject} has no bounds yet"
        )
    intact = "" if findings.breaching else "No guardrail is clearly broken. "
    return [f"{intact}With {findings.posterior.arms[leader]}, {'; '.join(found)}."] if found else []


def _describe_lift(posterior: ArmPosterior, arm: int, scale: MetricFormat) -> str:
    """An arm's gain, with its interval."""
    control, row = posterior.table.iloc[0], posterior.table.iloc[arm]
    relative = percentage(row["relative_lift"], 2, signed=True)
    if control["mean"] > 0 and abs(row["mean"] / control["mean"] - 1 - row["relative_lift"]) > _VISIBLE_GAP:
        relative = ""  # It is a median, and too uncertain to agree with the two means beside it.
    interval = scale.interval(row["lift_lower"], row["lift_upper"])
    largest = max(abs(row["lift_lower"]), abs(row["lift_upper"])) if interval else None
    interval = f"{percent(posterior.level)} interval {interval}" if interval else "too few units for an interval"
    unit = f" {scale.unit}" if scale.is_rate else ""
    own, controls = scale.pair(row["mean"], control["mean"])
    text = (
        f"With {posterior.arms[arm]}, {scale.subject} is {own}, against {controls} with {posterior.arms[0]}: a change"
        f" of {scale.gap(row['lift'], like=largest)}{unit} ({interval})" + (f", or {relative}." if relative else ".")
    )
    if any(abs(one["mean"] - one["observed"]) > _VISIBLE_GAP * abs(one["observed"]) for one in (row, control)):
        own, controls = scale.pair(row["observed"], control["observed"])
        text += f" Those are estimates: the file has {own} and {controls}."
    return text


def _winner_verdict(findings: Findings) -> list[str]:
    posterior, scale = findings.posterior, findings.study.roles.scale
    best, chances = int(posterior.p_best().argmax()), posterior.p_best()
    action = f"{'Send' if best else 'Keep'} {posterior.arms[best]}."
    better = "the better" if len(posterior.arms) == 2 else f"the best of the {len(posterior.arms)}"
    gain = _describe_lift(posterior, best or posterior.leading_offer, scale)
    if best and scale.is_rate and (count := round(10_000 * abs(posterior.table["lift"].iloc[best]))):
        gain += f" That is about {count:,} {'more' if posterior.sign > 0 else 'fewer'} in every 10,000."
    return [f"{action} The chance that it is {better} is {chance(chances[best])}.", gain]


def _sequential_verdict(findings: Findings) -> list[str]:
    posterior = findings.posterior
    chosen = posterior.arms.index(posterior.winner() or posterior.good_enough() or posterior.arms[0])
    gain = _describe_lift(posterior, chosen or posterior.leading_offer, findings.study.roles.scale)
    ahead = _clearly_ahead(posterior) if findings.decision == CONTINUE else ""
    return sequential_verdict.stopping_lines(findings, gain + ahead)


def _clearly_ahead(posterior: ArmPosterior) -> str:
    """Name the offers that beat the control, if any do, in a sentence to append."""
    if not (ahead := posterior.clearly_better):
        return ""
    return f" {listing(ahead)} {'is' if len(ahead) == 1 else 'are'} clearly better than {posterior.arms[0]}."


def _undecided_verdict(findings: Findings) -> list[str]:
    posterior, scale = findings.posterior, findings.study.roles.scale
    table, leader = posterior.table, int(posterior.ranking[0])
    name, gain = posterior.arms[leader], _describe_lift(posterior, posterior.leading_offer, scale)
    headline = (
        f"It is too early to say which is best. {name} leads, but its chance of being best is"
        f" {chance(table['p_best'].iloc[leader])}, and a winner needs {percent(posterior.threshold)}."
    )
    likeliest = str(table["p_best"].idxmax())
    if table["p_best"][likeliest] - table["p_best"].iloc[leader] > _VISIBLE_GAP:
        its_chance = chance(table["p_best"][likeliest])
        headline += f" {likeliest} is likelier to be best, at {its_chance}, but is expected to gain less."
    if findings.main is not None and findings.main.regression.prior.selects:
        tied = "the two" if len(posterior.arms) == 2 else "the best arms"
        headline += f" Under this prior, the chance that {tied} are exactly equal is {chance(posterior.p_tied)}."
    loss = scale.gap(table["expected_loss"].iloc[leader], signed=False)
    risk = f"If you must choose now, {name} risks least: its expected loss is {loss} {scale.unit}."
    looking = (
        "Looking again has a cost: each look is another chance of a false winner. To read a test as it runs, set"
        f" {option('sequential', True)}."
    )
    needed = _data_needed(findings, posterior.sample_size_factor)
    return [headline, gain + _clearly_ahead(posterior), f"{needed} {risk}", looking]


def _data_needed(findings: Findings, growth: float) -> str:
    """Say how much more data would probably name a winner."""
    if growth > MOST_GROWTH:
        return f"The lead is so slight that, if it is real, settling it would take over {MOST_GROWTH} times the data."
    count, noun = findings.counted_units
    amount = f"{format_rough_count(max(growth - 1, 0.1) * count)} more {plural(noun)}"
    scope = "" if findings.is_paired else ", over all the arms,"
    return f"If the lead is real, about {amount}{scope} would probably settle it."


def _dissenting_segments(posterior: ArmPosterior, segments: dict[str, ArmPosterior]) -> dict[str, float]:
    """The segments whose own best arm clearly beats the overall leader, and by how much."""
    leader, found = int(posterior.ranking[0]), {}
    for name, own in segments.items():
        if own.beats(best := int(own.ranking[0]), leader):
            found[name] = float(own.sign * (own.draws[best] - own.draws[leader]).mean())
    return found


def _segment_winners(segments: dict[str, ArmPosterior]) -> dict[str, str]:
    """The segments that have a clear best arm, and that arm."""
    return {name: winner for name, own in segments.items() if (winner := own.winner()) is not None}


def _segment_verdict(segments: dict[str, ArmPosterior]) -> str:
    settled = pd.Series(_segment_winners(segments))
    found = [f"{arm} where {listing(names.index, _MOST_NAMED)}" for arm, names in settled.groupby(settled, sort=False)]
    rest = " In the other segments it is too early to say." if len(settled) < len(segments) else ""
    return f"The best arm depends on the segment. Choose {'; '.join(found)}.{rest}"


def _segment_lines(
    posterior: ArmPosterior, segments: dict[str, ArmPosterior], exceptions: dict[str, float], scale: MetricFormat
) -> list[str]:
    if not segments:
        return []
    leader = posterior.arms[int(posterior.ranking[0])]
    if not exceptions:
        return [f"No segment clearly calls for anything but {leader}."]
    found = [
        f"where {name}, {posterior.arms[int(segments[name].ranking[0])]} beats it by {scale.gap(gap, signed=False)}"
        for name, gap in exceptions.items()
    ]
    more = f", and likewise in {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
    return [f"But {leader} is not the best for everyone: {'; '.join(found[:_MOST_NAMED])} {scale.unit}{more}."]


def _curse_lines(findings: Findings) -> list[str]:
    """Under the default prior, say that the leader was partly lucky (the winner's curse)."""
    if findings.study.options.has_prior:
        return []
    return [
        "A leader's lift tends to be overstated, since luck helps an arm to lead: to correct it, learn a prior from"
        f" your past tests with {option('learn_prior')}."
    ]


def _prior_line(findings: Findings) -> str:
    winners = findings.priors["winner"].fillna("")
    others = winners.drop(CHOSEN)
    differing = others[others != winners[CHOSEN]]
    if differing.empty:
        return f"The verdict is the same under {len(others)} other priors, or starting assumptions."
    if findings.study.options.learned is not None and others.nunique() == 1:
        outcome = f"{others.iloc[0]} would win" if others.iloc[0] else "it would be too early to say"
        return f"The verdict rests on your past tests too. On this test's data alone, {outcome}."
    found = [
        f"under {listing(names.index, 3)}, " + (f"{winner} would win" if winner else "it would be too early to say")
        for winner, names in differing.groupby(differing)
    ]
    return f"The verdict depends on the prior: {'; '.join(found)}."


def _scoring_verdict(scale: MetricFormat, gains: pd.DataFrame, average: float) -> list[str]:
    """With no treatment: how well the scores sort the rows that they were not learned from."""
    top, half = (gains.iloc[(gains.index.to_series() - share).abs().argmin()] for share in (0.1, 0.5))
    lines = [
        "Contact the highest scores first. On held-out rows, the top 10% of the list held"
        f" {percentage(top['captured'], 2)} of all {scale.response}, and the top half"
        f" {percentage(half['captured'], 2)}.",
        f"In that top 10%, {scale.subject} was {scale.mean(10 * top['profit'])}, against {scale.mean(average)} for"
        f" everyone" + (f": {format_number(10 * top['profit'] / average, 2)} times as high." if average > 0 else "."),
        "With no treatment, this says who responds, and not whom a contact persuades. That takes a test with a"
        " control.",
    ]
    if not top["lower"] > top["at_random"]:
        lines[0] = (
            "These columns do not clearly tell who responds: on held-out rows, the top scores did no better than"
            " chance allows."
        )
    return lines
