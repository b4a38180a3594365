"""Where chunks are computed: on this machine's threads, or on a Dask cluster. Both give the same numbers."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from threadpoolctl import threadpool_limits

from priorzoo.errors import InputError
from priorzoo.files import library_versions
from priorzoo.simulations.chunks import Chunk, Span
from priorzoo.simulations.evaluate import Evaluator
from priorzoo.simulations.study import Study

_CONNECT_SECONDS = 10
_worker_lock = threading.Lock()
_worker_evaluators: dict[str, Evaluator] = {}


def _single_threaded_blas() -> Any:
    """Chunks fill the cores already, and a product's rounding can depend on BLAS's thread count."""
    import scipy.linalg  # noqa: F401  (numba calls SciPy's BLAS, which must be loaded to be limited.)

    return threadpool_limits(1, "blas")


def locally(study: Study, spans: Iterator[Span], workers: int, keep: Callable[[Chunk], None]) -> None:
    """Compute on threads. Only a few chunks are in flight, so that memory does not grow with the campaign.

    One thread at a time begins a chunk, which holds the GIL, while the others finish theirs in kernels.
    """
    evaluator = Evaluator(study)
    running: set[Future[Any]] = set()
    with _single_threaded_blas(), ThreadPoolExecutor(workers) as pool:

        def begin_next() -> Future[Any] | None:
            span = next(spans, None) if len(running) <= 2 * workers else None
            return pool.submit(evaluator.begin, span) if span else None

        try:
            beginning = None
            while (beginning := beginning or begin_next()) or running:
                for future in wait([*running, *filter(None, [beginning])], return_when=FIRST_COMPLETED).done:
                    if future is beginning:
                        # In this order, a kernel is always queued for the thread that cannot begin.
                        beginning = begin_next()
                        running.add(pool.submit(future.result()))
                    else:
                        running.remove(future)
                        keep(future.result())
        finally:
            evaluator.stop[0] = 1


def on_dask(study: Study, spans: Iterator[Span], scheduler: Any, keep: Callable[[Chunk], None]) -> None:
    """Compute on a cluster. The study travels with the tasks and the chunks come back, so no files are shared."""
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the 'cluster' extra: pip install '.[cluster]'.") from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(
                    distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {scheduler}: {error}") from None
        # A task rather than scattered data, so that the scheduler can remake it when a worker dies.
        payload, versions = client.submit(bytes, cloudpickle.dumps(study)), library_versions()

        # Callbacks, because distributed.wait works through the process's default client, which this need not be.
        finished: SimpleQueue[Any] = SimpleQueue()
        running = 0
        try:
            while True:
                for span in islice(spans, max(2 * max(sum(client.nthreads().values()), 1) - running, 0)):
                    task = client.submit(_on_worker, payload, study.fingerprint, versions, tuple(span), pure=False)
                    task.add_done_callback(finished.put)
                    running += 1
                if not running:
                    return
                with suppress(Empty):  # Look again: workers may have joined.
                    keep(finished.get(timeout=2).result())
                    running -= 1
        except (distributed.KilledWorker, distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise InputError(
                f"The cluster failed: {error!r}. Finished chunks are kept: run the same command to resume."
            ) from None


def _on_worker(payload: bytes, fingerprint: str, versions: dict[str, str], span: tuple[int, int, int]) -> Chunk:
    import cloudpickle

    with _worker_lock:
        if fingerprint not in _worker_evaluators:
            if (own := library_versions()) != versions:
                raise InputError(
                    f"A worker has {own}, and this machine has {versions}. Install the same versions on both."
                )
            _single_threaded_blas()
            _worker_evaluators.clear()
            _worker_evaluators[fingerprint] = Evaluator(cloudpickle.loads(payload))
        evaluator = _worker_evaluators[fingerprint]
    return evaluator.begin(Span(*span))()
