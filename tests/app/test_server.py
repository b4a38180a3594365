"""The page's server: whom it lets in, and how it starts and stops."""

import http.client
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import priorzoo
from benchmarks.local_dask import free_port

pytest.importorskip("streamlit")
# Windows's execv leaves spaces unquoted and the server unattached, so the app has to start without it.
START = "import os; del os.execv; from priorzoo.cli import main; main()"


def status(port, path, headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status
    except ConnectionError:
        return None
    finally:
        connection.close()


def handshake(port, host):
    headers = {
        "Host": f"{host}:{port}",
        "Origin": f"http://{host}:{port}",
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
    }
    return status(port, "/_stcore/stream", headers)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_page_starts_from_a_path_with_spaces_refuses_foreign_hosts_and_stops(stop, tmp_path):
    folder = tmp_path / "Program Files"
    shutil.copytree(Path(priorzoo.__file__).parent, folder / "priorzoo")
    port = free_port()
    command = [sys.executable, "-c", START, "app", "--port", str(port), "--no-browser"]
    server = subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(folder)}, stdout=subprocess.DEVNULL)
    try:
        for _ in range(1200):
            if server.poll() is not None or status(port, "/_stcore/health", {}) == 200:
                break
            time.sleep(0.1)
        assert [handshake(port, host) for host in ("127.0.0.1", "localhost", "foreign.invalid")] == [101, 101, 403]
        server.send_signal(stop)
        server.wait(60)
        assert status(port, "/_stcore/health", {}) is None
    finally:
        server.kill()
        server.wait()
