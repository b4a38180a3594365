"""Check that numba's public interface gives the answers of our own linker, within Monte Carlo error.

A fit, a horseshoe with groups and a campaign run by each. They then run once more with one of numba's private names
removed, which must fall back on the public route, and find all that it needs in that route's cache.
"""

import gc
import json
import os
import subprocess
import sys
import time
from typing import Any

import numpy as np

MOST_ERRORS = 5
CAMPAIGN = {
    "data": {"n": 40, "covariates": [{"name": "x", "distribution": "normal"}]},
    "coefficients": {"Intercept": 0, "x": 1},
    "estimators": [{"prior": ["normal", "gelman"], "method": "slice"}],
}


def figures() -> dict[str, Any]:
    """Each job's estimates and their Monte Carlo errors, the route that gave them, and how much it compiled."""
    from numba.core import event

    import priorzoo as pz
    from priorzoo.compiled.routes.choice import ROUTE

    data, jobs = pz.example("insurance")[:200], {}
    with event.install_recorder("numba:compile") as compiled:
        for name, formula, prior in (
            ("fit", "quoted ~ incentive + years", "gelman"),
            ("horseshoe with groups", "quoted ~ product + years + (1|zone)", "horseshoe"),
        ):
            summary = pz.fit(formula, data, prior=prior, draws=2_000).summary()
            jobs[name] = summary["estimate"].tolist(), summary["mcse"].tolist()
        # The seed gives both routes the same samples, so only their chains can differ.
        campaign = pz.simulate(CAMPAIGN, replicates=5, seed=1, progress=False).dataset()
    estimate, errors = campaign["estimate"], campaign["sd"] / np.sqrt(campaign["ess"])
    jobs["campaign"] = estimate.values.ravel().tolist(), errors.transpose(*estimate.dims).values.ravel().tolist()
    return {"route": ROUTE.name, "jobs": jobs, "compiled": len(compiled.buffer), "seconds": time.process_time()}


def in_new_process(linker: str, *arguments: str) -> dict[str, Any]:
    command, settings = [sys.executable, __file__, "figures", *arguments], os.environ | {"PRIORZOO_LINKER": linker}
    return json.loads(subprocess.check_output(command, env=settings))


def compare(title: str, found: dict[str, Any], ours: dict[str, Any]) -> None:
    assert (found["route"], ours["route"]) == ("numba", "priorzoo")
    for name, (estimates, errors) in found["jobs"].items():
        our_estimates, our_errors = ours["jobs"][name]
        gap = np.max(np.abs(np.subtract(estimates, our_estimates)) / np.hypot(errors, our_errors))
        print(f"{title}, {name}: at most {gap:.1f} Monte Carlo errors from ours", flush=True)
        assert gap < MOST_ERRORS
    print(f"{title}: {found['seconds']:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    if "without-private-name" in sys.argv:
        from numba.core import caching

        del caching._CacheLocator  # noqa: SLF001
    if "figures" in sys.argv:
        gc.set_threshold(200_000)  # The collector would walk the compiler's millions of objects again and again.
        print(json.dumps(figures()))
    else:
        public = in_new_process("numba")
        fallen_back = in_new_process("", "without-private-name")
        ours = in_new_process("priorzoo")
        compare("The public route", public, ours)
        compare("Without a private name", fallen_back, ours)
        assert not fallen_back["compiled"], "The public route's cache was missed."
