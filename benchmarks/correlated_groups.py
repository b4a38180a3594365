"""Correlated group terms in their hard cases, on synthetic data.

`python -m benchmarks.correlated_groups calibration` runs simulation-based calibration, and `... nuts` sets a
posterior of each case against a long run of the method `nuts`. The variable ONLY holds a pattern for the cases.
"""

import argparse
import logging
import os
import re
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special, stats

import priorzoo as pz
from benchmarks.hierarchies import from_fit
from benchmarks.long_nuts import figures
from priorzoo.analysis.fitting import specify
from priorzoo.inference.method import Run
from priorzoo.inference.registry import METHODS
from priorzoo.models.collapse import collapse
from priorzoo.reports.tables import render

RANKS, BINS = 49, 5
LEAST_P, MOST_Z = 1e-4, 4.5


@dataclass(frozen=True)
class Case:
    """Standard normal coefficients, half-normal sds of one scale, and uniform correlation matrices."""

    bars: tuple[tuple[str, ...], ...] = (("g", "x"),)
    """Each bar's factor, and then its slopes. The factor h has two levels of g in each of its own, and c crosses g."""
    groups: int = 12
    rows: int = 8
    family: str = "binomial"
    trials: int = 1
    sd_scale: float = 1.0
    centre: float = 0.0
    """The mean of x, whose sd is 1."""
    correlation: float | None = None
    """A true value in place of a draw from the prior, which suits a comparison and no calibration."""

    @property
    def formula(self):
        bars = (f"({' + '.join(['1', *slopes])}|{factor})" for factor, *slopes in self.bars)
        return f"{'y' if self.trials == 1 else f'p(y, {self.trials})'} ~ x + {' + '.join(bars)}"

    @property
    def options(self):
        prior = {"*": "normal(scale=1)"} | (
            {"sigma": "lognormal(loc=-3, scale=0.5)"} if self.family == "gaussian" else {}
        )
        group_prior = f"half_normal(scale={self.sd_scale})"
        return {"family": self.family, "prior": prior, "group_prior": group_prior, "scaling": "none"}

    def draw(self, rng):
        """A table, and its true parameters and effects in the order of a fit's."""
        at = np.arange(self.groups * self.rows)
        frame = pd.DataFrame({"g": at // self.rows, "h": at // self.rows // 2, "c": at % 4})
        frame["x"], frame["z"] = rng.normal([[self.centre], [0]], size=(2, len(at)))
        beta, sds, correlations, effects = rng.standard_normal(2), [], [], []
        eta = beta[0] + beta[1] * frame["x"].to_numpy()
        for factor, *slopes in self.bars:
            size = 1 + len(slopes)
            # The correlations of a Wishart matrix with one more degree of freedom than rows are uniform.
            root = rng.standard_normal((size, size + 1))
            root /= np.linalg.norm(root, axis=1, keepdims=True)
            if self.correlation is not None:
                root = np.array([[1, 0, 0], [self.correlation, np.sqrt(1 - self.correlation**2), 0]])
            own = self.sd_scale * abs(rng.standard_normal(size))
            drawn = own[:, None] * (root @ rng.standard_normal((size + 1, frame[factor].nunique())))
            eta += (drawn[:, frame[factor]] * np.c_[np.ones(len(at)), frame[slopes]].T).sum(axis=0)
            sds, effects = [*sds, *own], [*effects, *drawn.ravel()]
            correlations += (root @ root.T)[np.triu_indices(size, 1)].tolist()
        extras = [rng.lognormal(-3, 0.5)] if self.family == "gaussian" else []
        if self.family == "binomial":
            frame["y"] = rng.binomial(self.trials, special.expit(eta))
        else:
            frame["y"] = rng.normal(eta, extras[0]) if extras else rng.poisson(np.exp(eta))
        return frame, np.r_[beta, extras, sds, correlations, effects]


CASES = {
    "binary rows": Case(),
    "sds near 0": Case(sd_scale=0.05),
    "large sds, binary rows": Case(sd_scale=4.0, rows=4),
    "three groups": Case(groups=3, rows=20, trials=5),
    "uncentred slope": Case(centre=8.0, trials=10, sd_scale=0.3),
    "very informative groups": Case(family="gaussian", centre=3.0),
    "Poisson, three terms": Case((("g", "x", "z"),), family="poisson", sd_scale=0.5),
    "nested and crossed bars": Case((("h", "x"), ("g", "x"), ("c",)), trials=6),
    "2,400 binary rows, intercepts": Case((("h",), ("g",), ("c",)), groups=120, rows=20),
}
ONLY_COMPARED = {
    "correlation 0.999": Case(family="poisson", groups=30, rows=30, correlation=0.999),
    "correlation -1": Case(trials=200, groups=30, correlation=-1.0),
}


def calibration_p_values(case, replicates, draws):
    """For the ranks of each true parameter, and of the first and last effect, the p-value of their being uniform."""
    rng, ranks = np.random.default_rng(0), []
    for seed in range(replicates):
        frame, truth = case.draw(rng)
        regression = specify(case.formula, frame, **case.options)
        result = METHODS["slice"].fit(regression, collapse(regression), Run(draws, 1, seed))
        kept = [*range(len(result.names) + 1), -1]
        drawn = np.c_[result.draws[0], result.effects[0]][:: draws // RANKS][:RANKS]
        ranks.append((drawn < truth).sum(axis=0)[kept])
    counts = (np.array(ranks)[..., None] * BINS // (RANKS + 1) == np.arange(BINS)).sum(axis=0)
    return stats.chisquare(counts, axis=1).pvalue


def _calibrate(case, replicates):
    found = calibration_p_values(case, replicates, 20 * RANKS)
    return {"quantities": len(found), "least p-value": f"{found.min():.3g}" + " DISAGREE" * bool(found.min() < LEAST_P)}


def _compare(case, _):
    frame, _ = case.draw(np.random.default_rng(1))
    ours = pz.fit(case.formula, frame, seed=1, **case.options)
    theirs = pz.fit(case.formula, frame, seed=1, method="nuts", draws=3_000, **case.options)
    kept = [*range(len(ours.summary()) + 1), -1]
    one, other = (figures(from_fit(fit)[..., kept]) for fit in (ours, theirs))
    z = max((abs(one[name][0] - other[name][0]) / np.hypot(one[name][1], other[name][1])).max() for name in one)
    doubtful = any(alert.code in ("not_converged", "divergences") for alert in theirs.warnings)
    return {
        "our least ESS": round(ours.summary()["ess"].min()),
        "theirs": round(theirs.summary()["ess"].min()),
        "their divergences": int(theirs.idata["sample_stats"]["diverging"].sum()),
        "figures differ, in MCSE": f"{z:.1f}" + (" (NUTS warns)" if doubtful else " DISAGREE" * bool(z > MOST_Z)),
    }


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.correlated_groups", description=__doc__)
    parser.add_argument("part", choices=["calibration", "nuts"])
    parser.add_argument("--replicates", type=int, default=500)
    arguments, rows = parser.parse_args(), {}
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    cases, measure = (CASES, _calibrate) if arguments.part == "calibration" else (CASES | ONLY_COMPARED, _compare)
    for name, case in cases.items():
        if re.search(os.environ.get("ONLY", ""), name):
            rows[name] = measure(case, arguments.replicates)
            print(name, rows[name], file=sys.stderr)
    text = render(pd.DataFrame.from_dict(rows, orient="index").rename_axis("case"), "markdown")
    print(text)
    sys.exit("Some answers disagree." if "DISAGREE" in text else 0)


if __name__ == "__main__":
    main()
