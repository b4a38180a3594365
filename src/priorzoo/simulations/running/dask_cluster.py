"""Computing chunks on a Dask cluster. The study travels with the tasks and the chunks come back: no file is shared."""

import logging
import secrets
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from types import ModuleType
from typing import Any

from priorzoo.errors import InputError
from priorzoo.files import library_versions
from priorzoo.messages import option
from priorzoo.simulations.running import probes
from priorzoo.simulations.running.blas import single_threaded_blas
from priorzoo.simulations.running.chunks import PackedChunk, Span, pack
from priorzoo.simulations.running.evaluator import Evaluator
from priorzoo.simulations.running.tasks import TASKS_A_THREAD, TaskResult, TaskSizer
from priorzoo.simulations.spec.study import Study

CONNECT_SECONDS = 10
SILENT_SECONDS = 30
"""How long a scheduler that has answered before may leave a question unanswered."""
NO_WORKER_SECONDS = 10
_POLL_SECONDS, _BUSY_POLL_SECONDS = 2, 10
"""Between two counts of the workers, while there are none and while there are some."""
_RESUME = f"Chunks that are in the {option('out')} folder are kept: run the same command to resume."
_worker_lock = threading.Lock()
_worker_evaluators: dict[str, tuple[Evaluator, str]] = {}


def compute_on_dask(study: Study, sizer: TaskSizer, scheduler: Any, keep: Callable[[PackedChunk], None]) -> None:
    """Compute on the cluster of an address or a Client."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            f"{option('scheduler')} needs Dask. Install the 'cluster' extra: pip install '.[cluster]'."
        ) from None
    if not isinstance(scheduler, str | distributed.Client):
        raise InputError(
            "scheduler must be an address such as 'tcp://127.0.0.1:8786', or a dask.distributed.Client, not"
            f" {type(scheduler).__name__}."
        )
    with ExitStack() as stack:
        client: Any = scheduler
        if isinstance(scheduler, str):
            client = _connect(scheduler)
            stack.callback(_close, client)
        if client.status == "closed":
            raise InputError("The Dask client is closed. Pass a new one.")
        try:
            _require_priorzoo(client)
            _compute(study, sizer, client, keep)
        except (distributed.KilledWorker, distributed.CancelledError, distributed.comm.CommClosedError) as error:
            raise InputError(f"The cluster failed: {error!r}. {_RESUME}") from None


def _start_on_thread[T](call: Callable[[], T]) -> Future[T]:
    """A call on a thread that may be abandoned. Dask's own timeouts miss a peer that accepts and then says nothing."""
    outcome: Future[T] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    return outcome


def _call_with_timeout[T](seconds: float, call: Callable[[], T]) -> T:
    if not wait([outcome := _start_on_thread(call)], seconds).done:
        raise TimeoutError(f"no reply in {seconds:g} seconds")
    return outcome.result()


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        # Dask gives up a little sooner, since its reason is the better one.
        connect = partial(Client, address, timeout=0.8 * CONNECT_SECONDS, set_as_default=False)
        return _call_with_timeout(CONNECT_SECONDS, connect)
    except Exception as error:  # Whatever else listens there can make Dask's decoder raise anything.
        raise InputError(
            f"No Dask scheduler answers at {address}: {str(error) or type(error).__name__}. Give the tcp:// address"
            f" that `dask scheduler` prints, or leave out {option('scheduler')}."
        ) from None


def _close(client: Any) -> None:
    with suppress(Exception):
        _call_with_timeout(2 * _POLL_SECONDS, partial(client.close, timeout=_POLL_SECONDS))


def _ask_scheduler[T](question: Callable[[], T]) -> T:
    try:
        return _call_with_timeout(SILENT_SECONDS, question)
    except Exception as error:
        raise InputError(f"The Dask scheduler stopped answering: {error}. Restart it. {_RESUME}") from None


def _require_priorzoo(client: Any) -> None:
    def installed() -> bool:  # Nested, so that it is sent whole rather than by a name that must be imported.
        from importlib.util import find_spec

        return find_spec("priorzoo") is not None

    if not _ask_scheduler(partial(client.run_on_scheduler, installed)):
        raise InputError(
            "priorzoo is not installed where the Dask scheduler runs. Start the scheduler and its workers from an"
            " environment like this one."
        )


def _compute(study: Study, sizer: TaskSizer, client: Any, keep: Callable[[PackedChunk], None]) -> None:
    def task(*arguments: Any) -> Any:  # Nested too: a worker that cannot unpickle its task never reports it.
        try:
            from priorzoo.simulations.running.dask_cluster import on_worker
        except ImportError as error:
            return f"A Dask worker lacks priorzoo, or has another version ({error}). Install this version there."
        return on_worker(*arguments)

    # A task rather than scattered data, so that the scheduler can remake it when a worker dies.
    payload = _ask_scheduler(partial(client.submit, bytes, _pickle_study(study)))
    # Not the study's fingerprint, which is blind to the globals that the user's code reads.
    run, versions = secrets.token_hex(16), library_versions()
    # Callbacks, because distributed.wait works through the process's default client, which this need not be.
    finished: SimpleQueue[Any] = SimpleQueue()
    running: set[Any] = set()
    workers = _WorkerCounter(client)
    try:
        while sizer or running:
            threads = max(workers.threads(), 1)
            while sizer and len(running) < TASKS_A_THREAD * threads:
                spans = [tuple(span) for span in sizer.next_task(threads)]
                future = _ask_scheduler(partial(client.submit, task, payload, run, versions, spans, pure=False))
                future.add_done_callback(finished.put)
                running.add(future)
            with suppress(Empty):  # Look again: workers may have joined.
                future = finished.get(timeout=workers.seconds_to_next_count())
                sizer.record(done := _result_of(client, future))
                for chunk in done.chunks:
                    keep(chunk)
                running.remove(future)
    finally:
        for future in (payload, *running):
            future.release()  # A traceback would keep them alive, and so the cluster at work.


class _WorkerCounter:
    """Counts a cluster's threads now and then, and says so if it has none."""

    def __init__(self, client: Any) -> None:
        self._client, self._threads, self._next_count = client, 0, 0.0
        self._notice_at: float | None = time.monotonic() + NO_WORKER_SECONDS

    def seconds_to_next_count(self) -> float:
        return max(self._next_count - time.monotonic(), 0.0)

    def threads(self) -> int:
        if self.seconds_to_next_count():
            return self._threads
        self._threads, now = sum(_ask_scheduler(self._client.nthreads).values()), time.monotonic()
        self._next_count = now + (_BUSY_POLL_SECONDS if self._threads else _POLL_SECONDS)
        if self._threads:
            self._notice_at = now + NO_WORKER_SECONDS
        elif self._notice_at is not None and now > self._notice_at:
            self._notice_at = None
            # Not an error: a batch queue can take hours to start the workers.
            logging.getLogger("priorzoo").warning(
                "The Dask scheduler has no workers, so the run is waiting. Start one with `dask worker %s`, or stop"
                " with Ctrl-C.",
                self._client.scheduler.address,
            )
        return self._threads


def _result_of(client: Any, future: Any) -> TaskResult:
    fetched = _start_on_thread(future.result)
    while not wait([fetched], _POLL_SECONDS).done:  # If its worker has just died, the task is being run again.
        _ask_scheduler(client.nthreads)
    result = fetched.result()
    if isinstance(result, str):
        raise InputError(result)
    return result


def _pickle_study(study: Study) -> bytes:
    """The study, with the user's modules as they are now. A worker's own import would have other globals."""
    import cloudpickle

    content = study, study.fingerprint, probes.probe_generator(study)
    registered = cloudpickle.list_registry_pickle_by_value()
    with suppress(Exception), ExitStack() as stack:
        for module in _users_modules():
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(content)
    try:  # A module holds something that cannot travel, such as a lock, so workers must import it.
        return cloudpickle.dumps(content)
    except Exception as error:
        raise InputError(
            f"Your functions cannot be sent to the workers: {error}. Make that object inside the function."
        ) from None


def _users_modules() -> Iterator[ModuleType]:
    """The imported modules that are neither Python's, nor installed, nor ours."""
    python = Path(sysconfig.get_path("stdlib"))
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not (isinstance(file, str) and file.endswith(".py")) or name.partition(".")[0] == "priorzoo":
            continue
        installed = Path(file).is_relative_to(python) or {"site-packages", "dist-packages"} & set(Path(file).parts)
        if not installed and module.__name__ == name:
            yield module


@single_threaded_blas()
def on_worker(payload: bytes, run: str, versions: dict[str, str], spans: list[tuple[int, int, int]]) -> TaskResult:
    """Compute a task's chunks. A worker keeps the evaluator of its latest run, with whatever that has compiled."""
    with _worker_lock:
        if run not in _worker_evaluators:
            _worker_evaluators.clear()
            _worker_evaluators[run] = _load_evaluator(payload, versions)
        evaluator, fingerprint = _worker_evaluators[run]
    chunks, seconds = [], []
    for span in spans:
        start = time.monotonic()
        chunks.append(pack(evaluator.begin(Span(*span))(), fingerprint))
        seconds.append(time.monotonic() - start)
    return TaskResult(chunks, seconds)


def _load_evaluator(payload: bytes, versions: dict[str, str]) -> tuple[Evaluator, str]:
    """The fingerprint is the driver's, since a worker has no source of the user's functions to digest."""
    import cloudpickle

    if (own := library_versions()) != versions:
        raise InputError(f"A worker has {own}, and this machine has {versions}. Install the same versions on both.")
    try:
        study, fingerprint, expected = cloudpickle.loads(payload)
    except (ImportError, AttributeError) as error:
        raise InputError(f"A worker cannot load your functions: {error}. Install what they import there.") from None
    if expected is not None and not probes.agree(expected, probes.probe_generator(study)):
        raise InputError(
            "Your generator gives other samples on a worker than here: it reads a file or a setting that differs"
            " there. Pass such values in data.parameters."
        )
    return Evaluator(study), fingerprint
