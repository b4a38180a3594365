"""Convergence checks and separation."""

from priorzoo.diagnostics.gelman_rubin import gelman_rubin
from priorzoo.diagnostics.raftery_lewis import raftery_lewis

__all__ = ["gelman_rubin", "raftery_lewis"]
