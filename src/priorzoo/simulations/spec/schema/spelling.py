"""Reading a spec as it was meant, after an editor, a web page or a habit has changed its spelling.

A function on values gives back whatever it cannot improve, for the spec's own checks to refuse with its key.
"""

import codecs
import math
import re
import sys
import tomllib
from contextlib import suppress
from typing import Any

import numpy as np

from priorzoo.errors import InputError
from priorzoo.models.families import find_family

_ODD_SPACES = dict.fromkeys([0xA0, 0x1680, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " ")
_INVISIBLE = dict.fromkeys([0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF], "")
_MINUSES = dict.fromkeys([0x2212, 0x2013], "-")
_PLAIN = _ODD_SPACES | _INVISIBLE | _MINUSES
_DOUBLE, _SINGLE = '"\u201c\u201d\u201e', "'\u2018\u2019"
_PIECES = re.compile(
    rf"""
    (?P<kept>
        \#[^\n]*
        | "{{3}}(?:\\.|[^\\])*?(?:"{{3,5}}|\Z) | '{{3}}.*?(?:'{{3,5}}|\Z)
        | "(?:\\.|[^"\\\n])*+" | '[^'\n]*+'
    )
    | [{_DOUBLE}](?P<double>[^{_DOUBLE}\n]*+)[{_DOUBLE}]
    | [{_SINGLE}](?P<single>[^{_SINGLE}\n]*+)[{_SINGLE}]
    | ["'][^\n]*
    | (?P<odd>[^\x00-\x7f])
    """,
    re.VERBOSE | re.DOTALL,
)
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def parse_toml(raw: bytes) -> dict[str, Any]:
    """The content of a TOML file. What strings hold is the user's, and is left as it is."""
    text = raw.decode(_encoding(raw)).replace("\r\n", "\n").replace("\r", "\n")
    return tomllib.loads(_PIECES.sub(_straightened, text))


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in raw[:2]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _straightened(piece: re.Match[str]) -> str:
    if piece["double"] is not None:
        return f'"{piece["double"]}"'
    if piece["single"] is not None:
        return f"'{piece['single']}'"
    return piece["odd"].translate(_PLAIN) if piece["odd"] else piece[0]


def keyword(value: Any) -> Any:
    """One of our own words, in lower case and with no space around it."""
    return value.translate(_PLAIN).strip().lower() if isinstance(value, str) else value


def family_name(value: Any) -> Any:
    """A family's own name, from any of its names."""
    if isinstance(value, str):
        with suppress(InputError):
            return find_family(keyword(value)).name
    return value


def structure_name(value: Any) -> Any:
    """A correlation structure's own name, from the usual ones."""
    if not isinstance(value, str):
        return value
    return {"ar(1)": "ar1", "exchangeable": "equal"}.get(keyword(value), keyword(value))


def boolean(value: Any) -> Any:
    """True or false, quoted or not."""
    return {"true": True, "false": False}.get(keyword(value), value) if isinstance(value, str) else value


def number(value: Any) -> Any:
    """A number, from its quoted digits or a NumPy scalar."""
    if isinstance(value, np.integer | np.floating):
        return value.item()
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return math.inf if value > 0 else -math.inf
    if isinstance(value, str) and len(value) < 100 and _DECIMAL.fullmatch(text := keyword(value)):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    return value


def numbers(value: Any) -> Any:
    """`number`, through any lists."""
    return [numbers(item) for item in value] if isinstance(value, list) else number(value)


def whole_number(value: Any) -> Any:
    """A whole number, also from 1e3 or "1000". A float past 2**53 may not be the number that was typed."""
    value = number(value)
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53 else value
