"""Diagnostics of convergence, identification, goodness of fit, prior-data conflict and predictions."""

from priorzoo.diagnostics.convergence.gelman_rubin import gelman_rubin
from priorzoo.diagnostics.convergence.raftery_lewis import raftery_lewis

__all__ = ["gelman_rubin", "raftery_lewis"]
