"""Log marginal likelihoods: by quadrature where a grid will do, else by bridge sampling (Meng and Wong 1996)."""

import math
from typing import NamedTuple

import numpy as np

from priorzoo.data.design import Array
from priorzoo.diagnostics.effective import screen
from priorzoo.errors import InputError
from priorzoo.inference import chains, pseudo_bayes, quadrature
from priorzoo.inference.posterior import log_posteriors
from priorzoo.inference.slopes import SlopeKernel
from priorzoo.models.collapse import collapse, poisson_rows, prior_table
from priorzoo.models.likelihood import Rows
from priorzoo.models.regression import Regression
from priorzoo.priors.custom import Custom

_DRAWS, _PROPOSAL_DF, _GRID_ERROR = 2_000, 6, 2e-3


class Evidence(NamedTuple):
    """A log integral, its numerical error, and the method."""

    log: float
    error: float
    method: str


def log_marginal(regression: Regression, seed: np.random.SeedSequence, draws: Array | None = None) -> Evidence:
    """The log density of the data under the prior. Posterior `draws` of the engines' vector save sampling."""
    from scipy.special import gammaln

    design, pseudo = regression.design, regression.placement.pseudo
    regression.link.require_whole_line()
    if not regression.placement.proper:
        raise InputError(
            f"Prior {regression.prior.label} is improper, so the data have no marginal likelihood and no "
            "Bayes factor. Use a proper prior, such as student or conjugate."
        )
    if isinstance(regression.prior, Custom) or design.groups is not None or design.weights is not None:
        raise InputError("Marginal likelihoods are for the zoo's own priors, without groups or survey weights.")
    if (
        pseudo
        and pseudo_bayes.applies(regression)
        and (kernel := pseudo_bayes.posterior_kernel(regression)).suits_trapezoid
    ):
        above, below = _by_slopes(kernel), _by_slopes(SlopeKernel.of(pseudo))
        if above.error + below.error < _GRID_ERROR:
            constant = design.y @ design.offset - gammaln(design.y + 1).sum()
            return Evidence(above.log - below.log + constant, above.error + below.error, above.method)
    rows, table = collapse(regression), prior_table(regression)
    first, second = seed.spawn(2)
    above, inside = _log_integral(rows, table, first, draws)
    # The kernels drop constants: recover them at one point from the normalised densities.
    values = regression.to_user(inside)
    exact = regression.log_likelihood(values, regression.linear_predictor(values)).sum() + regression.log_prior(inside)
    log = above.log + float(exact) - log_posteriors(rows, table, inside[None])[0]
    if not pseudo:
        return above._replace(log=log)
    below, _ = _log_integral(poisson_rows(pseudo, regression.scaling), table[: len(design.terms)], second, None)
    method = above.method if above.method == below.method else "bridge sampling"
    return Evidence(log - below.log, math.hypot(above.error, below.error), method)


def _by_slopes(kernel: SlopeKernel) -> Evidence:
    log = kernel.trapezoid().log_total
    return Evidence(log, abs(log - kernel.trapezoid(coarse=True).log_total), "quadrature")


def _log_integral(
    rows: Rows, table: Array, seed: np.random.SeedSequence, draws: Array | None
) -> tuple[Evidence, Array]:
    """The log integral of the compiled kernel, and a point where it has mass."""
    if len(table) == len(rows.xt) <= quadrature.MOST_COEFFICIENTS:
        grid = quadrature.single(rows, table, np.eye(len(table)))
        if grid.errors[0] < _GRID_ERROR:
            return Evidence(float(grid.log_totals[0]), float(grid.errors[0]), "quadrature"), grid.summaries[
                0, :, 0
            ].copy()
    sampling, proposing = seed.spawn(2)
    if draws is None:
        draws = chains.sample(rows, table, _DRAWS, 4, sampling).draws
    return _bridge(rows, table, draws, np.random.default_rng(proposing)), draws[0, -1].copy()


def _bridge(rows: Rows, table: Array, draws: Array, rng: np.random.Generator) -> Evidence:
    from scipy.special import expit, logsumexp
    from scipy.stats import multivariate_t

    d, half = draws.shape[2], draws.shape[1] // 2
    # Half the draws shape the proposal and the others meet it. Trimming tames heavy tails.
    shaping, meeting = draws[:, :half].reshape(-1, d), draws[:, half:][:, :: max(1, half // _DRAWS)]
    kept = shaping
    for _ in range(3):
        centre, root = kept.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(kept.T)))
        radii = (np.linalg.solve(root, (shaping - centre).T) ** 2).sum(axis=0)
        kept = shaping[radii <= np.quantile(radii, 0.97)]
    proposal = multivariate_t(np.zeros(d), np.eye(d), df=_PROPOSAL_DF + d, seed=rng)

    def log_ratios(z: Array) -> Array:
        values = log_posteriors(rows, table, np.ascontiguousarray(centre + z @ root.T))
        return np.nan_to_num(values, nan=-np.inf) - proposal.logpdf(z) + np.log(root.diagonal()).sum()

    from_posterior = log_ratios(np.linalg.solve(root, (meeting.reshape(-1, d) - centre).T).T)
    from_proposal = log_ratios(proposal.rvs(len(from_posterior)).reshape(-1, d))
    log = float(np.median(from_posterior))
    for _ in range(200):
        step = logsumexp(-np.logaddexp(0, log - from_proposal)) - logsumexp(-np.logaddexp(0, from_posterior - log))
        log += step
        if abs(step) < 1e-9:
            break
    # The error of Frühwirth-Schnatter (2004), with the chains' autocorrelation.
    top, bottom = expit(from_proposal - log), expit(log - from_posterior)
    effective = screen(bottom.reshape(len(meeting), 1, -1))[0]
    variance = top.var() / top.mean() ** 2 / len(top) + bottom.var() / bottom.mean() ** 2 / effective
    return Evidence(float(log), math.sqrt(variance), "bridge sampling")
