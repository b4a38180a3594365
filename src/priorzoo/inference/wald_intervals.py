"""The old address of `at_level`."""

from priorzoo.inference.result import at_level as at_level
