"""Point estimates of many small samples in one call to a kernel, which loops over the kernels of a single fit.

A sample that needs more than those (a search among modes, a better basis, or the wording of an error) is left as NaN.
"""

from typing import NamedTuple

import numpy as np

from priorzoo.arrays import Array
from priorzoo.compiled.decorator import entry, kernel, leaf
from priorzoo.compiled.linalg import TILE, cholesky, copy, weighted_gram
from priorzoo.inference.method import CampaignStack, Estimates
from priorzoo.inference.modes import em
from priorzoo.inference.modes.estimators import ILL_CONDITIONED
from priorzoo.inference.modes.two_starts import EXACT, higher_modes
from priorzoo.models.stacks import RowStack, sample_rows
from priorzoo.priors.table import FLAT, Table


class _Search(NamedTuple):
    """What `higher_modes` is asked, and whether a sample must be well conditioned."""

    tolerance: float
    expected: bool
    needs_conditioning: bool


def single_modes(
    rows: RowStack,
    tables: Table,
    wanted: np.ndarray,
    stop: np.ndarray,
    tolerance: float = EXACT,
    expected: bool = False,
) -> Estimates:
    """The mode of each `wanted` sample that surely has only one. `tables` has one prior for each, or one for all."""
    out, is_flat = Estimates.empty(len(wanted), tables.shape[1]), bool((tables["kind"] == FLAT).all())
    _find_each(rows, tables, _Search(tolerance, expected, is_flat), wanted, out, stop)
    return out


def em_estimates(stack: CampaignStack, stop: np.ndarray) -> Estimates:
    """What `em.fit_em` gives for each sample."""
    regression, bounds, rows = stack.samples
    to_prior, priors = em.priors_as_in_arm(regression, bounds)
    eta, out = em.starting_predictor(regression, rows.joined), Estimates.empty(*priors.loc.shape)
    _run_each_em(rows, regression.scaling.matrix, to_prior, priors, eta, stack.identified, out, stop)
    return out


@leaf
def _keep(theta: Array, covariance: Array, out: Estimates, k: int) -> None:
    copy(theta, out.centres[k])
    for j in range(len(theta)):
        copy(covariance[j], out.covariances[k, j])


@kernel
def _is_well_conditioned(xt: Array) -> bool:
    """The test by which `estimators.orthogonal_basis` leaves a design alone."""
    gram, lower = np.zeros((len(xt), len(xt))), np.zeros((len(xt), len(xt)))
    weighted_gram(xt, np.ones(xt.shape[1]), np.zeros(TILE), gram)
    passes = cholesky(gram, lower)
    for j in range(len(xt)):
        passes &= lower[j, j] ** 2 > ILL_CONDITIONED * gram[j, j]
    return passes


@entry
def _find_each(
    stack: RowStack, tables: Table, search: _Search, wanted: np.ndarray, out: Estimates, stop: np.ndarray
) -> None:
    for k in range(len(wanted)):
        rows, own = sample_rows(stack, k), k % len(tables)
        if stop[0] or not wanted[k] or (search.needs_conditioning and not _is_well_conditioned(rows.xt)):
            continue
        found = higher_modes(rows, tables[own : own + 1], search.tolerance, search.expected)
        if found.converged[0] and not found.contested[0]:
            _keep(found.centres[0], found.covariances[0], out, k)


@entry
def _run_each_em(
    stack: RowStack,
    to_beta: Array,
    to_prior: Array,
    priors: em.EmPriors,
    eta: Array,
    wanted: np.ndarray,
    out: Estimates,
    stop: np.ndarray,
) -> None:
    for k in range(len(wanted)):
        if stop[0] or not wanted[k]:
            continue
        own = em.EmPriors(priors.loc[k], priors.first_scale[k], priors.scale[k], priors.df[k])
        start = eta[stack.bounds[k] : stack.bounds[k + 1]]
        theta, covariance, converged = em.run_em(sample_rows(stack, k), to_beta[k], to_prior[k], own, start, 1.0)
        if converged:
            _keep(theta, covariance, out, k)
