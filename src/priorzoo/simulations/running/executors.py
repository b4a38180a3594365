"""Computing chunks on this machine's threads. A cluster (remote.py) gives the same numbers."""

from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

from priorzoo.compiled.threads import Pool, first_done
from priorzoo.progress import CancelledError
from priorzoo.simulations.running.blas import single_threaded_blas
from priorzoo.simulations.running.chunks import Span
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.running.packing import Packed, pack
from priorzoo.simulations.spec.study import Study


def locally(study: Study, spans: Iterator[Span], workers: int, keep: Callable[[Packed], None]) -> None:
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
                    keep(pack(future.result(), study.fingerprint))
