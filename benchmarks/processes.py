"""What a user waits for: a whole process against Bambi's, cold and warm, and a change of prior in the app."""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import pandas as pd

from benchmarks.problems import BANK, HILLSTROM, Skipped, data_file
from benchmarks.samplers import spread

# With its own priors. On the raw columns its chains do not move, so they are scaled, as its users would have to.
_PLAIN_BAMBI = """
import sys, arviz, bambi, pandas
frame = pandas.read_csv(sys.argv[1], sep=";")
for name in frame.select_dtypes("number"):
    frame[name] /= frame[name].std()
model = bambi.Model(sys.argv[2].replace("y ~", "y['yes'] ~"), frame, family="bernoulli")
print(arviz.summary(model.fit(random_seed=1, progressbar=False))["ess_bulk"].astype(float).min())
"""
# Our default model: the same scaling and priors. Bambi centres the predictors itself.
_BAMBI = """
import sys, time, arviz, bambi, pandas
frame = pandas.read_csv(sys.argv[1], sep=sys.argv[2])
for name in frame.select_dtypes("number"):
    frame[name] = frame[name] / (2 * frame[name].std()) if frame[name].nunique() > 2 else frame[name]
start = time.perf_counter()
slope, intercept = (bambi.Prior("StudentT", nu=3, mu=0, sigma=sigma) for sigma in ((3.125 / 3) ** 0.5, 10))
model = bambi.Model(sys.argv[3], frame, family="bernoulli", priors={"common": slope, "Intercept": intercept})
trace = model.fit(int(sys.argv[4]), chains=int(sys.argv[5]), random_seed=1, progressbar=False)
print(time.perf_counter() - start, arviz.summary(trace)["ess_bulk"].astype(float).min())
"""


def _process(arguments, **environment):
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, env=os.environ | environment
    )
    if done.returncode:
        raise Skipped(done.stderr.strip().splitlines()[-1])
    return time.perf_counter() - start, done.stdout


def whole_fit(repeats):
    bank = data_file("bank.csv")
    ours = ["-m", "priorzoo", "fit", bank, BANK, "--format", "json", "--seed", 1]
    theirs, seconds = ["-c", _PLAIN_BAMBI, bank, BANK], np.zeros((repeats, 2, 2))
    for turn in seconds:  # The two take turns, cold and then warm.
        with tempfile.TemporaryDirectory() as cache:
            empty = {
                "PRIORZOO_CACHE": f"{cache}/ours",
                "PYTENSOR_FLAGS": f"base_compiledir={cache}/pytensor",
                "NUMBA_CACHE_DIR": f"{cache}/numba",
            }
            for pair in turn:
                (pair[0], printed), (pair[1], size) = _process(ours, **empty), _process(theirs, **empty)
    table = {
        state: [spread(own), spread(other), spread(other / own)]
        for state, (own, other) in zip(("cold", "warm"), seconds.transpose(1, 2, 0), strict=True)
    }
    least = min(row["ess"] for row in json.loads(printed)["coefficients"])
    table["least bulk ESS"] = [f"{least:,.0f}", f"{float(size.split()[-1]):,.0f}", ""]
    return pd.DataFrame(table, pd.Index(["priorzoo fit, seconds", "Bambi, seconds", "Bambi over ours"], name="process"))


def _page(path, formula):
    """The page's analysis of a test, as Streamlit runs it after the prior changes."""
    import streamlit as st

    import priorzoo as pz
    from priorzoo.app.choices import Choices, LoadedTable
    from priorzoo.app.views import analysis
    from priorzoo.app.widgets import cached_in_tab

    response, (treatment, *covariates) = formula.split(" ~ ")[0], formula.split(" ~ ")[1].split(" + ")
    prior = f"normal(variance={st.slider('Variance', 1, 20)})"
    arguments = {"response": response, "treatment": treatment, "covariates": covariates, "prior": prior}
    analysis.show(Choices(LoadedTable(cached_in_tab("table", path, lambda: pz.read_table(path)), "", path), arguments))


def change_of_prior(repeats):
    from streamlit.testing.v1 import AppTest

    hillstrom, seconds = data_file("hillstrom.csv"), []
    page = AppTest.from_function(_page, args=(str(hillstrom), HILLSTROM), default_timeout=300).run()
    for variance in range(2, 2 + repeats):
        start = time.perf_counter()
        if page.slider[0].set_value(variance).run().exception:
            raise SystemExit(page.exception[0].message)
        seconds.append(time.perf_counter() - start)
    refit = float(_process(["-c", _BAMBI, hillstrom, ",", HILLSTROM, 1000, 2])[1].split()[-2])
    table = {"seconds": [spread(seconds), spread([refit])], "Bambi over ours": [spread(refit / np.array(seconds)), ""]}
    return pd.DataFrame(
        table,
        pd.Index(["The app, with its refit, verdict, table and plot", "Bambi's refit, 2 chains of 1,000"], name="work"),
    )


def run(repeats):
    yield "bank.csv as a whole process, on the wall clock", whole_fit(repeats)


def page(repeats):
    yield "Changing the prior on hillstrom.csv, on the wall clock", change_of_prior(repeats)
