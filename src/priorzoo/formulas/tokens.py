"""The words of a formula: column names, quoted or bare, and the calls between operators."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

from priorzoo.errors import InputError

QUOTED = r"`(?:[^`]|``)+`"
_ESCAPE = r"""\\[\\'"nrtxuU]"""
STRING = rf"""'(?:[^'\\\n]|{_ESCAPE})*+'|"(?:[^"\\\n]|{_ESCAPE})*+["]"""
# Digits are never given back, or a long run of them would take quadratic time.
NUMBER = r"(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d++)?(?![\w.])"
_BRACKETS = re.compile(rf"{QUOTED}|{STRING}|{_ESCAPE}|(?P<open>[(\[{{])|(?P<close>[)\]}}])")


def unquote(word: str) -> str:
    """The column that a word of a formula names."""
    if word.startswith("`"):
        return word[1:-1].replace("``", "`")
    return word if word.isidentifier() else unicodedata.normalize("NFC", word)


def closing_bracket(formula: str, start: int) -> int:
    """The position just after the bracket that closes the one at `start`."""
    depth = 0
    for match in _BRACKETS.finditer(formula, start):
        depth += (match.lastgroup == "open") - (match.lastgroup == "close")
        if depth == 0:
            return match.end()
    raise InputError(f"The formula has a bracket that is never closed, at '{formula[start:][:40]}'. Close it.")


def split_outside(text: str, separator: str) -> list[str]:
    """Split at each separator that is outside all brackets and quotes."""
    parts = []
    depth = start = 0
    for match in re.finditer(rf"{_BRACKETS.pattern}|(?P<separator>{re.escape(separator)})", text):
        depth += (match.lastgroup == "open") - (match.lastgroup == "close")
        if match.lastgroup == "separator" and depth == 0:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


def literal_value(node: ast.expr) -> Any:
    """The plain value that an option spells, in Python or as R's TRUE and c(1, 2). Anything else is a ValueError."""
    match node:
        case ast.Name(id="TRUE" | "T" | "FALSE" | "F" as word):
            return word.startswith("T")
        case ast.List(elts=items) | ast.Tuple(elts=items) | ast.Call(func=ast.Name(id="c"), args=items, keywords=[]):
            return [literal_value(item) for item in items]
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant(value=int() | float())):
            return ast.literal_eval(node)
    raise ValueError("not a plain value")


def named_arguments(arguments: Sequence[ast.expr], call: ast.Call, names: Sequence[str]) -> dict[str, ast.expr]:
    """A call's keywords, and `arguments` under `names`. Too many, or one given twice, is a ValueError."""
    given = dict(zip(names, arguments, strict=False)) | {str(word.arg): word.value for word in call.keywords}
    if len(given) < len(arguments) + len(call.keywords):
        raise ValueError("too many arguments")
    return given
