"""A spec's parts as JSON values, in which the user's rows and code appear as digests."""

import hashlib
import inspect
from contextlib import suppress
from functools import partial
from tokenize import TokenError
from typing import Any

import numpy as np
from pydantic import BaseModel

from priorzoo.priors import Prior
from priorzoo.priors.parse import parse
from priorzoo.simulations.spec.population.copulas import Copula
from priorzoo.simulations.spec.schema.distributions import Distribution, Sparse

_KEYS_OF_ROWS = ("file", "files")


def short_digest(content: bytes) -> str:
    """The first 16 hexadecimal digits of the SHA-256 digest."""
    return hashlib.sha256(content).hexdigest()[:16]


def as_json_value(value: Any) -> Any:
    """A part of a spec as JSON values."""
    match value:
        case BaseModel():
            given = value.model_fields_set.difference(_KEYS_OF_ROWS)
            return {key: as_json_value(item) for key, item in value if key in given}
        case dict():
            return {key: as_json_value(item) for key, item in value.items()}
        case list() | tuple():
            return [as_json_value(item) for item in value]
        case np.ndarray():
            return short_digest(np.round(value, 10).tobytes())
        case np.generic():
            return value.item()
        case str() | int() | float() | None:
            return value
        case Distribution():
            return [value.name, *map(float, value.values)]
        case Sparse():
            return [value.nonzero, value.size, value.at_random]
        case Copula():
            return as_json_value(value.identity)
        case Prior(function=None):
            return f"python:{value}" if value.holds_code else repr(value)
        case Prior():
            return as_json_value(value.function)
    return as_json_value(parse(value)) if hasattr(value, "owner") else f"python:{_code_digest(value)}"


def _code_digest(function: Any) -> str:
    """A function's name, with a digest of its source and of the plain values bound to it."""
    bound: list[Any] = []
    if isinstance(function, partial):
        function, bound = function.func, [*function.args, *function.keywords.values()]
    source = ""
    if code := getattr(function, "__code__", None):
        source = repr((code.co_code, code.co_names, [item for item in code.co_consts if not inspect.iscode(item)]))
    with suppress(OSError, TypeError, SyntaxError, TokenError):
        source = inspect.getsource(function)
    bound += [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    values = [value for value in bound if isinstance(value, str | int | float)]
    return f"{getattr(function, '__qualname__', type(function).__name__)}:{short_digest(f'{source}{values}'.encode())}"
