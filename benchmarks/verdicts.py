"""False winners, coverage and power of `experiment` on synthetic tests, beside an oracle that knows their units.

Run `python -m benchmarks.verdicts [TESTS]`. The environment variable ONLY, a pattern, picks the designs.
Each design has TESTS tests between equal arms, and as many under a lift. Only the response and treatment are named.
"""

import argparse
import os
import re
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor, as_completed

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import priorzoo as pz
from benchmarks.exports import HARD, SMALLEST, design
from benchmarks.known_truth import oracle
from priorzoo.machine import cores

DESIGNS = [
    design("users", "yes or no", "plain"),
    design("users", "yes or no", "skewed covariate"),
    design("users", "counts", "swinging days"),
    design("users", "revenue", "uneven split"),
    design("users", "revenue", "skewed covariate"),
    design("users", "one price", "unequal variances"),
    design("users", "ratio", "unequal variances"),
    design("sessions", "yes or no", "uneven split"),
    design("sessions", "counts", "skewed covariate"),
    design("sessions", "revenue", "unequal variances"),
    design("sessions", "ratio", "plain"),
    design("event log", "yes or no", "plain"),
    design("event log", "counts", "uneven split"),
    design("store weeks", "yes or no", "unequal variances"),
    design("store weeks", "counts", "uneven split"),
    design("store weeks", "ratio", "swinging days"),
    design("daily totals", "yes or no", "plain"),
    design("daily totals", "counts", "swinging days"),
    design("daily totals", "one price", "uneven split"),
    design("daily totals", "ratio", "swinging days"),
    design("running totals", "yes or no", "swinging days"),
    design("running totals", "counts", "unequal variances"),
    design("running totals", "revenue", "plain"),
    design("a column an arm", "yes or no", "swinging days"),
    design("a column an arm", "revenue", "plain"),
    design("rates", "yes or no", "uneven split"),
    design("rates", "revenue", "swinging days"),
    design("rates", "ratio", "plain"),
    *SMALLEST,
    *HARD,
]
FALSE_WINNERS, COVERAGE, POWER_LOST, BLOCKED = 0.05, 0.95, 0.03, 0.02


def analyse(export, seed):
    """What priorzoo makes of one test. One that it refuses names no winner and covers nothing."""
    try:
        test = pz.experiment(export.data, **export.named, seed=seed)
    except pz.InputError:
        return {"status": "refused", "winner": None, "covers": False}
    lower, upper = test.arms().loc["new", ["lift_lower", "lift_upper"]]
    return {"status": test.status, "winner": test.winner, "covers": lower <= export.true_lift <= upper}


def consult_oracle(export):
    estimate = oracle(export.units)
    verdict = {
        "oracle_winner": _winner(estimate),
        "oracle_covers": estimate.lower <= export.true_lift <= estimate.upper,
    }
    if "day" in export.units:
        verdict["unpaired_winner"] = _winner(oracle(export.units, pair=False))
    return verdict


def _winner(estimate):
    if estimate.p_value < 0.05:
        return "new" if estimate.lift > 0 else "control"
    return None


def replicate(design, lift, tests):
    """A row for each test. Replay one with `design.export(lift, seed)`."""
    first_seed, rows = zlib.crc32(f"{design.name}, {bool(lift)}".encode()) // 4, []
    for seed in range(first_seed, first_seed + tests):
        export = design.export(lift, seed)
        rows.append({"seed": seed} | analyse(export, seed) | consult_oracle(export))
    return pd.DataFrame(rows)


def measure(design, tests):
    """For each figure, whether it happened in each test."""
    equal, lifted = replicate(design, 0.0, tests), replicate(design, design.detectable_lift(), tests)
    status = pd.concat([equal["status"], lifted["status"]])
    figures = {
        "False winners": equal["winner"].notna(),
        "Coverage": lifted["covers"],
        "Power": lifted["winner"] == "new",
        "Oracle's false winners": equal["oracle_winner"].notna(),
        "Oracle's coverage": lifted["oracle_covers"],
        "Oracle's power": lifted["oracle_winner"] == "new",
        "Blocked": status == "blocked",
        "Refused": status == "refused",
    }
    if "unpaired_winner" in lifted:
        figures["Unpaired power"] = lifted["unpaired_winner"] == "new"
    return {name: happened.to_numpy(float) for name, happened in figures.items()}


def misses(figures):
    """The targets that are missed by more than two Monte Carlo standard errors."""
    share, found = {name: happened.mean() for name, happened in figures.items()}, []
    tests = len(figures["Power"])
    if share["False winners"] > FALSE_WINNERS + 2 * _mcse(FALSE_WINNERS, tests):
        found.append(_beside_oracle("False winners", share))
    if share["Coverage"] < COVERAGE - 2 * _mcse(COVERAGE, tests):
        found.append(_beside_oracle("Coverage", share))
    # Both analyse the same tests, so the error is that of a paired difference.
    lost = figures["Oracle's power"] - figures["Power"]
    if lost.mean() > POWER_LOST + 2 * lost.std() / np.sqrt(tests):
        found.append(_beside_oracle("Power", share))
    if share["Blocked"] > BLOCKED + 2 * _mcse(BLOCKED, len(figures["Blocked"])):
        found.append(f"blocked {share['Blocked']:.1%}")
    if share["Refused"]:
        found.append(f"refused {figures['Refused'].sum():,.0f} times")
    return found


def _beside_oracle(figure, share):
    oracles = share[f"Oracle's {figure.lower()}"]
    return f"{figure.lower()} {share[figure]:.1%} (the oracle's {oracles:.1%})"


def _mcse(share, tests):
    return np.sqrt(share * (1 - share) / tests)


def _print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def _start_worker():
    threadpool_limits(1, "blas")
    warnings.simplefilter("ignore", pz.PriorzooWarning)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.verdicts", description=__doc__)
    parser.add_argument("tests", nargs="?", type=int, default=1_000)
    tests = parser.parse_args().tests
    chosen = [one for one in DESIGNS if re.search(os.environ.get("ONLY", ""), one.name)]
    if not chosen:
        parser.error("ONLY matches none of the designs:\n" + "\n".join(one.name for one in DESIGNS))

    own = ["False winners", "Coverage", "Power"]
    columns = [*own, *(f"Oracle's {name.lower()}" for name in own), "Unpaired power", "Blocked"]
    _print_row("Design", *columns)
    _print_row("---", *["---:"] * len(columns))
    missed = {}
    with ProcessPoolExecutor(min(cores(), len(chosen)), initializer=_start_worker) as pool:
        names = {pool.submit(measure, one, tests): one.name for one in chosen}
        for finished in as_completed(names):
            name = names[finished]
            if error := finished.exception():
                missed[name] = [f"stopped by {error!r}"]
                continue
            figures = finished.result()
            _print_row(name, *(f"{figures[column].mean():.1%}" if column in figures else "" for column in columns))
            if found := misses(figures):
                missed[name] = found

    print(
        f"\nWith {tests:,} tests, the Monte Carlo standard error is {100 * _mcse(FALSE_WINNERS, tests):.1f} points for"
        f" false winners and coverage, and at most {100 * _mcse(0.5, tests):.1f} for power."
        f"\n{len(missed)} of {len(chosen)} designs miss a target by more than two such errors.\n"
    )
    for name, found in missed.items():
        print(f"- {name}: {'; '.join(found)}")


if __name__ == "__main__":
    main()
