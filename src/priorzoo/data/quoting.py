"""A column's name as a formula writes it."""

import keyword
import re

NAME = "\\w[\\w.\u0300-\u036f]*"


def quote(column: str) -> str:
    """A column's name as a formula must write it: in backticks, unless it is a plain word."""
    plain = column.isidentifier() and re.fullmatch(NAME, column) and not keyword.iskeyword(column)
    return column if plain else "`" + column.replace("`", "``") + "`"
