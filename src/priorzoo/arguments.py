"""Refusing an argument of the wrong type by name, before it fails somewhere deep with Python's own message."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from functools import cache, wraps
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Union, cast, get_args, get_origin

import numpy as np

from priorzoo.errors import InputError

_KINDS: dict[Any, tuple[Any, str]] = {
    NoneType: (NoneType, "None"),
    str: (str, "text"),
    bool: (bool | np.bool_ | Integral, "True or False"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    Path: (os.PathLike, "a path"),
    Mapping: (Mapping, "a dictionary"),
    Iterable: (Iterable, "a list"),
    Callable: (Callable, "a function"),
}
"""For each annotation that is checked: what it accepts, and its name in a message."""


def checked[F: Callable[..., Any]](function: F) -> F:
    """Check a public function's arguments against its annotations. Those outside `_KINDS` accept anything."""
    signature = inspect.signature(function)
    positional = [name for name, one in signature.parameters.items() if one.kind is one.POSITIONAL_OR_KEYWORD]

    @cache
    def annotation(name: str) -> Any:
        written = signature.parameters[name].annotation
        return eval(written, function.__globals__) if isinstance(written, str) else written

    @wraps(function)
    def call(*values: Any, **named: Any) -> Any:
        for name, value in (*zip(positional, values, strict=False), *named.items()):
            if name in signature.parameters and not _fits(value, annotation(name)):
                raise InputError(f"{name} must be {_wanted(annotation(name))}, not {_shown(value)}.")
        return function(*values, **named)

    return cast(F, call)


def _choices(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def _fits(value: Any, annotation: Any) -> bool:
    for choice in _choices(annotation):
        kind = get_origin(choice) or choice
        if kind not in _KINDS:
            return True
        if not isinstance(value, _KINDS[kind][0]):
            continue
        # Only a list or the like is looked into, since looking would use a generator up.
        if kind is Iterable and get_args(choice) and isinstance(value, list | tuple | set | str):
            if all(_fits(item, get_args(choice)[0]) for item in value):
                return True
            continue
        return True
    return False


def _wanted(annotation: Any) -> str:
    words = []
    for choice in _choices(annotation):
        kind = get_origin(choice) or choice
        if kind is Iterable and get_args(choice) in ((str,), (float,)):
            words.append("a list of names" if get_args(choice) == (str,) else "a list of numbers")
        elif kind is not NoneType:
            words.append(_KINDS[kind][1])
    return " or ".join(words)


def _shown(value: Any) -> str:
    brief = isinstance(value, str | Real | list | tuple | None) and len(repr(value)) <= 60
    return repr(value) if brief else f"a {type(value).__name__}"


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """A setting that must be a whole number in a range."""
    if not isinstance(value, Integral) or isinstance(value, bool) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")
    return int(value)


def checked_level(level: object) -> float:
    """The probability of an interval."""
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise InputError(f"level is the intervals' probability, between 0 and 1, such as 0.9, not {level!r}.")
    return float(level)
