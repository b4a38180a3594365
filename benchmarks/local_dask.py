"""Dask's scheduler and workers as processes of their own, on loopback. The tests use them too."""

import socket
import subprocess
import sys
from contextlib import contextmanager


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def dask(*arguments, priorzoo=True, cwd=None):
    """Run a command of Dask's until the block ends. Without `priorzoo`, it cannot import the package."""
    hide = "" if priorzoo else "import sys; sys.modules['priorzoo'] = None; "
    command = [sys.executable, "-c", f"{hide}from dask.__main__ import main; main()", *arguments]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*command, *local], cwd=cwd, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def dask_worker(address, **options):
    return dask("worker", address, "--nthreads", "1", "--no-nanny", **options)
