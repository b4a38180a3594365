"""The one error and the one warning that priorzoo raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable
from pathlib import Path


class InputError(ValueError):
    """The data, formula, prior, spec or option cannot be used. The message names cause and remedy."""


class PriorzooWarning(UserWarning):
    """A result needs care: dropped rows, separation, chains that have not converged."""


def warn(messages: Iterable[str]) -> None:
    """Raise warnings at the line of the user's code that called the package."""
    for message in messages:
        warnings.warn(message, PriorzooWarning, skip_file_prefixes=(str(Path(__file__).parent),))


def percent(level: float) -> str:
    """An interval's probability, as in '95%' or '99.5%'."""
    return f"{100 * level:.10g}%"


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
