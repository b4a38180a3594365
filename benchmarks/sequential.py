"""Sequential tests under daily looks: on synthetic tests, over long runs, and on a replay of real ones.

Run `python -m benchmarks.sequential [PART ...]`. The environment variable ONLY, a pattern, picks the designs. The part
`replay` needs asos.csv in the folder that PRIORZOO_DATA names.
"""

import argparse
import os
import re
import warnings
import zlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import priorzoo as pz
from benchmarks.daily_designs import DAYS, DESIGNS
from priorzoo.experiments import deciding
from priorzoo.experiments.experiment import findings_of
from priorzoo.experiments.layouts.rows.observations import Observations
from priorzoo.experiments.sequential.boundary import DEFAULT_MIN_LIFT, log_bayes_factor
from priorzoo.experiments.sequential.estimates import z_for_t
from priorzoo.experiments.sequential.mixing import Mixing

_CONFIRMED_DAYS, _CONFIRMED_TESTS = (1, 2, 3, 9, 22, 28), 2
_LONG_RUN, _LONG_RUN_TESTS = 500, 10_000


def looker(test):
    """A function from rows to this experiment's sequential test on them, which skips the reading and the posterior."""
    findings = findings_of(test)
    sequences = deciding.sequences_of(findings.compared)
    return lambda rows: deciding.at_look(sequences, replace(findings.study, observations=rows))


def _experiment(design, columns, days):
    table, arguments = design.table(columns, days)
    return pz.experiment(table, **arguments, sequential=True, draws=200, seed=1)


def confirm(design, look, rng):
    """Check that `pz.experiment` gives the short cut's bounds and winner."""
    for _ in range(_CONFIRMED_TESTS):
        columns = design.simulate(rng, design.lift)
        for days in (days for days in _CONFIRMED_DAYS if days >= design.first_look):
            test, quick = _experiment(design, columns, days), look(design.rows(columns, days))
            bounds = test.arms()[["lift_lower", "lift_upper"]].iloc[-1]
            np.testing.assert_allclose(bounds, quick.lift_bounds(quick.arms[-1]), rtol=1e-4, err_msg=design.name)
            assert test.winner == (None if quick.winner is None else f"arm {quick.winner}"), design.name


def follow(design, look, columns, lift, *, to_the_end):
    """One test's first winner and its day. If followed `to_the_end`, also whether the last arm's bounds always held."""
    found, last = {"winner": None, "day": np.nan}, len(design.traffic) - 1
    for days in range(design.first_look, DAYS + 1):
        test = look(design.rows(columns, days))
        if found["winner"] is None and test.winner is not None:
            found |= {"winner": test.winner, "day": days}
        if to_the_end:
            truths = {"lift": design.baseline * lift, "relative": lift, "mean": design.baseline * (1 + lift)}
            bounds = test.lift_bounds(last), test.relative_bounds(last), test.mean_bounds(last)
            for (name, truth), (lower, upper) in zip(truths.items(), bounds, strict=True):
                found[name] = found.get(name, 1.0) * (lower <= truth <= upper)
        elif found["winner"] is not None:
            break
    return found


def designs(options):
    """False winners between equal arms, and coverage and power under a lift."""
    figures = "False winners", "Coverage: lift", "relative lift", "mean", "Lift", "Power", "Median day"
    _print_header("Design", "Tests", *figures)
    for design in (one for one in DESIGNS if re.search(os.environ.get("ONLY", ""), one.name)):
        rng, tests = np.random.default_rng(zlib.crc32(design.name.encode())), round(options.tests * design.effort)
        look = looker(_experiment(design, design.simulate(rng, 0.0), DAYS))
        confirm(design, look, rng)
        equal, lifted = (
            pd.DataFrame(
                follow(design, look, design.simulate(rng, lift), lift, to_the_end=lift > 0 and k < options.tests)
                for k in range(count)
            )
            for lift, count in ((0.0, tests), (design.lift, tests if design.measures_power else options.tests))
        )
        is_right = lifted["winner"] == len(design.traffic) - 1
        shares = equal["winner"].notna().mean(), *lifted[["lift", "relative", "mean"]].mean()
        power = f"{design.lift:+.0%}", _percent(is_right.mean()), f"{lifted['day'][is_right].median():.0f}"
        _print_row(design.name, f"{tests:,}", *map(_percent, shares), *power)


def long_runs(options):
    """False winners when normal days are looked at for far longer, under the priors that leave the least room.

    The priors are in units of a day's sd. Where that is a multiple of the binomial's, days may be taken as trials.
    """
    rng, count = np.random.default_rng(0), np.arange(2, _LONG_RUN + 1)
    values = rng.standard_normal((_LONG_RUN_TESTS, _LONG_RUN))
    means = values.cumsum(axis=1)[:, 1:] / count
    variances = ((values**2).cumsum(axis=1)[:, 1:] - count * means**2) / (count - 1)
    test, place = np.nonzero(count * means**2 > 3 * np.minimum(variances, 1))  # No other look can pass the bar.
    means, variances, count = means[test, place], variances[test, place], count[place]
    z, dispersions = z_for_t(means * np.sqrt(count / variances), count - 1), (1, 1.2, 1.5, 2)
    _print_header("Prior", "Student's t", *(f"Trials, {dispersion} times the variance" for dispersion in dispersions))

    def false_winners(mixing, estimates, scores):
        near = np.abs(scores) > np.sqrt(2 * np.log(20))
        passed = log_bayes_factor(mixing, estimates[near], estimates[near] / scores[near]) > np.log(20)
        return _percent(len(np.unique(test[near][passed])) / _LONG_RUN_TESTS)

    for loc, scale in ((0, 0.1), (0, 0.3), (0, 1), (0, 3), (0.19, 0.3), (0.35, 0.1), (0.35, 0.01), (1, 0.01)):
        mixing = Mixing.from_density(pz.Normal(loc=loc, scale=scale).marginal)
        found = [false_winners(mixing, means, z)]
        for dispersion in () if mixing.is_one_sided else dispersions:
            is_plain = special.chdtrc(count - 1, (count - 1) * dispersion * variances) > deciding.OVERDISPERSION_ALPHA
            is_trusted, estimates = is_plain & (count > deciding.DF_TO_TRUST_TRIALS), means * np.sqrt(dispersion)
            found.append(false_winners(mixing, estimates, np.where(is_trusted, estimates * np.sqrt(count), z)))
        _print_row(f"Mean {loc}, sd {scale}", *found, *[""] * (len(dispersions) + 1 - len(found)))


def replay_comparison(reports, prior, min_lift):
    """Follow one offer and its control. `reports` has a row a day, and the columns (users or converted, arm)."""
    users, converted, days = reports["users"].to_numpy(float), reports["converted"].to_numpy(float), reports.index
    rates = converted / users
    with np.errstate(invalid="ignore"):
        z = (rates[:, 1] - rates[:, 0]) / np.sqrt((rates * (1 - rates) / users).sum(axis=1))
    usual = np.where(np.abs(z) >= special.ndtri(0.975), np.sign(z), 0)
    last = {name: (converted[-1, arm], users[-1, arm]) for arm, name in enumerate(("control", "offer"))}
    look, stop, side = looker(pz.experiment(arms=last, prior=prior, sequential=True, seed=1)), None, 0
    for day, totals, sizes in zip(days, converted, users, strict=True):
        test = look(Observations(2, np.arange(2), totals, sizes, np.ones(2), np.arange(2), trials_are_units=True))
        if test.winner is not None or test.good_enough(min_lift) is not None:
            stop, side = day, {None: 0, 0: -1, 1: 1}[test.winner]
            break
    first = np.flatnonzero(usual)[:1]
    stops = {"The usual rule at every look": (days[first[0]], usual[first[0]]) if len(first) else (None, 0)}
    stops["Sequential"] = stop, side
    has_mattered = usual[-1] > 0 and rates[-1, 1] / rates[-1, 0] - 1 >= min_lift
    return {
        rule: {
            "Winners at one look, at the end": usual[-1] != 0,
            "Stops for a winner": side != 0,
            "Of those, still winners at the end": side != 0 and usual[-1] == side,
            "Of those, behind at the end": side != 0 and np.sign(z[-1]) != side,
            "Stops for too small a lift": day is not None and side == 0,
            "Of those, gains that mattered": day is not None and side == 0 and has_mattered,
            "Days saved": 0 if day is None else days[-1] - day,
            "Days run": days[-1],
        }
        for rule, (day, side) in stops.items()
    }


def replay(options):
    """Each offer of asos.csv against its control, stopped by each rule and judged by its last report."""
    found = []
    for _, rows in pd.read_csv(Path(os.environ["PRIORZOO_DATA"]) / "asos.csv").groupby("test"):
        wide = rows.pivot_table(index="day", columns="arm", values=["users", "converted"], aggfunc="last")
        for offer in sorted(set(rows["arm"]) - {"control"}):
            reports = wide[[(name, arm) for name in ("users", "converted") for arm in ("control", offer)]].dropna()
            found.append(replay_comparison(reports[reports["users"].min(axis=1) > 0], options.prior, options.min_lift))
    totals = pd.DataFrame({rule: pd.DataFrame([one[rule] for one in found]).sum() for rule in found[0]})
    _print_header(f"Of {len(found)} comparisons", *totals.columns)
    for name, row in totals.iterrows():
        _print_row(name, *(f"{value:,.0f}" for value in row))


def _percent(share):
    return f"{100 * share:.1f}"


def _print_header(*cells):
    _print_row(*cells)
    _print_row("---", *["---:"] * (len(cells) - 1))


def _print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


PARTS = {"designs": designs, "long": long_runs, "replay": replay}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.sequential", description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(PARTS), help="all of them by default")
    parser.add_argument("--tests", type=int, default=250, help="of a design, between equal arms and under a lift")
    parser.add_argument("--prior", help="the replay's prior on the lift")
    parser.add_argument("--min-lift", type=float, default=DEFAULT_MIN_LIFT, help="the replay's smallest lift")
    options = parser.parse_args()
    warnings.simplefilter("ignore", pz.PriorzooWarning)
    for part in options.parts or PARTS:
        PARTS[part](options)
        print()


if __name__ == "__main__":
    main()
