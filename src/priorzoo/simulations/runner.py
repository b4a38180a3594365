"""Running a campaign: find what is missing, compute it, and keep each chunk as it arrives."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from priorzoo.arguments import whole_number
from priorzoo.errors import InputError
from priorzoo.machine import cores
from priorzoo.simulations.results.campaign import Campaign
from priorzoo.simulations.running import executors, remote
from priorzoo.simulations.running.chunks import Chunk, Span
from priorzoo.simulations.running.store import Folder, manifest_of
from priorzoo.simulations.spec import keys as specs
from priorzoo.simulations.spec import spelling
from priorzoo.simulations.spec.study import Study

Progress = bool | Callable[[int, int], object]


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
) -> Campaign:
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

    Returns
    -------
    Campaign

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
    study = Study.of(specs.read(spec, {"replicates": replicates, "seed": seed}), spelling.keyword(method))
    return run(study, out, workers=workers, scheduler=scheduler, progress=progress)


def run(
    study: Study, out: str | Path | None = None, *, workers: int | None, scheduler: Any = None, progress: Progress
) -> Campaign:
    """Compute what a study still lacks."""
    if not (callable(progress) or isinstance(progress, int | np.bool_ | None)):
        raise InputError(f"progress must be True, False or a function of (done, wanted), not {progress!r}.")
    threads = cores() if workers is None else whole_number("workers", workers, 1, 1_024)

    def compute(done: list[Span], keep: Callable[[Chunk], None]) -> None:
        wanted = study.spec.replicates
        finished = sum(max(min(span.stop, wanted) - span.start, 0) for span in done)
        with _progress(progress, study.spec.name, finished, wanted * len(study.scenarios)) as advance:

            def kept(chunk: Chunk) -> None:
                keep(chunk)
                advance(len(chunk.truth))

            if scheduler is None:
                executors.locally(study, _missing(study, done), threads, kept)
            else:
                remote.on_dask(study, _missing(study, done), scheduler, kept)

    if out is None:
        chunks: list[Chunk] = []
        compute([], chunks.append)
        return Campaign(manifest_of(study), sorted(chunks, key=lambda chunk: chunk.span), study)
    folder = Folder(out)
    with folder.claimed(study) as manifest:
        done = [chunk.span for chunk in folder.chunks(study.fingerprint, folder.spans(), discard_damaged=True)]
        compute(done, lambda chunk: folder.write(chunk, study.fingerprint))
    return Campaign(manifest, folder, study)


def _missing(study: Study, done: Iterable[Span]) -> Iterator[Span]:
    """The spans still to compute, a scenario after another in turn, so that a partial run covers them all."""
    stored: dict[int, list[Span]] = {}
    for span in done:
        stored.setdefault(span.scenario, []).append(span)

    def gaps(scenario: int) -> Iterator[Span]:
        start, size, wanted = 0, study.chunk_size(scenario), study.spec.replicates
        for span in [*stored.get(scenario, ()), Span(scenario, wanted, wanted)]:
            while start < (end := min(span.start, wanted)):
                stop = min((start // size + 1) * size, end)
                yield Span(scenario, start, stop)
                start = stop
            start = max(start, span.stop)

    return (span for turn in zip_longest(*map(gaps, range(len(study.scenarios)))) for span in turn if span)


@contextmanager
def _progress(progress: Progress, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TextColumn("samples"),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns, console=console, disable=progress is not True or not live, redirect_stdout=False
    ) as bar:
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
