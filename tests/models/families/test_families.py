import pickle

import numpy as np
import pytest
from scipy import stats

import priorzoo as pz
from priorzoo.models.families import FAMILIES, find_family
from priorzoo.models.links import LINKS


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("bernoulli", "binomial"),
        ("NegativeBinomial", "negbin"),
        ("negative_binomial", "negbin"),
        ("normal", "gaussian"),
        ("Gamma", "gamma"),
    ],
)
def test_other_names_give_the_same_family(name, family):
    assert find_family(name) is FAMILIES[family]


@pytest.mark.parametrize("value", [3, ["poisson"], stats.poisson])
def test_a_family_or_link_that_is_no_name_is_refused(value):
    with pytest.raises(pz.InputError, match="family must be a name"):
        find_family(value)
    with pytest.raises(pz.InputError, match="link must be a name"):
        FAMILIES["poisson"].link(value)


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_stated_mean_and_variance_are_those_of_the_draws(family):
    rng, eta = np.random.default_rng(0), np.array([0.3, 1.5])
    extras = [extra.to_user(np.log([[0.7], [2.5]])) for extra in family.extras]
    trials = 5 if family.kind == "binary" else 1
    for link in map(family.link, family.links):
        y = family.simulate(rng, link, np.broadcast_to(eta, (10_000, 2, 2)), trials, *extras)
        mean = family.mean(link, eta, *extras)
        squares = (y - trials * mean) ** 2
        assert (abs(y.mean(axis=0) - trials * mean) < 4 * stats.sem(y)).all()
        assert (abs(squares.mean(axis=0) - family.variance(mean, trials, *extras)) < 4 * stats.sem(squares)).all()


@pytest.mark.parametrize("member", [*FAMILIES.values(), *LINKS.values()], ids=lambda member: member.name)
def test_families_and_links_survive_pickling(member):
    assert pickle.loads(pickle.dumps(member)) == member
