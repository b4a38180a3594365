"""A function of named parameters, such as exp(x1 - x2), and a hypothesis about one: parsed, and never run as code.

A name is written as a summary prints it, such as offer[T.free shipping] or sd(1|site), or else in backticks.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.data import limits
from priorzoo.data.quoting import NAME, quote
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.tokens import NUMBER, QUOTED, unquote

_WORD = re.compile(rf"{QUOTED}|{NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_DEEPEST_NESTING = 40
_OF_ONE: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs")},
    "logit": lambda p: np.log(p) - np.log1p(-p),
    "invlogit": lambda x: 1 / (1 + np.exp(-x)),
}
_OF_TWO: dict[str, Callable[..., Array]] = {"min": np.minimum, "max": np.maximum}
_FUNCTIONS = _OF_ONE | _OF_TWO
_OPERATIONS = _FUNCTIONS | {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_COMPARISONS = ("<", "<=", ">", ">=", "=", "==", "!=")


class Operation(NamedTuple):
    """An operator or a function, and what it is applied to."""

    name: str
    operands: tuple[Node, ...]


type Node = Operation | str | float
"""An operation, a parameter's name or a number."""


@dataclass(frozen=True)
class Quantity:
    """Arithmetic and functions on parameters."""

    tree: Node

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that it uses, in the order of their first use."""
        return tuple(dict.fromkeys(node for node in _walk(self.tree) if isinstance(node, str)))

    @property
    def is_linear(self) -> bool:
        """Whether it only adds up multiples of parameters, and constants."""
        for name, operands in self._operations:
            varying = [bool(Quantity(operand).names) for operand in operands]
            scales = (name == "*" and not all(varying)) or (name == "/" and not varying[1])
            if any(varying) and name not in ("+", "-") and not scales:
                return False
        return True

    @property
    def divisors(self) -> list[Quantity]:
        """All that it divides by, or raises to a negative constant."""
        found = []
        for name, operands in self._operations:
            last = Quantity(operands[-1])
            if name == "/":
                found.append(last)
            elif name == "^" and not last.names and last.evaluate({}) < 0:
                found.append(Quantity(operands[0]))
        return found

    @property
    def _operations(self) -> list[Operation]:
        return [node for node in _walk(self.tree) if isinstance(node, Operation)]

    def evaluate(self, values: Mapping[str, Array]) -> Array:
        """Its value, element by element. Where it has none, as for the log of -1, that is NaN or infinite."""
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)


class Hypothesis(NamedTuple):
    """One quantity, or a comparison of two, or one between two bounds."""

    sides: tuple[Quantity, ...]
    comparisons: tuple[str, ...]
    """What stands between each side and the next: <, <=, >, >=, = or !=."""

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters that any side uses."""
        return tuple(dict.fromkeys(name for side in self.sides for name in side.names))

    @property
    def quantity(self) -> Quantity:
        """What it is about: the one side that is no constant, or else the left side less the right."""
        varying = [side for side in self.sides if side.names]
        return varying[0] if len(varying) == 1 else Quantity(Operation("-", (varying[0].tree, varying[1].tree)))


def parse_quantity(text: str, names: Iterable[str]) -> Quantity:
    """Read a function of the parameters that have these `names`."""
    sides, comparisons = parse_hypothesis(text, names)
    if comparisons:
        raise InputError(f"'{text}' is a comparison, and a quantity is needed. Remove the {comparisons[0]}.")
    return sides[0]


def parse_hypothesis(text: str, names: Iterable[str]) -> Hypothesis:
    """Read a quantity, a comparison such as x1 > x2, or a range such as -0.1 < x1 < 0.1."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(f"'{text[:40]}...' is longer than {limits.EXPRESSION_CHARACTERS:,} characters. Shorten it.")
    spellings: dict[tuple[str, ...], list[str]] = {}
    for name in dict.fromkeys(names):
        spellings.setdefault(tuple(_WORD.findall(name)), []).append(name)
    found = _Parser(text, spellings).hypothesis()
    directions = {comparison[0] for comparison in found.comparisons}
    if len(found.comparisons) > 2 or (len(found.comparisons) == 2 and directions not in ({"<"}, {">"})):
        raise InputError(f"'{text}' has too many comparisons. Write one, or a range such as -0.1 < x < 0.1.")
    if len(found.sides) == 3 and (found.sides[0].names or found.sides[2].names):
        raise InputError(f"The bounds of a range must be numbers, unlike those of '{text}'. Write -0.1 < x < 0.1, say.")
    if not found.names:
        raise InputError(f"'{text}' uses no parameter. Choose from: {listing(_all_names(spellings), 20)}.")
    return found


def _all_names(spellings: Mapping[tuple[str, ...], list[str]]) -> list[str]:
    return [name for names in spellings.values() for name in names]


def _walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if isinstance(node, Operation):
            pending += reversed(node.operands)


def _evaluate(node: Node, values: Mapping[str, Array]) -> Array:
    if isinstance(node, Operation):
        return _OPERATIONS[node.name](*[_evaluate(operand, values) for operand in node.operands])
    return np.asarray(values[node] if isinstance(node, str) else node, dtype=float)


class _Parser:
    """Recursive descent. `spellings` holds the parameters' names by their words, so spaces do not matter.

    With `excluded`, it tries whether that parameter's name could also be read as arithmetic on the others.
    """

    def __init__(self, text: str, spellings: Mapping[tuple[str, ...], list[str]], excluded: str | None = None) -> None:
        self._text, self._spellings, self._excluded = text, spellings, excluded
        self._matches = list(_WORD.finditer(text))
        self._words = tuple(match[0] for match in self._matches)
        self._lengths = sorted({len(words) for words in spellings if words}, reverse=True)
        self._at = self._depth = self._parts = 0

    def hypothesis(self) -> Hypothesis:
        sides, comparisons = [Quantity(self._sum())], []
        while comparison := self._take(*_COMPARISONS):
            comparisons.append("=" if comparison == "==" else comparison)
            sides.append(Quantity(self._sum()))
        if self._at < len(self._words):
            raise self._expected("an operator")
        return Hypothesis(tuple(sides), tuple(comparisons))

    def _sum(self) -> Node:
        node = self._product()
        while operator := self._take("+", "-"):
            node = Operation(operator, (node, self._product()))
        return node

    def _product(self) -> Node:
        node = self._signed_power()
        while operator := self._take("*", "/"):
            node = Operation(operator, (node, self._signed_power()))
        return node

    def _signed_power(self) -> Node:
        """Every nesting and every operand passes through here, so the limits are kept here."""
        self._depth += 1
        self._parts += 2
        if self._depth > _DEEPEST_NESTING or self._parts > limits.EXPRESSION_PARTS:
            raise InputError(
                f"'{self._text[:40]}...' has more than {limits.EXPRESSION_PARTS} parts, or is nested more than"
                f" {_DEEPEST_NESTING} deep. Simplify it."
            )
        node: Node
        if sign := self._take("+", "-"):
            node = Operation(sign, (0.0, self._signed_power()))
        else:
            node = self._operand()
            if self._take("^", "**"):
                node = Operation("^", (node, self._signed_power()))
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        if (name := self._parameter()) is not None:
            return name
        if self._take("("):
            node = self._sum()
            self._require(")")
            return node
        word = self._word(self._at)
        if word in _FUNCTIONS and self._word(self._at + 1) == "(":
            return self._call(word)
        if re.fullmatch(NUMBER, word) or word == "pi":
            self._at += 1
            return math.pi if word == "pi" else float(word)
        if re.fullmatch(QUOTED, word):
            if unquote(word) not in _all_names(self._spellings):
                raise unknown("parameter", unquote(word), _all_names(self._spellings))
            self._at += 1
            return unquote(word)
        if re.fullmatch(NAME, word):
            raise self._unknown_name()
        raise self._expected("a parameter or a number")

    def _call(self, function: str) -> Operation:
        self._at += 2
        operands = [self._sum()]
        if function in _OF_TWO:
            self._require(",")
            operands.append(self._sum())
        self._require(")")
        return Operation(function, tuple(operands))

    def _parameter(self) -> str | None:
        """The longest name that is written here, if there is one."""
        for length in self._lengths:
            end = self._at + length
            if end > len(self._words) or self._word(end) in (":", "[", "("):
                continue
            names = [name for name in self._spellings.get(self._words[self._at : end], []) if name != self._excluded]
            if not names:
                continue
            written = self._written(end)
            if len(names) > 1 and written not in names:
                raise InputError(f"'{written}' could be any of {listing(map(quote, names))}. Write one of those.")
            name = written if written in names else names[0]
            if self._excluded is None and len(names) == 1:
                self._refuse_if_ambiguous(name)
            self._at = end
            return name
        return None

    def _refuse_if_ambiguous(self, name: str) -> None:
        """Beside a coefficient x, one that is named log(x) could as well be the log of the first."""
        if name.isidentifier():
            return
        try:
            _Parser(name, self._spellings, excluded=name).hypothesis()
        except InputError:
            return
        raise InputError(
            f"In '{self._text}', {name} is a parameter's name, and could also be computed. For that parameter, write"
            f" {quote(name)}. To compute it, put each name inside it in brackets of its own, as in log((x))."
        )

    def _unknown_name(self) -> InputError:
        """The error for a word that is no name, with all that seems to belong to it."""
        end, depth = self._at + 1, 0
        while word := self._word(end):
            if not depth and word not in ("(", "[", ":") and self._word(end - 1) != ":":
                break
            depth += (word in ("(", "[")) - (word in (")", "]"))
            end += 1
        written = self._written(end)
        if self._excluded is not None:  # Nobody reads this error, and the search for the nearest name is slow.
            return InputError(written)
        names, parts = _all_names(self._spellings), sorted(written.split(":"))
        if reordered := [name for name in names if sorted(name.split(":")) == parts]:
            return InputError(f"This model writes '{written}' as '{reordered[0]}'. Use that.")
        error = unknown("parameter", written, names)
        if self._word(self._at + 1) == "(":
            return InputError(f"{error} The functions are {listing(_FUNCTIONS, 20)}.")
        return error

    def _word(self, position: int) -> str:
        return self._words[position] if position < len(self._words) else ""

    def _written(self, end: int) -> str:
        """The text from the current word up to the one at `end`."""
        return self._text[self._matches[self._at].start() : self._matches[end - 1].end()]

    def _take(self, *words: str) -> str | None:
        word = self._word(self._at)
        if word not in words:
            return None
        self._at += 1
        return word

    def _require(self, word: str) -> None:
        if not self._take(word):
            raise self._expected(f"'{word}'")

    def _expected(self, what: str) -> InputError:
        place = f"before '{self._written(len(self._words))[:40]}'" if self._word(self._at) else "at its end"
        return InputError(
            f"'{self._text}' needs {what} {place}. Use parameters, numbers, brackets, + - * / ^ and the functions"
            f" {listing(_FUNCTIONS, 20)}."
        )
