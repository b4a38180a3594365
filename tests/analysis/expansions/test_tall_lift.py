import numpy as np
from scipy.special import expit

from priorzoo.analysis.expansions.predictor_moments import coefficient_draws
from priorzoo.analysis.fit import record_of
from priorzoo.analysis.questions import lift
from priorzoo.analysis.treatments import g_computation


def test_lift_by_segment_is_the_average_over_every_row(tall, monkeypatch):
    fit, rows = tall
    fitted = record_of(fit)
    seen, original = [], lift.average_predictions
    monkeypatch.setattr(lift, "average_predictions", lambda *given: seen.append(original(*given)) or seen[-1])
    monkeypatch.setattr(g_computation, "_MOST_EVALUATIONS", 1)  # The smallest sample is the hardest test.
    fit.lift("arm", by="region")
    fit.lift("arm")
    beta, x = coefficient_draws(fitted), fitted.design.x.copy()
    chosen = np.r_[beta.argmin(axis=0), beta.argmax(axis=0), 7 : len(beta) : 200]
    inverse_link = np.exp if fitted.regression.family.kind == "count" else expit
    gains = 0
    for arm, sign in ((0, -1), (1, 1)):
        x[:, fitted.design.terms.index("arm")] = arm
        gains = gains + sign * inverse_link(beta[chosen] @ x.T)
    segments = [*(rows["region"] == level for level in "abcd"), rows["size"] > 0]
    for drawn, members in zip(np.concatenate([one[1] for one in seen]), segments, strict=True):
        exact, lifts = np.average(gains, axis=1, weights=rows["size"] * members), drawn[1] - drawn[0]
        assert abs(lifts[chosen] - exact).max() < 0.05 * lifts.std()
