"""A guess never decides: another plausible reading of the table that changes the winner blocks the verdict."""

from priorzoo.alerts import Alert, Answer
from priorzoo.experiments.comparing import ArmComparison
from priorzoo.experiments.context import ExperimentContext
from priorzoo.experiments.other_readings import ReadingResult

_MATERIAL = 0.5
"""In standard errors. Two readings that lie closer than this on either side of the threshold say the same. It is a
judgement: a lower value blocks more verdicts that are merely borderline.
"""
_NEARLY_TOO_SMALL = 1.5
"""A reading that rules out this multiple of the smallest lift that matters agrees with a stop. It is a judgement."""


def check_other_readings(test: ExperimentContext) -> list[Alert]:
    """A question for each choice that the winner depends on, and a word on those that only come close."""
    suggested, found, conflicts = test.main, [], dict[tuple[str, str], list[ReadingResult]]()
    for alternative, other in test.other_readings:
        remark = f"{_describe_outcome(alternative.other, other)} For that, set {alternative.other.as_options()}."
        is_close = _changes_the_winner(suggested, other, equally_likely=True)
        if _changes_the_winner(suggested, other, equally_likely=alternative.equally_likely):
            conflicts.setdefault((alternative.code, alternative.question), []).append((alternative, other))
        elif alternative.code == "confounded_split":
            found.append(Alert("changing_split", f"{alternative.question} {remark}", [alternative.other]))
        elif alternative.if_wider or (alternative.code == "ambiguous_denominator" and is_close):
            found.append(Alert("other_reading", f"{alternative.question} {remark}"))
    for (code, question), rivals in conflicts.items():
        readings = [(rivals[0][0].suggested, suggested), *((one.other, other) for one, other in rivals)]
        outcomes = " ".join(_describe_outcome(answer, compared) for answer, compared in readings)
        answers = [answer for answer, _ in readings if answer.arguments]
        found.append(Alert(code, f"{question} {outcomes} {remedy(answers)}", answers))
    return found


def remedy(answers: list[Answer]) -> str:
    """Say which options give each of these answers."""
    if len(answers) == 1:
        return f"Set {answers[0].as_options()}, or remove that column if the treatment decides it."
    return f"Say which, with {' or '.join(dict.fromkeys(map(Answer.as_options, answers)))}."


def differ_materially(first: float, second: float) -> bool:
    """Whether two normal scores of the same lead differ materially."""
    return abs(first - second) > _MATERIAL


def _changes_the_winner(suggested: ArmComparison, other: ArmComparison | None, *, equally_likely: bool) -> bool:
    """Whether two readings name different winners. A winner against none counts only if they are equally likely.

    So does a sequential test's stop for too small a lift, against going on.
    """
    first = suggested.posterior
    if other is None:
        return first.winner() is not None or first.good_enough() is not None
    winners = first.winner(), other.posterior.winner()
    if winners == (None, None) and equally_likely and first.good_enough() is not None:
        return other.posterior.good_enough(_NEARLY_TOO_SMALL) is None
    if winners[0] == winners[1] or None not in winners:
        return winners[0] != winners[1]
    arm = first.arms.index(str(winners[0] or winners[1]))
    return equally_likely and differ_materially(first.lead_score(arm), other.posterior.lead_score(arm))


def _describe_outcome(answer: Answer, compared: ArmComparison | None) -> str:
    """Say in a sentence what one reading gives."""
    if compared is None:
        return f"If {answer.label}, an arm has only one, and nothing can be said."
    posterior, scale = compared.posterior, compared.study.roles.scale
    offer, winner = posterior.leading_offer, posterior.winner()
    control, own = scale.pair(posterior.means[0], posterior.means[offer])
    undecided = "it is too early to say" if posterior.good_enough() is None else "any lift left is too small to matter"
    result = f"{winner} wins" if winner else undecided
    return f"If {answer.label}, {result} ({posterior.arms[0]} {control}, {posterior.arms[offer]} {own})."
