"""Time and peak memory at ten times the rows, coefficients and replicates. Each case is a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import priorzoo as pz
from benchmarks.problems import data_file, synthetic


def _process(*arguments):
    child = subprocess.Popen(
        [sys.executable, "-m", "priorzoo", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    peak = 0
    while not (waited := os.wait4(child.pid, os.WNOHANG))[0]:
        # The kernel's own high-water mark: getrusage would count the memory of this parent too.
        status = Path(f"/proc/{child.pid}/status").read_text().partition("VmHWM:")[2].split()
        peak = int(status[0]) if status else peak
        time.sleep(0.05)
    if waited[1]:
        raise SystemExit(f"priorzoo {arguments} failed")
    return {"CPU seconds": round(waited[2].ru_utime + waited[2].ru_stime, 1), "peak MB": peak // 1024}


def fits(repeats):
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "rows.parquet")
        for count, predictors in ((10, 1), (10_000, 20), (10_000, 200), (100_000, 20), (1_000_000, 20)):
            frame = synthetic(count, predictors).round(4)
            frame.to_parquet(file)
            rows[f"slice, {count:,} rows by {predictors}"] = _process("fit", file, "y ~ .")
        rng, group = np.random.default_rng(1), np.arange(len(frame)) // 100
        frame.assign(
            g=group,
            y=frame["x0"] + rng.normal(size=10_000)[group] + rng.normal(size=len(frame)),
            w=rng.uniform(1, 5, len(frame)),
        ).to_parquet(file)
        options = ("--family", "gaussian", "--method", "mle", "--group", "g", "--weights", "w")
        rows["weighted IGLS, 1,000,000 rows by 20 in 10,000 groups"] = _process("fit", file, "y ~ .", *options)
    yield "Growth of `priorzoo fit`", pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


def large_models(repeats):
    rng, count, rows = np.random.default_rng(1), 1_000_000, {}
    with tempfile.TemporaryDirectory() as folder:
        file, x = Path(folder, "rows.parquet"), rng.normal(size=(100, 6_000))
        y = rng.binomial(1, expit(2.5 * x[:, 0] - 2 * x[:, 1]))
        pd.DataFrame(x).add_prefix("x").assign(y=y).to_parquet(file)
        rows["horseshoe, 100 rows by 6,000"] = _process("fit", file, "y ~ .", "--prior", "horseshoe")
        x, group = rng.normal(size=(count, 3)), rng.integers(100_000, size=count)
        y = rng.binomial(1, expit(0.5 * x[:, 0] - 1 + rng.normal(0, 0.8, 100_000)[group]))
        pd.DataFrame(x).add_prefix("x").assign(g=group, y=y).to_parquet(file)
        # The effects' draws reach their cap at 100 a chain, so a longer run takes no more memory.
        rows["1,000,000 rows in 100,000 groups, 110 draws"] = _process("fit", file, "y ~ . + (1|g)", "--draws", 110)
    yield "Large models in `priorzoo fit`", pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")


def long_list(repeats):
    bank = data_file("bank-full.csv")
    rows = (
        pd.read_csv(bank, sep=None, engine="python").drop(columns="y").sample(1_000_000, replace=True, random_state=0)
    )
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "list.csv")
        rows.assign(balance=rows["balance"] + np.arange(len(rows)) % 997).to_csv(file, index=False)
        money = ("--cost", 1, "--value", 8, "--budget", 50_000)
        found = _process("experiment", bank, "--response", "y", *money, "--target", file, "--out", folder)
    yield "Scoring a million customers on bank-full.csv's 16 columns", pd.DataFrame([found])


def long_test(repeats):
    """A million sessions of 100,000 users: the verdict's CPU time over that of reading the file, and its memory."""
    rng, rows = np.random.default_rng(0), {}
    user = rng.integers(100_000, size=1_000_000)
    bought = rng.random(len(user)) < 0.1 * rng.beta(2, 2, 100_000)[user]
    times = np.datetime64("2025-03-03") + np.sort(rng.integers(28 * 86_400, size=len(user))).astype("m8[s]")
    sessions = {
        "user_id": np.char.add("u", user.astype(str)),
        "timestamp": times.astype(str),
        "arm": np.where(user % 2, "new", "control"),
        "bought": bought.astype(int),
        "revenue": (bought * rng.lognormal(3, 1, len(user))).round(2),
        "pre_spend": rng.lognormal(3, 1, 100_000).round(2)[user],
    }
    cases = {
        "yes or no": {"response": "bought"},
        "revenue": {"response": "revenue"},
        "revenue, with a covariate": {"response": "revenue", "covariates": ["pre_spend"]},
        "yes or no, each user once": {"response": "bought", "per": "unit"},
    }
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sessions.csv")
        pd.DataFrame(sessions).to_csv(file, index=False)
        for name, options in cases.items():
            ratios = []
            for _ in range(repeats + 1):  # The first turn imports and compiles.
                start = time.process_time()
                table = pz.read_table(file)
                read = time.process_time()
                pz.experiment(table, treatment="arm", **options).verdict()
                ratios.append((time.process_time() - start) / (read - start))
            flags = [f"--{flag}={np.ravel(value)[0]}" for flag, value in options.items()]
            rows[name] = {"reading and verdict, over reading": np.median(ratios[1:])}
            rows[name] |= _process("experiment", file, "--treatment", "arm", *flags)
    yield "A million sessions of 100,000 users", pd.DataFrame.from_dict(rows, orient="index").rename_axis("response")


def replicates(repeats):
    rows = {}
    for count in (1_000, 10_000):
        with tempfile.TemporaryDirectory() as folder:
            rows[count] = _process(
                "simulate", "cohort", "--method", "quadrature", "--replicates", count, "--out", folder
            )
    yield (
        "Growth of the cohort campaign by quadrature, its ranking included",
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("replicates"),
    )
