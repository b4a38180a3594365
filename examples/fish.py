"""Vachon's (1998) analysis of fish species against lake area (data: Barbour and Brown 1974).

Run it with `python examples/fish.py`. It writes fish_outliers.png to the current folder.
"""

import warnings

import pandas as pd

import priorzoo as pz

warnings.simplefilter("ignore", pz.PriorzooWarning)  # Each fit keeps its own, and one is printed below.
fish, formula = pz.example("fish"), "species ~ log(area)"


def fit(method, prior=None, family="poisson"):
    return pz.fit(formula, fish, family=family, method=method, prior=prior, seed=1)


fits = {
    "maximum likelihood": fit("mle"),
    "normal approximation": fit("normal_approx"),
    "hierarchical": fit("hierarchical"),
    "Naylor-Smith, flat prior": fit("naylor_smith"),
    "Tierney-Kadane, the recipe": fit("tierney_kadane", "conjugate(recipe=true)"),
    "exact, conjugate prior": fit("quadrature", "conjugate"),
    "generalized Poisson": fit("mle", family="genpoisson"),
    "negative binomial, conjugate prior": fit("slice", "conjugate", "negbin"),
}
print(pd.DataFrame({name: one.summary()["estimate"] for name, one in fits.items()}).T.round(6).to_string(na_rep=""))
print("", fits["maximum likelihood"].warnings[0], fits["generalized Poisson"].tables["tests"], "", sep="\n")

# Overdispersion inflates the Poisson model's evidence: compare the last line with the others.
for name in ("normal approximation", "exact, conjugate prior", "negative binomial, conjugate prior"):
    row = fits[name].bayes_factor().iloc[0]
    print(f"{name}: BF01 = {row['bf01']:.5g}. {row['reading']}")

exact = fits["exact, conjugate prior"]
print("", "The most influential lakes", exact.influence(3).round(3), sep="\n")
pz.plot(exact, "outliers", row=26).savefig("fish_outliers.png")
