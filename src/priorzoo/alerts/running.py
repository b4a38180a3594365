"""Running the registry's checks on a result."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pkgutil import resolve_name

from priorzoo.alerts.alert import Alert
from priorzoo.alerts.registry import REGISTRY, Stage


def run_checks(stage: Stage, *subject: object, two_parts: bool = False) -> Iterator[Alert]:
    """The warnings of each of a stage's checks in turn. `Stage` says what the subject is.

    With `two_parts`, only those run that can judge a fit whose zeros have a formula.
    """
    for check in _functions(stage, two_parts):
        yield from check(*subject)


@cache
def _functions(stage: Stage, two_parts: bool) -> list[Callable[..., Iterable[Alert]]]:
    """Checks import the results that they judge, so they are named in the registry and loaded on first use."""
    checks = (check for check in REGISTRY[stage] if check.two_parts or not two_parts)
    names = dict.fromkeys(check.function for check in checks if check.function)
    return [resolve_name(f"priorzoo.checks.{name}") for name in names]
