"""Find the group terms, such as (1 | g), in the text to the right of a formula's ~."""

import re
from typing import NamedTuple

from priorzoo.errors import InputError
from priorzoo.formulas.tokens import closing_bracket, split_outside


class GroupTermText(NamedTuple):
    """The two sides of a group term, as text."""

    effects: str
    factors: str
    independent: bool
    """Whether it has a double bar."""


def split_group_terms(side: str) -> tuple[str, list[GroupTermText]]:
    """The side without the group terms that are added to it, and those terms."""
    if "|" not in side:
        return side, []
    kept, found = [], []
    for part in split_outside(side, "+"):
        text = part.strip()
        end = closing_bracket(text, 0) if text.startswith("(") else 0
        inside, rest = text[1 : end - 1] if end else "", text[end:]
        pieces = [piece.strip() for piece in split_outside(inside, "|")]
        if len(pieces) == 1 or not re.match(r"\s*(-|$)", rest):
            kept.append(part)
            continue
        if not (pieces[0] and pieces[-1]) or pieces[1:-1] not in ([], [""]):
            raise InputError(f"Cannot read the group term '{text[:end][:80]}'. Write it as in (1|g) or (1 + x|g).")
        found.append(GroupTermText(pieces[0], pieces[-1], len(pieces) == 3))
        if rest.strip():
            # What is subtracted after the group term goes with the term before it.
            previous = kept.pop() if kept else "1"
            kept.append(f"{previous} {rest.strip()}")
    return "+".join(kept) if kept else "1", found
