"""A guess never decides: each other plausible reading is carried through, and one that changes the winner blocks it."""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

from priorzoo.errors import InputError
from priorzoo.experiments.alerts import Alert, Answer
from priorzoo.experiments.comparing import Compared
from priorzoo.experiments.estimation.contest import Contest
from priorzoo.experiments.layouts.stated import Alternative
from priorzoo.messages import option

_MATERIAL = 0.5
"""In standard errors. Two readings that lie closer than this on either side of the bar say the same."""


def tried(
    alternatives: list[Alternative], compare_with: Callable[[dict[str, Any]], Compared]
) -> list[tuple[Alternative, Compared]]:
    """Those that the table allows, each with what it gives."""
    found = []
    for alternative in alternatives:
        try:
            found.append((alternative, compare_with(alternative.other.arguments)))
        except InputError:
            continue
    return found


def questions(suggested: Compared, others: list[tuple[Alternative, Compared]]) -> list[Alert]:
    """One for each choice that the winner depends on. A split that changes is told of even where it does not."""
    found = []
    conflicts: dict[tuple[str, str], list[tuple[Alternative, Compared]]] = {}
    for alternative, other in others:
        if _changes_the_winner(suggested.contest, other.contest, on_a_par=alternative.on_a_par):
            conflicts.setdefault((alternative.code, alternative.question), []).append((alternative, other))
        elif alternative.code == "confounded_split":
            text = f"{alternative.question} {_outcome(alternative.other, other)} For that, set"
            found.append(Alert("changing_split", f"{text} {_as_options(alternative.other)}.", [alternative.other]))
    for (code, question), rivals in conflicts.items():
        readings = [(rivals[0][0].suggested, suggested), *((one.other, other) for one, other in rivals)]
        outcomes = " ".join(_outcome(answer, compared) for answer, compared in readings)
        remedies = " or ".join(_as_options(answer) for answer, _ in readings)
        found.append(
            Alert(code, f"{question} {outcomes} Say which, with {remedies}.", (answer for answer, _ in readings))
        )
    return found


def _differ_materially(first: Contest, second: Contest) -> bool:
    """Whether the first's leader is much more or less sure to be best under the second."""
    leader = int((second if first.winner() is None and second.winner() else first).chances().argmax())
    scores = (NormalDist().inv_cdf(min(max(one.chances()[leader], 1e-4), 1 - 1e-4)) for one in (first, second))
    return abs(next(scores) - next(scores)) > _MATERIAL


def _changes_the_winner(suggested: Contest, other: Contest, *, on_a_par: bool) -> bool:
    winners = suggested.winner(), other.winner()
    if winners[0] == winners[1]:
        return False
    return None not in winners or (on_a_par and _differ_materially(suggested, other))


def _outcome(answer: Answer, compared: Compared) -> str:
    contest, scale = compared.contest, compared.study.roles.scale
    offer, winner = contest.leading_offer, contest.winner()
    figures = (f"{contest.arms[arm]} {scale.mean(contest.means[arm])}" for arm in (0, offer))
    return f"If {answer.label}, {f'{winner} wins' if winner else 'it is too early to say'} ({', '.join(figures)})."


def _as_options(answer: Answer) -> str:
    return " and ".join(option(name, value) for name, value in answer.arguments.items())
