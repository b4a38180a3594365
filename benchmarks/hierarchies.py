"""Posteriors where the prior matters most, and each as a plain PyMC model written from its definition."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

import priorzoo as pz
from benchmarks.problems import data_file, synthetic
from priorzoo.analysis.fitting import specify

SLOPE_SCALE = np.sqrt(3.125 / 3)


@dataclass
class Hierarchy:
    """A fit at priorzoo's defaults. A peer gets the scaled design, and makes `peer_draws` draws."""

    formula: str
    frame: pd.DataFrame
    peer_draws: int
    options: dict = field(default_factory=dict)

    @cached_property
    def regression(self):
        return specify(self.formula, self.frame, **self.options)

    @property
    def parametrisations(self):
        if len(self.regression.design.terms) > len(self.frame):  # The rows say too little of each for centring.
            return ("non-centred",)
        return ("non-centred", "centred") if self.regression.hierarchical else ("plain",)

    def model(self, centred):
        import pymc as pm

        regression, design = self.regression, self.regression.design
        x = regression.scaling.columns(design.x)[:, 1:]

        def normal(name, sd, size, mean=None):
            if centred:
                return pm.Normal(name, 0 if mean is None else mean, sd, shape=size)
            deviations = sd * pm.Normal(f"{name}_z", shape=size)
            return pm.Deterministic(name, deviations if mean is None else mean + deviations)

        with pm.Model() as model:
            if self.options.get("prior") == "horseshoe":
                mean, (n, p) = design.y.mean(), x.shape
                tau = pm.HalfCauchy("tau", 5 / (p - 5) / np.sqrt(mean * (1 - mean) * n) / 0.5)
                slab = pm.Deterministic("slab", pm.InverseGamma("squared", 2, 2 * 2.5**2) ** 0.5)
                scale = tau * pm.HalfCauchy("local", 1, shape=p)
                slopes = normal("slopes", scale * slab / (slab**2 + scale**2) ** 0.5, p)
            else:
                slopes = pm.StudentT("slopes", nu=3, sigma=SLOPE_SCALE, shape=x.shape[1])
            eta = pm.StudentT("intercept", nu=3, sigma=10) + pm.math.dot(x, slopes)
            for k, term in enumerate(design.groups):
                sd, mean = pm.HalfNormal(f"sd_{k}", regression.sd_priors[k].unit), None
                if term.bundle is not None and term.slope is not None:  # One slope, correlated with the intercept.
                    correlation = pm.Uniform("correlation", -1, 1)
                    mean = correlation * sd / model[f"sd_{k - 1}"] * model[f"effects_{k - 1}"]
                    sd = sd * (1 - correlation**2) ** 0.5
                by_row = normal(f"effects_{k}", sd, len(term.levels), mean)[term.codes]
                eta += by_row if term.slope is None else by_row * term.slope
            if regression.family.kind == "count":
                pm.Poisson("y", pm.math.exp(eta), observed=design.y)
            else:
                pm.Bernoulli("y", logit_p=eta, observed=design.y)
        return model

    def from_peer(self, posterior):
        """A peer's draws, as `from_fit` lays ours out."""
        terms = range(len(self.regression.design.groups))

        def joined(*names):
            parts = [posterior[name].values for name in names if name in posterior.data_vars]
            return np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1)

        beta = self.regression.scaling.to_beta(joined("intercept", "slopes"))
        others = ["tau", "slab", *(f"sd_{k}" for k in terms), "correlation"]
        others += [*(f"effects_{k}" for k in terms), "local"]
        return np.concatenate([beta, joined(*others)], axis=-1) if self.regression.hierarchical else beta

    def fit(self, seed, **more):
        return pz.fit(self.formula, self.frame, seed=seed, **self.options, **more)


def from_fit(fit):
    """The draws of every parameter: the summary's rows, then the groups' effects and the local scales."""
    result = fit._fitted.result
    latent = [*result.local_scales.values()] if result.effects is None else [result.effects]
    return np.concatenate([result.draws, *latent], axis=-1)


def _separated():
    x = np.random.default_rng(1).normal(size=(40, 20))
    return Hierarchy("y ~ .", pd.DataFrame(x).add_prefix("x").assign(y=(x[:, 0] + x[:, 1] > 0).astype(int)), 16_000)


HORSESHOE = {"prior": "horseshoe"}
HIERARCHIES = {
    "40 separated rows by 20": _separated,
    **{
        f"300 rows by {count}, few events": lambda count=count: Hierarchy("y ~ .", synthetic(300, count, -3.0), 6_000)
        for count in (50, 100, 150)
    },
    "300 rows by 100, horseshoe": lambda: Hierarchy("y ~ .", synthetic(300, 100), 6_000, HORSESHOE),
    "ovarian": lambda: Hierarchy("y ~ .", pd.read_csv(data_file("ovarian.csv")), 5_000, HORSESHOE),
    "verbagg": lambda: Hierarchy(
        "r2 ~ Anger + Gender + btype + situ + (1|id) + (1|item)", pd.read_csv(data_file("verbagg.csv")), 1_500
    ),
    "grouseticks": lambda: Hierarchy(
        "TICKS ~ C(YEAR) + cHEIGHT + (1|BROOD)", pd.read_csv(data_file("grouseticks.csv")), 6_000, {"family": "poisson"}
    ),
    "contraception": lambda: Hierarchy(
        "use ~ age + C(livch) + urban + (1 + urban|district)", pd.read_csv(data_file("contraception.csv")), 4_000
    ),
}
