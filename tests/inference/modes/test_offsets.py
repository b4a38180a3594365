"""An offset moves the mode and nothing else, however large it is."""

import numpy as np
import pytest
from support import synthetic

from priorzoo.analysis.fitting import specify
from priorzoo.inference.modes.search import find_mode
from priorzoo.inference.quadrature import grid_choice
from priorzoo.inference.slice import chains
from priorzoo.models.collapse import collapse, prior_table

MODELS = [("binomial", "logit"), ("binomial", "probit"), ("binomial", "cloglog"), ("poisson", "log")]


def shifted_posteriors(family, link, size):
    """The rows of one model without and with the offset x @ shift, its flat prior, and the shift."""
    frame, options = synthetic(family)
    regression = specify("y ~ a + b", frame, family=family, link=link, prior="flat", scaling="none", **options)
    rows, shift = collapse(regression), size * np.array([1, -0.1, 0.3])
    offset = shift @ rows.xt
    if family == "poisson":
        moved = rows._replace(w=rows.w * np.exp(offset))
    else:
        moved = rows._replace(offset=rows.offset + offset)
    return rows, moved, prior_table(regression), shift


@pytest.mark.parametrize("size", [-300, -40, 3, 40, 300])
@pytest.mark.parametrize(("family", "link"), [*MODELS, ("negbin", "log"), ("gamma", "log")])
def test_the_mode_moves_by_the_offset(family, link, size):
    rows, moved, table, shift = shifted_posteriors(family, link, size)
    (plain, covariance, _), (mode, moved_covariance, converged) = (
        find_mode(one, table, False) for one in (rows, moved)
    )
    assert converged and mode[:3] + shift == pytest.approx(plain[:3], abs=1e-5)
    assert moved_covariance == pytest.approx(covariance, abs=1e-5)


@pytest.mark.parametrize(("family", "link"), MODELS)
def test_grids_and_chains_move_by_the_offset(family, link):
    rows, moved, table, shift = shifted_posteriors(family, link, 40)
    plain, grid = (
        grid_choice.integrate_one_prior(one, table, np.eye(3), grid_choice.TOLERANCE) for one in (rows, moved)
    )
    means, sds = plain.figures[0, :, :2].T
    assert grid.errors[0] <= grid_choice.TOLERANCE
    assert (abs(grid.figures[0, :, 0] + shift - means) < 1e-3 * sds).all()
    draws = chains.sample(moved, table, 2000, 4, np.random.SeedSequence(1)).draws
    assert (abs(draws.mean(axis=(0, 1)) + shift - means) < 4 * sds / np.sqrt(4000)).all()
