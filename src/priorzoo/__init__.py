"""A model zoo for Bayesian logistic and Poisson regression.

The names in `__all__` are the public interface. They load on first use, which keeps `import priorzoo` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from priorzoo.version import __version__ as __version__

if TYPE_CHECKING:
    from priorzoo.alerts import silence
    from priorzoo.analysis.compare import Comparison, compare
    from priorzoo.analysis.fit import Fit
    from priorzoo.analysis.fitting import fit, glm, model
    from priorzoo.analysis.model_comparison import compare_models
    from priorzoo.classical.glm import GLM
    from priorzoo.data import example, read_table
    from priorzoo.diagnostics import gelman_rubin, raftery_lewis
    from priorzoo.errors import InputError, PriorzooWarning
    from priorzoo.experiments.experiment import Experiment
    from priorzoo.experiments.history.learning import learn_prior
    from priorzoo.experiments.history.result import LearnedPrior
    from priorzoo.experiments.pipeline import experiment
    from priorzoo.experiments.planning.result import Plan
    from priorzoo.experiments.planning.sample_size import plan
    from priorzoo.priors import (
        R2D2,
        Cauchy,
        Conjugate,
        Flat,
        Gelman,
        GenkinLaplace,
        GenkinNormal,
        Gumbel,
        Horseshoe,
        Jeffreys,
        Laplace,
        Lasso,
        LogF,
        Mixture,
        Normal,
        Prior,
        Ridge,
        SpikeAndSlab,
        StudentT,
    )
    from priorzoo.reports.html import report
    from priorzoo.reports.plots.registry import plot
    from priorzoo.simulations.advice import Advice, advise
    from priorzoo.simulations.results.campaign import Campaign, load
    from priorzoo.simulations.runner import simulate

__all__ = [
    "GLM",
    "R2D2",
    "Advice",
    "Campaign",
    "Cauchy",
    "Comparison",
    "Conjugate",
    "Experiment",
    "Fit",
    "Flat",
    "Gelman",
    "GenkinLaplace",
    "GenkinNormal",
    "Gumbel",
    "Horseshoe",
    "InputError",
    "Jeffreys",
    "Laplace",
    "Lasso",
    "LearnedPrior",
    "LogF",
    "Mixture",
    "Normal",
    "Plan",
    "Prior",
    "PriorzooWarning",
    "Ridge",
    "SpikeAndSlab",
    "StudentT",
    "advise",
    "compare",
    "compare_models",
    "example",
    "experiment",
    "fit",
    "gelman_rubin",
    "glm",
    "learn_prior",
    "load",
    "model",
    "plan",
    "plot",
    "raftery_lewis",
    "read_table",
    "report",
    "silence",
    "simulate",
]

_HOMES = {
    "alerts": ("silence",),
    "analysis.compare": ("Comparison", "compare"),
    "analysis.fit": ("Fit",),
    "analysis.fitting": ("fit", "glm", "model"),
    "analysis.model_comparison": ("compare_models",),
    "classical.glm": ("GLM",),
    "data": ("example", "read_table"),
    "diagnostics": ("gelman_rubin", "raftery_lewis"),
    "errors": ("InputError", "PriorzooWarning"),
    "experiments.history.learning": ("learn_prior",),
    "experiments.history.result": ("LearnedPrior",),
    "experiments.pipeline": ("experiment",),
    "experiments.experiment": ("Experiment",),
    "experiments.planning.result": ("Plan",),
    "experiments.planning.sample_size": ("plan",),
    "reports.html": ("report",),
    "reports.plots.registry": ("plot",),
    "simulations.advice": ("Advice", "advise"),
    "simulations.results.campaign": ("Campaign", "load"),
    "simulations.runner": ("simulate",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'priorzoo' has no attribute '{name}'")
    home = next((module for module, names in _HOMES.items() if name in names), "priors")
    globals()[name] = getattr(import_module(f"priorzoo.{home}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
