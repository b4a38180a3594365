"""One variable of a formula, such as age or log(income + 1): checked, then computed without `eval`."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from priorzoo.data import limits, transforms
from priorzoo.data.design import INTERCEPT
from priorzoo.data.levels import Factor, Values, find_level
from priorzoo.data.syntax import NAME, NUMBER, QUOTED, STRING, quote, unquote
from priorzoo.errors import InputError, listing, unknown

_WORDS = re.compile(rf"{STRING}|{NUMBER}|{NAME}\s*(?:\(|=(?!=))|(?:True|False)\b(?!\.)|(?P<column>{QUOTED}|{NAME})")
_OPERATORS: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or},
}
State = dict[int, dict[str, Any]]
"""What each stateful transform learnt from the fitted rows, by its place in the expression."""


@dataclass(frozen=True)
class Expression:
    """A column, or arithmetic and transforms on columns."""

    label: str
    """The name in the results."""
    text: str
    """How a formula writes it."""
    columns: tuple[str, ...]
    tree: ast.expr | None = field(default=None, compare=False)
    """None for a column, alone or in C(). Its names are `_0_`, `_1_`...: positions in `columns`."""
    as_factor: bool = False

    @classmethod
    def of_column(cls, name: str) -> Expression:
        """A column by itself."""
        return cls(f"`{name}`" if name == INTERCEPT else name, quote(name), (name,))

    @classmethod
    def parse(cls, code: str) -> Expression:
        """Read a call, or the inside of braces, and refuse all that is not on the list."""
        if len(code) > limits.EXPRESSION_CHARACTERS:
            raise InputError(
                f"'{code[:40]}...' is longer than {limits.EXPRESSION_CHARACTERS:,} characters. "
                "Compute it as a column of the table."
            )
        columns: dict[str, int] = {}

        def alias(match: re.Match[str]) -> str:
            word = match["column"]
            return f" _{columns.setdefault(unquote(word), len(columns))}_ " if word else match[0]

        try:
            tree = ast.parse(" ".join(_WORDS.sub(alias, code).splitlines()).strip(), mode="eval").body
            if sum(isinstance(node, ast.expr) for node in ast.walk(tree)) > limits.EXPRESSION_PARTS:
                raise _refusal(code)
            _check(tree, code, outermost=True)
            canonical = ast.unparse(tree)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise _refusal(code) from None
        if not columns:
            raise InputError(f"'{code}' uses no column. Remove it from the formula.")
        names = tuple(columns)
        label = re.sub(rf"{STRING}|\b_(\d+)_\b", lambda m: quote(names[int(m[1])]) if m[1] else m[0], canonical)
        call = isinstance(tree, ast.Call)
        text = label if call else f"{{{label}}}"
        if isinstance(tree, ast.Call) and _function(tree) == "C":
            inner = tree.args[0]
            return cls(label, text, names, None if isinstance(inner, ast.Name) else inner, as_factor=True)
        return cls.of_column(names[0]) if isinstance(tree, ast.Name) else cls(label, text, names, tree)

    def evaluate(self, data: Mapping[str, Values], state: State) -> Values | transforms.Basis:
        """The value on each row. An empty `state` is filled in, and a filled one is used."""
        if self.tree is None:
            return data[self.columns[0]]
        with np.errstate(all="ignore"):
            return self._value(self.tree, data, state)

    def _value(self, node: ast.expr, data: Mapping[str, Values], state: State) -> Any:
        def number(operand: ast.expr) -> Any:
            value = self._value(operand, data, state)
            if not isinstance(value, Factor):
                return value
            if set(value.levels) <= {"False", "True"}:
                return value.spread([level == "True" for level in value.levels])
            raise InputError(
                f"'{self.label}' needs numbers, but it is given a factor with levels "
                f"{listing(value.levels, 4)}. Use the column by itself, or compare it with a level in quotes."
            )

        match node:
            case ast.Name(id=alias):
                return data[self.columns[int(alias.strip("_"))]]
            case ast.Constant(value=int() | float() as constant):
                # As floats, huge powers overflow at once where integers would take hours.
                return np.float64(constant)
            case ast.Compare(left=left, ops=[test], comparators=[ast.Constant(value=str(level))]):
                factor = self._value(left, data, state)
                if not isinstance(factor, Factor):
                    raise InputError(f"'{self.label}' compares numbers with text. Remove the quotes.")
                if (code := find_level(level, factor.levels)) is None:
                    raise unknown(f"level in {self.label}:", level, factor.levels)
                return _OPERATORS[type(test)](factor.codes, code).astype(np.float64)
            case ast.Compare(left=a, ops=[op], comparators=[b]) | ast.BinOp(left=a, op=op, right=b):
                first, second = number(a), number(b)
                result = _OPERATORS[type(op)](first, second)
                # A comparison would otherwise turn an undefined value into a plain 0.
                return np.where(np.isnan(first) | np.isnan(second), np.nan, result)
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](number(operand))
        assert isinstance(node, ast.Call)
        memory = state.setdefault(node.col_offset, {})
        return transforms.apply(_function(node), number(node.args[0]), _options(node), memory, self.label)


def _function(call: ast.Call) -> str:
    name = ast.unparse(call.func)
    bare = re.sub(r"^(np|numpy)\.", "", name)
    return bare if bare in transforms.ELEMENTWISE else name


def _options(call: ast.Call) -> dict[str, Any]:
    names = transforms.OPTIONS.get(_function(call), ())
    if len(call.args) - 1 > len(names):
        raise ValueError("too many arguments")
    given = [*zip(names, call.args[1:], strict=False), *((k.arg, k.value) for k in call.keywords)]
    return {str(name): ast.literal_eval(value) for name, value in given}


def _check(node: ast.expr, code: str, *, outermost: bool = False) -> None:
    match node:
        case ast.Name(id=alias) if re.fullmatch(r"_\d+_", alias):
            pass
        case ast.Constant(value=int() | float() as constant) if abs(constant) < 1e308:
            pass
        case ast.Compare(left=ast.Name(), ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant(str())]):
            pass
        case ast.BinOp(op=ast.BitXor()):
            raise InputError(f"In '{code}', write a power with ** and not with ^.")
        case ast.Compare(left=a, ops=[op], comparators=[b]) | ast.BinOp(left=a, op=op, right=b) if (
            type(op) in _OPERATORS
        ):
            _check(a, code)
            _check(b, code)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            _check(operand, code)
        case ast.Call(func=ast.Name() | ast.Attribute(value=ast.Name()), args=arguments):
            name = _function(node)
            transforms.check_name(name)
            if not arguments:
                raise _refusal(code)
            if name == "C" and (len(arguments) > 1 or node.keywords):
                raise InputError(f"In '{code}', C takes only a column. Set a baseline with --reference COL=LEVEL.")
            if name in transforms.OUTERMOST and not outermost:
                raise InputError(f"In '{code}', {name}() must be outermost. Move the arithmetic inside it.")
            try:
                options = _options(node)
            except (ValueError, TypeError):
                raise InputError(f"In '{code}', {name}() takes {transforms.usage(name)}.") from None
            transforms.check_options(name, options, code)
            _check(arguments[0], code)
            if name in transforms.OPTIONS and not re.search(r"\b_\d+_\b", ast.unparse(arguments[0])):
                raise InputError(f"In '{code}', {name}() needs a column as its first argument.")
        case _:
            raise _refusal(code)


def _refusal(code: str) -> InputError:
    return InputError(
        f"'{code}' is not allowed in a formula. Use only columns, numbers, operators and the transforms "
        f"{listing(transforms.NAMES, 20)}. Put a column name with spaces or symbols in `backticks`."
    )
