"""One variable of a formula, such as age or log(income + 1): checked, then computed without `eval`."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from priorzoo.data import limits
from priorzoo.data.levels import Factor, Values, find_level
from priorzoo.data.quoting import NAME, quote
from priorzoo.errors import InputError, listing, unknown
from priorzoo.formulas.design import INTERCEPT
from priorzoo.formulas.rows import Mask, RowError, Rows
from priorzoo.formulas.tokens import NUMBER, QUOTED, STRING, literal_value, named_arguments, unquote
from priorzoo.formulas.transforms import registry
from priorzoo.formulas.transforms.contrasts import FACTOR_CALLS, Contrast, read_contrast

_WORDS = re.compile(rf"{STRING}|{NUMBER}|{NAME}\s*(?:\(|=(?!=))|(?:True|False)\b(?!\.)|(?P<column>{QUOTED}|{NAME})")
_OPERATORS: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power},
    **{ast.FloorDiv: np.floor_divide, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or},
}
_R_NAMES = {"as.factor": "as_factor", "Boundary.knots": "Boundary_knots"}
"""R's names that Python cannot parse, and their stand-ins."""
BRACKET_COMPARISONS = "Put each comparison beside & or | in brackets, as in I((age > 40) & (years < 2))."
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
    is_offset: bool = False
    contrast: Contrast = field(default_factory=Contrast, compare=False)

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
        try:
            tree, names = _syntax_tree(code)
            inner, contrast = _unwrap_factor(tree, code)
            is_offset = isinstance(tree, ast.Call) and _function_name(tree) == "offset"
            if is_offset:
                inner = _only_argument(tree, code)
            _check_node(inner, code, outermost=inner is tree)
            label = _unparse(tree, names)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise _not_allowed(code) from None
        if not names:
            raise InputError(f"'{code}' uses no column. Remove it from the formula.")
        if contrast is not None:
            computed = None if isinstance(inner, ast.Name) else inner
            return cls(label, label, names, computed, as_factor=True, contrast=contrast)
        if isinstance(tree, ast.Name):
            return cls.of_column(names[0])
        text = label if isinstance(tree, ast.Call) else f"{{{label}}}"
        return cls(label, text, names, inner, is_offset=is_offset)

    @property
    def column(self) -> str | None:
        """The column's name, if this is one column, alone or in C(), and nothing is computed."""
        return self.columns[0] if self.tree is None else None

    @property
    def source_name(self) -> str:
        """The column's name or, if something is computed, the label."""
        return self.label if self.column is None else self.column

    @property
    def operand(self) -> str:
        """How to write it inside another expression."""
        return f"({self.label})" if self.text.startswith("{") else self.text

    @property
    def compares_a_condition(self) -> bool:
        """Whether a comparison takes the result of & or |, as Python reads `a > 0 & b`, though R does not."""
        comparisons = [node for node in ast.walk(self.tree) if isinstance(node, ast.Compare)] if self.tree else []
        sides = (side for node in comparisons for side in (node.left, *node.comparators))
        return any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in sides)

    @property
    def depends_on_other_rows(self) -> bool:
        """Whether it holds a transform, such as center, that learns from the rows."""
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)] if self.tree else []
        return any(_function_name(call) in registry.OPTIONS for call in calls)

    @property
    def has_steps(self) -> bool:
        """Whether it compares, rounds or takes a remainder, so that it may jump as its columns change."""
        return self.tree is not None and any(
            isinstance(node, ast.Compare | ast.FloorDiv | ast.Mod | ast.BitAnd | ast.BitOr)
            or (isinstance(node, ast.Call) and _function_name(node) == "round")
            for node in ast.walk(self.tree)
        )

    def before_subtracting(self, other: Expression) -> str | None:
        """The text of n, if this is n - `other`."""
        match self.tree:
            case ast.BinOp(left, ast.Sub(), right) | ast.Call(ast.Name("I"), [ast.BinOp(left, ast.Sub(), right)]):
                if _unparse(right, self.columns) == other.text:
                    return _unparse(left, self.columns)
        return None

    def evaluate(self, rows: Rows, state: State) -> Values | registry.Basis:
        """The value on each row. An empty `state` is filled in, and a filled one is used."""
        if self.tree is None:
            return rows.columns[self.columns[0]]
        with np.errstate(all="ignore"):
            return self._evaluate_node(self.tree, rows, state)

    def require_finite(self, finite: Mask, rows: Rows) -> None:
        """Refuse the rows on which it has no finite value."""
        if finite.all():
            return
        row = int(finite.argmin())
        if self.column is not None:
            cause = f"Column '{self.column}' is infinite on {rows.label(row)}."
            raise RowError(cause, "Correct that cell, or remove the row.", ~finite)
        cells = {name: rows.cell(name, row) for name in self.columns}
        where = listing(f"{name} is {cell}" for name, cell in cells.items())
        remedy = "Correct that row, or change the term."
        # In an offset, log1p() would quietly give every row the wrong exposure.
        if not self.is_offset and any(f"log({quote(n)})" in self.label for n in cells if cells[n] == "0"):
            remedy += " For a column with zeros, use log1p()."
        raise RowError(f"'{self.label}' is not a finite number on {rows.label(row)}, where {where}.", remedy, ~finite)

    def _evaluate_node(self, node: ast.expr, rows: Rows, state: State) -> Any:
        """Evaluate one node of the checked tree."""

        def number(operand: ast.expr) -> Any:
            value = self._evaluate_node(operand, rows, state)
            if not isinstance(value, Factor):
                return value
            if set(value.levels) <= {"False", "True"}:
                return value.map_levels([level == "True" for level in value.levels])
            raise InputError(
                f"'{self.label}' needs numbers, but it is given a factor with levels "
                f"{listing(value.levels, 4)}. Use the column by itself, or compare it with a level in quotes."
            )

        match node:
            case ast.Name(id=alias):
                return rows.columns[self.columns[int(alias.strip("_"))]]
            case ast.Constant(value=int() | float() as constant):
                # As floats, huge powers overflow at once where integers would take hours.
                return np.float64(constant)
            case ast.Compare(left=left, ops=[test], comparators=[ast.Constant(value=str(level))]):
                factor = self._evaluate_node(left, rows, state)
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
        name, x = _function_name(node), number(node.args[0])
        if name == "I":
            return x
        if name in registry.ELEMENTWISE:
            return registry.ELEMENTWISE[name](x)
        # One bad row would spoil a centre or a knot, and so every row.
        self.require_finite(np.isfinite(x), rows)
        own_state = state.setdefault(node.col_offset, {})
        return registry.apply(name, x, _call_options(node), own_state, self.label, rows)


def _syntax_tree(code: str) -> tuple[ast.expr, tuple[str, ...]]:
    """The tree, with `_0_`, `_1_`... for the columns, and those columns."""
    words: list[str] = []

    def alias(match: re.Match[str]) -> str:
        if not match["column"]:
            name = match[0].rstrip("(=").rstrip()
            return match[0].replace(name, _R_NAMES.get(name, name))
        words.append(match["column"])
        return f" _{len(words) - 1}_ "

    aliased = _WORDS.sub(alias, code)
    # Python would take this for part of a text whose words have just been replaced.
    if "\\" in re.sub(STRING, "", aliased):
        raise InputError(f"'{code}' has a backslash out of place. In a level's name, write it twice.")
    tree = ast.parse(" ".join(aliased.splitlines()).strip(), mode="eval").body
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.expr)]
    if len(nodes) > limits.EXPRESSION_PARTS:
        raise _not_allowed(code)
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = {part for call in calls for part in ast.walk(call.func)}
    # Past a call's first argument, a word such as Sum or TRUE is an option and not a column.
    options = {part for call in calls for option in (*call.args[1:], *call.keywords) for part in ast.walk(option)}
    columns: dict[str, int] = {}
    names = [node for node in nodes if isinstance(node, ast.Name) and node not in functions]
    for node in sorted(names, key=lambda node: node.col_offset):
        if not re.fullmatch(r"_\d+_", node.id) or int(node.id.strip("_")) >= len(words):
            raise _not_allowed(code)
        word = words[int(node.id.strip("_"))]
        node.id = word if node in options else f"_{columns.setdefault(unquote(word), len(columns))}_"
    return tree, tuple(columns)


def _unparse(node: ast.expr, columns: Sequence[str]) -> str:
    """The standard spelling of a checked tree."""
    r_names = {stand_in: name for name, stand_in in _R_NAMES.items()}

    def restore(match: re.Match[str]) -> str:
        return quote(columns[int(match[1])]) if match[1] else r_names.get(match[0], match[0])

    return re.sub(rf"{STRING}|\b_(\d+)_\b|\w+", restore, ast.unparse(node))


def _unwrap_factor(node: ast.expr, code: str) -> tuple[ast.expr, Contrast | None]:
    """What is inside C(), factor() and relevel(), and the coding that they ask for."""
    if not (isinstance(node, ast.Call) and node.args and _function_name(node) in FACTOR_CALLS):
        return node, None
    inner, contrast = _unwrap_factor(node.args[0], code)
    return inner, read_contrast(_function_name(node), node, contrast or Contrast(), code)


def _only_argument(call: ast.expr, code: str) -> ast.expr:
    match call:
        case ast.Call(args=[argument], keywords=[]):
            return argument
    raise InputError(f"In '{code}', offset() takes one argument, as in offset(log(months)).")


def _function_name(call: ast.Call) -> str:
    """The name of the function called, without any np. before it."""
    name = ast.unparse(call.func)
    bare = re.sub(r"^(np|numpy)\.", "", name)
    return bare if bare in registry.ELEMENTWISE else name


def _call_options(call: ast.Call) -> dict[str, Any]:
    given = named_arguments(call.args[1:], call, registry.OPTIONS.get(_function_name(call), ()))
    return {name: literal_value(value) for name, value in given.items()}


def _check_node(node: ast.expr, code: str, *, outermost: bool = False) -> None:
    """Refuse any node that is not a column, a number, a listed operator or a listed call."""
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
            _check_node(a, code)
            _check_node(b, code)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=operand):
            _check_node(operand, code)
        case ast.Call(func=ast.Name() | ast.Attribute(value=ast.Name()), args=arguments):
            name = _function_name(node)
            if not arguments:
                raise _not_allowed(code)
            if name == "offset":
                raise InputError(f"In '{code}', offset() must be a term by itself. Move the arithmetic inside it.")
            if name in FACTOR_CALLS or (name in registry.BASES and not outermost):
                name = name.replace("_", ".")
                raise InputError(f"In '{code}', {name}() must be outermost. Move the arithmetic inside it.")
            registry.check_name(name)
            try:
                options = _call_options(node)
            except (ValueError, TypeError):
                raise InputError(f"In '{code}', {name}() takes {registry.usage(name)}.") from None
            registry.check_options(name, options, code)
            _check_node(arguments[0], code)
            if name in registry.OPTIONS and not re.search(r"\b_\d+_\b", ast.unparse(arguments[0])):
                raise InputError(f"In '{code}', {name}() needs a column as its first argument.")
        case _:
            raise _not_allowed(code)


def _not_allowed(code: str) -> InputError:
    if re.search("[&|]", code) and re.search("[<>=]", code):
        return InputError(f"'{code}' is not allowed in a formula. {BRACKET_COMPARISONS}")
    return InputError(
        f"'{code}' is not allowed in a formula. Use only columns, numbers, operators and the transforms "
        f"{listing(registry.NAMES, 20)}. Put a column name with spaces or symbols in `backticks`."
    )
