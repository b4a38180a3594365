"""The response families, one a file."""

from priorzoo.models.families.base import Family
from priorzoo.models.families.registry import FAMILIES, find_family

__all__ = ["FAMILIES", "Family", "find_family"]
