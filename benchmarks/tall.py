"""Fits to tall data: against maximum likelihood, against a sampler that visits every row, and at ten times the rows.

The variable OTHER may name another checkout, whose `fit` is then the peer on bank-full.csv.
"""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import priorzoo as pz
from benchmarks.peers import timed
from benchmarks.problems import data_file, synthetic, with_rare_levels
from benchmarks.samplers import least_size, spread

ROWS, PREDICTORS = 1_000_000, 20
DESIGNS = {"normal columns": synthetic, "rare levels and a skewed column": with_rare_levels}
HERE = Path(__file__).parent.parent
FIT_BANK = """
import sys
from benchmarks import peers, problems, samplers
draws, seconds = peers.ours(problems.PROBLEMS["bank-full"]())(int(sys.argv[1]))
print(samplers.least_size(draws) / seconds)
"""
"""It runs in any checkout, on that one's own benchmarks."""
VISIT_ALL_ROWS = "from priorzoo.inference.slice.subsampling import sampler; sampler.MIN_ROWS = float('inf')"


def _least_ess(fit):
    return least_size(fit.idata["posterior"]["beta"].values)


def _estimable(frame):
    """A level with no events has no maximum likelihood estimate, so each level is given one."""
    return frame.assign(y=frame["y"].mask(~frame["level"].duplicated(), 1)) if "level" in frame else frame


def _load_kernels(design, family):
    frame = design(20_000, PREDICTORS, family=family)
    pz.fit("y ~ .", frame, family=family, draws=100)
    pz.fit("y ~ .", _estimable(frame), family=family, method="mle")


def against_mle(repeats):
    rows = {}
    for name, design in DESIGNS.items():
        for family in ("binomial", "poisson"):
            _load_kernels(design, family)
            frame, (ours, mle, sizes) = design(ROWS, PREDICTORS, family=family), np.zeros((3, repeats))
            estimable = _estimable(frame)
            for seed in range(repeats):
                mle[seed] = timed(partial(pz.fit, "y ~ .", estimable, family=family, method="mle"))[1]
                fit, ours[seed] = timed(partial(pz.fit, "y ~ .", frame, family=family, seed=seed))
                sizes[seed] = _least_ess(fit)
            figures = {"CPU seconds": ours, "least ESS": sizes, "mle's CPU seconds": mle, "over mle": ours / mle}
            rows[f"{family}, {name}"] = {title: spread(values) for title, values in figures.items()}
    yield f"{ROWS:,} rows by {PREDICTORS}", pd.DataFrame.from_dict(rows, orient="index").rename_axis("data")


def _in_process(checkout, *arguments):
    settings = os.environ | {"PYTHONPATH": str(checkout / "src")}
    return json.loads(subprocess.check_output([sys.executable, "-W", "ignore", *arguments], cwd=checkout, env=settings))


def against_all_rows(repeats):
    data_file("bank-full.csv")
    other = os.environ.get("OTHER")
    peer, prelude = (Path(other).absolute(), "") if other else (HERE, VISIT_ALL_ROWS)
    turns = [
        (_in_process(HERE, "-c", FIT_BANK, str(seed)), _in_process(peer, "-c", prelude + FIT_BANK, str(seed)))
        for seed in range(repeats)
    ]
    ours, theirs = np.transpose(turns)
    row = {"ours": spread(ours), "the peer": spread(theirs), "ours over the peer": spread(ours / theirs)}
    table = pd.DataFrame([row], index=["the other checkout" if other else "all rows"]).rename_axis("peer")
    yield "Effective draws per CPU second on bank-full.csv", table


def _fit_rows(count):
    _load_kernels(synthetic, "binomial")
    frame = synthetic(count, PREDICTORS)
    fit, seconds = timed(partial(pz.fit, "y ~ .", frame, seed=1))
    peak = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) // 1024
    return {"CPU seconds": round(seconds, 2), "peak MB": peak, "least ESS": round(_least_ess(fit))}


def growth(repeats):
    """Ten million rows by 20 are near the limit on a design's cells."""
    counts = ROWS // 10, ROWS, 10 * ROWS
    rows = {f"{count:,}": _in_process(HERE, "-m", "benchmarks.tall", str(count)) for count in counts}
    yield f"Logistic fits by {PREDICTORS}", pd.DataFrame.from_dict(rows, orient="index").rename_axis("rows")


if __name__ == "__main__":
    print(json.dumps(_fit_rows(int(sys.argv[1]))))
