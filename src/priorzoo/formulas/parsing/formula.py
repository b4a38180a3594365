"""Parse a formula into its response and terms.

Every column and call is checked here and replaced by a placeholder, so formulaic multiplies out the
operators without ever seeing text that it could evaluate.
"""

from __future__ import annotations

import functools
import itertools
import math
import re
from dataclasses import dataclass
from typing import Any

from priorzoo.data import limits
from priorzoo.data.quoting import NAME, quote
from priorzoo.errors import InputError
from priorzoo.formulas.parsing.expressions import Expression
from priorzoo.formulas.parsing.group_syntax import split_group_terms
from priorzoo.formulas.parsing.left_side import Response, binomial_response
from priorzoo.formulas.tokens import NUMBER, QUOTED, closing_bracket, split_outside, unquote
from priorzoo.messages import option

Term = tuple[Expression, ...]
"""The variables that a term multiplies."""
Token = Expression | str

_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMBER})|(?P<call>{NAME}\s*\(|\{{)|(?P<column>{QUOTED}|{NAME})"
    r"|(?P<operator>\*\*|%in%|[-+*/:^~().])|(?P<other>\S))"
)
_EXAMPLE = "as in 'bought ~ offer + age'"


@dataclass(frozen=True)
class Bar:
    """A group term as written, which lme4 calls a bar: its `effects` vary by the levels of the `columns`, crossed."""

    effects: Formula
    columns: tuple[str, ...]
    independent: bool

    def __str__(self) -> str:
        effects = " + ".join([str(int(self.effects.intercept)), *self.effects.written_terms])
        return f"({effects}{'||' if self.independent else '|'}{':'.join(map(quote, self.columns))})"


@dataclass(frozen=True)
class Formula:
    """A formula multiplied out, with its terms in order of degree."""

    response: Response
    intercept: bool
    terms: tuple[Term, ...]
    offsets: tuple[Expression, ...] = ()
    bars: tuple[Bar, ...] = ()

    @functools.cached_property
    def variables(self) -> tuple[Expression, ...]:
        """The distinct variables of the terms, and of the groups' slopes."""
        terms = [*self.terms, *(term for bar in self.bars for term in bar.effects.terms)]
        return tuple(dict.fromkeys(variable for term in terms for variable in term))

    @functools.cached_property
    def group_columns(self) -> tuple[str, ...]:
        """The distinct columns that name groups."""
        return tuple(dict.fromkeys(name for bar in self.bars for name in bar.columns))

    @property
    def written_terms(self) -> list[str]:
        """Each term as text."""
        return [":".join(variable.text for variable in term) for term in self.terms]

    @functools.cached_property
    def predictors(self) -> tuple[str, ...]:
        """The distinct columns of the terms."""
        return tuple(dict.fromkeys(name for variable in self.variables for name in variable.columns))

    @functools.cached_property
    def offset_columns(self) -> tuple[str, ...]:
        """The distinct columns of the offsets."""
        return tuple(dict.fromkeys(name for offset in self.offsets for name in offset.columns))

    def __str__(self) -> str:
        return self.written()

    def written(self, *first: str) -> str:
        """The formula as text, with these terms before its own."""
        terms = [*first, *self.written_terms, *(offset.text for offset in self.offsets), *map(str, self.bars)]
        if not self.intercept:
            terms.insert(0, "0")
        return f"{self.response.text} ~ {' + '.join(terms) or '1'}"


@functools.lru_cache(maxsize=256)
def split(text: str) -> tuple[Response, tuple[Token, ...]]:
    """The response, and the tokens to the right of the ~, without the group terms."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise InputError(
            f"The formula is longer than {limits.FORMULA_CHARACTERS:,} characters. Write . for all columns."
        )
    sides = [side.strip() for side in split_outside(text, "~")]
    if len(sides) == 1:
        _tokenize(text, text)  # An open bracket or backtick may hide the ~, and has a better message.
    if len(sides) != 2 or not all(sides):
        raise InputError(f"The formula '{text[:200]}' needs a response, one ~ and the predictors, {_EXAMPLE}.")
    response = binomial_response(sides[0]) or _plain_response(sides[0], text)
    return response, tuple(_tokenize(split_group_terms(sides[1])[0], text))


@functools.lru_cache(maxsize=256)
def parse_group_terms(text: str) -> tuple[Bar, ...]:
    """The group terms of a formula that `split` takes, with any nesting written out."""
    response, side = split_outside(text, "~")
    bars = []
    for written in split_group_terms(side)[1]:
        if "|" in written.effects and split_group_terms(written.effects)[1]:
            raise InputError("A group term cannot hold another. For nested groups, write (1|school/class).")
        own_formula = f"{response}~{written.effects}"
        if "." in split(own_formula)[1] or (effects := parse(own_formula)).offsets:
            raise InputError(f"The group term of '{written.factors}' holds a dot or an offset. Name its slopes.")
        bars += [Bar(effects, columns, written.independent) for columns in _nested_factors(written.factors, text)]
    if len(bars) > limits.GROUP_TERMS:
        raise InputError(
            f"The formula has {len(bars):,} group terms, and the limit is {limits.GROUP_TERMS}. Use fewer."
        )
    return tuple(bars)


def _nested_factors(factors: str, text: str) -> list[tuple[str, ...]]:
    """The columns of each factor that a/b:c stands for: a, and then a, b and c."""
    tokens, columns, found = [*_tokenize(factors, text), "/"], [], []
    for operand, operator in itertools.zip_longest(tokens[::2], tokens[1::2]):
        if isinstance(operand, str) or operand.tree is not None or operator not in (":", "/"):
            raise InputError(
                f"After the bar, '{factors[:80]}' must be a column, or columns joined by : or /. For crossed groups,"
                " write (1|a) + (1|b)."
            )
        columns.append(operand.columns[0])
        if operator == "/":
            found.append(tuple(dict.fromkeys(columns)))
    return found


def _plain_response(side: str, text: str) -> Response:
    outcome, *others = _tokenize(side, text)
    if others or isinstance(outcome, str) or outcome.is_offset:
        raise InputError(
            f"The formula '{text[:200]}' needs one column before the ~. Put a name with spaces or symbols in "
            "`backticks`. For successes out of a total, write p(successes, total)."
        )
    if not outcome.contrast.is_default:
        raise InputError(
            f"A response has no contrast or order of levels. Write {outcome.columns[0]}['level'] ~ instead."
        )
    return Response(outcome.text, outcome)


@functools.lru_cache(maxsize=256)
def parse(text: str, others: tuple[str, ...] = ()) -> Formula:
    """Multiply a formula out. A dot stands for the columns `others`."""
    response, tokens = split(text)
    if "." in tokens and not others:
        raise InputError("The . in the formula stands for the other columns, but the table has none.")
    if len(others) > limits.DESIGN_COLUMNS + len(tokens):
        raise _too_many_terms_error(limits.DESIGN_COLUMNS)
    dot = [Expression.of_column(name) for name in others]
    summed = _plain_sum(tokens, dot)
    dot_sum: list[Token] = [part for variable in dot for part in ("+", variable)][1:]
    tokens = tuple(part for token in tokens for part in (["(", *dot_sum, ")"] if token == "." else [token]))
    variables = list(dict.fromkeys(token for token in tokens if isinstance(token, Expression)))
    if summed is None and len(variables) > limits.FIXED_COLUMNS:
        raise _too_many_terms_error()
    intercept, terms = summed or _expand_terms(text, tokens, variables)
    if len(terms) > limits.DESIGN_COLUMNS:
        raise _too_many_terms_error(limits.DESIGN_COLUMNS)
    offsets = tuple(variable for variable in variables if variable.is_offset)
    for offset in offsets:
        _check_offset(offset, tokens, terms)
    terms = tuple(term for term in terms if not term[0].is_offset)
    if not (intercept or terms):
        raise InputError(f"The formula '{text[:200]}' has no term. Add a predictor, or write 1 for an intercept.")
    return Formula(response, intercept, terms, offsets, parse_group_terms(text))


def crossed_with_themselves(text: str) -> list[Expression]:
    """The variables that a valid formula multiplies by themselves, as in x:x, where that gives no square."""
    _, tokens = split(text)
    if not any(token in (":", "*", "**", "^") for token in tokens):
        return []
    from formulaic.parser import DefaultFormulaParser

    written = dict.fromkeys(token for token in tokens if isinstance(token, Expression))
    names: dict[Token, str] = {variable: f"v{index}" for index, variable in enumerate(written)} | {".": "others"}
    crossed: set[str] = set()

    def leaves(node: Any) -> set[str]:
        found: set[str] = set()
        while hasattr(node, "operator") and node.operator.symbol in "+-":
            node, *rest = node.args
            found.update(*map(leaves, rest))
        if not hasattr(node, "operator"):
            return found | {node.token}
        left, right = map(leaves, node.args)
        if node.operator.symbol in (":", "*"):
            crossed.update(left & right)
        elif node.operator.symbol in ("**", "^") and len(left) == 1:
            crossed.update(left)
        return found | left | right

    leaves(DefaultFormulaParser().get_ast(" ".join(names.get(token, str(token)) for token in tokens)))
    return [variable for variable in written if names[variable] in crossed]


def _check_offset(offset: Expression, tokens: tuple[Token, ...], terms: tuple[Term, ...]) -> None:
    if any(offset in term and len(term) > 1 for term in terms):
        raise InputError(f"'{offset.label}' has no coefficient, so it cannot be in an interaction. Add it with +.")
    if (offset,) not in terms:
        raise InputError(
            f"'{offset.label}' can only be added. To subtract it, write + offset(-({offset.label[7:-1]}))."
        )
    if tokens.count(offset) > 1:
        raise InputError(f"The formula has '{offset.label}' twice. Write it once, with any multiple inside it.")


def _tokenize(text: str, formula: str) -> list[Token]:
    tokens: list[Token] = []
    position = start = 0
    while match := _TOKEN.match(text, position):
        kind, position = str(match.lastgroup), match.end()
        word = match[kind]
        if kind == "other":
            raise _stray_character_error(word, formula)
        if kind != "operator" and tokens and _is_operand(tokens[-1]):
            raise InputError(
                f"The formula has no operator in '{text[start:position].strip()}'. Join predictors with +, "
                "and put a name with spaces in `backticks`."
            )
        start = match.start()
        if kind == "call":
            position = closing_bracket(text, position - 1)
            code = text[match.start(kind) : position]
            tokens.append(Expression.parse(code[1:-1] if word == "{" else code))
        else:
            tokens.append(Expression.of_column(unquote(word)) if kind == "column" else word)
    return tokens


def _is_operand(token: Token) -> bool:
    return isinstance(token, Expression) or token[-1].isdigit()


def _stray_character_error(character: str, text: str) -> InputError:
    if character == "|":
        return InputError(
            f"The formula '{text[:200]}' has a bar out of place. A group term stands in brackets of its own, and is"
            f" added with +, as in 'y ~ x + (1|g)'. The zeros' own predictors go in {option('zero')}."
        )
    if character == "`":
        return InputError(f"The formula '{text[:200]}' has a backtick that is never closed. Close it.")
    return InputError(
        f"The formula '{text[:200]}' cannot hold {character!r} there. Write it {_EXAMPLE}, with arithmetic "
        "inside I(), and a name with spaces or symbols in `backticks`."
    )


def _plain_sum(tokens: tuple[Token, ...], dot: list[Expression]) -> tuple[bool, tuple[Term, ...]] | None:
    """The intercept and terms of a formula such as a + b or . - c, or None for any other.

    These are the commonest, and formulaic takes long to import, and longer over a wide formula.
    """
    if len(tokens) % 2 == 0 or any(token not in ("+", "-") for token in tokens[1::2]):
        return None
    intercept, terms = True, {}
    for sign, operand in zip(("+", *tokens[1::2]), tokens[::2], strict=True):
        if operand in ("0", "1"):
            intercept = (operand == "1") == (sign == "+")
        elif isinstance(operand, str) and operand != ".":
            return None
        else:
            for variable in [operand] if isinstance(operand, Expression) else dot:
                if sign == "+":
                    terms[variable] = (variable,)
                else:
                    terms.pop(variable, None)
    return intercept, tuple(terms.values())


def _expand_terms(text: str, tokens: tuple[Token, ...], variables: list[Expression]) -> tuple[bool, tuple[Term, ...]]:
    """Whether there is an intercept, and the terms, as formulaic multiplies them out."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser

    for base, before, token in zip(("~", "~", *tokens), ("~", *tokens), tokens, strict=False):
        power = before in ("**", "^")
        if power and token not in [str(order) for order in range(1, limits.INTERACTION_ORDER + 1)]:
            raise InputError(
                f"In a formula, {before} crosses terms, up to an order from 1 to {limits.INTERACTION_ORDER}. "
                "For a power of a column, write I(x**2)."
            )
        if power and isinstance(base, Expression):
            raise InputError(f"In a formula, x{before}2 is just x. For a power of a column, write I(x**2).")
        if isinstance(token, str) and _is_operand(token) and not power and token not in ("0", "1"):
            raise InputError(
                f"The formula has the number {token} as a term. Put arithmetic inside I(), as in I(x / 100), "
                f"or write `{token}` in backticks if it names a column."
            )
    names = {variable: f"v{index}" for index, variable in enumerate(variables)}
    safe = " ".join(token if isinstance(token, str) else names[token] for token in tokens)
    parser = DefaultFormulaParser()
    try:
        _term_count_bound(parser.get_ast(safe))
        expanded = [[factor.expr for factor in term.factors] for term in parser.get_terms(safe).root]
    except InputError:
        raise
    except (FormulaicError, ValueError, TypeError, StopIteration, RecursionError):
        raise InputError(
            f"The formula '{text[:200]}' has an operator or a bracket out of place. Write it {_EXAMPLE}."
        ) from None
    products = (tuple(variables[int(name[1:])] for name in term if name != "1") for term in expanded)
    terms = sorted(dict.fromkeys(filter(None, products)), key=len)
    if terms and len(terms[-1]) > limits.INTERACTION_ORDER:
        raise InputError(
            f"The formula has an interaction of {len(terms[-1])} variables, and the limit is "
            f"{limits.INTERACTION_ORDER}. Use fewer."
        )
    return ["1"] in expanded, tuple(terms)


def _term_count_bound(node: Any) -> int:
    """A bound on the terms that a parse tree gives, found without forming them."""
    total = 0
    # A long sum leans left, and is walked in a loop to spare the stack.
    while hasattr(node, "operator") and node.operator.symbol in "+-":
        node, *rest = node.args
        total += sum(map(_term_count_bound, rest))
    if not hasattr(node, "operator"):
        total += 1
    elif node.operator.symbol in ("**", "^"):
        base, order = _term_count_bound(node.args[0]), int(getattr(node.args[1], "token", limits.EXPANSION_STEPS))
        if order > limits.INTERACTION_ORDER or base**order > limits.EXPANSION_STEPS:
            raise _too_many_terms_error()
        total += sum(math.comb(base, size) for size in range(1, order + 1))
    else:
        left, right = map(_term_count_bound, node.args)
        total += {"*": left + right + left * right, ":": left * right}.get(node.operator.symbol, left + right)
    if total > limits.FIXED_COLUMNS + 1:
        raise _too_many_terms_error()
    return total


def _too_many_terms_error(limit: int = limits.FIXED_COLUMNS) -> InputError:
    return InputError(
        f"The formula is too large to multiply out (the limit is {limit:,} terms). Use fewer predictors, or fewer"
        " interactions."
    )
