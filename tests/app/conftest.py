"""The page's server, and Chromium at 1,280 pixels."""

import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from urllib.request import urlopen

import psutil
import pytest


@pytest.fixture(scope="session")
def working_directory(tmp_path_factory):
    """The server's, where the page keeps its simulations."""
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="session")
def address(working_directory):
    pytest.importorskip("streamlit")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "priorzoo", "app", "--port", str(port), "--no-browser"]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=working_directory)
    try:
        for _ in range(1200):
            listening = [
                link.laddr.ip for link in psutil.Process(server.pid).net_connections() if link.status == "LISTEN"
            ]
            with suppress(OSError), urlopen(f"http://127.0.0.1:{port}/_stcore/health", timeout=5):
                if listening:
                    break
            time.sleep(0.1)
        assert listening == ["127.0.0.1"]
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


@pytest.fixture
def page(address):
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        page, requests = browser.new_page(viewport={"width": 1280, "height": 800}), []
        page.set_default_timeout(120_000)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        yield page
        assert not page.get_by_test_id("stException").count()
        assert all(url.startswith((address, "blob:", "data:")) for url in requests)
