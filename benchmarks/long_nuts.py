"""Write tests/reference/nuts.json: figures from long runs of nutpie, against which the tests hold the sampler.

The variable ONLY holds a pattern for the runs to make again.
"""

import json
import os
import re
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

from benchmarks.hierarchies import HIERARCHIES

RUNS = {
    "grouseticks": (15_000, True),
    "verbagg": (4_000, True),
    "ovarian": (12_000, False),
    "contraception": (10_000, False),
}
"""The draws of each of four chains, and whether the model is centred."""
MOST_KEPT = 30


def figures(draws):
    """Each figure of draws with axes (chain, draw, parameter), and its Monte Carlo error."""
    series = np.ascontiguousarray(np.moveaxis(draws, -1, 0))
    found = {
        "mean": (series.mean(axis=(1, 2)), array_stats.mcse(series, method="mean")),
        "sd": (series.std(axis=(1, 2)), array_stats.mcse(series, method="sd")),
    }
    for share in (0.025, 0.975):
        found[str(share)] = (
            np.quantile(series, share, axis=(1, 2)),
            array_stats.mcse(series, method="quantile", prob=share),
        )
    return found


def on_checked_scale(draws, names):
    """The horseshoe's tau has no mean, and its log does."""
    draws = draws.copy()
    for j in np.flatnonzero(np.isin(names, ["tau", "slab"])):
        draws[..., j] = np.log(draws[..., j])
    return draws


def main():
    import nutpie

    path = Path(__file__).parent.parent / "tests" / "reference" / "nuts.json"
    found = json.loads(path.read_text()) | {
        "about": "From benchmarks/long_nuts.py. Each figure comes with its Monte Carlo error; tau and slab are logs."
    }
    for name, (length, centred) in RUNS.items():
        if not re.search(os.environ.get("ONLY", ""), name):
            continue
        problem = HIERARCHIES[name]()
        regression, compiled = problem.regression, nutpie.compile_pymc_model(problem.model(centred))
        options = {"chains": 4, "cores": 1, "seed": 1, "progress_bar": False, "save_warmup": False}
        trace = nutpie.sample(compiled, draws=length, tune=600, target_accept=0.9, **options)
        draws, p, count = problem.from_peer(trace["posterior"]), len(regression.design.terms), len(regression.reported)
        size = np.abs(draws[..., :p].mean(axis=(0, 1))) * regression.design.x.std(axis=0)
        # The largest coefficients, a few ordinary ones, the scales, and the first few levels of the first term and of
        # any that is correlated.
        terms = zip(regression.design.groups, count + regression.design.effect_starts, strict=False)
        levels = [
            int(first) + j for term, first in terms if first == count or term.bundle is not None for j in range(6)
        ]
        kept = sorted({*np.argsort(-size)[:MOST_KEPT].tolist(), *range(min(p, 10)), *range(p, count), *levels})
        names = [regression.reported[j] if j < count else "" for j in kept]
        found[name] = {"positions": kept, "divergences": int(trace["sample_stats"]["diverging"].sum())}
        for figure, pair in figures(on_checked_scale(draws[..., kept], names)).items():
            found[name][figure] = [[float(f"{value:.5g}") for value in values] for values in pair]
        del trace, draws
    path.write_text(json.dumps(found) + "\n")


if __name__ == "__main__":
    main()
