"""A test's finding, in plain words with their units."""

import numpy as np
import pandas as pd

from priorzoo.alerts import BLOCKING
from priorzoo.errors import counted, listing, percent, plural
from priorzoo.experiments import metrics
from priorzoo.experiments.estimation.arm_posterior import Contest, sure_enough
from priorzoo.experiments.findings import BLOCKED, Findings
from priorzoo.experiments.layouts.data_spec import UNIT
from priorzoo.experiments.number_formats import Scale, chance, percentage, plain, roughly
from priorzoo.experiments.prior_sensitivity import CHOSEN
from priorzoo.messages import option

_OUT_OF_REACH, _MOST_NAMED = 100, 3
"""The growth in the data past which no sample size is quoted, and the most segments that a sentence names."""
_LOOSE = 0.05
"""An estimate this far, as a share, from the figure beside it would look like a mistake. It is a judgement."""


def of_findings(findings: Findings) -> list[str]:
    """Write the verdict as a few paragraphs, with the answer first."""
    if findings.main is None:
        gains = findings.held_out.gains(findings.economics(0, 1, None))
        return _of_list(findings.study.roles.scale, gains, gains["profit"].iloc[-1])
    if findings.status == BLOCKED:
        return _blocked(findings)
    contest, segments, scale = findings.contest, findings.segments, findings.study.roles.scale
    headline, gain, *rest = _undecided(findings) if contest.winner() is None else _decided(findings)
    exceptions, prior = _exceptions(contest, segments), _of_priors(findings.priors)
    if contest.winner() is None and exceptions and len(set(_settled(contest, segments).values())) > 1:
        overall = f"For everyone alike, {headline[0].lower()}{headline[1:]}"
        return [f"{_by_segment(contest, segments)} {_measure(findings)}", overall, gain, prior]
    changes = [alert.marked for alert in findings.alerts if alert.code == "changing_lift"]
    beside = [*changes, *_per_unit(findings), *_of_parts(findings), *rest, *_of_guardrails(findings)]
    beside += _of_segments(contest, segments, exceptions, scale)
    return [f"{headline} {_measure(findings)}", gain, *beside, prior]


def _measure(findings: Findings) -> str:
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


def _blocked(findings: Findings) -> list[str]:
    """Write the verdict of a test that a question or a guardrail blocks."""
    contest, scale = findings.contest, findings.study.roles.scale
    blocking = [alert for alert in findings.alerts if alert.severity == BLOCKING]
    gain, leader = _against_control(contest, contest.leading_offer, scale), contest.arms[contest.order[0]]
    if blocking[0].code != "guardrail_breach":
        reading = f"As the table was read: {gain[0].lower()}{gain[1:]}"
        return ["No winner can be named yet.", *(alert.marked for alert in blocking), f"{reading} {_measure(findings)}"]
    standing = "is the best" if contest.winner() else "leads"
    headline = f"Do not send {leader}. It {standing} on {scale.subject}, but breaks a guardrail."
    safe = [arm for arm in _clearly_ahead(contest) if contest.arms.index(arm) not in findings.breaching]
    instead = [f"Clearly better than {contest.arms[0]}, with no breach: {listing(safe)}."] if safe else []
    return [f"{headline} {_measure(findings)}", *(alert.marked for alert in blocking), gain, *instead]


def _per_unit(findings: Findings) -> list[str]:
    """Say what counting each unit once would give."""
    contest, roles = findings.per_unit, findings.study.roles
    if contest is None:
        return []
    offer, scale, winner = findings.contest.leading_offer, roles.scale, contest.winner()
    subject = scale.subject if scale.is_rate else f"{roles.response} per {roles.unit_noun}"
    own, control = (scale.mean(contest.tally["observed"][arm]) for arm in (offer, 0))
    return [
        f"With each {roles.unit_noun} counted once, {subject} is {own} with {contest.arms[offer]}, against {control}"
        f" with {contest.arms[0]}, and {f'{winner} wins' if winner else 'it is too early to say'}. For that, set"
        f" {option('per', UNIT)}."
    ]


def _of_parts(findings: Findings) -> list[str]:
    """Say how many buy, and what a buyer spends."""
    offer, arms, found = findings.contest.leading_offer, findings.contest.arms, []
    for part in metrics.parts_of(findings.study):
        scale, ratios = part.roles.scale, part.observations.units().ratios
        if np.isfinite(ratios[[0, offer]]).all():
            found.append(f"{scale.subject} is {scale.mean(ratios[offer])} against {scale.mean(ratios[0])}")
    return [f"Behind that, for {arms[offer]} against {arms[0]}, {', and '.join(found)}."] if found else []


def _of_guardrails(findings: Findings) -> list[str]:
    """Say how much harm each guardrail leaves room for, since no breach may only mean too few data."""
    leader, found = findings.contest.leading_offer, []
    for guardrail in findings.guardrails:
        row, scale = guardrail.contest.table.iloc[leader], guardrail.study.roles.scale
        unit = f" {scale.unit}" if scale.is_rate else ""
        found.append(f"{scale.subject} changes by {scale.interval(row['lift_lower'], row['lift_upper'])}{unit}")
    intact = "" if findings.breaching else "No guardrail is clearly broken. "
    return [f"{intact}With {findings.contest.arms[leader]}, {'; '.join(found)}."] if found else []


def _against_control(contest: Contest, arm: int, scale: Scale) -> str:
    """An arm's gain, with its interval."""
    control, row = contest.table.iloc[0], contest.table.iloc[arm]
    relative = percentage(row["relative_lift"], 2, signed=True)
    if control["mean"] > 0 and abs(row["mean"] / control["mean"] - 1 - row["relative_lift"]) > _LOOSE:
        relative = ""  # It is a median, and too uncertain to agree with the two means beside it.
    reach = max(abs(row["lift_lower"]), abs(row["lift_upper"]))
    unit = f" {scale.unit}" if scale.is_rate else ""
    own, controls = scale.pair(row["mean"], control["mean"])
    text = (
        f"With {contest.arms[arm]}, {scale.subject} is {own}, against {controls} with {contest.arms[0]}: a change of"
        f" {scale.gap(row['lift'], like=reach)}{unit} ({percent(contest.level)} interval"
        f" {scale.interval(row['lift_lower'], row['lift_upper'])})" + (f", or {relative}." if relative else ".")
    )
    if any(abs(one["mean"] - one["observed"]) > _LOOSE * abs(one["observed"]) for one in (row, control)):
        own, controls = scale.pair(row["observed"], control["observed"])
        text += f" Those are estimates: the file has {own} and {controls}."
    return text


def _decided(findings: Findings) -> list[str]:
    contest, scale = findings.contest, findings.study.roles.scale
    best, chances = int(contest.chances().argmax()), contest.chances()
    action = f"{'Send' if best else 'Keep'} {contest.arms[best]}."
    better = "the better" if len(contest.arms) == 2 else f"the best of the {len(contest.arms)}"
    gain = _against_control(contest, best or contest.leading_offer, scale)
    if best and scale.is_rate and (count := round(10_000 * abs(contest.table["lift"].iloc[best]))):
        gain += f" That is about {count:,} {'more' if contest.sign > 0 else 'fewer'} in every 10,000."
    return [f"{action} The chance that it is {better} is {chance(chances[best])}.", gain]


def _clearly_ahead(contest: Contest) -> list[str]:
    """List the offers that beat the control, with Bonferroni's correction over the offers."""
    table = contest.table
    return list(table.index[1 - table["p_beats_control"] <= (1 - contest.bar) / (len(table) - 1)])


def _undecided(findings: Findings) -> list[str]:
    contest, scale = findings.contest, findings.study.roles.scale
    table, leader = contest.table, int(contest.order[0])
    name, gain = contest.arms[leader], _against_control(contest, contest.leading_offer, scale)
    headline = (
        f"It is too early to say which is best. {name} leads, but its chance of being best is"
        f" {chance(table['p_best'].iloc[leader])}, and a winner needs {percent(contest.bar)}."
    )
    if ahead := _clearly_ahead(contest):
        gain += f" {listing(ahead)} {'is' if len(ahead) == 1 else 'are'} clearly better than {contest.arms[0]}."
    loss = scale.gap(table["expected_loss"].iloc[leader], signed=False)
    risk = f"If you must choose now, {name} risks least: its expected loss is {loss} {scale.unit}."
    return [headline, gain, f"{_to_settle(findings, contest.growth_to_settle)} {risk}"]


def _to_settle(findings: Findings, growth: float) -> str:
    """Say how much more data would probably name a winner."""
    if growth > _OUT_OF_REACH:
        return f"The lead is so slight that, if it is real, settling it would take over {_OUT_OF_REACH} times the data."
    count, noun = findings.counted_units
    amount = f"{roughly(max(growth - 1, 0.1) * count)} more {plural(noun)}"
    spread = "" if findings.is_paired else ", over all the arms,"
    return f"If the lead is real, about {amount}{spread} would probably settle it."


def _doubt_in_each(contest: Contest, segments: dict[str, Contest]) -> float:
    """Return the error probability allowed in each segment, by Bonferroni's correction."""
    return (1 - sure_enough(contest.level)) / len(segments)


def _exceptions(contest: Contest, segments: dict[str, Contest]) -> dict[str, float]:
    """The segments whose own best arm clearly beats the overall leader, and by how much."""
    leader, found = int(contest.order[0]), {}
    for name, own in segments.items():
        gaps = own.sign * (own.draws[own.order[0]] - own.draws[leader])
        if (gaps <= 0).mean() <= _doubt_in_each(contest, segments):
            found[name] = float(gaps.mean())
    return found


def _settled(contest: Contest, segments: dict[str, Contest]) -> dict[str, str]:
    """The segments that have a clear best arm, and that arm."""
    return {
        name: own.arms[int(own.chances().argmax())]
        for name, own in segments.items()
        if 1 - own.chances().max() <= _doubt_in_each(contest, segments)
    }


def _by_segment(contest: Contest, segments: dict[str, Contest]) -> str:
    settled = pd.Series(_settled(contest, segments))
    found = [f"{arm} where {listing(names.index, _MOST_NAMED)}" for arm, names in settled.groupby(settled, sort=False)]
    rest = " In the other segments it is too early to say." if len(settled) < len(segments) else ""
    return f"The best arm depends on the segment. Choose {'; '.join(found)}.{rest}"


def _of_segments(
    contest: Contest, segments: dict[str, Contest], exceptions: dict[str, float], scale: Scale
) -> list[str]:
    if not segments:
        return []
    leader = contest.arms[int(contest.order[0])]
    if not exceptions:
        return [f"No segment clearly calls for anything but {leader}."]
    found = [
        f"where {name}, {contest.arms[int(segments[name].order[0])]} beats it by {scale.gap(gap, signed=False)}"
        for name, gap in exceptions.items()
    ]
    more = f", and likewise in {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
    return [f"But {leader} is not the best for everyone: {'; '.join(found[:_MOST_NAMED])} {scale.unit}{more}."]


def _of_priors(priors: pd.DataFrame) -> str:
    winners = priors["winner"].fillna("")
    others = winners.drop(CHOSEN)
    differing = others[others != winners[CHOSEN]]
    if differing.empty:
        return f"The verdict is the same under {len(others)} other priors, or starting assumptions."
    found = [
        f"under {listing(names.index, 3)}, " + (f"{winner} would win" if winner else "it would be too early to say")
        for winner, names in differing.groupby(differing)
    ]
    return f"The verdict depends on the prior: {'; '.join(found)}."


def _of_list(scale: Scale, gains: pd.DataFrame, average: float) -> list[str]:
    """With no treatment: how well the scores sort the rows that they were not learned from."""
    top, half = (gains.iloc[(gains.index.to_series() - share).abs().argmin()] for share in (0.1, 0.5))
    lines = [
        "Contact the highest scores first. On held-out rows, the top 10% of the list held"
        f" {percentage(top['captured'], 2)} of all {scale.response}, and the top half"
        f" {percentage(half['captured'], 2)}.",
        f"In that top 10%, {scale.subject} was {scale.mean(10 * top['profit'])}, against {scale.mean(average)} for"
        f" everyone" + (f": {plain(10 * top['profit'] / average, 2)} times as high." if average > 0 else "."),
        "With no treatment, this says who responds, and not whom a contact persuades. That takes a test with a"
        " control.",
    ]
    if not top["lower"] > top["at_random"]:
        lines[0] = (
            "These columns do not clearly tell who responds: on held-out rows, the top scores did no better than"
            " chance allows."
        )
    return lines
