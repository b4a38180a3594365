"""An experiment under a learned prior, against sums over a grid."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import priorzoo as pz
from priorzoo.priors.parse import parse

pytestmark = pytest.mark.filterwarnings("ignore::priorzoo.PriorzooWarning")
SKEWED = "learned(scales=[0.03, 0.2, 1.5], weights=[0.6, 0.35, 0.05], locs=[0, 0.1, 0], correlation=0.25)"
EXCHANGEABLE = "learned(scales=[0.01, 0.2, 1.5], weights=[0.3, 0.65, 0.05], link='logit')"


def prior_density(spec, lifts):
    prior, offers = parse(spec), lifts.shape[-1]
    shape = prior.correlation + (1 - prior.correlation) * np.eye(offers)
    parts = zip(*prior.components, strict=True)
    return sum(
        w * stats.multivariate_normal(np.full(offers, loc), scale**2 * shape).pdf(lifts) for w, loc, scale in parts
    )


def sinh_axis(reach, points):
    steps = np.linspace(-1, 1, points) * np.arcsinh(reach / 0.03)
    return 0.03 * np.sinh(steps), np.cosh(steps)


def assert_matches(arms, mass, means):
    """The 16,384 draws are resampled from Sobol points, and so are taken as 4,000 independent ones."""
    mass = mass / mass.sum()
    for arm, (_, row) in enumerate(arms.iloc[1:].iterrows(), 1):
        lift = means[arm] - means[0]
        for share, event in ((row["p_beats_control"], lift > 0), (0.025, lift < row["lift_lower"])):
            exact = mass[event].sum() + mass[lift == 0].sum() / 2 * (share != 0.025)
            assert abs(share - exact) < 4 * np.sqrt(max(exact * (1 - exact), 1e-3) / 4_000)


@pytest.mark.parametrize(
    "counts",
    [[(50, 1000), (75, 1000), (40, 1000)], [(0, 300), (6, 300), (1, 200)], [(50, 1000), (150, 1000), (48, 900)]],
)
def test_totals_have_the_exact_posterior(counts):
    (nodes, widths), (yes, n) = sinh_axis(7, 181), np.array(counts).T
    lifts = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1)
    reach = 7 / np.sqrt(yes.sum())
    level = special.logit(yes.sum() / n.sum()) + np.linspace(-1.5 * reach, reach, 41)[:, None, None]
    logits = np.array([0 * lifts[..., 0], lifts[..., 0], lifts[..., 1]])[:, None]
    rates = special.expit(level + logits - special.logsumexp(logits, axis=0) + np.log(3))
    logs = sum(yes[k] * np.log(rates[k]) + (n[k] - yes[k]) * np.log1p(-rates[k]) for k in range(3))
    mass = np.exp(logs - logs.max()) * prior_density(SKEWED, lifts) * np.outer(widths, widths)
    assert_matches(pz.experiment(arms=dict(zip("ABC", counts, strict=True)), prior=SKEWED).arms(), mass, rates)


def test_days_have_the_posterior_of_students_t():
    rng = np.random.default_rng(1)
    orders = rng.poisson(rng.gamma(20, 10, (5, 1)) * [1, 1.15])
    days = pd.DataFrame({"day": np.repeat(range(5), 2), "arm": ["A", "B"] * 5, "orders": orders.ravel()})
    means = orders.mean(axis=0)
    error = stats.sem(orders[:, 1] / means[1] - orders[:, 0] / means[0])
    nodes, widths = sinh_axis(8, 4_000)
    mass = stats.t(4, np.log(means[1] / means[0]), error).pdf(nodes) * prior_density(SKEWED, nodes[:, None]) * widths
    found = pz.experiment(days, "orders", "arm", kind="counts", prior=SKEWED).arms().loc["B"]
    for share, bound in ((0.025, "relative_lift_lower"), (0.975, "relative_lift_upper")):
        exact = mass[np.expm1(nodes) < found[bound]].sum() / mass.sum()
        assert abs(exact - share) < 4 * np.sqrt(0.025 * 0.975 / 4_000)


def test_exchangeable_arms_do_not_depend_on_the_control():
    arms = {"A": (80, 2000), "B": (40, 2000), "C": (55, 2000), "D": (62, 2000)}
    tables = [pz.experiment(arms=arms, control=one, prior=EXCHANGEABLE).arms().sort_index() for one in arms]
    for first, second in itertools.combinations(tables, 2):
        sd = (first["mean_upper"] - first["mean_lower"]) / 4
        assert (abs(first["mean"] - second["mean"]) < 4 * sd * np.sqrt(2 / 4_000)).all()


@pytest.mark.parametrize("terms", [{"covariates": ["past_orders"]}, {"segments": ["region"]}])
def test_the_prior_shrinks_the_lift_whatever_else_the_model_holds(terms):
    data, narrow = pz.example("shop").head(1_500), "learned(scales=[0.05], weights=[1])"
    plain, other = (
        pz.experiment(data, "bought", "offer", prior=narrow, draws=200, **one).arms() for one in ({}, terms)
    )
    assert plain["lift"]["discount"] < 0.2 * (plain["observed"]["discount"] - plain["observed"]["none"])
    assert np.allclose(other["lift"][1:], plain["lift"][1:], atol=0.002)


def test_a_guardrail_does_not_take_the_responses_prior():
    data = pz.example("shop").assign(complained=lambda rows: (rows["offer"] == "discount") & (rows.index % 25 == 0))
    narrow = "learned(scales=[0.001], weights=[1])"
    metrics = pz.experiment(data, "bought", "offer", guardrails={"complained": "min"}, prior=narrow).metrics()
    assert metrics.loc[("complained", "discount"), "breach"]


def test_a_prior_on_relative_lifts_is_carried_over_to_a_high_rate():
    test = pz.experiment(
        arms={"A": (600, 1000), "B": (60, 100)}, prior="learned(scales=[0.01], weights=[1], link='log')"
    )
    assert test.arms()["relative_lift_upper"]["B"] == pytest.approx(1.96 * 0.01, rel=0.05)


def test_the_treatments_name_gives_the_same_prior():
    arms = {"A": (80, 2000), "B": (40, 2000), "C": (55, 2000)}
    alone, named = (pz.experiment(arms=arms, prior=one).arms() for one in (EXCHANGEABLE, {"arm": EXCHANGEABLE}))
    pd.testing.assert_frame_equal(alone, named)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("learned", "whole spec"),
        ("learned(scales=[1, 2], weights=[1])", "one length"),
        ("learned(scales=[1], weights=[1], correlation=1)", "correlation"),
        ("learned(scales=[1], weights=[1], link='identity')", "one kind"),
    ],
)
def test_a_faulty_spec_is_refused(spec, message):
    with pytest.raises(pz.InputError, match=message):
        pz.experiment(arms={"A": (80, 2000), "B": (40, 2000)}, prior=spec)
