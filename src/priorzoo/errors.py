"""The one error and the one warning that priorzoo raises on purpose."""

import difflib
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import cast

from priorzoo.messages import Message


class InputError(ValueError):
    """The data, formula, prior, spec or option cannot be used. The message names the cause and the remedy.

    Parameters
    ----------
    text : str
        What is wrong, and what to do about it.

    Examples
    --------
    >>> import priorzoo as pz
    >>> try:
    ...     pz.fit("species ~ area", pz.example("fish"), family="poison")
    ... except pz.InputError as error:
    ...     print(error)
    Unknown family 'poison'. Did you mean 'poisson'? ...
    """

    def __init__(self, *text: object) -> None:
        super().__init__(*(Message(part) if isinstance(part, str) else part for part in text))


class PriorzooWarning(UserWarning):
    """A result needs care: dropped rows, separation, chains that have not converged.

    A result also keeps its warnings, in `warnings`. Each is a string with a `code` and a `severity`.

    Attributes
    ----------
    code : str
        Such as "separation". It is stable, and `silence` takes it.
    severity : str
        "note", "caution" or "blocking".

    Examples
    --------
    >>> import warnings
    >>> import priorzoo as pz
    >>> with warnings.catch_warnings(action="ignore", category=pz.PriorzooWarning):
    ...     fit = pz.fit("y ~ x", {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}, method="map")
    >>> fit.warnings[0]
    'There is complete separation: ...'
    """

    def __init__(self, *text: object) -> None:
        super().__init__(*text)
        alert = text[0] if text else None
        self.code: str = getattr(alert, "code", "unclassified")
        self.severity: str = getattr(alert, "severity", "caution")


def message_of(error: BaseException) -> Message:
    """An error's text, with its options as data. To quote it in another message, use its `marked`."""
    given = error.args[0] if len(error.args) == 1 else None
    return given if isinstance(given, Message) else Message(str(error))


@contextmanager
def ignoring(category: type[Warning] = Warning) -> Iterator[None]:
    """Ignore these warnings, in this thread alone.

    `warnings.catch_warnings` swaps the whole process's filters, so threads that overlap put back each other's, and
    one's "ignore" stays for good. This adds one filter, which matches nothing in another thread or once it has ended.
    """
    owner = [threading.get_ident()]

    class Here(type):
        def __subclasscheck__(cls, raised: type) -> bool:
            return threading.get_ident() in owner and issubclass(raised, category)

    entry, filters = ("ignore", None, Here("Ignored", (Warning,), {}), None, 0), cast(list[object], warnings.filters)
    filters.insert(0, entry)
    try:
        yield
    finally:
        owner.clear()
        for held in (filters, cast(list[object], warnings.filters)):  # A library may have copied the list meanwhile.
            with suppress(ValueError):
                held.remove(entry)


def percent(level: float) -> str:
    """An interval's probability, as in '95%' or '99.5%'."""
    return f"{100 * level:.10g}%"


def counted(count: int, noun: str) -> str:
    """As in '1 fit' and '2,000 fits'."""
    return f"1 {noun}" if count == 1 else f"{count:,} {plural(noun)}"


def plural(noun: str) -> str:
    """As in 'days', 'cities' and 'branches'."""
    if re.search("[^aeiou]y$", noun):
        return f"{noun[:-1]}ies"
    return f"{noun}es" if noun.endswith(("ch", "sh", "ss")) else f"{noun}s"


def singular(noun: str) -> str:
    """'visitor' for 'visitors'. What is no plural stays as it is."""
    if not re.search("[A-Za-z]{4}$", noun):
        return noun
    if noun.endswith("ies"):
        return f"{noun[:-3]}y"
    if noun.endswith(("ches", "shes", "sses")):
        return noun[:-2]
    return noun[:-1] if re.search(r"[a-hj-rtv-z]s$", noun) else noun


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names with commas, and count those past the first `most`."""
    texts = [str(name) for name in names]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    by_folded = {str(option).casefold(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1, cutoff=0.55)
    hint = f" Did you mean '{by_folded[nearest[0]]}'?" if nearest else ""
    choices = f" Choose from: {listing(by_folded.values(), 20)}." if by_folded else ""
    return InputError(f"Unknown {kind} '{name}'.{hint}{choices}")
