"""The spike-and-slab sampler against every model of small designs, and by simulation-based calibration.

    python -m benchmarks.selection enumeration
    python -m benchmarks.selection calibration [--samples 500]

Each model's marginal likelihood comes from importance sampling around its mode, with none of the package's code.
"""

import argparse
import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import priorzoo as pz
from priorzoo.analysis.fit import record_of
from priorzoo.analysis.fitting import specify
from priorzoo.diagnostics.convergence.assessment import figures
from priorzoo.inference.method import Run
from priorzoo.inference.registry import METHODS
from priorzoo.models.collapse import collapse
from priorzoo.reports.tables import render

COLUMNS, RANKS, PROPOSAL_DF = 8, 49, 12


class Design(NamedTuple):
    """Distinct rows of predictors, with successes out of trials."""

    x: np.ndarray
    y: np.ndarray
    trials: np.ndarray

    def fit(self, inclusion, **options):
        data = pd.DataFrame(self.x).add_prefix("x").assign(y=self.y, n=self.trials)
        prior = pz.SpikeAndSlab(inclusion=inclusion)
        return pz.fit("y ~ . - n", data, trials="n", prior=prior, scaling="none", **options)


def synthetic_design(name):
    """Eight columns: a correlated pair, two that are far from centred, a rare indicator, a duplicate, and noise."""
    rows, trials = {"small": (60, 1), "large": (40, 5_000), "wide": (6, 3)}[name]
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, COLUMNS))
    x[:, 1] = x[:, 0] + (0.02 if name == "large" else 0.3) * x[:, 1]
    x[:, 2] += 10
    x[:, 3] = x[:, 3] > -0.5
    x[:, 4] = np.arange(rows) % 12 == 0
    x[:, 6] = x[:, 5]
    beta = np.array([1, 0, 0.015, 0.03, 0, 0.4, 0, 0] if name == "large" else [1, 0, 0.4, 1, 0, 0.5, 0, 0])
    return Design(x, rng.binomial(trials, special.expit((x - x.mean(axis=0)) @ beta)), np.full(rows, trials))


def _log_posterior(design, x, beta):
    eta = beta @ x.T
    log_likelihood = eta @ design.y - np.logaddexp(0, eta) @ design.trials
    intercept = np.log(2 / (np.pi * np.sqrt(3) * 10)) - 2 * np.log1p(beta[:, 0] ** 2 / 300)
    return log_likelihood + intercept - (beta[:, 1:] ** 2 + np.log(2 * np.pi)).sum(axis=1) / 2


def _log_weights(design, included, count, rng):
    """Draws of one model's coefficients from a Student-t at its mode, and their log importance weights."""
    x = np.c_[np.ones(len(design.y)), design.x[:, included]]
    size = x.shape[1]
    mode, precisions = np.zeros(size), np.r_[1 / 100, np.ones(size - 1)]
    for _ in range(12):
        mean = special.expit(x @ mode)
        curvature = x.T * (design.trials * mean * (1 - mean)) @ x + np.diag(precisions)
        mode += np.linalg.solve(curvature, x.T @ (design.y - design.trials * mean) - precisions * mode)
    root = np.linalg.cholesky(1.2 * np.linalg.inv(curvature))
    t = rng.standard_normal((count, size)) / np.sqrt(rng.chisquare(PROPOSAL_DF, (count, 1)) / PROPOSAL_DF)
    log_proposal = special.gammaln((PROPOSAL_DF + size) / 2) - special.gammaln(PROPOSAL_DF / 2)
    log_proposal -= size / 2 * np.log(PROPOSAL_DF * np.pi) + np.log(root.diagonal()).sum()
    log_proposal -= (PROPOSAL_DF + size) / 2 * np.log1p((t**2).sum(axis=1) / PROPOSAL_DF)
    beta = mode + t @ root.T
    return beta, _log_posterior(design, x, beta) - log_proposal


class Enumeration(NamedTuple):
    """Each model's indicators, and for each independent batch its log marginal likelihood and posterior means."""

    models: np.ndarray
    logs: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, design, draws, batches=20):
        models, rng = np.array(list(itertools.product([False, True], repeat=COLUMNS))), np.random.default_rng(1)
        logs, means = np.zeros((batches, len(models))), np.zeros((batches, len(models), COLUMNS + 1))
        for k, included in enumerate(models):
            beta, weights = _log_weights(design, included, draws, rng)
            beta, weights = beta.reshape(batches, draws // batches, -1), weights.reshape(batches, -1)
            logs[:, k] = special.logsumexp(weights, axis=1)
            means[:, k, np.r_[True, included]] = np.einsum("bd,bdj->bj", special.softmax(weights, axis=1), beta)
        return cls(models, logs, means)

    def model_probabilities(self, inclusion):
        sizes = self.models.sum(axis=1)
        if inclusion is None:
            return special.softmax(self.logs + special.betaln(1 + sizes, 1 + COLUMNS - sizes), axis=1)
        return special.softmax(self.logs + sizes * special.logit(inclusion), axis=1)


def errors_against(exact, fit):
    """The fit's errors in the joint Monte Carlo error of both, for each kind of figure."""
    draws, chances = record_of(fit).draws, exact.model_probabilities(fit.prior.inclusion)
    included = draws[..., 1 : COLUMNS + 1] != 0
    common = np.flatnonzero(chances.mean(axis=0) > 0.005)
    pairs = {
        "means": (draws[..., : COLUMNS + 1], np.einsum("bm,bmj->bj", chances, exact.means)),
        "shares": (included, chances @ exact.models),
        "models": ((included[:, :, None] == exact.models[common]).all(axis=-1), chances[:, common]),
    }
    if fit.prior.inclusion is None:
        pairs["learned"] = draws[..., -1:], chances @ (1 + exact.models.sum(axis=1, keepdims=True)) / (2 + COLUMNS)
    found = {}
    for name, (drawn, batches) in pairs.items():
        error = np.hypot(figures(drawn.astype(float))["mcse"], stats.sem(batches))
        if name == "shares":  # A term that is in nearly every draw has no measured error, and one draw's stands in.
            error = np.maximum(error, 1 / drawn[..., 0].size)
            found["inclusion"] = (fit.summary()["inclusion"].dropna().to_numpy() - batches.mean(axis=0)) / error
        found[name] = (drawn.mean(axis=(0, 1)) - batches.mean(axis=0)) / error
    return found


def calibration_ranks(samples, rows, columns, family, grouped=False):
    """The rank of each true value among 49 posterior draws, a row a sample, with ties broken at random."""
    rng, ranks, group = np.random.default_rng(0), [], np.arange(rows) % 5
    for seed in range(samples):
        x = 0.5 * (rng.normal(size=(rows, columns)) + 1.5 * rng.normal(size=(rows, 1)))
        x[:, 0], x[:, 1] = x[:, 0] > 0, x[:, 1] + 2
        inclusion, intercept, sd, sigma = rng.random(), rng.normal(), abs(rng.normal()), np.exp(0.5 * rng.normal())
        beta = (rng.random(columns) < inclusion) * 0.7 * rng.normal(size=columns)
        eta = intercept + x @ beta + grouped * sd * rng.normal(size=5)[group]
        y = rng.binomial(4, special.expit(eta)) if family == "binomial" else rng.normal(eta, sigma)
        prior, truth = {"Intercept": "normal(scale=1)", "*": "spike_and_slab(scale=0.7)"}, [intercept, *beta]
        if family == "gaussian":
            prior["sigma"] = "lognormal(loc=0, scale=0.5)"
            truth.append(sigma)
        truth += [inclusion, sd] if grouped else [inclusion]
        data = pd.DataFrame(x).add_prefix("x")
        formula = f"{'p(y, 4)' if family == 'binomial' else 'y'} ~ {' + '.join(data)}{' + (1|g)' * grouped}"
        if grouped:
            prior["sd(1|g)"] = "half_normal(scale=1)"
        regression = specify(formula, data.assign(y=y, g=group), family=family, prior=prior, scaling="none")
        result = METHODS["slice"].fit(regression, collapse(regression), Run(10 * RANKS, 1, seed))
        values = np.vstack([truth, result.draws[0, ::10]])
        slopes = values[:, 1 : columns + 1]
        # The model's size and its fit to the data see faults that no single coefficient does.
        values = np.c_[values, (slopes != 0).sum(axis=1), slopes @ (x.T @ (y - y.mean()))]
        ranks.append((values[1:] < values[0]).sum(axis=0) + rng.integers((values == values[0]).sum(axis=0)))
    return np.array(ranks)


def uniformity(ranks, bins=5):
    """Each quantity's p-value, by a chi-squared test of its ranks."""
    return np.array([stats.chisquare(np.bincount(one * bins // (RANKS + 1), minlength=bins)).pvalue for one in ranks.T])


def enumeration_table():
    rows = {}
    for name in ("small", "large", "wide"):
        design = synthetic_design(name)
        exact = Enumeration.of(design, 40_000)
        for inclusion in (0.2, None):
            fit = design.fit(inclusion, draws=25_000, seed=1)
            errors = np.concatenate([one for kind, one in errors_against(exact, fit).items() if kind != "inclusion"])
            truth = (exact.model_probabilities(inclusion) @ exact.models).mean(axis=0)
            rows[f"{name}, {inclusion or 'learned'}"] = {
                "figures": len(errors),
                "rms error in MCSE": np.sqrt(np.mean(errors**2)),
                "largest": abs(errors).max(),
                "largest error of inclusion": abs(fit.summary()["inclusion"].dropna() - truth).max(),
                "least ess": fit.summary()["ess"].min(),
            }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("design")


def calibration_table(samples):
    rows = {}
    for setting in ((40, 8, "binomial", False), (12, 20, "gaussian", False), (40, 6, "binomial", True)):
        p_values = uniformity(calibration_ranks(samples, *setting), bins=10)
        label = f"{setting[2]}, {setting[0]} rows by {setting[1]}{', with groups' * setting[3]}"
        rows[label] = {"quantities": len(p_values), "least p-value": p_values.min()}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.selection", description=__doc__)
    parser.add_argument("part", choices=["enumeration", "calibration"])
    parser.add_argument("--samples", type=int, default=500, help="for each model that is calibrated")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    table = enumeration_table() if arguments.part == "enumeration" else calibration_table(arguments.samples)
    print(render(table, "markdown"))


if __name__ == "__main__":
    main()
