"""From a spec such as `student(df=3, variance=6.25)` to a prior. A spec is parsed, never evaluated."""

import ast
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from priorzoo.errors import InputError, unknown
from priorzoo.messages import option
from priorzoo.priors.base import Prior
from priorzoo.priors.by_term import ByTerm
from priorzoo.priors.custom import Custom
from priorzoo.priors.fixed.learned import Learned
from priorzoo.priors.fixed.mixture import Mixture
from priorzoo.priors.registry import POSITIVE, PRIORS

FIRTH = f"Firth's estimator is {option('prior', 'jeffreys')} with {option('method', 'map')}."
_EXAMPLE = "Write a name with optional settings, such as normal(mean=0, variance=3.125)."
_BOOLEANS = {"true": True, "false": False}


def parse(spec: Any) -> Prior:
    """The prior that a spec names. A prior passes through, a dictionary goes by term, and PyMC's are wrapped."""
    if isinstance(spec, Prior):
        return spec
    if isinstance(spec, Mapping):
        return ByTerm.of({str(name): parse(prior) for name, prior in spec.items()})
    if hasattr(spec, "owner") or callable(spec):
        return Custom.of(spec)
    if not isinstance(spec, str):
        raise InputError(f"A {type(spec).__name__} is no prior. {_EXAMPLE}")
    spec = spec.strip()
    try:
        node = ast.parse(spec, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"Cannot read the prior '{spec[:80]}'. {_EXAMPLE}") from None
    if isinstance(node, ast.Dict) and all(map(_is_text, [*node.keys, *node.values])):
        return parse(ast.literal_eval(node))
    return _parse_prior(node, spec)


def _parse_prior(node: ast.expr, spec: str) -> Prior:
    match node:
        case ast.Name(id=name):
            return create_prior(name, {})
        case ast.Call(func=ast.Name(id=name), args=unnamed, keywords=keywords):
            values = [(str(keyword.arg), keyword.value) for keyword in keywords]
            if unnamed and name.lower() != Mixture.name:
                raise InputError(f"The prior '{spec[:80]}' has a setting with no name. {_EXAMPLE}")
            if unnamed:
                values.append(("components", ast.List(unnamed)))
            if len(dict(values)) < len(values):
                raise InputError(f"The prior '{spec[:80]}' gives a setting twice.")
            return create_prior(name, {key: _parse_setting(key, value, spec) for key, value in values})
    raise InputError(f"Cannot read the prior '{spec[:80]}'. {_EXAMPLE}")


def _parse_setting(key: str, node: ast.expr, spec: str) -> Any:
    return _parse_components(node, spec) if key == "components" else _parse_value(node, spec)


def _parse_components(node: ast.expr, spec: str) -> list[Prior]:
    """A mixture's components, which may be in brackets or in quotes."""
    match node:
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [prior for item in items for prior in _parse_components(item, spec)]
        case ast.Constant(value=str() as text):
            return [parse(text)]
        case ast.Name() | ast.Call():
            return [_parse_prior(node, spec)]
    raise InputError(
        f"A mixture's components are priors, not '{str(ast.get_source_segment(spec, node))[:60]}'. Name its weights, as"
        " in weights=[0.8, 0.2]."
    )


def _is_text(node: ast.expr | None) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def create_prior(name: str, settings: Mapping[str, Any]) -> Prior:
    """The prior of this name, with these settings."""
    classes = PRIORS | POSITIVE | {Learned.name: Learned}
    if name.lower() == "firth":
        raise InputError(FIRTH)
    if name.lower() not in classes:
        raise unknown("prior", name, classes)
    prior_class = classes[name.lower()]
    known = [field.name for field in fields(prior_class)]
    for key in settings:
        if key not in known:
            raise unknown(f"setting of prior {prior_class.name}:", key, known)
    return prior_class(**settings)


def with_settings(spec: Any, settings: Mapping[str, Any]) -> Prior:
    """The prior that a spec names, with further settings, which replace its own."""
    prior = parse(spec)
    if not settings:
        return prior
    if not isinstance(spec, str):
        raise InputError(f'the settings {", ".join(settings)} need a prior\'s name, such as prior = "normal".')
    # Keep what the spec's text set, and drop what the prior filled in by default.
    text = spec.replace(" ", "")
    written = {field.name: getattr(prior, field.name) for field in fields(prior) if f"{field.name}=" in text}
    if isinstance(prior, Mixture):  # Its components have no keyword, and are flattened along with the weights.
        written = {"components": prior.components}
    return create_prior(prior.name, written | dict(settings))


def _parse_value(node: ast.expr, spec: str) -> Any:
    match node:
        case ast.Constant(value=int() as n) | ast.UnaryOp(operand=ast.Constant(value=int() as n)) if n > 1e308:
            raise InputError("A prior's setting has over 300 digits. Write a smaller number.")
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=ast.Constant(value=int() | float() as size)):
            return -size if isinstance(sign, ast.USub) else size
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return tuple(_parse_value(item, spec) for item in items)
        case ast.Name(id=word) if word in _BOOLEANS:
            return _BOOLEANS[word]
    raise InputError(
        f"A prior's settings are numbers or lists of numbers, not '{str(ast.get_source_segment(spec, node))[:60]}'."
    )
