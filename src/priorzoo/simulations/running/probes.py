"""What the user's own code does on a few samples.

A function's source does not show the globals, files and other functions that it reads. Its results do, and unlike a
digest of those, they ignore a change that has no effect, such as a count of calls.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from priorzoo.models import factory
from priorzoo.simulations.spec.estimators import Estimator
from priorzoo.simulations.spec.study import ESTIMATOR_STREAM, Study

Probe = list[float]
_SAMPLES, _ESTIMATES = 24, 3


def probe_user_code(study: Study) -> dict[str, Probe]:
    """A probe of each piece of the user's code that gives the same results when run again, by its name."""
    found = {"data.generator": probe_generator(study)}
    for k, estimator in enumerate(study.estimators):
        if estimator.function:
            found[estimator.label] = _if_repeatable(partial(_probe_estimates, study, k))
        elif estimator.prior.holds_code:
            found[estimator.label] = _if_repeatable(partial(_probe_log_prior, study, estimator))
    return {name: probe for name, probe in found.items() if probe is not None}


def probe_generator(study: Study) -> Probe | None:
    """A probe of the user's generator, if there is one."""
    return _if_repeatable(partial(_probe_samples, study)) if study.spec.data.generator else None


def agree(first: Probe, second: Probe | None) -> bool:
    """Whether two probes are the same, but for another processor's rounding."""
    if second is None or len(first) != len(second):
        return False
    return bool(np.allclose(first, second, rtol=1e-6, atol=1e-12, equal_nan=True))


def _if_repeatable(measure: Callable[[], Probe]) -> Probe | None:
    try:
        first = measure()
        return first if agree(first, measure()) else None
    except Exception:  # The run itself reports it, in its place.
        return None


def _probed_replicates(study: Study, count: int) -> list[tuple[int, int]]:
    """Scenarios and replicates, spread over the scenarios."""
    scenarios = np.linspace(0, len(study.scenarios) - 1, count).round().astype(int).tolist()
    return [(scenario, scenarios[:i].count(scenario)) for i, scenario in enumerate(scenarios)]


def _probe_samples(study: Study) -> Probe:
    probe = []
    for place in _probed_replicates(study, _SAMPLES):
        design, truth = study.sample(*place)
        weights = 2 + np.sin(np.arange(len(design.y)))  # Unequal, so that two changes seldom cancel.
        probe += [*truth.tolist(), *(weights @ np.c_[design.x, design.y, design.size, design.offset]).tolist()]
    return probe


def _probe_estimates(study: Study, k: int) -> Probe:
    function, probe = study.estimators[k].function, []
    assert function is not None
    for place in _probed_replicates(study, _ESTIMATES):
        design, rng = study.sample(*place)[0], np.random.default_rng(study.seed(*place, ESTIMATOR_STREAM, k))
        design = study.estimators[k].design(design)
        try:
            # A copy, in case it alters its sample.
            probe += np.asarray(function(design.take(np.arange(len(design.y))), rng), float).ravel().tolist()
        except Exception:  # An estimator may fail on a sample.
            probe.append(np.nan)
    return probe


def _probe_log_prior(study: Study, estimator: Estimator) -> Probe:
    model = factory.build(study.regression(0, estimator.design(study.sample(0, 0)[0]), estimator))
    log_prior = model.compile_logp(model.free_RVs, mode="FAST_COMPILE")
    start = model.initial_point(0)
    return [float(log_prior({name: value + step for name, value in start.items()})) for step in (0.3, -1.1)]
