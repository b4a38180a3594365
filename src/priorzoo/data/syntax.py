"""The words of a formula: column names, quoted or bare, and the calls between operators."""

from __future__ import annotations

import keyword
import re
import unicodedata

from priorzoo.errors import InputError

QUOTED = r"`(?:[^`]|``)+`"
STRING = r"""'[^'\\\n]*'|"[^"\\\n]*\""""
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\w.])"
NAME = "\\w[\\w.\u0300-\u036f]*"
_BRACKETS = re.compile(rf"{QUOTED}|{STRING}|(?P<open>[(\[{{])|(?P<close>[)\]}}])")


def quote(column: str) -> str:
    """A column's name as a formula must write it: in backticks, unless it is a plain word."""
    plain = column.isidentifier() and re.fullmatch(NAME, column) and not keyword.iskeyword(column)
    return column if plain else "`" + column.replace("`", "``") + "`"


def unquote(word: str) -> str:
    """The column that a word of a formula names."""
    if word.startswith("`"):
        return word[1:-1].replace("``", "`")
    return word if word.isidentifier() else unicodedata.normalize("NFC", word)


def closing(formula: str, start: int) -> int:
    """The position just after the bracket that closes the one at `start`."""
    depth = 0
    for match in _BRACKETS.finditer(formula, start):
        depth += (match.lastgroup == "open") - (match.lastgroup == "close")
        if depth == 0:
            return match.end()
    raise InputError(f"The formula has a bracket that is never closed, at '{formula[start:][:40]}'. Close it.")
