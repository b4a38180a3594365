"""What a campaign would cost, from a few of its samples."""

import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

from priorzoo.arrays import Array
from priorzoo.compiled.threads import interruptible
from priorzoo.errors import counted
from priorzoo.progress import stage
from priorzoo.simulations.running.blas import single_threaded_blas
from priorzoo.simulations.running.chunks import Chunk, Span
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.spec.study import Study

_PILOT_SECONDS = 10.0
"""The pilot starts nothing new after this, once it has timed two scenarios."""
_FILE_BYTES = 2_200
"""What a chunk's file holds besides its arrays."""


def forecast_cost(study: Study, missing: Sequence[int], workers: int) -> pd.DataFrame:
    """A row a scenario, for the samples that each still lacks. `attrs["about"]` gives the totals in words."""
    samples, every = np.array(missing), range(len(study.scenarios))
    with single_threaded_blas():
        seconds, timed = interruptible(lambda: _time_samples(study, samples))
    examples = {len(names): scenario for scenario, names in enumerate(study.scored_terms)}
    sizes = {count: Chunk.of(study, Span(scenario, 0, 1)).nbytes for count, scenario in examples.items()}
    files = np.ceil(samples / [study.chunk_size(scenario) for scenario in every])
    relative_costs = np.array([study.relative_cost(scenario) for scenario in every])
    costs = {
        "samples": samples,
        "fits": samples * len(study.estimators),
        "cpu_seconds": samples * _interpolate_seconds(seconds, relative_costs),
        "megabytes": (samples * [sizes[len(names)] for names in study.scored_terms] + files * _FILE_BYTES) / 1e6,
    }
    table = pd.DataFrame([one.factors for one in study.scenarios]).assign(**costs).rename_axis("scenario")
    total, done = table[list(costs)].sum(), study.replicates * len(table) - samples.sum()
    table.attrs["about"] = [
        f"{study.spec.name}: {counted(len(table), 'scenario')}, {counted(len(study.estimators), 'estimator')},"
        f" {counted(int(total['samples']), 'sample')} and {counted(int(total['fits']), 'fit')} to compute"
        + (f", beside {counted(done, 'sample')} already done" if done else ""),
        f"Time: about {_duration(total['cpu_seconds'])} of CPU, or at best {_duration(total['cpu_seconds'] / workers)}"
        f" on {counted(workers, 'core')}",
        f"Disk: about {_size_text(total['megabytes'])}",
        f"From a pilot of {counted(timed, 'sample')} in {np.isfinite(seconds).sum():,} of the scenarios. Nothing was"
        " saved.",
    ]
    return table


def _time_samples(study: Study, wanted: np.ndarray) -> tuple[Array, int]:
    """The CPU seconds of a sample in each scenario that there was time for, and how many samples were timed."""
    order = sorted(np.flatnonzero(wanted).tolist(), key=study.relative_cost)
    # The lightest and the heaviest come first, and then the others in an order that keeps filling the gaps.
    golden_order = np.argsort(np.arange(len(order)) * (np.sqrt(5) - 1) / 2 % 1)
    order = list(dict.fromkeys([*order[:1], *order[-1:], *(order[k] for k in golden_order)]))
    seconds, counts, evaluator = np.zeros(len(wanted)), np.zeros(len(wanted), int), Evaluator(study)
    for scenario in order[:1]:
        evaluator.begin(Span(scenario, 0, 1))()  # It loads or compiles the kernels.
    deadline = time.monotonic() + _PILOT_SECONDS
    for size in (1, 4, 16):
        for scenario in order:
            if time.monotonic() > deadline and np.count_nonzero(counts) >= min(len(order), 2):
                break
            stage("Timing a few samples")
            first, start = int(counts[scenario]), time.process_time()
            stop = min(first + min(size, study.chunk_size(scenario)), study.replicates)
            if stop > first:
                evaluator.begin(Span(scenario, first, stop))()
                # A scenario's first sample may load more kernels, and so gives way to any later ones.
                earlier = seconds[scenario] if first > 1 else 0.0
                seconds[scenario], counts[scenario] = earlier + time.process_time() - start, stop
    with np.errstate(invalid="ignore"):
        return seconds / np.where(counts > 1, counts - 1, counts), int(counts.sum())


def _interpolate_seconds(seconds: Array, work: Array) -> Array:
    """An untimed scenario costs what timed ones of like work do."""
    timed = np.isfinite(seconds)
    if not timed.any():
        return np.zeros(len(seconds))
    levels, place = np.unique(work[timed], return_inverse=True)
    means = np.maximum(np.bincount(place, seconds[timed]) / np.bincount(place), 1e-6)
    return np.where(timed, seconds, np.exp(np.interp(np.log(work), np.log(levels), np.log(means))))


def _duration(seconds: float) -> str:
    for unit, length in (("day", 86_400), ("hour", 3_600), ("minute", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}s"
    return counted(round(seconds), "second")


def _size_text(megabytes: float) -> str:
    return f"{megabytes / 1e3:.3g} GB" if megabytes >= 999.5 else f"{megabytes:.3g} MB"
