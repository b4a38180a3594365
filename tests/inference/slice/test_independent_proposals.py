import numpy as np
import pytest
from arviz_stats.base import array_stats
from support import synthetic

from priorzoo.analysis.fitting import specify
from priorzoo.inference.slice import independent_proposals
from priorzoo.inference.slice.chains import Sampler, chain_states
from priorzoo.models.collapse import collapse, prior_table


def draw(regression, seed):
    sampler = Sampler(collapse(regression), prior_table(regression), 4)
    draws = sampler.sample(chain_states(np.random.SeedSequence(seed), 4), 10_000).draws
    return np.moveaxis(draws, -1, 0), sampler._checkpoints


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("prior", ["normal", "student", "laplace(scale=0.3)", "gumbel", "logf", "flat"])
def test_independent_proposals_agree_with_ellipses_and_mix_better_in_the_tails(monkeypatch, family, prior):
    frame, options = synthetic(family)
    regression = specify("y ~ a + offset(b)", frame, family=family, prior=prior, **options)
    ours, checkpoints = draw(regression, 1)
    assert any(map(independent_proposals.fits_closely, checkpoints))
    monkeypatch.setattr(independent_proposals, "_MAX_ROWS", 0)
    theirs, _ = draw(regression, 2)
    for name, figure in (("mean", np.mean), ("sd", np.std)):
        error = np.hypot(array_stats.mcse(ours, method=name), array_stats.mcse(theirs, method=name))
        assert (abs(figure(ours, axis=(1, 2)) - figure(theirs, axis=(1, 2))) < 4 * error).all()
    sizes = [array_stats.ess(draws, method="tail", prob=(0.05, 0.95)).mean() for draws in (ours, theirs)]
    assert sizes[0] > sizes[1]
