"""Holding a campaign's folder for one run at a time."""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from priorzoo.errors import InputError
from priorzoo.messages import option


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock a folder. The system frees the lock of a killed run, unless the file system has no locks."""
    lock: BaseFileLock
    if _has_locks(folder):
        lock = FileLock(folder / ".lock", timeout=0)
        busy = f"Another run is writing to {folder}. Wait for it, or choose another {option('out')}."
    else:
        lock = SoftFileLock(folder / ".running", timeout=0)
        busy = (
            f"Another run is writing to {folder}, or was killed there: this file system has no locks to tell by."
            f" If none is running, delete {lock.lock_file} and run the same command again."
        )
    try:
        lock.acquire()
    except Timeout:
        raise InputError(busy) from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Lustre and NFS can lack flock, each with its own error, which filelock may take for a lock that is held."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
