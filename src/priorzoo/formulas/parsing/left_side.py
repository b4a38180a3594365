"""What stands before the ~: a column, or a binomial response as R, Bambi and brms spell it."""

from __future__ import annotations

import re
from dataclasses import dataclass

from priorzoo.data.quoting import NAME
from priorzoo.errors import InputError
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.tokens import NUMBER, QUOTED, STRING, closing_bracket, split_outside, unquote
from priorzoo.messages import option

_LEVEL = re.compile(rf"(?P<column>{QUOTED}|{NAME})\s*\[(?P<level>.*)\]", re.DOTALL)
_BINOMIAL_CALLS = ("cbind", "p", "prop", "proportion")


@dataclass(frozen=True)
class Response:
    """The outcome, and what the formula says of its trials or its success."""

    text: str
    outcome: Expression
    total: Expression | float | None = None
    failures: Expression | None = None
    success: str | None = None

    @property
    def has_trials(self) -> bool:
        """Whether the formula gives the trials."""
        return self.total is not None or self.failures is not None

    @property
    def trials_parts(self) -> tuple[Expression, ...]:
        """The expressions that add up to the trials."""
        if self.failures is not None:
            return self.outcome, self.failures
        return (self.total,) if isinstance(self.total, Expression) else ()

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column before the ~."""
        return tuple(dict.fromkeys(name for part in (self.outcome, *self.trials_parts) for name in part.columns))


def binomial_response(text: str) -> Response | None:
    """The response, if `text` is cbind(s, f), p(s, n), s | trials(n) or y['yes']."""
    outcome, *additions = split_outside(text, "|")
    if additions:
        name, arguments = _split_call(additions[0].strip())
        if len(additions) > 1 or name != "trials" or len(arguments) != 1:
            raise InputError(
                f"Cannot read the response '{text[:200]}'. Only trials() may follow the bar, as in "
                f"'clicks | trials(sent)'. Pass counts of equal rows as {option('frequency')}, and an exposure as"
                f" {option('exposure')}."
            )
        return Response(text, _parse_count(outcome, text), total=_parse_trials(arguments[0], text))
    if match := _LEVEL.fullmatch(text):
        level = match["level"].strip()
        if re.fullmatch(STRING, level):
            level = re.sub(r"""\\([\\'"])""", r"\1", level[1:-1])
        if not level:
            raise InputError(f"The response '{text[:200]}' names no level. Name the success, as in bought['yes'].")
        return Response(text, Expression.of_column(unquote(match["column"])), success=level)
    name, arguments = _split_call(text)
    if name not in _BINOMIAL_CALLS:
        return None
    if len(arguments) != 2:
        second = "failures" if name == "cbind" else "trials"
        raise InputError(f"The response '{text[:200]}' needs two arguments. Write {name}(successes, {second}).")
    successes = _parse_count(arguments[0], text)
    if name != "cbind":
        return Response(text, successes, total=_parse_trials(arguments[1], text))
    failures = _parse_count(arguments[1], text)
    # With cbind(s, n - s) read as p(s, n), new rows need no successes to have trials.
    if (total := failures.before_subtracting(successes)) is not None:
        return Response(text, successes, total=_parse_trials(total, text))
    return Response(text, successes, failures=failures)


def _split_call(text: str) -> tuple[str | None, list[str]]:
    """The name and arguments, if the whole text is one call."""
    match = re.match(rf"({NAME})\s*\(", text)
    if match is None or closing_bracket(text, match.end() - 1) != len(text):
        return None, []
    return match[1], split_outside(text[match.end() : -1], ",")


def _parse_trials(code: str, text: str) -> Expression | float:
    """The trials of a binomial response: a constant, or an expression."""
    if not re.fullmatch(NUMBER, code.strip()):
        return _parse_count(code, text)
    total = float(code)
    if not (total.is_integer() and 1 <= total <= 2**53):
        raise InputError(f"In '{text[:200]}', the trials must be a column, or a whole number from 1.")
    return total


def _parse_count(code: str, text: str) -> Expression:
    """The expression for the successes, failures or trials in the response `text`."""
    code = code.strip()
    if not code:
        raise InputError(f"The response '{text[:200]}' lacks a column. Write it as in p(clicks, sent).")
    part = Expression.parse(code[1:-1] if code.startswith("{") and code.endswith("}") else code)
    if part.as_factor or part.is_offset:
        raise InputError(f"In '{text[:200]}', successes and trials are numbers. Give the columns without {part.label}.")
    if part.depends_on_other_rows:  # Rows with no trials are dropped, which would then change the others' counts.
        raise InputError(f"In '{text[:200]}', a row's counts depend on the other rows. Compute them as columns.")
    return part
