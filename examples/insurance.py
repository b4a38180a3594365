"""Which incentive brings in quotes? A walk through the synthetic insurance example.

Run it with `python examples/insurance.py`. It writes insurance.html to the current folder.
"""

import priorzoo as pz

data = pz.example("insurance")
formula = "quoted ~ incentive + zone + product + years"

fit = pz.fit(formula, data, seed=1)
print(fit, end="\n\n")
print("Odds ratios", fit.ratios().round(2), sep="\n", end="\n\n")

# What each incentive adds to no incentive, when a contact costs 2 and a quote is worth 100.
economics = {"treatment": "incentive", "control": "none", "cost": 2, "value": 100}
lift = fit.lift(**economics)
print("Lift", lift[["mean", "lift", "p_beats_control", "p_best", "profit"]].round(3), sep="\n", end="\n\n")

# The chance of a quote for each incentive, zone and product, one year on.
grid = fit.predict_grid({"years": 1})["estimate"].droplevel("years").unstack("incentive")
print("Predictions", grid.round(3), sep="\n", end="\n\n")

comparison = pz.compare(formula, data, seed=1)
print("Under each prior", comparison.coefficients().round(2).to_string(), comparison.verdict(), sep="\n")

print("Wrote", pz.report(fit, "insurance.html", **economics))
