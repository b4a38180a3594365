"""Figures as someone with no statistics reads them: percentages with their sign, and never an exponent."""

import math
from dataclasses import dataclass

from priorzoo.errors import singular


def format_number(value: float, digits: int = 3, *, signed: bool = False) -> str:
    """Write a number to significant digits, or whole if that has more. A missing or infinite one is left empty."""
    if not math.isfinite(value):
        return ""
    decimals = min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 12) if value else 0
    text = f"{value:{'+' if signed and value else ''},.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals and digits > 6 else text


def percentage(share: float, digits: int = 3, *, signed: bool = False) -> str:
    """0.125 as 12.5%."""
    return f"{format_number(100 * share, digits, signed=signed)}%" if math.isfinite(share) else ""


def chance(value: float) -> str:
    """A probability from draws, which never claims certainty."""
    if math.isnan(value):
        return ""
    if value > 0.999:
        return "over 99.9%"
    if value < 0.001:
        return "under 0.1%"
    return f"{value:.0%}" if 0.1 <= value <= 0.9 else f"{value:.1%}"


def format_rough_count(count: float) -> str:
    """A count, rounded up to two digits."""
    step = 10 ** max(math.floor(math.log10(max(count, 1))) - 1, 0)
    return f"{math.ceil(count / step) * step:,}"


@dataclass(frozen=True)
class MetricFormat:
    """How a response's means and their differences are written."""

    response: str
    is_rate: bool
    per: str | None = "contact"
    """What a mean is for. None where the response's own name says that."""

    @property
    def subject(self) -> str:
        """The mean, in words."""
        if self.per is None:
            return self.response
        return f"the {singular(self.response)} rate" if self.is_rate else f"{self.response} per {self.per}"

    @property
    def unit(self) -> str:
        """The unit of a difference, in words."""
        if self.is_rate:
            return "percentage points"
        return f"in {self.subject}"

    def mean(self, value: float) -> str:
        """Write a mean, as in 4.20% or 1.42."""
        return percentage(value) if self.is_rate else format_number(value)

    def pair(self, first: float, second: float) -> tuple[str, str]:
        """Two means, with the digits that it takes to tell them apart."""
        write = percentage if self.is_rate else format_number
        digits = next((digits for digits in range(3, 6) if write(first, digits) != write(second, digits)), 3)
        return write(first, digits), write(second, digits)

    def gap(self, value: float, *, signed: bool = True, like: float | None = None) -> str:
        """A difference, without its unit. It has no more decimals than three digits of the one that it is `like`."""
        factor = 100 if self.is_rate else 1
        if not math.isfinite(value):
            return ""
        reference = abs(factor * (like or value))
        decimals = min(max(2 - math.floor(math.log10(reference)), 0), 12) if reference else 0
        rounded = round(factor * value, decimals) + 0.0
        return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}"

    def interval(self, lower: float, upper: float, like: float | None = None) -> str:
        """Write the bounds of a difference's interval."""
        like = like or max(abs(lower), abs(upper))
        return f"{self.gap(lower, like=like)} to {self.gap(upper, like=like)}" if math.isfinite(upper - lower) else ""
