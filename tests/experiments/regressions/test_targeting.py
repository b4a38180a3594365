"""Whom to contact, and what that earns."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from sklearn import linear_model, model_selection
from support import FITS

import priorzoo as pz
from priorzoo.inference.registry import METHODS

SHOP = pz.example("shop")
COSTS = {"discount": 0.9, "free shipping": 0.4}


@pytest.fixture(scope="module")
def test():
    return pz.experiment(SHOP, "bought", "offer", covariates=["past_orders"], segments=["customer"], seed=1)


def profits(test, rows, value=20):
    means = np.array([test.fit.predict(rows.assign(offer=offer))["estimate"] for offer in ("none", *COSTS)]).T
    return value * (means - means[:, :1]) - [0, *COSTS.values()]


def test_each_row_gets_its_most_profitable_offer_and_keeps_its_columns(test):
    rows = SHOP[["customer", "past_orders"]][:200].set_axis(range(1_000, 800, -1)).assign(send="old")
    chosen, expected = test.target(rows, COSTS, 20), profits(test, rows)
    assert list(chosen) == ["customer", "past_orders", "send (input)", "send", "expected_profit"]
    assert chosen.index.equals(rows.index) and set(chosen["send"]) == {"none", *COSTS}
    assert abs(chosen["expected_profit"] - expected.max(axis=1)).max() < 4 * 20 * 0.02 / np.sqrt(2_000)


@pytest.mark.parametrize("budget", [0, 7, 30, 1_000])
def test_a_budget_is_kept_and_spent_as_a_linear_program_would(test, budget):
    rows, costs = SHOP[:120], np.array([0, *COSTS.values()])
    chosen, each = test.target(rows, COSTS, 20, budget), profits(test, rows)
    one_each = np.kron(np.eye(120), np.ones(3))
    best = -optimize.linprog(-each.ravel(), [np.tile(costs, 120)], [budget], one_each, np.ones(120)).fun
    assert (
        costs[chosen["send"].cat.codes].sum() == pytest.approx(chosen.attrs["cost"])
        and chosen.attrs["cost"] <= budget + 1e-9
    )
    assert each[np.arange(120), chosen["send"].cat.codes].sum() >= best - each.max()


def test_held_out_profits_match_the_raw_rates(test):
    table = test.policies(COSTS, 20)
    rates = (SHOP["bought"] == "yes").groupby([SHOP["customer"], SHOP["offer"]]).mean().unstack()
    shares = SHOP["customer"].value_counts(normalize=True)
    gains = 20 * rates[list(COSTS)].sub(rates["none"], axis=0) - pd.Series(COSTS)
    expected = [shares @ gains.max(axis=1).clip(lower=0), *(shares @ gains), 0]
    assert (abs(table["profit"] - expected) <= (table["upper"] - table["lower"]) / 8).all()
    assert table.loc["discount for everyone", "upper"] - table.loc["discount for everyone", "profit"] == pytest.approx(
        1.96 * 20 * np.sqrt(shares @ (rates * (1 - rates))[["none", "discount"]].sum(axis=1) / 4_000), rel=0.05
    )
    gains = test.gains(COSTS, 20)
    assert gains["profit"].iloc[0] == 0 and gains["profit"].max() == pytest.approx(
        table.loc["targeted", "profit"], rel=0.05
    )
    assert test.policies(COSTS, 20, budget=90, contacts=1_000).loc["targeted", "share"] < 0.23


def test_a_new_cost_refits_nothing(test, monkeypatch):
    test.policies()
    monkeypatch.setattr(METHODS["slice"], "fit", None)
    assert test.policies(5, 1).loc["targeted", "share"] == 0 and set(test.target(SHOP[:9], 5, 1)["send"]) == {"none"}


def test_targeting_on_noise_earns_nothing_on_held_out_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 40))).add_prefix("x")
    terms, data = " + ".join(data), data.assign(arm=np.resize(["none", "mail"], 600), y=rng.integers(2, size=600))
    test = pz.experiment(data, "y", "arm", formula=f"~ arm * ({terms})", draws=200, seed=1)
    row = test.policies().loc["targeted"]
    assert abs(row["profit"]) < row["upper"] - row["lower"] and test.target(data)["expected_profit"].mean() > 0.08


@pytest.mark.parametrize(
    ("file", "response", "options", "value"),
    [
        ("by_without_interaction", "bought", {"treatment": "offer"}, 1),
        ("daily_totals", "clicks", {"treatment": "variant"}, 1),
        ("lower_is_better", "unsubscribes", {"treatment": "variant", "goal": "min"}, -1),
        ("counted_rows", "y", {"treatment": "arm", "frequency": "n"}, 1),
        (None, "spend", {"treatment": "offer"}, 1),
    ],
)
def test_in_every_kind_an_offer_for_everyone_earns_its_raw_lift(file, response, options, value):
    if file == "by_without_interaction":
        options = options | {"segments": ["region"]}
    test = pz.experiment(FITS / f"{file}.csv" if file else SHOP, response, **options, seed=1, draws=500)
    arms, row = test.arms(), test.policies().iloc[1]
    assert abs(row["profit"] - value * arms["observed"].diff().iloc[1]) < (row["upper"] - row["lower"]) / 8
    assert row["upper"] - row["lower"] == pytest.approx(
        arms["lift_upper"].iloc[1] - arms["lift_lower"].iloc[1], rel=0.3
    )


def test_a_contact_earns_over_all_its_exposure():
    test = pz.experiment(FITS / "exposure_profit.csv", "orders", "offer", exposure="months", seed=1)
    chosen = test.target(FITS / "score_list.csv", cost=10, value=20)
    assert chosen["customer_id"].tolist() == ["000101", "000102"]
    assert chosen["expected_profit"].tolist() == pytest.approx(
        [20 * 12 * test.arms()["lift"].iloc[1] - 10] * 2, rel=0.02
    )


def test_with_no_treatment_the_gains_are_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(3_000, 3)), columns=list("abc")).assign(customer_id=range(3_000))
    data["y"] = rng.random(3_000) < special.expit(data["a"] - data["b"] - 2)
    test = pz.experiment(data, "y", seed=1, draws=500)
    scores = model_selection.cross_val_predict(
        linear_model.LogisticRegression(), data[list("abc")], data["y"], method="predict_proba"
    )[:, 1]
    captured = data["y"][np.argsort(-scores)].cumsum().to_numpy() / data["y"].sum()
    for share in (0.1, 0.5):
        assert abs(test.gains().loc[share, "captured"] - captured[int(3_000 * share)]) < 2 * np.sqrt(
            0.25 / data["y"].sum()
        )
    chosen = test.target(data, cost=1, value=4, budget=100)
    assert (
        set(chosen["rank"][chosen["send"] == "yes"]) == set(range(1, 101))
        and abs(chosen["score"] - scores).max() < 0.05
    )
    assert test.winner is None and "scored on a, b, c." in test.warnings[0] and "Contact the highest" in test.verdict()
    assert "do not clearly tell" in pz.experiment(data, "y", covariates=["c"], seed=1, draws=500).verdict()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": {"discount": 1}}, "none for free shipping"),
        ({"cost": {"discont": 1}}, "Did you mean 'discount'"),
        ({"value": -1}, "from 0 up"),
        ({"budget": float("nan")}, "from 0 up"),
        ({"customers": {"customer": ["new"]}}, "past_orders"),
        ({"customers": {"customer": ["odd"], "past_orders": [1]}}, 'incomplete="blank"'),
    ],
)
def test_a_mistake_is_named(test, arguments, message):
    with pytest.raises(pz.InputError, match=message):
        test.target(**{"customers": SHOP[:5]} | arguments)


def test_the_command_targets_a_list(cli, tmp_path):
    (tmp_path / "list.csv").write_text("name,customer\n=cmd,new\nBo,loyal\n")
    model = [
        "shop",
        "--response",
        "bought",
        "--treatment",
        "offer",
        "--segment",
        "customer",
        "--seed",
        1,
        "--draws",
        500,
    ]
    money = ["--cost", "discount=0.9", "--cost", "free shipping=0.4", "--value", 20, "--target", tmp_path / "list.csv"]
    result = cli("experiment", *model, *money, "--format", "csv", "--out", tmp_path)
    assert pd.read_csv(io.StringIO(result.out))[["name", "send"]].values.tolist() == [
        ["'=cmd", "free shipping"],
        ["Bo", "none"],
    ]
    assert (tmp_path / "targets.csv").read_text() == result.out and "On held-out rows" in result.err
    assert (tmp_path / "report.html").read_text().count("<img") == 4
