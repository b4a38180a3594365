"""One thread for BLAS while campaigns run.

Chunks fill the cores already, and a product's rounding can depend on BLAS's thread count. A BLAS that threadpoolctl
cannot control, such as Apple's Accelerate, is left as it is.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from threadpoolctl import ThreadpoolController

_counting, _limit, _holders = threading.Lock(), ExitStack(), 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The limit is the whole process's, so the first to enter sets it, and the last to leave lifts it."""
    global _holders
    import scipy.linalg  # noqa: F401  (numba calls SciPy's BLAS, which must be loaded to be limited.)

    with _counting:
        if not _holders:
            _limit.enter_context(ThreadpoolController().select(user_api="blas").limit(limits=1))
        _holders += 1
    try:
        yield
    finally:
        with _counting:
            _holders -= 1
            if not _holders:
                _limit.close()
