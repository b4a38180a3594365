import math

import numpy as np
import pytest
from scipy import special, stats

import priorzoo as pz
from priorzoo.experiments.sequential.confidence_sequences import ConfidenceSequences
from priorzoo.experiments.sequential.estimates import CountedMeans, EstimatedMeans, Link, t_for_z, z_for_t
from priorzoo.experiments.sequential.mixing import Mixing

LOG = Link("log")
PRIORS = pz.Normal(scale=0.3), pz.Normal(loc=0.3, scale=0.02), pz.Normal(scale=0.001), pz.Cauchy(scale=2.5)
MIXINGS = [Mixing.from_density(prior.marginal) for prior in PRIORS]


def sequences(estimate, mixing=MIXINGS[0], sign=1):
    return ConfidenceSequences((estimate,), estimate.link, (mixing,), sign, 20)


def test_a_t_statistic_counts_for_less_than_its_tail_area():
    t, df = np.geomspace(0.1, 1e3, 30)[:, None], np.array([1.5, 2, 3, 5, 10, 30])
    assert (z_for_t(t, df) < -special.ndtri(special.stdtr(df, -t))).all()
    assert z_for_t(t_for_z(3.0, 5), 5) == pytest.approx(3)
    assert t_for_z(3.0, 1) == math.inf


def test_with_many_units_the_bounds_are_those_of_the_normal_mixture():
    estimate = EstimatedMeans(Link("identity"), np.array([1.0, 1.2]), np.eye(2) * 0.1**2 / 2, 1e7, np.ones(2))
    half_width = 0.1 * math.sqrt(2 * math.log(20) + math.log(1 + 0.3**2 / 0.1**2) + 0.2**2 / (0.3**2 + 0.1**2))
    assert sequences(estimate).lift_bounds(1) == pytest.approx([0.2 - half_width, 0.2 + half_width], abs=5e-4)


@pytest.mark.parametrize("mixing", MIXINGS)
def test_the_winner_follows_the_data_and_both_kinds_of_bound(mixing):
    rng, winners = np.random.default_rng(0), 0
    for _ in range(40):
        means, size, sign = rng.lognormal(0, 0.5, 2), 10 ** rng.uniform(0, 3), rng.choice([-1, 1])
        counted = CountedMeans(LOG, rng.poisson(means * size).astype(float), np.full(2, size))
        paired = EstimatedMeans(LOG, means, (np.eye(2) + rng.uniform(0, 9)) / size, rng.choice([2, 9, 500]), None)
        for estimate in (counted, paired):
            test, lead = sequences(estimate, mixing, sign), estimate.means[1] - estimate.means[0]
            (lower, upper), (least, most) = test.lift_bounds(1), test.relative_bounds(1)
            assert lower <= lead <= upper
            assert (lower > 0, upper < 0) == (least >= 0, most <= 0)
            assert test.winner == (int(sign * lead > 0) if lower > 0 or upper < 0 else None)
            winners += test.winner is not None
    assert winners


@pytest.mark.parametrize("share", [0.5, 0.1])
def test_false_winners_among_few_events_are_rare_by_exact_count(share):
    """Each event falls to the offer with its share of the traffic, and there is a look after every one."""
    mixing, going = Mixing.from_density(pz.Normal(scale=1.5).marginal), np.ones(1)
    for events in range(1, 26):
        going = np.convolve(going, stats.bernoulli.pmf([0, 1], share))
        for own in np.flatnonzero(going):
            counts = CountedMeans(LOG, np.array([events - own, own], float), np.array([1 - share, share]))
            going[own] *= sequences(counts, mixing).winner is None
    assert 0 < 1 - going.sum() < 0.05
