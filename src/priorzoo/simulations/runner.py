"""Running a campaign: find what is missing, compute it, and keep each chunk as it arrives."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from priorzoo.alerts import Alert, warn
from priorzoo.arguments import whole_number
from priorzoo.compiled.threads import Pool, first_done
from priorzoo.errors import InputError, PriorzooWarning, ignoring
from priorzoo.machine import cores
from priorzoo.messages import Message, option
from priorzoo.progress import CancelledError
from priorzoo.simulations.results.campaign import Campaign
from priorzoo.simulations.running import dask_cluster, pilot
from priorzoo.simulations.running.blas import single_threaded_blas
from priorzoo.simulations.running.chunks import Chunk, PackedChunk, Span, pack, unpack
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.running.store import CampaignFolder, manifest_of
from priorzoo.simulations.running.tasks import TaskSizer
from priorzoo.simulations.spec.schema import keys as specs
from priorzoo.simulations.spec.schema import spelling
from priorzoo.simulations.spec.study import Study

Progress = bool | Callable[[int, int], object]
_FEWEST_SAMPLES, _MARGIN, _MOST_GROWTH = 100, 1.05, 4
"""For `until_mcse`. These are judgements, which trade further rounds against replicates that were not needed.

A Monte Carlo standard error from 100 normal values is itself uncertain by 1 / sqrt(2 * 99), or 7%. A round aims 5% past
the replicates that seem to be needed, and at most quadruples those that there are.
"""


def simulate(
    spec: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    replicates: int | None = None,
    method: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress = True,
    measure: str | None = None,
    until_mcse: float | None = None,
    dry_run: bool = False,
) -> Any:
    """Run, or resume, a simulation campaign.

    Parameters
    ----------
    spec : path, str or dict
        A TOML file, the name of a built-in campaign, or the same keys in a dictionary.
    out : path, optional
        The folder for the results, which stay in memory without one.
    replicates, seed : int, optional
        They replace the spec's.
    method : str, optional
        Replaces that of the estimators which give a posterior mean.
    workers : int, optional
        Threads. The default is every core that this process may use.
    scheduler : str or distributed.Client, optional
        Runs on this Dask cluster.
    progress : bool or function
        Shows a bar on a terminal, or is called with the samples done and wanted.
    measure : str, optional
        Replaces the spec's: what the campaign ranks by.
    until_mcse : float, optional
        Adds replicates until that measure's Monte Carlo error is at most this, for every ranked estimator.
    dry_run : bool
        Only estimates the cost, from a pilot of some seconds.

    Returns
    -------
    Campaign
        Or for a dry run a DataFrame: each scenario's samples, fits, cpu_seconds and megabytes, with the totals in
        `attrs["about"]`.

    Examples
    --------
    >>> import priorzoo as pz
    >>> spec = {
    ...     "data": {"n": [30, 60], "covariates": [{"name": "x", "distribution": "normal"}]},
    ...     "coefficients": {"Intercept": 0, "x": 1},
    ...     "estimators": [{"prior": ["normal", "gelman"]}],
    ... }
    >>> campaign = pz.simulate(spec, replicates=5, progress=False)
    >>> campaign.table()["samples"].tolist()
    [10, 10]
    """
    if not isinstance(method, str | None):
        raise InputError(f"method must be a name such as 'slice', not {method!r}.")
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the path of a folder, not {out!r}.")
    if not (until_mcse is None or (isinstance(until_mcse, Real) and 0 < float(until_mcse) < math.inf)):
        raise InputError(f"{option('until_mcse')} must be a positive number, such as 0.005, not {until_mcse!r}.")
    overrides = {"replicates": replicates, "seed": seed, "measure": measure}
    study = Study.of(specs.read(spec, overrides), spelling.keyword(method))
    if until_mcse and study.spec.data.files:
        raise InputError(
            f"{option('until_mcse')} is for simulated responses. In cross-validation the error is that of your files,"
            " which more replicates do not lessen."
        )
    warn(Alert("campaign_rows", text) for text in study.notes)
    if dry_run:
        return _dry_run(study, out, thread_count(workers), open_ended=until_mcse is not None)
    return run_study(study, out, workers=workers, scheduler=scheduler, progress=progress, until_mcse=until_mcse)


def thread_count(workers: int | None) -> int:
    """The threads for an argument `workers`."""
    return cores() if workers is None else whole_number("workers", workers, 1, 1_024)


def _dry_run(study: Study, out: str | Path | None, threads: int, *, open_ended: bool) -> pd.DataFrame:
    done = [] if out is None else CampaignFolder(out).finished_spans(study)
    table = pilot.forecast_cost(study, _missing_counts(study, done), threads)
    if open_ended:
        table.attrs["about"].append(Message(f"{option('until_mcse')} may add replicates to these."))
    return table


def run_study(
    study: Study,
    out: str | Path | None = None,
    *,
    workers: int | None,
    scheduler: Any = None,
    progress: Progress,
    until_mcse: float | None = None,
) -> Campaign:
    """Compute what a study still lacks, and then any replicates that `until_mcse` calls for."""
    threads, chunks = thread_count(workers), list[Chunk]()

    def compute(study: Study, done: list[Span], keep: Callable[[Chunk | PackedChunk], None]) -> None:
        wanted, missing = study.replicates * len(study.scenarios), _missing_counts(study, done)
        with progress_bar(progress, study.spec.name, wanted - sum(missing), wanted) as advance:

            def keep_and_count(chunk: Chunk | PackedChunk) -> None:
                keep(chunk)
                advance(chunk.span.samples)

            spans = _missing_spans(study, done)
            if scheduler is None:
                _compute_locally(study, spans, threads, keep_and_count)
            else:
                dask_cluster.compute_on_dask(study, TaskSizer(study, spans, missing), scheduler, keep_and_count)

    def keep_in_memory(chunk: Chunk | PackedChunk) -> None:
        chunks.append(unpack(chunk.content)[0] if isinstance(chunk, PackedChunk) else chunk)

    def completed(study: Study) -> Campaign:
        if out is None:
            compute(study, [chunk.span for chunk in chunks], keep_in_memory)
            chunks.sort(key=lambda chunk: chunk.span)
            return Campaign(manifest_of(study), list(chunks), study)
        folder = CampaignFolder(out)

        def keep_in_folder(chunk: Chunk | PackedChunk) -> None:
            folder.write(chunk if isinstance(chunk, PackedChunk) else pack(chunk, study.fingerprint))

        with folder.claimed(study) as manifest:
            done = [chunk.span for chunk in folder.chunks(study.fingerprint, folder.spans(), discard_damaged=True)]
            compute(study, done, keep_in_folder)
        return Campaign(manifest, folder, study)

    campaign = completed(study)
    while until_mcse and (count := _next_replicates(campaign, study, until_mcse)) > campaign.replicates:
        campaign = completed(study.with_replicates(count))
    return campaign


def _next_replicates(campaign: Campaign, study: Study, wanted: float) -> int:
    """How many replicates to have next, given that a Monte Carlo standard error falls as 1 / sqrt(replicates).

    The error is itself an estimate, so a step goes only so far.
    """
    count = campaign.replicates
    if count * len(campaign.scenarios) < _FEWEST_SAMPLES or count < 2:
        return max(math.ceil(_FEWEST_SAMPLES / len(campaign.scenarios)), 2)
    with ignoring(PriorzooWarning):
        table = campaign.table()
    errors = table.dropna(subset="rank").set_index("estimator")[f"{campaign.measure}_mcse"].dropna()
    if errors.empty:
        raise InputError(
            f"No ranked estimator has a Monte Carlo error of {campaign.measure}, so {option('until_mcse')} has nothing"
            f" to go by. Choose another {option('measure')}."
        )
    if errors.max() <= wanted:
        return count
    needed = count * min(float(errors.max()) / wanted, 1e9) ** 2
    try:
        study.with_replicates(math.ceil(needed))
    except InputError:
        raise InputError(
            f"After {count:,} replicates, the {campaign.measure} of {errors.idxmax()} has an error of"
            f" {errors.max():.3g}. To reach {wanted:g} would take about {needed:.2g}, which is past the limit. Raise"
            f" {option('until_mcse')}. Samples in the {option('out')} folder are kept."
        ) from None
    return math.ceil(min(_MARGIN * needed, _MOST_GROWTH * count))


def _missing_counts(study: Study, done: Iterable[Span]) -> list[int]:
    """How many replicates each scenario lacks."""
    counts = [study.replicates] * len(study.scenarios)
    for span in done:
        counts[span.scenario] -= max(min(span.stop, study.replicates) - span.start, 0)
    return counts


def _missing_spans(study: Study, done: Iterable[Span]) -> Iterator[Span]:
    """The spans still to compute, a scenario after another in turn, so that a partial run covers them all."""
    stored: dict[int, list[Span]] = {}
    for span in done:
        stored.setdefault(span.scenario, []).append(span)

    def gaps(scenario: int) -> Iterator[Span]:
        start, size, wanted = 0, study.chunk_size(scenario), study.replicates
        for span in [*stored.get(scenario, ()), Span(scenario, wanted, wanted)]:
            while start < (end := min(span.start, wanted)):
                stop = min((start // size + 1) * size, end)
                yield Span(scenario, start, stop)
                start = stop
            start = max(start, span.stop)

    return (span for turn in zip_longest(*map(gaps, range(len(study.scenarios)))) for span in turn if span)


@contextmanager
def progress_bar(progress: Progress, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    """Show `progress` as it asks, through a function that takes each further count of samples."""
    from rich import progress as bars
    from rich.console import Console

    if not (callable(progress) or isinstance(progress, int | np.bool_ | None)):
        raise InputError(f"progress must be True, False or a function of (done, wanted), not {progress!r}.")
    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TextColumn("samples"),
        bars.TimeRemainingColumn(),
    )
    shows_bar = progress is True and live
    with bars.Progress(*columns, console=console, disable=not shows_bar, redirect_stdout=False) as bar:
        task = bar.add_task(name, total=total, completed=done)

        def advance(count: int) -> None:
            nonlocal done
            before, done = done, done + count
            bar.update(task, completed=done)
            if callable(progress):
                progress(done, total)
            elif progress and not live and 10 * done // total > 10 * before // total:  # A log gets ten lines.
                console.print(f"{name}: {done:,} of {total:,} samples", markup=False, highlight=False)

        yield advance


def _compute_locally(study: Study, spans: Iterator[Span], workers: int, keep: Callable[[Chunk], None]) -> None:
    """Compute on threads. Only a few chunks are in flight, so that memory does not grow with the campaign.

    One thread at a time begins a chunk, which holds the GIL, while the others finish theirs in kernels.
    """
    evaluator = Evaluator(study)
    running: set[Future[Any]] = set()
    with single_threaded_blas(), Pool(workers, lambda: evaluator.stop.fill(1)) as pool:

        def begin_next() -> Future[Any] | None:
            span = next(spans, None) if len(running) <= 2 * workers else None
            return pool.submit(evaluator.begin, span) if span else None

        beginning = None
        while (beginning := beginning or begin_next()) or running:
            for future in first_done([*running, *filter(None, [beginning])]):
                if evaluator.stop[0]:  # The work was cancelled, and this chunk may be incomplete.
                    raise CancelledError
                if future is beginning:
                    # In this order, a kernel is always queued for the thread that cannot begin.
                    beginning = begin_next()
                    running.add(pool.submit(future.result()))
                else:
                    running.remove(future)
                    keep(future.result())
